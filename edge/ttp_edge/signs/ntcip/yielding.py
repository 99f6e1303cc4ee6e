"""Staying off a sign after an operator has taken our message down."""

import contextlib
import math
from datetime import datetime, tzinfo

from ttp_edge.signs.ntcip import objects
from ttp_edge.signs.ntcip.dialog import Dialog
from ttp_edge.signs.ntcip.objects import SourceMode
from ttp_edge.signs.ntcip.reader import Clock
from ttp_edge.signs.ntcip.sight import Sight
from ttp_edge.signs.ntcip.snmp import NoAnswerError, SignError
from ttp_edge.site.schema import Sign

EARLY_S = 5.0
RECENT_POLLS = 3


class Yielding:
    def __init__(self, dialog: Dialog, sign: Sign, clock: Clock, zone: tzinfo) -> None:
        self._dialog, self._sign, self._clock, self._zone = dialog, sign, clock, zone
        self._until: float | None = None
        """None until the sign has been asked whether a yield began before we started."""
        self._noted = True
        self._said = math.nan, ""
        """A yield's end and its time of day, worked out once so that the reason does not waver."""
        self._override = 0
        self._ends = -math.inf
        self._timer_agreed = -math.inf

    def expect_end(self, moment: float) -> None:
        self._ends = moment

    def watch(self, sight: Sight, override: int) -> None:
        now = self._clock.monotonic()
        if self._dialog.was_up and sight.is_blank and not sight.ours and (sight.is_by_hand or self._cut(sight, now)):
            self._until, self._noted = now + self._sign.yield_min * 60, False
        if override and override != self._override:
            self._until, self._override = now, override
        self._dialog.was_up = sight.ours and not sight.is_blank
        if self._dialog.was_up:
            left_min = self._dialog.reader.number(objects.TIME_REMAINING) or 0
            self._timer_agreed = now if left_min * 60 >= self._ends - now - EARLY_S else -math.inf

    def reason(self) -> str:
        """Why we stay off, or nothing."""
        clock, rows = self._clock, self._dialog.rows
        if self._until is None:
            self._until = clock.monotonic() + min(rows.noted_yield() - clock.time(), self._sign.yield_min * 60)
        if (left_s := self._until - clock.monotonic()) <= 0:
            return ""
        ends = clock.time() + left_s
        if not self._noted:
            self._noted = True
            with contextlib.suppress(SignError):  # Without the note, the yield still holds until we restart.
                try:
                    rows.note_yield(ends)
                except NoAnswerError:
                    self._noted = False
        if self._said[0] != self._until:
            self._said = self._until, datetime.fromtimestamp(ends, self._zone).strftime("%H:%M %Z")
        return f"an operator blanked our message, so it stays off for {self._sign.yield_min:g} min, to {self._said[1]}"

    def _cut(self, sight: Sight, now: float) -> bool:
        """A centre can also end a message by setting its time remaining to 0. That looks like an expiry, but comes
        early, on a sign whose timer has just agreed with ours."""
        return (
            sight.cause == SourceMode.END_DURATION
            and now < self._ends - EARLY_S
            and now - self._timer_agreed < RECENT_POLLS * self._sign.poll_s
        )
