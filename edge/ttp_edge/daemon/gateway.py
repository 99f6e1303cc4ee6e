"""One site's parts, joined together. Making one changes nothing outside; `start` does."""

import contextlib
import os
import time
from collections import deque
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from paho.mqtt.client import MQTTMessage

from ttp_edge import memory
from ttp_edge.broker import broker_for, split_address
from ttp_edge.core.checkpoint import checkpoint_of, layout_of, restore
from ttp_edge.core.engine import Engine
from ttp_edge.core.prediction import Prediction
from ttp_edge.daemon.clock import Clock
from ttp_edge.daemon.intake import Intake
from ttp_edge.daemon.link import Link
from ttp_edge.daemon.log import log
from ttp_edge.daemon.loop import Loop
from ttp_edge.daemon.sign_outputs import SignOutputs
from ttp_edge.daemon.status import status_of
from ttp_edge.errors import RefusedError
from ttp_edge.payloads import encode, prediction_fields
from ttp_edge.runtime import load_models
from ttp_edge.signs.state import SignState
from ttp_edge.site import load_site
from ttp_edge.topics import Topics
from ttp_edge.updates.receiver import Receiver
from ttp_edge.updates.shelf import Loaded, Shelf

if TYPE_CHECKING:
    from ttp_edge.daemon.recorder import Recorder
    from ttp_edge.page.server import PageServer

STATUS_SOONEST_S, STATUS_LATEST_S = 3.0, 60.0
_give_way = getattr(os, "sched_yield", lambda: None)


@dataclass(frozen=True)
class Options:
    site: Path
    model: Path | None = None
    broker: str | None = None
    state: Path | None = None
    data_clock: bool = False
    page: str | None = None


