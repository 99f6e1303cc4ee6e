"""From an MQTT message to readings in the core. Nothing that arrives here can stop the daemon, or hold it up."""

import math
import time
from collections.abc import Callable, Iterator

from ttp_edge.core.engine import Engine
from ttp_edge.daemon.backlog import MOST_BYTES, Backlog
from ttp_edge.daemon.clock import Clock
from ttp_edge.errors import RefusedError
from ttp_edge.log import Complaints
from ttp_edge.moved import formerly
from ttp_edge.mqtt.feeds import NO_FAULT, SourcesRefusedError
from ttp_edge.mqtt.message_reader import MessageReader
from ttp_edge.mqtt.payloads import LARGEST_PAYLOAD
from ttp_edge.mqtt.topics import Topics
from ttp_edge.readings import Reading

MESSAGES_PER_S = 500
BURST = 10_000
MOST_TOPICS = 10_000
SMALL_BYTES, LARGE_BYTES = 256, 16_384
LIST_OPENS = ord("[")
LAST_SLICES = 15
LULL_S, LONGEST_PAUSE_S = 0.005, 0.1
"""The backlog waits for a lull on the socket, where a reading may be behind a flood, but no longer than this."""


@formerly(take="receive", tend="tick")
class Intake:
    def __init__(self, engine: Engine, clock: Clock) -> None:
        site, topics = engine.site, Topics(engine.site.name)
        self.reader = MessageReader(site)
        self._engine = engine
        self._clock = clock
        self._complaints = Complaints()
        self._allowance: dict[str, tuple[float, float]] = {}
        self._backlog = Backlog(lambda topic: self.refuse(topic, RefusedError("rate", "more than can be read in time")))
        self._known = {*map(topics.readings, site.sources), *self.reader.subscriptions}
        self._known |= {topics.override(sign.id) for sign in site.signs}
        """Topics with lanes of their own. The rest share until they bring a reading: new names gain nothing."""
        self._monotonic = self._worked = 0.0
        self._closed_step = "", -math.inf
        """The topic that last moved a recording on to a prediction, and when."""

    def receive(self, topic: str, payload: bytes, retained: bool, monotonic: float) -> None:
        self._engine.counts["messages"] += 1
        self._monotonic, now, size = monotonic, self._clock.wall(), len(payload)
        if now and not self._within_rate(topic, monotonic):
            self.refuse(topic, RefusedError("rate", f"over {MESSAGES_PER_S} messages a second"))
            return
        # One small reading costs less to read than to keep, and an oversize payload is refused unread.
        if (size <= SMALL_BYTES and topic in self._known and LIST_OPENS not in payload) or size > LARGEST_PAYLOAD:
            for result in self.reader.results(topic, payload, retained, now or self._engine.now, monotonic):
                self._add(topic, result, now)
            return
        # A recording that is getting somewhere is slowed down rather than cut.
        while self._backlog.room > MOST_BYTES // 2 and self._is_playing(topic):
            self._backlog.work()
        self._take(topic, size, self._read(topic, payload, retained, now), monotonic)

    def command(self, topic: str, size: int, obey: Callable[[], None], monotonic: float) -> None:
        """Have `obey` called within the topic's share of the time, and count it if it refuses."""

        def steps() -> Iterator[None]:
            try:
                obey()
            except RefusedError as refusal:
                self.refuse(topic, refusal)
            yield from ()

        if size > LARGEST_PAYLOAD:
            self.refuse(topic, RefusedError("size", f"{size} bytes is over the limit of {LARGEST_PAYLOAD}"))
        else:
            self._take(topic, size, steps(), monotonic)

    def tick(self, monotonic: float, heard: float = -math.inf) -> float:
        """`heard` is when the socket last had input. Returns the seconds until there is more to do."""
        self._monotonic = monotonic
        for reading in self.reader.overdue(monotonic):
            self._add("a feed", reading, self._clock.wall())
        if not self._backlog.room:
            return math.inf
        if monotonic - heard < LULL_S and monotonic - self._worked < LONGEST_PAUSE_S:
            return LULL_S
        self._backlog.work()
        self._worked = time.monotonic()
        return 0.0

    def stop(self) -> None:
        """Read what little there is time for, and count the rest."""
        for _ in range(LAST_SLICES):
            self._backlog.work()
        self._backlog.drop_all()

    def refuse(self, topic: str, refusal: RefusedError) -> None:
        if refusal.cause in NO_FAULT:
            self._engine.counts[NO_FAULT[refusal.cause]] += 1
        else:
            blamed = self.reader.blamed(refusal, topic)
            self._engine.refuse(blamed, blamed.sources)
            self._complaints.warn(refusal.cause, f"refused {topic[:150]}: {refusal}")

    def _take(self, topic: str, size: int, steps: Iterator[None], monotonic: float) -> None:
        # By size too, so that a short message never waits for the long lists on its own topic.
        lane = topic if topic in self._known else "", size > SMALL_BYTES, size > LARGE_BYTES
        self._backlog.take(lane, topic, size, steps, monotonic)

    def _read(self, topic: str, payload: bytes, retained: bool, arrived: float | None) -> Iterator[None]:
        """A step for each item."""
        results = self.reader.results(topic, payload, retained, arrived or self._engine.now, self._monotonic)
        for number, result in enumerate(results):
            if number:
                yield
            self._add(topic, result, self._clock.wall())

    def _add(self, topic: str, result: Reading | RefusedError, now: float | None) -> None:
        if isinstance(result, RefusedError):
            self.refuse(topic, result)
            return
        engine = self._engine
        made = 0 if now else engine.counts["predictions"]
        try:
            engine.add(result, now)
        except RefusedError as refusal:
            self.refuse(topic, SourcesRefusedError(refusal, [result.source]))
            if refusal.cause == "ahead":
                self._clock.doubt(engine, result)
            return
        self._clock.heard(self._monotonic)
        if not now and engine.counts["predictions"] != made:
            # A recording must stay in order across its topics, however fast it is played.
            self._backlog.forgive()
            self._closed_step = topic, time.monotonic()
        if topic not in self._known and len(self._known) < MOST_TOPICS and len(topic) <= 200:
            self._known.add(topic)

    def _is_playing(self, topic: str) -> bool:
        return topic == self._closed_step[0] and time.monotonic() - self._closed_step[1] < 0.25

    def _within_rate(self, topic: str, monotonic: float) -> bool:
        # Each topic has its own allowance, so that one detector that babbles cannot starve the rest.
        if len(self._allowance) > MOST_TOPICS:
            self._allowance.clear()
        left, since = self._allowance.get(topic[:200], (BURST, monotonic))
        left = min(BURST, left + (monotonic - since) * MESSAGES_PER_S)
        self._allowance[topic[:200]] = max(left - 1, 0.0), monotonic
        return left >= 1
