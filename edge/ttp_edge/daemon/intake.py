"""From an MQTT message to readings in the core. Nothing that arrives here can stop the daemon."""

from collections.abc import Iterable

from ttp_edge.core.engine import Engine
from ttp_edge.daemon.clock import Clock
from ttp_edge.errors import RefusedError
from ttp_edge.log import Complaints
from ttp_edge.moved import formerly
from ttp_edge.mqtt.feeds import SourcesRefusedError
from ttp_edge.mqtt.message_reader import MessageReader
from ttp_edge.readings import Reading

MESSAGES_PER_S = 500
BURST = 10_000
MOST_TOPICS = 10_000


@formerly(take="receive", tend="tick")
class Intake:
    def __init__(self, engine: Engine, clock: Clock) -> None:
        self.reader = MessageReader(engine.site)
        self._engine = engine
        self._clock = clock
        self._complaints = Complaints()
        self._allowance: dict[str, tuple[float, float]] = {}

    def receive(self, topic: str, payload: bytes, retained: bool, monotonic: float) -> None:
        self._engine.counts["messages"] += 1
        now = self._clock.wall()
        if now and not self._within_rate(topic, monotonic):
            self.refuse(topic, RefusedError("rate", f"over {MESSAGES_PER_S} messages a second"))
        else:
            self._add(
                topic, self.reader.read(topic, payload, retained, now or self._engine.now, monotonic), now, monotonic
            )

    def tick(self, monotonic: float) -> None:
        if overdue := self.reader.overdue(monotonic):
            self._add("a feed", overdue, self._clock.wall(), monotonic)

    def refuse(self, topic: str, refusal: RefusedError) -> None:
        if refusal.cause == "other":
            self._engine.counts["other"] += 1
        else:
            blamed = self.reader.blamed(refusal, topic)
            self._engine.refuse(blamed, blamed.sources)
            self._complaints.warn(refusal.cause, f"refused {topic[:150]}: {refusal}")

    def _add(self, topic: str, results: Iterable[Reading | RefusedError], now: float | None, monotonic: float) -> None:
        for result in results:
            if isinstance(result, RefusedError):
                self.refuse(topic, result)
                continue
            try:
                self._engine.add(result, now)
                self._clock.heard(monotonic)
            except RefusedError as refusal:
                self.refuse(topic, SourcesRefusedError(refusal, [result.source]))
                if refusal.cause == "ahead":
                    self._clock.doubt(self._engine, result)

    def _within_rate(self, topic: str, monotonic: float) -> bool:
        # Each topic has its own allowance, so that one detector that babbles cannot starve the rest.
        if len(self._allowance) > MOST_TOPICS:
            self._allowance.clear()
        left, since = self._allowance.get(topic[:200], (BURST, monotonic))
        left = min(BURST, left + (monotonic - since) * MESSAGES_PER_S)
        self._allowance[topic[:200]] = max(left - 1, 0.0), monotonic
        return left >= 1
