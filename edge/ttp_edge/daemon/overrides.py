"""The centre's overrides: which are obeyed, keeping them over a restart, and answering for them."""

import importlib
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from ttp_edge.errors import RefusedError, printable
from ttp_edge.log import log
from ttp_edge.monitoring.status import OverrideStatus
from ttp_edge.mqtt.overrides import Answer, opened, override_id
from ttp_edge.mqtt.payloads import encode, epoch_s, stamp
from ttp_edge.mqtt.topics import Topics
from ttp_edge.signs.board import Board
from ttp_edge.signs.message import Message
from ttp_edge.signs.state import SignState
from ttp_edge.site.schema import Site
from ttp_edge.store.overrides import Kept, OverrideFile

LONGEST_SILENCE_S = 20.0


@dataclass
class _Followed:
    """An override, or the end of one, that is still answered for."""

    id: str
    ends: bool
    settled: float
    """A driver reports only changes. Past this monotonic time, its silence means that nothing changed."""
    outcome: str = "accepted"


class Overrides:
    def __init__(
        self, site: Site, boards: Mapping[str, Board], folder: Path | None, publish: Callable[[str, bytes, bool], None]
    ) -> None:
        self._site, self._boards, self._publish, self._topics = site, boards, publish, Topics(site.name)
        self._keys = {s.id: site.updates.public_key for s in site.signs if site.updates and site.signs_overrides(s)}
        if self._keys:  # Now, rather than while a prediction waits.
            importlib.import_module("cryptography.hazmat.primitives.asymmetric.ed25519")
        self._file = OverrideFile(folder) if folder else None
        self._kept: dict[str, Kept] = {}
        self._followed: dict[str, _Followed] = {}
        self._unguarded_until = 0.0
        """With no record of what was obeyed before we started, a signed override from then may be a replay."""

    @property
    def problem(self) -> str:
        return self._file.problem if self._file else ""

    @property
    def durable(self) -> bool:
        return self._file is not None and not self.problem

    def load(self, before: "Overrides | None", wall: float | None) -> None:
        """From the gateway that this one replaces, or else from the disk."""
        if before:
            self._kept, self._unguarded_until = dict(before._kept), before._unguarded_until
            if before.problem and self._kept:
                self._save()
        else:
            self._kept = self._file.read() if self._file else {}
            self._unguarded_until = 0.0 if self.durable else wall or 0.0
        for name in self._kept.keys() & self._boards.keys():
            self._boards[name].last_sent = self._kept[name].sent

    def resume(self, now: float) -> list[Message]:
        """Put back what has not expired, if today's site file would still obey it."""
        messages = []
        for name in self._kept.keys() & self._boards.keys():
            kept, board = self._kept[name], self._boards[name]
            if kept.expires <= now:
                continue
            try:
                if self._keys.get(name) not in (None, kept.key):
                    raise RefusedError("override", f"sign {name}: it was not signed with the site's key")
                messages.append(board.resume(kept.phases, kept.sent, kept.expires, now))
                self._follow(name, kept.id)
            except RefusedError as refusal:
                log.warning("an override is dropped: %s", printable(str(refusal)))
                self._answer(name, Answer(kept.id, "refused", str(refusal)))
                self._kept[name] = replace(kept, expires=0.0)
                self._save()
        return messages

    def would_resume(self, name: str, before: "Overrides", now: float) -> bool:
        """Whether the override that `before` has on a sign will stay there under us."""
        board, kept = self._boards.get(name), before._kept[name]
        return (
            board is not None
            and (self._site.name, board.sign.address) == (before._site.name, before._boards[name].sign.address)
            and self._keys.get(name) in (None, kept.key)
            and not board.objection(kept.phases, kept.sent, kept.expires, now)
        )

    def receive(self, name: str, payload: bytes, retained: bool, now: float) -> Message:
        """Answers either way, and raises `RefusedError` if it is not obeyed."""
        identity = override_id(payload)
        try:
            if retained:
                raise RefusedError("override", "a retained override is never obeyed")
            if name not in self._boards:
                raise RefusedError("override", "not a sign of this site")
            order = opened(payload, self._site.name, name, key := self._keys.get(name))
            sent, expires = (epoch_s(moment, self._site.zone, now) for moment in (order.time, order.expires))
            if key and sent < self._unguarded_until:
                raise RefusedError("override", "it is older than the gateway's start, so it may be a replay")
            phases = order.phases or [order.lines or []]
            message = self._boards[name].override(phases, sent, expires, now)
        except RefusedError as refusal:
            self._answer(name, Answer(identity, "refused", str(refusal)[:300]))
            raise
        self._kept[name] = Kept(identity, sent, expires if message.override else 0.0, phases, key)
        self._save()
        self._follow(name, identity)
        self._answer(name, Answer(identity, "accepted", "waiting for the sign", self.expiry(name)))
        return message

    def review(self, name: str, state: SignState | None, is_news: bool = False) -> bool:
        """Answer again if the sign has done something else with its override. True if so."""
        if (followed := self._followed.get(name)) is None:
            return False
        message = self._boards[name].message
        if not message.override and not followed.ends:
            outcome, detail = "expired", "the sign is back with the gateway"
        elif state is None:
            return False
        elif followed.ends and (state.multi in ("", message.multi) or state.state == "outranked"):
            outcome, detail = "ended", f"the sign's state is {state.state}"
        elif is_on_face(message, state):
            outcome, detail = "showing", " / ".join(message.lines) or "a blank face"
        elif state.state == "showing":  # The message before, which the driver has yet to replace.
            return False
        elif time.monotonic() >= followed.settled or (is_news and state.state != "blank"):
            outcome, detail = state.state, state.reason
        else:
            return False
        if outcome in ("expired", "ended"):
            del self._followed[name]
        if outcome == followed.outcome:
            return False
        followed.outcome = outcome
        self._answer(name, Answer(followed.id, outcome, detail, self.expiry(name)))
        return True

    def expiry(self, name: str) -> str | None:
        message = self._boards[name].message
        return stamp(math.floor(message.expires), self._site.zone) if message.override else None

    def described(self, name: str) -> OverrideStatus | None:
        if (expires := self.expiry(name)) is None or name not in self._followed:
            return None
        lines, outcome = self._boards[name].message.lines, self._followed[name].outcome
        return OverrideStatus(expires=expires, lines=lines, outcome=outcome)

    def stop(self) -> None:
        """What the signs do as we stop is no outcome of an override."""
        self._followed = {name: each for name, each in self._followed.items() if self._boards[name].message.override}
        if self._file:
            self._file.close()

    def _follow(self, name: str, identity: str) -> None:
        board = self._boards[name]
        silence_s = min(2 + 2 * board.sign.timeout_s, LONGEST_SILENCE_S)
        self._followed[name] = _Followed(identity, not board.message.override, time.monotonic() + silence_s)

    def _save(self) -> None:
        if self._file:
            self._file.save(self._kept)

    def _answer(self, name: str, answer: Answer) -> None:
        self._publish(self._topics.override_answer(name), encode(answer), False)


def is_on_face(message: Message, state: SignState) -> bool:
    return state.state in ("showing", "blank") and state.multi == message.multi
