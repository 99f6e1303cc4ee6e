"""Other people's JSON as readings, by the rules of a [[feeds]] section."""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from functools import lru_cache
from itertools import islice
from typing import Any

from ttp_edge.errors import RefusedError
from ttp_edge.mqtt.payloads import decode_json, epoch_s
from ttp_edge.readings import MEASUREMENTS, Reading, checked, merged
from ttp_edge.site.feeds import KMH, PLACEHOLDER, Feed
from ttp_edge.site.schema import Site
from ttp_edge.site.stamps import end_stamped, start_of

PARTNER_WAIT_S = 2.0
MOST_LANES_HELD = 10_000
MOST_SUMMED = 10_000

Scope = tuple[Any, ...]
"""An item of the payload, then each object that it lies in, then the topic's ids."""


class SourcesRefusedError(RefusedError):
    """A refusal, with the sources whose readings it may have cost."""

    def __init__(self, refusal: RefusedError, sources: Sequence[str]) -> None:
        super().__init__(refusal.cause, str(refusal))
        self.sources = sources


@lru_cache(maxsize=256)
def _steps(path: str) -> list[str]:
    return re.findall(r"\[\d*\]|[^.\[\]]+", path)


def _walk(scope: Scope, steps: list[str]) -> Iterator[Scope]:
    if not steps:
        yield scope
        return
    here, step = scope[0], steps[0]
    if step.startswith("["):
        items = here if isinstance(here, list) else [here]  # XML turned into JSON drops the list around one item.
        for item in items if step == "[]" else items[int(step[1:-1]) :][:1]:
            yield from _walk((item, *scope[1:]), steps[1:])
    elif isinstance(here, dict) and step in here:
        yield from _walk((here[step], *scope), steps[1:])


def _values(scope: Scope, path: str, most: int) -> list[Any]:
    """A path starts at the innermost object that has its first key."""
    steps = _steps(path)
    starts = (
        d
        for d, here in enumerate(scope)
        if not steps or steps[0][0] == "[" or (isinstance(here, dict) and steps[0] in here)
    )
    depth = next(starts, None)
    return [] if depth is None else [found[0] for found in islice(_walk(scope[depth:], steps), most)]


def _filled(template: str, scope: Scope) -> str:
    def text(match: re.Match[str]) -> str:
        if not (values := _values(scope, match[1], 1)):
            raise RefusedError("fields", f"it has no {match[1]}")
        return str(values[0])

    return PLACEHOLDER.sub(text, template)


