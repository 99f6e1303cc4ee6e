"""What one sign should say now. Like the core, it has no I/O and no clock."""

import math
from collections.abc import Sequence

from ttp_edge.core.predicting.prediction import Prediction
from ttp_edge.errors import RefusedError
from ttp_edge.moved import formerly
from ttp_edge.signs.message import Message
from ttp_edge.signs.minutes import minutes_for
from ttp_edge.signs.text import multi, spread
from ttp_edge.site.hours import Hours
from ttp_edge.site.schema import Sign, Site
from ttp_edge.site.sign_layout import Layout, Minutes
from ttp_edge.site.sign_text import Phase

FRESH_COMMAND_S = 60
LONGEST_OVERRIDE_S = 86_400
OVERRIDE_REASON = "override from the control centre"


@formerly(take="update")
class Board:
    def __init__(self, site: Site, sign: Sign) -> None:
        self.sign = sign
        self.layout = Layout(site, sign)
        self.shown: dict[str, Minutes] = {}
        self.message = Message(sign.id, 0, 0, [], "", "no prediction yet")
        self.wake = math.inf
        """Call `compose` at this time, because something that the message rests on then ends."""
        self._hours = Hours(sign.hours, site.zone)
        self._interval_s = site.interval_s
        self._horizon = site.horizons_min.index(sign.horizon_min or site.horizons_min[0])
        self._destinations = {destination.route: destination for destination in self.layout.destinations}
        self._predictions: dict[str, Prediction] = {}
        self._override: tuple[list[Phase], float] | None = None
        self.last_sent = 0.0
        """When the last override that was obeyed was sent. The next must be later."""

    def update(self, prediction: Prediction, now: float) -> Message:
        route = prediction.route
        self._predictions[route] = prediction
        if prediction.horizons:
            horizon = prediction.horizons[self._horizon]
            self.shown[route] = minutes_for(self.sign, self._destinations[route], horizon, self.shown.get(route))
        else:
            self.shown.pop(route, None)
        return self.compose(now)

    def override(self, phases: Sequence[Phase], sent: float, expires: float, now: float) -> Message:
        """The control centre's message. One that has already expired ends the override before it."""
        if self.sign.allow_override and not (abs(now - sent) <= FRESH_COMMAND_S and sent > self.last_sent):
            raise RefusedError("override", f"sign {self.sign.id}: the override is old, or the clocks disagree")
        return self.resume(phases, sent, expires, now)

    def resume(self, phases: Sequence[Phase], sent: float, expires: float, now: float) -> Message:
        """An override that was fresh when it came, perhaps to an earlier run."""
        if objection := self.objection(phases, sent, expires, now):
            raise RefusedError("override", f"sign {self.sign.id}: {objection}")
        self._override, self.last_sent = (self._cased(phases), expires), sent
        return self.compose(now)

    def objection(self, phases: Sequence[Phase], sent: float, expires: float, now: float) -> str:
        """Why this sign cannot have an override, or nothing if it can."""
        if not self.sign.allow_override:
            return "overrides are off; set allow_override to allow them"
        if not expires <= min(max(sent, now), now + FRESH_COMMAND_S) + LONGEST_OVERRIDE_S:
            return "an override must expire within a day"
        problem = self.layout.misfit(self._cased(phases))
        return problem.partition(": ")[2].rpartition(";")[0] or problem

    def forget(self, now: float, reason: str) -> Message:
        """Drop every prediction. An override rests on none, so it stays."""
        override = self._override
        message = self.blank(now, reason)
        if override and now < override[1] <= now + FRESH_COMMAND_S + LONGEST_OVERRIDE_S:
            self._override = override
            return self.compose(now)
        return message

    def blank(self, now: float, reason: str) -> Message:
        self._predictions.clear()
        self.shown.clear()
        self._override = None
        self.wake = math.inf
        return self._say([], now, now + self._interval_s, reason)

    def compose(self, now: float) -> Message:
        if self._override and now < self._override[1]:
            phases, self.wake = self._override
            return self._say(phases, now, self.wake, OVERRIDE_REASON, override=True)
        self._override = None
        self._predictions = {route: p for route, p in self._predictions.items() if p.expires > now}
        self.shown = {route: minutes for route, minutes in self.shown.items() if route in self._predictions}
        on, change = self._hours.at(now)
        lines = {r: m for r, m in self.shown.items() if on and not (m.over and self.sign.over_limit == "blank")}
        timeless = [p for p in self._predictions.values() if not p.horizons]
        closed = [p for p in timeless if on and self.layout.blocked and p.blockage and p.blockage.kind == "closed"]
        if not lines and not closed:
            self.wake = change
            said = max((p.time for p in self._predictions.values()), default=now)
            why = ", ".join([f"{p.route}: {p.reason}" for p in timeless if p.reason]) or "no prediction"
            reason = "outside its hours" if not on else "over the limit" if self.shown else why
            return self._say([], said, max(said, now) + self._interval_s, reason)
        used = [self._predictions[route] for route in lines]
        self.wake = min(change, *[p.expires for p in used + closed])
        reasons = [f"{p.route}: {p.basis} {p.horizons[self._horizon].seconds:.0f} s" for p in used]
        reasons += [f"{p.route}: {p.reason}" for p in timeless]
        phases = self.layout.phases(lines, [p.route for p in closed])
        return self._say(phases, max([p.time for p in used + closed]), self.wake, ", ".join(reasons))

    def _cased(self, phases: Sequence[Phase]) -> list[Phase]:
        return [[self.layout.cased(line) for line in phase] for phase in phases if any(phase)]

    def _say(
        self, phases: Sequence[Phase], time: float, expires: float, reason: str, override: bool = False
    ) -> Message:
        plain = [[spread(line, self.sign.columns) for line in phase] for phase in phases]
        self.message = Message(self.sign.id, time, expires, plain, multi(phases), reason, override)
        return self.message
