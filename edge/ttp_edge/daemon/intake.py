"""From an MQTT message to readings in the core. Nothing that arrives here can stop the daemon."""

from ttp_edge.core.engine import Engine
from ttp_edge.daemon.clock import Clock
from ttp_edge.daemon.log import Complaints
from ttp_edge.errors import RefusedError
from ttp_edge.payloads import ReadingDecoder
from ttp_edge.topics import Topics

MESSAGES_PER_S = 500
BURST = 10_000


class Intake:
    def __init__(self, engine: Engine, clock: Clock) -> None:
        self._engine = engine
        self._clock = clock
        self._decoder = ReadingDecoder(engine.site)
        self._prefix = Topics(engine.site.name).readings("")
        self._complaints = Complaints()
        self._allowance: dict[str, tuple[float, float]] = {}
        self.subscriptions = [self._prefix + "+"]

    def take(self, topic: str, payload: bytes, retained: bool, monotonic: float) -> None:
        engine = self._engine
        engine.counts["messages"] += 1
        try:
            if retained:
                raise RefusedError(
                    "retained", "a retained reading would come again on every reconnect; send it unretained"
                )
            now = self._clock.wall()
            source = topic.removeprefix(self._prefix)
            if source not in engine.window.detectors:
                raise RefusedError("source", "not a source of this site")
            if now:
                self._check_rate(source, monotonic)
            readings = self._decoder.decode(source, payload, now or engine.now)
        except RefusedError as refusal:
            self.refuse(topic, refusal)
            return
        for reading in readings:
            try:
                if isinstance(reading, RefusedError):
                    raise reading
                engine.add(reading, now)
                self._clock.heard(monotonic)
            except RefusedError as refusal:
                self.refuse(topic, refusal)

    def refuse(self, topic: str, refusal: RefusedError) -> None:
        self._engine.refused[refusal.cause] += 1
        self._complaints.add(refusal.cause, f"refused {topic[:150]}: {refusal}")

    def _check_rate(self, key: str, monotonic: float) -> None:
        # Each source has its own allowance, so that one that babbles cannot starve the rest.
        left, since = self._allowance.get(key, (BURST, monotonic))
        left = min(BURST, left + (monotonic - since) * MESSAGES_PER_S)
        self._allowance[key] = max(left - 1, 0.0), monotonic
        if left < 1:
            raise RefusedError("rate", f"over {MESSAGES_PER_S} messages a second")