class FeedReader:
    def __init__(self, site: Site, feed: Feed) -> None:
        self.feed = feed
        self._zone, self._sources = site.zone, set(site.sources)
        self._end_stamped = end_stamped(site)
        self._speed_scale = site.from_kmh(KMH[feed.speed_unit]) if feed.speed_unit else 1.0
        parts = re.split(r"(\{[^{}]+\}|\+|/?#)", feed.topic)
        wild = {"+": "[^/]*", "/#": "(/.*)?", "#": ".*"}
        self._topic = re.compile(
            "".join(wild.get(p) or (f"(?P<{p[1:-1]}>[^/]+)" if p.startswith("{") else re.escape(p)) for p in parts)
        )
        self._counters: dict[tuple[str, str], tuple[float, float]] = {}
        self._waiting: dict[tuple[str, str], tuple[Reading, set[str], float]] = {}

    def ids_in(self, topic: str) -> dict[str, str] | None:
        match = self._topic.fullmatch(topic)
        return match.groupdict() if match else None

    def read(
        self, ids: Mapping[str, str], payload: bytes, now: float, monotonic: float
    ) -> Iterator[Reading | RefusedError]:
        if len(self._counters) > MOST_LANES_HELD:
            self._counters.clear()
        found = False
        try:
            document = decode_json(payload)
        except RefusedError as refusal:
            yield self.blamed(refusal, (ids,))
            return
        for scope in _walk((document, ids), _steps(self.feed.each or "")):
            found = True
            try:
                yield from self._readings(scope, now, monotonic)
            except RefusedError as refusal:
                yield refusal if refusal.cause == "other" else self.blamed(refusal, scope)
        if not found:
            yield self.blamed(RefusedError("fields", f"it has nothing at {self.feed.each}"), (document, ids))

    def blamed(self, refusal: RefusedError, scope: Scope) -> SourcesRefusedError:
        """On the source that `scope` names. If it names none, on all that the feed may carry."""
        try:
            name = _filled(self.feed.source, scope)
        except RefusedError:
            unnamed = RefusedError(refusal.cause, f"on {self.feed.topic}, for a source unknown: {refusal}")
            return SourcesRefusedError(unnamed, list(self.feed.sources.values() or self._sources))
        return SourcesRefusedError(refusal, [self.feed.sources.get(name, name)])

    def overdue(self, monotonic: float) -> list[Reading]:
        """Readings whose other quantities never came."""
        late = [key for key, (_, _, since) in self._waiting.items() if monotonic - since >= PARTNER_WAIT_S]
        return [self._waiting.pop(key)[0] for key in late]

    def _readings(self, scope: Scope, now: float, monotonic: float) -> Iterator[Reading]:
        feed = self.feed
        name = _filled(feed.source, scope)
        source = feed.sources.get(name, name)
        # A shared feed is mostly about other places, and that is no fault.
        if source not in self._sources:
            raise RefusedError("other", f"{name[:100]!r} is not a source of this site")
        paths = {quantity: path for quantity in MEASUREMENTS if (path := getattr(feed, quantity))}
        if feed.value:
            if (quantity := feed.quantities.get(key := _filled(feed.quantity, scope))) is None:
                raise RefusedError("other", f"{key[:100]!r} is not among the quantities")
            paths[quantity] = feed.value
        for path, wanted in feed.require.items():
            if (found := _filled(f"{{{path}}}", scope)) != wanted:
                raise RefusedError("status", f"{source}: {path} is {found[:40]}, not {wanted}")
        time, lane = self._time(scope, now, source), _filled(feed.lane, scope)
        values = {quantity: self._number(scope, path) for quantity, path in paths.items()}
        context = {
            field: value for field, path in feed.context.items() if (value := self._number(scope, path)) is not None
        }
        if (volume := values.get("volume")) is not None:
            values["volume"] = self._count(volume, (source, lane), time)
        scales = {
            "speed": self._speed_scale,
            "occupancy": 100 / feed.occupancy_full,
            "travel_time": 60 if feed.travel_time_unit == "min" else 1,
        }
        speed, volume, occupancy, travel_time = (
            None if (v := values.get(q)) is None else v * scales.get(q, 1) for q in MEASUREMENTS
        )
        reading = checked(Reading(time, source, speed, volume, occupancy, travel_time, lane, context or None))
        yield from self._with_partners(reading, set(paths), monotonic) if feed.value else [reading]

    def _with_partners(self, reading: Reading, quantities: set[str], monotonic: float) -> Iterator[Reading]:
        """With one quantity to a message, the first would close the interval before the second came."""
        key = reading.source, reading.lane
        if earlier := self._waiting.pop(key, None):
            if earlier[0].time == reading.time:
                reading, quantities = merged(earlier[0], reading), quantities | earlier[1]
            else:
                yield earlier[0]
        if quantities >= set(self.feed.quantities.values()) or len(self._waiting) > MOST_LANES_HELD:
            yield reading
        else:
            self._waiting[key] = reading, quantities, monotonic

    def _time(self, scope: Scope, now: float, source: str) -> float:
        feed, is_end = self.feed, self.feed.stamp == "end" or source in self._end_stamped
        if feed.time == "arrival":
            time, is_end = now, True
        else:
            text = _filled(f"{{{feed.time}}}", scope)
            try:
                if "%" in feed.time_format:
                    text = datetime.strptime(text, feed.time_format).isoformat()
                elif "/" in text:  # An ISO 8601 interval states its own start.
                    text, is_end = text.partition("/")[0], False
                time = float(text) / 1000 if feed.time_format == "epoch_ms" else epoch_s(text, self._zone, now)
            except ValueError:
                raise RefusedError("time", f"time {text[:40]!r} is not in the format {feed.time_format}") from None
        if is_end:
            return float(start_of(time, feed.period_s or self._end_stamped[source]))
        return float(start_of(time, feed.period_s)) + feed.period_s if feed.period_s else time

    def _number(self, scope: Scope, path: str) -> float | None:
        """Several values, such as a count for each class of vehicle, are summed."""
        total, values = 0.0, _values(scope, path, MOST_SUMMED + 1)
        if len(values) > MOST_SUMMED:
            raise RefusedError("size", f"{path} has over {MOST_SUMMED} values")
        for value in values:
            if value is None or value == "" or value in self.feed.missing:
                return None
            try:
                number = float(value)
            except (TypeError, ValueError, OverflowError):
                raise RefusedError("fields", f"{path} is {str(value)[:40]!r}, not a number") from None
            if number in self.feed.missing:
                return None
            total += number
        return total if values else None

    def _count(self, volume: float, key: tuple[str, str], time: float) -> float | None:
        period_s = self.feed.period_s or 0
        if self.feed.volume_unit != "cumulative":
            return volume * period_s / 3600 if self.feed.volume_unit == "per_hour" else volume
        before_time, before = self._counters.get(key, (-1.0, 0.0))
        if time > before_time or time < before_time - 10 * period_s:
            self._counters[key] = time, volume
        # After a gap or a reset of the counter, the difference is not one period's.
        return volume - before if time - before_time == period_s and volume >= before else None
