"""The daemon: one thread that takes readings, predicts and publishes."""

import signal
import time
from dataclasses import dataclass
from pathlib import Path

from paho.mqtt.client import MQTTMessage

from ttp_edge import __version__, memory
from ttp_edge.broker import broker_for
from ttp_edge.core.engine import Engine
from ttp_edge.core.prediction import Prediction
from ttp_edge.daemon.clock import Clock
from ttp_edge.daemon.intake import Intake
from ttp_edge.daemon.link import Link
from ttp_edge.daemon.log import Complaints, log
from ttp_edge.daemon.loop import Loop
from ttp_edge.daemon.sign_outputs import SignOutputs
from ttp_edge.errors import RefusedError
from ttp_edge.payloads import encode, message_fields, prediction_fields
from ttp_edge.runtime import load_models
from ttp_edge.signs.board import Board, Message
from ttp_edge.site import load_site
from ttp_edge.topics import Topics

STATUS_EVERY_S = 5.0


@dataclass(frozen=True)
class Options:
    site: Path
    model: Path | None = None
    broker: str | None = None
    state: Path | None = None
    data_clock: bool = False


class Service:
    def __init__(self, options: Options) -> None:
        self.site = site = load_site(options.site)
        self.loop = Loop()
        self.topics = Topics(site.name)
        self.clock = Clock(options.data_clock)
        self.engine = Engine(site, self._publish_prediction)
        self.engine.use(load_models(options.model, site))
        self.intake = Intake(self.engine, self.clock)
        self.link = Link(
            self.loop,
            broker_for(site.mqtt, options.broker, options.site.parent),
            [(topic, 0) for topic in [*self.intake.reader.subscriptions, self.topics.override("+")]],
            (self.topics.status, encode({"state": "offline"})),
            self._on_message,
            self._publish_status,
        )
        self.signs = SignOutputs(site, options.site.parent, lambda: self.engine.now, self.link.publish, self.loop.post, lambda *_: None)
        self._zone = site.zone
        self._complaints = Complaints()
        self._running = True
        self._status_due = 0.0

    def run(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            self.loop.on_signal(number, self._stop)
        self.signs.start()
        memory.settle()
        log.info("site %s is ready", self.site.name)
        while self._running:
            try:
                self.loop.wait(self._tend())
            except Exception:
                self.engine.refused["internal"] += 1
                self._complaints.add("internal", "an unexpected error; the gateway carries on", trace=True)
        self.signs.stop("the gateway stopped")
        self._publish_status("stopped")
        self.link.close()

    def _stop(self) -> None:
        self._running = False

    def _tend(self) -> float:
        monotonic = time.monotonic()
        self.intake.tend(monotonic)
        wait_s = min(self.clock.drive(self.engine, monotonic), self.link.tend(monotonic) - monotonic)
        self.signs.tend(self.engine.now)
        if monotonic >= self._status_due and self.link.ready:
            self._publish_status()
        return wait_s

    def _on_message(self, message: MQTTMessage) -> None:
        if message.topic.startswith(prefix := self.topics.override("")):
            try:
                self.signs.override(message.topic.removeprefix(prefix), bytes(message.payload), message.retain)
            except RefusedError as refusal:
                self.intake.refuse(message.topic, refusal)
            return
        self.intake.take(message.topic, bytes(message.payload), message.retain, message.timestamp)

    def _publish_prediction(self, prediction: Prediction) -> None:
        self.link.publish(self.topics.prediction(prediction.route), encode(prediction_fields(prediction, self._zone)))
        self.signs.take(prediction)

    def _publish_status(self, state: str = "online") -> None:
        self._status_due = time.monotonic() + STATUS_EVERY_S
        status = {"state": state, "version": __version__, "counts": self.engine.counts, "refused": self.engine.refused}
        self.link.publish(self.topics.status, encode(status), retain=True)
