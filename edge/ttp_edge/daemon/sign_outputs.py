"""The site's signs: their messages to MQTT and to controllers, and the record of what each showed."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from ttp_edge.core.predicting.prediction import Prediction
from ttp_edge.daemon.overrides import Overrides, is_on_face
from ttp_edge.log import log
from ttp_edge.monitoring.status import SignStatus
from ttp_edge.moved import formerly
from ttp_edge.mqtt.payloads import encode, message_fields, stamp
from ttp_edge.mqtt.topics import Topics
from ttp_edge.signs.board import OVERRIDE_REASON, Board
from ttp_edge.signs.message import Message
from ttp_edge.signs.protocols import driver_for
from ttp_edge.signs.state import SignState
from ttp_edge.site.schema import Site

STOP_S = 5.0


@formerly(take="update", tend="tick")
class SignOutputs:
    """`post` hands work to the loop's thread. `changed` is told each new state of a sign, with the time.

    Overrides are kept in `state`, and those from an earlier run wait until `knows_time`. With `lenient`, a
    sign whose driver cannot be opened is in error, and the others work.
    """

    def __init__(
        self,
        site: Site,
        folder: Path,
        now: Callable[[], float],
        publish: Callable[[str, bytes, bool], None],
        post: Callable[[Callable[[], None]], None],
        changed: Callable[[float, str, SignState], None],
        state: Path | None = None,
        knows_time: Callable[[], bool] = lambda: True,
        lenient: bool = False,
    ) -> None:
        self.boards = {sign.id: Board(site, sign) for sign in site.signs}
        self.states: dict[str, SignState] = {}
        self._site, self._topics, self._zone = site, Topics(site.name), site.zone
        self._inherited: dict[str, str] = {}
        """Signs that a reload left up and that we have yet to write to, with the reason for blanking them."""
        self._now, self._publish, self._changed = now, publish, changed
        self._by_route = {
            r.id: [board for board in self.boards.values() if r.id in board.sign.routes] for r in site.routes
        }
        self._since: dict[str, float] = {}
        self.overrides = Overrides(site, self.boards, state, publish)
        self._knows_time, self._resumed = knows_time, False
        self._overridden_until: dict[str, str | None] = {}
        """For each sign whose recorded face is an override."""
        self._drivers = {
            s.id: driver_for(site, s, folder, partial(self._record, s.id), post, lenient) for s in site.signs
        }

    def start(self) -> None:
        self._resume()  # First, or a driver would clear the override that it finds.
        for name, reason in list(self._inherited.items()):
            self._send(self.boards[name].blank(self._now(), reason))
        for driver in self._drivers.values():
            driver.start()

    def update(self, prediction: Prediction) -> None:
        self._resume()
        for board in self._by_route[prediction.route]:
            self._send(board.update(prediction, self._now()))

    def override(self, name: str, payload: bytes, retained: bool) -> None:
        self._resume()
        self._send(self.overrides.receive(name, payload, retained, self._now()))

    def tick(self, now: float) -> bool:
        """True if there is news of an override."""
        self._resume()
        news = False
        for name, board in self.boards.items():
            if now >= board.wake:
                news |= board.message.override
                self._send(board.compose(now))
            if self.overrides.review(name, self.states.get(name)):
                news = True
                self._announce(name)
        return news

    def blank(self, reason: str) -> None:
        for board in self.boards.values():
            self._send(board.forget(self._now(), reason))

    def stop(self, reason: str, successor: "SignOutputs | None" = None) -> None:
        """A message stays up if a successor will take it over, and an override if the next run will. A sign that is
        left with a message, or does not answer in time, clears itself when the message's duration ends."""
        now, blanks = self._now(), []
        for name, board in self.boards.items():
            if successor is None:
                stays = board.message.override and self.overrides.durable
            elif board.message.override:
                stays = successor.overrides.would_resume(name, self.overrides, now)
            elif stays := successor._way_to(name) == self._way_to(name):
                successor._inherited[name] = reason
            if not stays:
                blanks.append(board.blank(now, reason))
        self.overrides.stop()
        for message in blanks:
            self._send(message)
        for driver in self._drivers.values():
            driver.stop()
        deadline = time.monotonic() + STOP_S
        for driver in self._drivers.values():
            driver.join(deadline)

    def close_record(self, reason: str) -> None:
        """After the drivers' last states. A face that we did not blank may change with nobody to see it."""
        for name, state in self.states.items():
            if state.reason != reason:
                self._changed(self._now(), name, SignState("unknown", None, reason))

    def announce(self) -> None:
        """After connecting: the broker may have lost what was retained, and a sign may have missed its override."""
        for name, board in self.boards.items():
            self._announce(name)
            if board.message.override:
                self._publish(self._topics.sign(name), encode(message_fields(board.message, self._zone)), False)

    def described(self, name: str) -> SignStatus:
        state, since = self.states[name], stamp(int(self._since[name]), self._zone)
        status = SignStatus(since=since, state=state.state, multi=state.multi, reason=state.reason, faults=state.faults)
        if override := self.overrides.described(name):
            status["override"] = override
        return status

    def _way_to(self, name: str) -> tuple[object, ...] | None:
        board = self.boards.get(name)
        return (self._site.name, self._site.mqtt, board.sign.address) if board else None

    def _resume(self) -> None:
        if not self._resumed and self._knows_time():
            self._resumed = True
            for message in self.overrides.resume(self._now()):
                self._send(message)

    def _announce(self, name: str) -> None:
        if name in self.states:
            self._publish(self._topics.sign_state(name), encode(self.described(name)), True)

    def _send(self, message: Message) -> None:
        name = message.sign
        self._inherited.pop(name, None)
        self._publish(self._topics.sign(name), encode(message_fields(message, self._zone)), False)
        self._drivers[name].show(message.multi, message.expires - self._now(), message.reason, message.override)
        state = self.states.get(name)
        # A driver says nothing when the text stays the same, but the record must say whose message it is.
        if state and is_on_face(message, state) and (state.multi or state.reason == OVERRIDE_REASON):
            self._record(name, replace(state, reason=message.reason))
        if self.overrides.review(name, self.states.get(name)):
            self._announce(name)

    def _record(self, name: str, state: SignState) -> None:
        until = self.overrides.expiry(name) if is_on_face(self.boards[name].message, state) else None
        if name in self.states and not state.differs_from(self.states[name]) and until == self._overridden_until[name]:
            return
        self.states[name], self._since[name], self._overridden_until[name] = state, self._now(), until
        self.overrides.review(name, state, is_news=True)
        self._announce(name)
        if until:
            why = state.reason.removeprefix(OVERRIDE_REASON)  # What the driver added.
            if why == state.reason:  # It spoke before it had the override.
                why = "" if state.multi else f"; {why}"
            state = replace(state, reason=f"{OVERRIDE_REASON}, until {until}{why}")
        log.info("sign %s: %s%s (%s)", name, state.state, f" {state.multi!r}" if state.multi else "", state.reason)
        self._changed(self._since[name], name, state)
