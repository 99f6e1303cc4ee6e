"""What to do at each poll of a sign that belongs to someone else."""

import contextlib
import math
from datetime import UTC, tzinfo
from typing import NamedTuple

from ttp_edge.signs.ntcip import objects
from ttp_edge.signs.ntcip.dialog import ChangedError, Dialog, YieldedError
from ttp_edge.signs.ntcip.inspection import Inspection
from ttp_edge.signs.ntcip.objects import SourceMode
from ttp_edge.signs.ntcip.panel import encoded
from ttp_edge.signs.ntcip.reader import Clock
from ttp_edge.signs.ntcip.sight import Sight
from ttp_edge.signs.ntcip.snmp import Client, NoAnswerError, SignError
from ttp_edge.signs.ntcip.yielding import Yielding
from ttp_edge.signs.state import SignState
from ttp_edge.site.schema import Sign
from ttp_edge.site.sign_layout import Layout

LONGEST_DURATION_MIN = 3
RENEW_S = 60.0
LAST_RENEWAL_S = 62.0
"""Before a message expires. The sign counts whole minutes, so its timer then ends with the data."""
LONGEST_RETRY_S = 60.0
RECHECK_POLLS = 20


class Wanted(NamedTuple):
    multi: str
    until: float
    """On the monotonic clock."""
    reason: str
    override: int = 0
    """A number that is new for each override, or 0 for a travel time."""
    brief: bool = False
    """It came with too little time to leave out its last minute, which the sign's timer cannot divide."""