class Gateway:
    def __init__(self, options: Options, loop: Loop, clock: Clock, started: float, reloading: bool = False) -> None:
        self.site = site = load_site(options.site)
        self.clock, self.started = clock, started
        self.delays_s: deque[float] = deque(maxlen=256)
        self._loop, self._topics, self._zone = loop, Topics(site.name), site.zone
        self.engine = Engine(site, self._publish, self._settled)
        self.intake = Intake(self.engine, clock)
        commands = [(self._topics.override("+"), 0), (self._topics.order, 1)]
        self.link = Link(
            loop,
            broker_for(site.mqtt, options.broker, options.site.parent),
            [(t, 0) for t in self.intake.reader.subscriptions] + commands,
            (self._topics.status, encode({"state": "offline"})),
            self._on_message,
            self._on_connected,
        )
        self.signs = SignOutputs(
            site, options.site.parent, lambda: self.engine.now, self.link.publish, loop.post, self._on_sign_state
        )
        listen = options.page or (site.page.listen if site.page else None)
        self._page_address = split_address(listen, "the page's address") if listen else None
        self._page: PageServer | None = None
        self.recorder: Recorder | None = None
        if options.state:
            from ttp_edge.daemon import recorder  # Only a gateway with a store pays for SQLite.

            self.recorder = recorder.Recorder(options.state, self.engine)
        shelf = Shelf(options.state, site, options.model) if options.state else None
        self.loaded = shelf.load_at_start(strict=reloading) if shelf else Loaded(load_models(options.model, site), {})
        self.engine.use(self.loaded.serving, self.loaded.shadow)
        self.receiver = Receiver(site, shelf, self.loaded, lambda *result: loop.post(partial(self._on_update, *result)))
        self._commands = self._topics.override("").removesuffix("signs/")
        self._arrived = self._status_said = 0.0
        self._news = False

    def start(self, before: "Gateway | None" = None) -> None:
        """`before` is the stopped gateway that this one replaces on a reload."""
        restored = self.recorder.start(restoring=before is None) if self.recorder else 0
        self.clock.earliest = max(self.clock.earliest, restored - self.site.interval_s)
        if before:
            self._take_over(before.engine)
        self.signs.start()
        if self._page_address:
            from ttp_edge.page.server import serve

            self._page = serve(self._page_address, self, self._loop.post)

    def stop(self, reason: str) -> None:
        self.signs.stop(reason)
        self._loop.run_posted()  # The signs' last states.
        self._publish_status("stopped")
        self.link.close()
        if self.recorder:
            self.recorder.stop()
        if self._page:
            self._page.stop()

    def tend(self, monotonic: float) -> float:
        """Everything that waits on time. Returns the seconds until the next of it."""
        self._arrived = 0.0
        if step_s := self.clock.stepped_s():
            log.warning("the clock stepped by %+.0f s", step_s)
            if step_s < 0:  # Messages would otherwise last that much longer.
                self.signs.blank("the clock stepped back")
        self.intake.tend(monotonic)
        wait_s = min(self.clock.drive(self.engine, monotonic), self.link.tend(monotonic) - monotonic)
        self.signs.tend(self.engine.now)
        if self.recorder:
            wait_s = min(wait_s, self.recorder.tend(monotonic) - monotonic)
        if monotonic - self._status_said >= (STATUS_SOONEST_S if self._news else STATUS_LATEST_S) and self.link.ready:
            self._publish_status()
        return wait_s

    def _take_over(self, old: Engine) -> None:
        engine, window, layout = self.engine, old.window, layout_of(old.site)
        engine.counts, engine.refused = old.counts, old.refused
        rows = {
            slot: (layout, window.whole.values[slot % window.rows])
            for slot in range(window.whole.head, window.whole.head - window.rows, -1)
        }
        restore(engine, checkpoint_of(old, layout), rows)
        for name, predictor in engine.predictors.items():
            theirs = old.predictors.get(name)
            if theirs and theirs.marks is predictor.marks and theirs.latest:
                predictor.latest, predictor.trail = theirs.latest, theirs.trail
                self.signs.take(theirs.latest)
        unclosed = [
            r
            for d in window.detectors.values()
            for bucket in d.buckets.values()
            for r in bucket.values()
            if r.time >= old.closed_until
        ]
        for reading in sorted(unclosed, key=lambda reading: reading.time):
            with contextlib.suppress(RefusedError):
                engine.add(reading, self.clock.wall())

    def _on_message(self, message: MQTTMessage) -> None:
        topic, payload, self._news = message.topic, bytes(message.payload), True
        if not topic.startswith(self._commands):
            self._arrived = message.timestamp
            self.intake.take(topic, payload, message.retain, message.timestamp)
        elif topic == self._topics.order:
            if payload:  # An empty one only clears what the broker retained.
                self.receiver.take(payload)
        else:
            try:
                self.signs.override(topic.rpartition("/")[2], payload, message.retain)
            except RefusedError as refusal:
                self.intake.refuse(topic, refusal)

    def _publish(self, prediction: Prediction) -> None:
        self.link.publish(self._topics.prediction(prediction.route), encode(prediction_fields(prediction, self._zone)))
        if self._arrived:
            self.delays_s.append(time.monotonic() - self._arrived)
        _give_way()  # A broker that shares our core would otherwise wait behind the rest of our work.
        self.signs.take(prediction)
        self.engine.counts["predictions"] += 1
        self._news = True

    def _settled(self) -> None:
        if self.recorder:
            self.recorder.note_intervals()

    def _on_sign_state(self, moment: float, sign: str, state: SignState) -> None:
        self._news = True
        if self.recorder:
            self.recorder.note_sign(moment, sign, state)

    def _on_update(self, loaded: Loaded, answer: dict[str, Any]) -> None:
        if loaded is not self.loaded:
            self.loaded = loaded
            self.engine.use(loaded.serving, loaded.shadow)
            memory.settle()
            self._publish_status()
        elif answer["outcome"] == "refused":
            self.engine.refused["update"] += 1
        self.link.publish(self._topics.answer, encode(answer), retain=True)

    def _on_connected(self) -> None:
        self._publish_status()
        self.signs.announce()

    def _publish_status(self, state: str = "online") -> None:
        self._status_said, self._news = time.monotonic(), False
        self.link.publish(self._topics.status, encode(status_of(self, state)), retain=True)
