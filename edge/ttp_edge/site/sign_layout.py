"""Where each destination goes on a sign, proved to fit before anything is shown."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from string import Formatter

from ttp_edge.errors import suggestion
from ttp_edge.site.legs import legs_of
from ttp_edge.site.schema import Sign, Site
from ttp_edge.site.sign_text import COLUMNS, Phase, width

MOST_PHASES = 2
MOST_FREE_PHASES = 4
MOST_LINES = 3
SHORTEN = "shorten the label, layout or text"
BARE_OVER_TEXT = "{minutes}+"
LIMIT_MIN = 90
OVER_TEXTS = ("OVER {minutes} MIN", "{minutes}+ MIN")
STACKED, ONE_LINE = "{label}\n{time}", "{label}" + COLUMNS + "{time}"


class LayoutError(Exception):
    """Reads "key: what is wrong; remedy"."""


@dataclass(frozen=True)
class Destination:
    route: str
    label: str
    distance: str
    floor_min: int
    """The time at the speed limit, rounded up."""
    limit_min: int


@dataclass(frozen=True)
class Minutes:
    """One number, a range, or with `over` the limit."""

    low: int
    high: int
    over: bool = False


class Layout:
    def __init__(self, site: Site, sign: Sign) -> None:
        self.sign = sign
        self.destinations = [_destination(site, sign, route) for route in sign.routes]
        self.blocked = site.blocked_text if sign.blocked_text is None else sign.blocked_text
        free = sign.rules == "free"
        self._lines = sign.rows if free else min(sign.rows, MOST_LINES)
        self._phases = MOST_FREE_PHASES if free else MOST_PHASES
        _check_template("layout", sign.layout, {"label", "time", "distance"}, "time")
        _check_template("time_text", sign.time_text, {"minutes"}, "minutes")
        _check_template("over_text", sign.over_text, {"minutes"}, "minutes")
        if sign.layout and "{distance}" in sign.layout and len(sign.routes) > 1 and not free:
            raise LayoutError(
                'layout: MUTCD 2L allows a distance with one destination only; drop {distance}, or set rules = "free"'
            )
        self._is_insert = sign.layout is not None and "label" not in _fields(sign.layout)
        """The labels are painted on the panel, so each time must stay on its own line."""
        templates = [sign.layout] if sign.layout else [STACKED, ONE_LINE][:: 1 if len(sign.routes) == 1 else -1]
        bare = (BARE_OVER_TEXT,) if sign.time_text == "{minutes}" else ()
        over_texts = [sign.over_text] if sign.over_text else [*OVER_TEXTS, *bare]
        problems = []
        # In a proportional font `columns` only guides the choice. The driver fits by the sign's own pixels.
        for columns in (sign.columns, math.inf) if sign.font and sign.address else (sign.columns,):
            for self._template in templates if columns == sign.columns else sorted(templates, key=ONE_LINE.__eq__):
                for self._over_text in over_texts if columns == sign.columns else over_texts[-1:]:
                    problems.append(next(filter(None, (self._misfit(form, columns) for form in self.widest())), ""))
                    if not problems[-1]:
                        return
        raise LayoutError(problems[-1 if sign.font else len(over_texts) - 1])

    def phases(self, shown: Mapping[str, Minutes], closed: Collection[str] = ()) -> list[Phase]:
        """A destination is never split across phases, and a heading tops each, so each makes sense alone."""
        top = [self.cased(self.sign.heading)] if self.sign.heading else []
        phases: list[list[str]] = []
        for destination in self.destinations:
            minutes = shown.get(destination.route)
            absent = not minutes and destination.route not in closed
            if absent and not self._is_insert:
                continue
            block = ["" if absent else line for line in self._block(destination, minutes)]
            if not phases or len(phases[-1]) + len(block) > self._lines:
                phases.append(list(top))
            phases[-1] += block
        return list(phases) if shown or closed else []

    def widest(self) -> Iterator[list[Phase]]:
        """The widest message of each form. Every other is the same with fewer digits or fewer destinations."""
        low = -1 if self.sign.show_range else 0
        yield self.phases({d.route: Minutes(d.limit_min + low, d.limit_min) for d in self.destinations})
        if self.sign.over_limit == "over":
            yield self.phases({d.route: Minutes(d.limit_min, d.limit_min, over=True) for d in self.destinations})
        if self.blocked:
            yield self.phases({}, self.sign.routes)

    def cased(self, text: str) -> str:
        return unicodedata.normalize("NFC", text.upper() if self.sign.upper_case else text)

    def misfit(self, phases: Sequence[Phase]) -> str:
        """Why a message cannot go on this sign, or nothing if it can."""
        return self._misfit(phases, math.inf if self.sign.font and self.sign.address else self.sign.columns)

    def _misfit(self, phases: Sequence[Phase], columns: float) -> str:
        sign = self.sign
        if len(phases) > self._phases or any(len(phase) > self._lines for phase in phases):
            return f"rows: the message needs more than {self._phases} phases of {self._lines} lines; show fewer routes"
        for line in (line for phase in phases for line in phase):
            plain = line.replace(COLUMNS, " ", 1)
            if width(plain) > columns:
                remedy = 'lower limit_min, or set over_limit = "blank"' if re.fullmatch(r"\d+\+", plain) else SHORTEN
                return f"columns: {plain!r} needs {width(plain)} and the sign has {sign.columns}; {remedy}"
            for character in plain:
                if ord(character) > 0xFFFF or unicodedata.category(character) in ("Cc", "Cs"):
                    return f"routes: the sign cannot show {character!r} in {plain!r}; change that label or text"
                # MULTI reaches 16 bits, but only a font that the driver reads is known to hold more than ASCII.
                if ord(character) > 0x7E and sign.address and not sign.font:
                    return (
                        f"routes: the sign cannot show {character!r} in {plain!r}; "
                        "change that label or text, or name a font that has it"
                    )
        return ""

    def _block(self, destination: Destination, minutes: Minutes | None) -> list[str]:
        """With no minutes, the route is closed."""
        time = self.blocked or ""
        if minutes:
            number = str(minutes.high) if minutes.low == minutes.high else f"{minutes.low}-{minutes.high}"
            time = (self._over_text if minutes.over else self.sign.time_text).format(minutes=number)
        text = self._template.format(label=destination.label, distance=destination.distance, time=time)
        return self.cased(text).split("\n")


def _destination(site: Site, sign: Sign, name: str) -> Destination:
    route = next(route for route in site.routes if route.id == name)
    legs = legs_of(site, route)
    floor_min = max(1, math.ceil(legs.limit_times_s.sum() / 60 - 1e-9))
    limit_min = sign.limit_min or max(LIMIT_MIN, 5 * math.ceil(3 * floor_min / 5))
    if limit_min <= floor_min:
        raise LayoutError(f"limit_min: {name!r} takes {floor_min} min at the speed limit; give more than that")
    _check_template("distance_text", sign.distance_text, {"distance"}, "distance")
    text = sign.distance_text or "{distance} " + ("KM" if site.units == "metric" else "MI")
    distance = text.format(distance=max(1, round(legs.length)))
    return Destination(name, route.label or route.id, distance, floor_min, limit_min)


def _fields(template: str) -> set[str | None]:
    return {name for _, name, _, _ in Formatter().parse(template)}


def _check_template(key: str, template: str | None, known: set[str], needed: str) -> None:
    if template is None:
        return
    try:
        fields = [
            (name, spec or conversion) for _, name, spec, conversion in Formatter().parse(template) if name is not None
        ]
    except ValueError:
        raise LayoutError(f"{key}: a brace is not closed; write {{{{ and }}}} for literal braces") from None
    for name, extra in fields:
        if name not in known or extra:
            raise LayoutError(f"{key}: {{{name}}} is not a plain field; {suggestion(name, sorted(known))}")
    if needed not in dict(fields):
        raise LayoutError(f"{key}: it does not show {{{needed}}}; add that")