class Guest:
    def __init__(self, sign: Sign, client: Client, layout: Layout | None, clock: Clock, zone: tzinfo = UTC) -> None:
        self._sign, self._clock = sign, clock
        self._dialog = Dialog(client, sign, clock=clock)
        self._inspection = Inspection(self._dialog, sign, layout)
        self._yielding = Yielding(self._dialog, sign, clock, zone)
        self._activated: Wanted | None = None
        self._renew_at = math.inf
        self._refused: tuple[Sight, YieldedError] | None = None
        self._polls = self._failures = 0

    def poll(self, wanted: Wanted) -> tuple[SignState, float]:
        """The sign's state, and the seconds to wait before the next poll."""
        self._polls += 1
        if self._failures or self._polls % RECHECK_POLLS == 0:
            self._dialog.forget()
            self._refused = None
        if self._polls % RECHECK_POLLS == 0:
            self._inspection.forget()
        failures, self._failures = self._failures, 0
        try:
            try:
                state = self._reconcile(wanted)
            except ChangedError:
                state = self._reconcile(wanted)
        except NoAnswerError as error:
            state, self._failures = SignState("unreachable", None, str(error)), failures + 1
        except Exception as error:  # Whatever a sign does, its driver must go on.
            state, self._failures = self._failed(error), failures + 1
        wait_s, now = self._sign.poll_s, self._clock.monotonic()
        if self._failures:
            wait_s = min(min(wait_s, 1.0) * 2 ** min(self._failures, 10), LONGEST_RETRY_S)
        return state, min([wait_s, *(moment - now for moment in (wanted.until, self._renew_at) if moment > now)])

    def _failed(self, error: Exception) -> SignState:
        dialog = self._dialog
        detail = str(error) if isinstance(error, SignError) else f"unexpected {type(error).__name__}"
        with contextlib.suppress(Exception):
            sight = dialog.see()
            if sight.local:  # Some signs answer genErr to any edit in local mode.
                return SignState("local", sight.multi, "the sign is in local mode", tuple(dialog.faults()))
            if sight.ours:  # The old time must not stay up because the new one was refused.
                sight = dialog.take_down(sight)
            state = error.state if isinstance(error, YieldedError) else "error"
            return SignState(state, sight.multi, detail, tuple(dialog.faults()))
        return SignState("error", None, detail)

    def _reconcile(self, wanted: Wanted) -> SignState:
        dialog = self._dialog
        sight = dialog.see()
        self._yielding.watch(sight, wanted.override)
        live = self._is_live(wanted)
        override_priority = (self._sign.override_priority or self._sign.priority) if live and wanted.override else 0
        obstacle = dialog.obstacle(sight, override_priority)
        if self._refused and self._refused[0] == sight:
            obstacle = self._refused[1]
        if sight.ours and not obstacle and not live:  # First, since nothing below may delay it.
            sight = dialog.take_down(sight)
        faults = tuple(dialog.faults())
        if obstacle and obstacle.state == "local":
            return SignState("local", sight.multi, str(obstacle), faults)
        yielded = self._yielding.reason()
        # Failed pixels and the widest times concern our numbers. An override's words are the centre's to judge.
        unsafe = dialog.expiry_problem() or ("" if override_priority else self._inspection.unsafe_pixels(faults))
        misfit = "" if override_priority else self._inspection.misfit(sight)
        reason = wanted.reason if live or not wanted.multi else "the message expired"
        try:
            if live and not (obstacle or yielded or unsafe):
                if not sight.ours and not sight.is_blank:
                    reason += f"; it replaced {sight.multi!r}, of priority {sight.priority}"
                sight = self._keep_up(wanted, override_priority or self._sign.priority, sight)
                if wanted.multi and not sight.multi:
                    reason = "the message has under a minute left"
            elif sight.ours and not obstacle:
                sight = dialog.take_down(sight)
        except ChangedError:
            raise
        except YieldedError as refusal:
            self._refused = sight, refusal
            raise ChangedError from None
        if sight.ours:  # Reported as it was published, without the font.
            sight = sight._replace(text=sight.text.removeprefix(b"[fo%d]" % (self._sign.font or 0)))
        return _state(sight, faults, obstacle, unsafe or misfit, yielded, reason)

    def _is_live(self, wanted: Wanted) -> bool:
        return bool(wanted.multi or wanted.override) and self._clock.monotonic() < wanted.until

    def _keep_up(self, wanted: Wanted, priority: int, sight: Sight) -> Sight:
        dialog, text = self._dialog, encoded(wanted.multi, self._sign)
        is_up = sight.ours and (sight.text, sight.priority) == (text, priority) and self._activated == wanted
        # A message that the sign restored by itself may have lost its duration.
        restored = sight.cause in (SourceMode.POWER_RECOVERY, SourceMode.RESET)
        if is_up and not restored and self._clock.monotonic() < self._renew_at:
            return sight
        if self._sign.font and (misfit := self._inspection.panel().misfit(wanted.multi)):
            raise SignError(f"it cannot show {wanted.multi!r}: {misfit}")
        message = dialog.store(text, priority, sight)
        now = self._clock.monotonic()
        if wanted.until - now < (0 if wanted.brief or wanted.override else 60):  # It could outlast its data.
            return dialog.take_down(sight) if sight.ours and not is_up else sight
        # Rounded down, so that the sign's own timer does not outlast the data.
        minutes = max(1, min(int((wanted.until - now) // 60), LONGEST_DURATION_MIN))
        self._activated = None
        self._yielding.expect_end(now + minutes * 60)
        sight = dialog.activate(message, text, minutes, sight)
        last = wanted.until - LAST_RENEWAL_S
        self._activated, self._renew_at = (
            wanted,
            min(now + min(RENEW_S, minutes * 30), last) if now < last else math.inf,
        )
        return sight


def _state(
    sight: Sight, faults: tuple[str, ...], obstacle: YieldedError | None, problem: str, yielded: str, reason: str
) -> SignState:
    if problem:
        return SignState("error", sight.multi, problem, faults)
    if yielded and sight.is_blank:
        return SignState("yielded", "", yielded, faults)
    if obstacle and sight.is_blank and not sight.is_by_hand and sight.cause != SourceMode.SCHEDULER:
        detail = f"{obstacle}, left by {SourceMode.words(sight.cause)}; activate blank row 1 to free it"
        return SignState("error", "", detail, faults)  # Nobody chose that, so nobody will end it.
    if obstacle or (sight.multi and not sight.ours):
        return SignState("outranked", sight.multi, str(obstacle or "someone else's message is showing"), faults)
    if sight.multi and objects.ERROR_BITS[objects.CRITICAL_TEMPERATURE_BIT] in faults:
        return SignState("error", "", "the face is dark: critical temperature", faults)
    return SignState("showing" if sight.multi else "blank", sight.multi, reason, faults)
