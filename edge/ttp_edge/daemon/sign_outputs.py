"""The site's signs: their messages to MQTT and to controllers, and the record of what each showed."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from ttp_edge.core.prediction import Prediction
from ttp_edge.daemon.log import log
from ttp_edge.errors import RefusedError
from ttp_edge.payloads import decode_override, encode, epoch_s, message_fields, stamp
from ttp_edge.signs.board import Board, Message
from ttp_edge.signs.state import SignState
from ttp_edge.site.schema import Site
from ttp_edge.topics import Topics

if TYPE_CHECKING:
    from ttp_edge.ntcip.driver import Driver

STOP_S = 5.0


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
        self._drivers: dict[str, Driver] = {}
        for sign in (sign for sign in site.signs if sign.address):
            # Imported here, so that a site with no controller never pays for pysnmp.
            from ttp_edge.ntcip import dialog, driver

            report = partial(lambda name, state: post(partial(self._record, name, state)), sign.id)
            self._drivers[sign.id] = driver.Driver(sign, dialog.client_for(sign, folder), report)

    def start(self) -> None:
        for driver in self._drivers.values():
            driver.start()

    def take(self, prediction: Prediction) -> None:
        for board in self._by_route[prediction.route]:
            self._send(board.take(prediction, self._now()))

    def override(self, name: str, payload: bytes, retained: bool) -> None:
        if retained or name not in self.boards:
            raise RefusedError(
                "override", "a retained override is never obeyed" if retained else "not a sign of this site"
            )
        order, now = decode_override(payload), self._now()
        sent, expires = (epoch_s(moment, self._zone, now) for moment in (order.time, order.expires))
        self._send(self.boards[name].override(order.phases or [order.lines or []], sent, expires, now))

    def tend(self, now: float) -> None:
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

    def described(self, name: str) -> dict[str, Any]:
        return {"since": stamp(int(self._since[name]), self._zone), **msgspec.structs.asdict(self.states[name])}

    def _send(self, message: Message) -> None:
        self._publish(self._topics.sign(message.sign), encode(message_fields(message, self._zone)), False)
        if driver := self._drivers.get(message.sign):
            driver.show(message.multi, message.expires - self._now(), message.reason)
        else:
            self._record(
                message.sign, SignState("showing" if message.phases else "blank", message.multi, message.reason)
            )

    def _record(self, name: str, state: SignState) -> None:
        if name in self.states and not state.differs_from(self.states[name]):
            return
        self.states[name], self._since[name] = state, self._now()
        self._publish(self._topics.sign_state(name), encode(self.described(name)), True)
        log.info("sign %s: %s%s (%s)", name, state.state, f" {state.multi!r}" if state.multi else "", state.reason)
        self._changed(self._since[name], name, state)
