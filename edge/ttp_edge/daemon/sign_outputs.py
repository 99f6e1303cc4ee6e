"""The site's signs: their messages to MQTT and to controllers, and the record of what each showed."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ttp_edge.core.predicting.prediction import Prediction
from ttp_edge.errors import RefusedError
from ttp_edge.log import log
from ttp_edge.monitoring.status import SignStatus
from ttp_edge.moved import formerly
from ttp_edge.mqtt.payloads import decode_override, encode, epoch_s, message_fields, stamp
from ttp_edge.mqtt.topics import Topics
from ttp_edge.signs.board import Board
from ttp_edge.signs.message import Message
from ttp_edge.signs.protocols import driver_for
from ttp_edge.signs.state import SignState
from ttp_edge.site.schema import Site

STOP_S = 5.0


@formerly(take="update", tend="tick")
class SignOutputs:
    """`post` hands work to the loop's thread. `changed` is told each new state of a sign, with the time."""

    def __init__(
        self,
        site: Site,
        folder: Path,
        now: Callable[[], float],
        publish: Callable[[str, bytes, bool], None],
        post: Callable[[Callable[[], None]], None],
        changed: Callable[[float, str, SignState], None],
    ) -> None:
        self.boards = {sign.id: Board(site, sign) for sign in site.signs}
        self.states: dict[str, SignState] = {}
        self._topics, self._zone = Topics(site.name), site.zone
        self._now, self._publish, self._changed = now, publish, changed
        self._by_route = {
            r.id: [board for board in self.boards.values() if r.id in board.sign.routes] for r in site.routes
        }
        self._since: dict[str, float] = {}
        self._drivers = {s.id: driver_for(site, s, folder, partial(self._record, s.id), post) for s in site.signs}

    def start(self) -> None:
        for driver in self._drivers.values():
            driver.start()

    def update(self, prediction: Prediction) -> None:
        for board in self._by_route[prediction.route]:
            self._send(board.update(prediction, self._now()))

    def override(self, name: str, payload: bytes, retained: bool) -> None:
        if retained or name not in self.boards:
            raise RefusedError(
                "override", "a retained override is never obeyed" if retained else "not a sign of this site"
            )
        order, now = decode_override(payload), self._now()
        sent, expires = (epoch_s(moment, self._zone, now) for moment in (order.time, order.expires))
        self._send(self.boards[name].override(order.phases or [order.lines or []], sent, expires, now))

    def tick(self, now: float) -> None:
        for board in self.boards.values():
            if now >= board.wake:
                self._send(board.compose(now))

    def blank(self, reason: str) -> None:
        for board in self.boards.values():
            self._send(board.blank(self._now(), reason))

    def stop(self, reason: str) -> None:
        """A sign that does not answer in time clears itself when its message's duration ends."""
        self.blank(reason)
        for driver in self._drivers.values():
            driver.stop()
        deadline = time.monotonic() + STOP_S
        for driver in self._drivers.values():
            driver.join(deadline)

    def announce(self) -> None:
        """After connecting: the broker may have lost what was retained."""
        for name in self.states:
            self._publish(self._topics.sign_state(name), encode(self.described(name)), True)

    def described(self, name: str) -> SignStatus:
        state, since = self.states[name], stamp(int(self._since[name]), self._zone)
        return SignStatus(since=since, state=state.state, multi=state.multi, reason=state.reason, faults=state.faults)

    def _send(self, message: Message) -> None:
        self._publish(self._topics.sign(message.sign), encode(message_fields(message, self._zone)), False)
        self._drivers[message.sign].show(message.multi, message.expires - self._now(), message.reason)

    def _record(self, name: str, state: SignState) -> None:
        if name in self.states and not state.differs_from(self.states[name]):
            return
        self.states[name], self._since[name] = state, self._now()
        self._publish(self._topics.sign_state(name), encode(self.described(name)), True)
        log.info("sign %s: %s%s (%s)", name, state.state, f" {state.multi!r}" if state.multi else "", state.reason)
        self._changed(self._since[name], name, state)
