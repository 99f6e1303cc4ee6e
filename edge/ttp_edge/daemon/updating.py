"""Orders from the broker to the receiver, and its answers back."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ttp_edge.core.engine import Engine
from ttp_edge.mqtt.payloads import encode
from ttp_edge.mqtt.topics import Topics
from ttp_edge.updates.deployments import Deployments, Loaded
from ttp_edge.updates.receiver import Receiver


class Updating:
    """`changed` is called on the loop's thread with the models to use from now on."""

    def __init__(
        self,
        engine: Engine,
        deployments: Deployments | None,
        loaded: Loaded,
        publish: Callable[[str, bytes, bool], None],
        post: Callable[[Callable[[], None]], None],
        changed: Callable[[Loaded], None],
    ) -> None:
        self._engine, self._loaded, self._topics = engine, loaded, Topics(engine.site.name)
        self._publish, self._changed = publish, changed
        self.receiver = Receiver(engine.site, deployments, loaded, lambda *result: post(partial(self._done, *result)))

    @staticmethod
    def subscriptions(topics: Topics) -> list[tuple[str, int]]:
        return [(topics.order, 1)]

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if payload:  # An empty one only clears what the broker retained.
            self.receiver.receive(payload)

    def _done(self, loaded: Loaded, answer: dict[str, Any]) -> None:
        if loaded is not self._loaded:
            self._loaded = loaded
            self._changed(loaded)
        elif answer["outcome"] == "refused":
            self._engine.refused["update"] += 1
        self._publish(self._topics.answer, encode(answer), True)
