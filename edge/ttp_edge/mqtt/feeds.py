"""Other people's JSON as readings, by the rules of a [[feeds]] section."""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

from ttp_edge.errors import RefusedError
from ttp_edge.mqtt.feed_numbers import numbers_of
from ttp_edge.mqtt.feed_paths import Scope, each_steps, filled, value_at, values_at, walk
from ttp_edge.mqtt.payloads import decode_json, epoch_s
from ttp_edge.readings import MEASUREMENTS, Reading, checked, merged
from ttp_edge.site.feeds import KMH, Feed
from ttp_edge.site.names import Alias
from ttp_edge.site.schema import Site
from ttp_edge.site.stamps import end_stamped, start_of

PARTNER_WAIT_S = 2.0
MOST_LANES_HELD = 10_000
NO_FAULT = {"other": "other", "status": "filtered"}
"""The causes for which a shared feed's items are rightly left out, and the count that each goes to."""

# .NET's form. The milliseconds are UTC already; the offset only says where the sender is.
_DOTNET_DATE = re.compile(r"\\?/Date\((\d{1,15})(?:[+-]\d{4})?\)\\?/")


class SourcesRefusedError(RefusedError):
    """A refusal, with the sources whose readings it may have cost."""

    def __init__(self, refusal: RefusedError, sources: Sequence[str]) -> None:
        super().__init__(refusal.cause, str(refusal))
        self.sources = sources


class FeedReader:
    def __init__(self, site: Site, feed: Feed) -> None:
        self.feed = feed
        self._zone = ZoneInfo(feed.timezone) if feed.timezone else site.zone
        self._names = {name: Alias(name) for name in site.sources} | site.aliases
        self._names |= {theirs: self._names[ours] for theirs, ours in feed.sources.items()}
        self._sources = [self._names[name].source for name in feed.sources] or list(site.sources)
        self._each = each_steps(feed.each or "", (feed.source, feed.lane, feed.quantity))
        self._paths = {quantity: path for quantity in MEASUREMENTS if (path := getattr(feed, quantity))}
        self._end_stamped = end_stamped(site)
        self._scales = {
            "speed": site.from_kmh(KMH[feed.speed_unit]) if feed.speed_unit else 1.0,
            "occupancy": 100 / feed.occupancy_full,
            "travel_time": 60 if feed.travel_time_unit == "min" else 1,
        }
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
        for scope, _ in walk((document, ids), self._each):
            found = True
            try:
                yield from self._readings(scope, now, monotonic)
            except RefusedError as refusal:
                yield refusal if refusal.cause in NO_FAULT else self.blamed(refusal, scope)
        if not found:
            yield self.blamed(RefusedError("fields", f"it has nothing at {self.feed.each}"), (document, ids))

    def blamed(self, refusal: RefusedError, scope: Scope) -> SourcesRefusedError:
        """On the source that `scope` names. If it names none, on all that the feed may carry."""
        try:
            name = filled(self.feed.source, scope)
        except RefusedError:
            unnamed = RefusedError(refusal.cause, f"on {self.feed.topic}, for a source unknown: {refusal}")
            return SourcesRefusedError(unnamed, self._sources)
        return SourcesRefusedError(refusal, [self._names[name].source] if name in self._names else [])

    def overdue(self, monotonic: float) -> list[Reading]:
        """Readings whose other quantities never came."""
        late = [key for key, (_, _, since) in self._waiting.items() if monotonic - since >= PARTNER_WAIT_S]
        return [self._waiting.pop(key)[0] for key in late]

    def _readings(self, scope: Scope, now: float, monotonic: float) -> Iterator[Reading]:
        feed, paths = self.feed, self._paths
        source, lane = self._wanted(scope)
        if feed.value:
            if (quantity := feed.quantities.get(key := filled(feed.quantity, scope))) is None:
                raise RefusedError("other", f"{key[:100]!r} is not among the quantities")
            paths = paths | {quantity: feed.value}
        time, lane = self._time(scope, now, source), lane or filled(feed.lane, scope)
        values = numbers_of(scope, paths, feed, self._scales)
        context = numbers_of(scope, feed.context, feed, {}) if feed.context else None
        speed, volume, occupancy, travel_time = map(values.get, MEASUREMENTS)
        if volume is not None:
            volume = self._count(volume, (source, lane), time)
        reading = checked(Reading(time, source, speed, volume, occupancy, travel_time, lane, context or None))
        yield from self._with_partners(reading, set(paths), monotonic) if feed.value else [reading]

    def _wanted(self, scope: Scope) -> Alias:
        """A shared feed is mostly about other places and other things, and that is no fault."""
        try:
            name = filled(self.feed.source, scope)
        except RefusedError:
            self._require(scope, "an item")  # Another kind of item need not name a source at all.
            raise
        if (alias := self._names.get(name)) is None:
            raise RefusedError("other", f"{name[:100]!r} is not a source of this site")
        self._require(scope, alias.source)
        return alias

    def _require(self, scope: Scope, subject: str) -> None:
        for path, wanted in self.feed.require.items():
            found = next(iter(values_at(scope, path, 1).values()), ...)
            if found is ...:
                raise RefusedError("status", f"{subject}: it has no {path}")
            ours, theirs = str(wanted), str(found)
            if isinstance(found, bool) or isinstance(wanted, bool):
                ours, theirs = ours.lower(), theirs.lower()
            if theirs != ours:
                raise RefusedError("status", f"{subject}: {path} is {theirs[:40]}, not {ours}")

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
            text = str(value_at(scope, feed.time))
            try:
                if dotnet := _DOTNET_DATE.fullmatch(text):
                    time = int(dotnet[1]) / 1000
                else:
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

    def _count(self, volume: float, key: tuple[str, str], time: float) -> float | None:
        period_s = self.feed.period_s or 0
        if self.feed.volume_unit != "cumulative":
            return volume * period_s / 3600 if self.feed.volume_unit == "per_hour" else volume
        before_time, before = self._counters.get(key, (-1.0, 0.0))
        if time > before_time or time < before_time - 10 * period_s:
            self._counters[key] = time, volume
        # After a gap or a reset of the counter, the difference is not one period's.
        return volume - before if time - before_time == period_s and volume >= before else None
