"""One site's parts, joined together. Making one changes nothing outside; `start` does."""

import contextlib
import os
import time
from collections import deque
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

from ttp_edge.addresses import split_address
from ttp_edge.core.checkpoint import checkpoint_of, layout_of, restore
from ttp_edge.core.engine import Engine
from ttp_edge.core.predicting.prediction import Prediction
from ttp_edge.core.predicting.predictor import LIFE_INTERVALS
from ttp_edge.core.sensing.arrivals import AHEAD_S
from ttp_edge.daemon import memory
from ttp_edge.daemon.clock import Clock
from ttp_edge.daemon.intake import Intake
from ttp_edge.daemon.loop import Loop
from ttp_edge.daemon.options import Options
from ttp_edge.daemon.reporting import status_of
from ttp_edge.daemon.settings import Settings, keep, settings_for
from ttp_edge.daemon.sign_outputs import SignOutputs
from ttp_edge.daemon.status_pace import StatusPace
from ttp_edge.daemon.twin import TwinWatch
from ttp_edge.daemon.updating import Updating
from ttp_edge.errors import RefusedError
from ttp_edge.log import log
from ttp_edge.model.runtime import load_models
from ttp_edge.monitoring.status import Status
from ttp_edge.moved import formerly
from ttp_edge.mqtt.link import Link
from ttp_edge.mqtt.packets import Received
from ttp_edge.mqtt.payloads import encode, prediction_fields, stamp
from ttp_edge.mqtt.topics import Topics
from ttp_edge.signs.board import Board
from ttp_edge.signs.state import SignState
from ttp_edge.updates.deployments import Deployments, Loaded

if TYPE_CHECKING:
    from ttp_edge.daemon.history import HistorySender
    from ttp_edge.monitoring.page.server import PageServer
    from ttp_edge.store.recorder import Recorder

STATUS_SOONEST_S, STATUS_LATEST_S = 3.0, 60.0
_give_way = getattr(os, "sched_yield", lambda: None)


@formerly(tend="tick")
class Gateway:
    def __init__(
        self,
        options: Options,
        loop: Loop,
        clock: Clock,
        started: float,
        reloading: bool = False,
        settings: Settings | None = None,
    ) -> None:
        lenient = options.state is not None and not reloading
        self._options, self.settings = options, settings or settings_for(options, lenient)
        self.site = site = self.settings.site_file.site
        self.refused_reload = ""
        self.twin = TwinWatch()
        self.clock, self.started = clock, started
        self.delays_s: deque[float] = deque(maxlen=256)
        self._loop, self._topics, self._zone = loop, Topics(site.name), site.zone
        self.engine = Engine(site, self._publish, self._settled)
        self.intake = Intake(self.engine, clock)
        commands = [(self._topics.override("+"), 0), *Updating.subscriptions(self._topics), (self._topics.status, 0)]
        commands += [(self._topics.history_request, 0)] if options.state else []
        self.history: HistorySender | None = None
        self.link = Link(
            loop,
            self.settings.broker,
            [(t, 0) for t in self.intake.reader.subscriptions] + commands,
            (self._topics.status, encode({"state": "offline"})),
            self._on_message,
            self._on_connected,
        )
        self.signs = SignOutputs(
            site,
            options.site.parent,
            lambda: clock.wall() or self.engine.now,
            self.link.publish,
            loop.post,
            self._on_sign_state,
            options.state,
            self._knows_time,
            lenient,
        )
        listen = options.page or (site.page.listen if site.page else None)
        self._page_address = split_address(listen, "the page's address") if listen else None
        self._page: PageServer | None = None
        self.recorder: Recorder | None = None
        if options.state:
            from ttp_edge.store import recorder  # Only a gateway with a store pays for SQLite.

            self.recorder = recorder.Recorder(options.state, self.engine)
        self.deployments = deployments = Deployments(options.state, site, options.model) if options.state else None
        self.loaded = (
            deployments.load_at_start(strict=False) if deployments else Loaded(load_models(options.model, site), {})
        )
        self.engine.use(self.loaded.serving, self.loaded.shadow)
        self.updating = Updating(
            self.engine,
            deployments,
            self.loaded,
            self.link,
            options.state,
            loop.post,
            self._on_update,
            self.settings.site_file,
        )
        self.receiver = self.updating.receiver
        self._commands = self._topics.override("").removesuffix("signs/")
        self._arrived, self._pace = 0.0, StatusPace(STATUS_SOONEST_S, STATUS_LATEST_S)
        self._news = False

    def start(self, before: "Gateway | None" = None) -> None:
        """`before` is the stopped gateway that this one replaces on a reload."""
        restored = self.recorder.start(restoring=before is None) if self.recorder else 0
        if self.engine.pasts and not self.recorder:
            log.warning("the model reads earlier days, which it lacks after each start with no store; give --state")
        self.clock.earliest = max(self.clock.earliest, restored - self.site.interval_s)
        self.signs.overrides.load(before.signs.overrides if before else None, self.clock.wall())
        if before:
            self._carry_on_from(before.engine)
            if before.history and before.history.last_request:
                self._send_history(before.history.last_request)
            self.updating.answer_for(before.updating)
        else:
            self._show_again()
        keep(self.settings, self._options)
        self.signs.start()
        if self._page_address:
            from ttp_edge.monitoring.page.server import serve

            self._page = serve(self._page_address, self, self._loop.post)

    def stop(self, reason: str, successor: "Gateway | None" = None) -> None:
        self.intake.stop()
        if self.history:
            self.history.stop()
        self.signs.stop(reason, successor.signs if successor else None)
        self._loop.run_posted()  # The signs' last states.
        if successor is None:
            self.signs.close_record(reason)
        self._publish_status("stopped")
        self.link.close()
        if self.recorder:
            self.recorder.stop()
        if self._page:
            self._page.stop()

    def tick(self, monotonic: float) -> float:
        """Everything that waits on time. Returns the seconds until the next of it."""
        self._arrived = 0.0
        if step_s := self.clock.stepped_s():
            log.warning("the clock stepped by %+.0f s", step_s)
            if step_s < 0:  # Messages would otherwise last that much longer.
                self.signs.blank("the clock stepped back")
        wait_s = self.intake.tick(monotonic, self.link.heard)
        wait_s = min(wait_s, self.clock.drive(self.engine, monotonic), self.link.tick(monotonic) - monotonic)
        self._news = self.signs.tick(self.engine.now) or self._news
        if self.recorder:
            wait_s = min(wait_s, self.recorder.tick(monotonic) - monotonic)
        if self._pace.is_time(monotonic, self._news) and self.link.ready:
            self._publish_status(anyway=False)
        return wait_s

    @property
    def boards(self) -> Mapping[str, Board]:
        return self.signs.boards

    def status(self, state: str = "online") -> Status:
        return status_of(self, state)

    def ordered_settings(self) -> Settings | None:
        """For a successor, once an order has changed the site file. The broker stays the one that brought it."""
        site_file = self.updating.ordered
        return self.settings._replace(site_file=site_file, passed_over="") if site_file else None

    def refuse_reload(self, why: str) -> None:
        self.refused_reload, self._news = why, True

    def _show_again(self) -> None:
        """Put back what the run before was showing, if it has not expired."""
        now = self.engine.now if self.clock.from_data else self.clock.wall()
        for prediction in self.recorder.last_said if self.recorder and now else ():
            if now and prediction.time - AHEAD_S <= now < prediction.expires:
                self.engine.predictors[prediction.route].repeat(prediction)
                self.signs.update(prediction)

    def _knows_time(self) -> bool:
        """With the clock unset, the store's last time may be days old until a reading comes."""
        engine, clock = self.engine, self.clock
        return bool(clock.wall() or (engine.now and (clock.from_data or engine.counts["readings"])))

    def _carry_on_from(self, old: Engine) -> None:
        engine, window, layout = self.engine, old.window, layout_of(old.site)
        engine.counts.update(old.counts)
        engine.refused.update(old.refused)
        rows = {
            slot: (layout, window.whole.values[slot % window.rows])
            for slot in range(window.whole.head, window.whole.head - window.rows, -1)
        }
        restore(engine, checkpoint_of(old, layout), rows)
        for name, predictor in engine.predictors.items():
            if name in old.predictors and (latest := predictor.follow(old.predictors[name])):
                self.signs.update(latest)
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

    def _on_message(self, message: Received) -> None:
        topic, payload = message.topic, message.payload
        if topic == self._topics.status:
            self._news |= self.twin.hear(payload, message.retain, message.timestamp)
            return
        if topic == self._topics.history_request:  # No news: a status for each batch would outweigh the batch.
            self._send_history(payload)
            return
        self._news = True
        if not topic.startswith(self._commands):
            self._arrived = message.timestamp
            self.intake.receive(topic, payload, message.retain, message.timestamp)
        elif topic.startswith(self._topics.order):
            self.updating.receive(topic, payload, message.retain)
        else:
            obey = partial(self.signs.override, topic.rpartition("/")[2], payload, message.retain)
            self.intake.command(topic, len(payload), obey, message.timestamp)

    def _send_history(self, request: bytes) -> None:
        if self.history is None and self.recorder and self._options.state:
            from ttp_edge.daemon import history

            publish = partial(self.link.publish, self._topics.history)
            self.history = history.HistorySender(self._options.state, self.site, publish, self._loop.post)
            self.recorder.on_write = self.history.note_write
        if self.history:
            self.history.receive(request)

    def _publish(self, prediction: Prediction) -> None:
        self.link.publish(self._topics.prediction(prediction.route), encode(prediction_fields(prediction, self._zone)))
        if self._arrived:
            self.delays_s.append(time.monotonic() - self._arrived)
        _give_way()  # A broker that shares our core would otherwise wait behind the rest of our work.
        self.signs.update(prediction)
        self.engine.counts["predictions"] += 1
        self._news = True

    def _settled(self) -> None:
        for schedule in self.engine.schedules.values():
            # The next prediction's times, which are then remembered and need not be written while it waits.
            stamp(schedule.end, self._zone)
            stamp(schedule.end + LIFE_INTERVALS * self.site.interval_s, self._zone)
        if self.recorder:
            self.recorder.note_intervals()

    def _on_sign_state(self, moment: float, sign: str, state: SignState) -> None:
        self._news = True
        if self.recorder:
            self.recorder.note_sign(moment, sign, state)

    def _on_update(self, loaded: Loaded) -> None:
        if self.deployments and loaded.serving is not self.loaded.serving:
            self.deployments.forget_passed_over()
        self.loaded = loaded
        self.engine.use(loaded.serving, loaded.shadow)
        if self.recorder:
            self.recorder.note_models()
        memory.settle()
        self._publish_status()

    def _on_connected(self) -> None:
        self._publish_status()
        self.signs.announce()
        self.updating.announce()

    def _publish_status(self, state: str = "online", anyway: bool = True) -> None:
        status, self._news = self.status(state), False
        if self._pace.admits(status, self.engine.closed_until // self.site.interval_s, time.monotonic(), anyway):
            self.link.publish(self._topics.status, encode(status), retain=True)
