"""The moments at which a gateway would have predicted, each with what drivers then took."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from ttp_edge.core.legs import coverages, leg_exits_s, meets_closure, snapshots_s
from ttp_edge.core.predicting.calendar import CALENDAR, calendar_row
from ttp_edge.core.sensing.aggregate import LATEST
from ttp_edge.core.sensing.window import Channel
from ttp_edge.model.runtime import session_for
from ttp_edge.site.legs import legs_of
from ttp_edge.site.schema import Route, Site
from ttp_export.graph import Array, Tensor, build
from ttp_export.graph.features import Frame
from ttp_export.training.labels import labels_s
from ttp_export.training.timeline import Timeline

BATCH = 1024
FREE_QUANTILE = 0.3
DRIFT_S = 6 * 3600
VOLUME_DRIFT = 8


@dataclass(frozen=True)
class Examples:
    """`truth_s` is [examples, horizons], and NaN where a trip ran into a gap or a closure, or was not measured."""

    timeline: Timeline
    route: Route
    rows: Array
    calendar: Array
    snapshot_s: Array
    truth_s: Array
    dead: Array
    """[examples, sources of the route]: which to treat as failed, for the whole window."""

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Array | slice) -> "Examples":
        parts = {name: getattr(self, name)[chosen] for name in ("rows", "calendar", "snapshot_s", "truth_s", "dead")}
        return replace(self, **parts)

    @property
    def day(self) -> Array:
        return self.calendar[:, CALENDAR.index("day")].astype(np.int64)

    @property
    def minute(self) -> Array:
        return self.calendar[:, CALENDAR.index("minute")]

    @property
    def congested_s(self) -> float:
        """A trip is congested if it takes a quarter longer than in free flow."""
        return 1.25 * float(np.quantile(self.snapshot_s, 0.15))

    def has(self, channel: Channel) -> bool:
        """Whether the history holds enough of a measurement to learn from."""
        column = self.timeline.columns.get(channel)
        return column is not None and bool(np.isfinite(self.timeline.values[self.rows, column]).mean() > 0.05)

    def having(self, quantity: str) -> list[str]:
        return [source for source in self.route.via + self.route.inputs if self.has((source, quantity))]

    def knocked_out(self, rng: np.random.Generator, share: float, most: float) -> "Examples":
        """A `share` of the examples with one source dead, and up to a share `most` of the other sources."""
        dead = rng.random(self.dead.shape) < rng.uniform(0, most, (len(self), 1))
        dead[np.arange(len(self)), rng.integers(dead.shape[1], size=len(self))] = True
        dead[dead[:, : len(self.route.via)].all(axis=1) | (rng.random(len(self)) >= share)] = False
        return replace(self, dead=dead)

    def jittered(self, rng: np.random.Generator, deviation_min: float) -> "Examples":
        """As if each had come a little earlier or later in its day."""
        calendar = self.calendar.copy()
        calendar[:, CALENDAR.index("minute")] = np.clip(self.minute + rng.normal(0, deviation_min, len(self)), 0, 1439)
        return replace(self, calendar=calendar)

    def with_delays_scaled(self, rng: np.random.Generator, deviation: float, level: float = 0.0) -> "Examples":
        """As if every jam had been lighter or heavier, by a factor that drifts over hours. Trips are driven anew.

        With `level`, paces drift by that share too, and volumes by more, as they do with seasons and recalibration.
        """
        timeline = self.timeline
        legs = legs_of(timeline.site, self.route)
        before_s = legs.times_s(timeline.series(legs.channels, as_seen=False))

        def drift(columns: int) -> Array:
            noise = rng.normal(size=(len(before_s), columns))
            smooth: Array = gaussian_filter1d(noise, DRIFT_S / timeline.site.interval_s, axis=0)
            return smooth / float(smooth.std())

        delays_s = np.fmax(before_s - pd.DataFrame(before_s[self.rows]).quantile(FREE_QUANTILE).to_numpy(), 0)
        heavier = drift(1)
        times_s = before_s + delays_s * np.expm1(deviation * heavier)
        values, count = timeline.values.copy(), len(legs.sources)
        if level:
            times_s *= np.exp(level * (drift(1) + drift(count)))
            busier = np.exp(VOLUME_DRIFT * level * (0.7 * heavier + 0.7 * drift(1) + 0.4 * drift(count)))
            for quantity in ("volume", "occupancy"):
                values[:, [timeline.columns[source, quantity] for source in legs.sources]] *= busier
        # A speed and a time turn into each other by the same division.
        values[:, [timeline.columns[channel] for channel in legs.channels]] = legs.times_s(times_s)
        for source, slower in zip(legs.sources, (times_s / before_s).T, strict=True):
            if (column := timeline.columns.get((source, LATEST))) is not None:
                values[:, column] /= slower
        scaled = replace(self, timeline=replace(timeline, values=values))
        truth_s = scaled.rebuilt_legs_s().sum(axis=1)
        if self.route.truth:
            truth_s *= self.truth_s / self.rebuilt_legs_s().sum(axis=1)
        return replace(scaled, truth_s=truth_s)

    def leg_truth_s(self) -> Array:
        """[examples, legs, horizons]: the part of each trip that was spent on each leg."""
        times_s = self.rebuilt_legs_s()
        if self.route.truth:  # A measured trip is shared out as the detectors would have it.
            times_s *= (self.truth_s / times_s.sum(axis=1))[:, None]
        return times_s

    def rebuilt_legs_s(self) -> Array:
        """The same by the detectors alone, whatever the truth."""
        site = self.timeline.site
        legs, departures_s = legs_of(site, self.route), _departures_s(site, self.rows)
        exits_s = leg_exits_s(
            legs, self.timeline.series(legs.channels, as_seen=False), departures_s.ravel(), site.interval_s
        )
        times_s = np.diff([departures_s.ravel(), *exits_s], axis=0).astype(np.float32)
        times_s[:, _met_closure(self.timeline, self.route, self.rows, times_s.sum(axis=0)).ravel()] = np.nan
        return times_s.reshape(-1, *departures_s.shape).transpose(1, 0, 2)

    def windows(self, frame: Frame, series: Array | None = None) -> Array:
        series = self.timeline.series(frame.channels) if series is None else series
        windows: Array = series[self.rows[:, None] + np.arange(1 - frame.steps, 1)]
        sources = self.route.via + self.route.inputs
        dead = self.dead[:, [sources.index(source) for source, _ in frame.channels]]
        return np.where(dead[:, None, :], np.nan, windows) if dead.any() else windows

    def compute(self, frame: Frame, tensor: Tensor) -> Array:
        """Run a piece of the graph on every example."""
        return self.run(frame, build({"result": (tensor, None)}, {frame.window: None, frame.calendar: None}))

    def run(self, frame: Frame, graph: bytes) -> Array:
        session, series = session_for(graph), self.timeline.series(frame.channels)
        batches = (self[start : start + BATCH] for start in range(0, len(self), BATCH))
        return np.concatenate(
            [session.run(None, {"window": b.windows(frame, series), "calendar": b.calendar})[0] for b in batches]
        )


def examples_of(timeline: Timeline, route: Route) -> Examples:
    site = timeline.site
    legs, zone = legs_of(site, route), site.zone
    seen = timeline.series(legs.channels)
    coverage = coverages(legs, seen, timeline.series([(source, "volume") for source in route.via]))
    snapshot_s = snapshots_s(legs, seen)
    rows = np.flatnonzero((coverage >= site.model_coverage) & np.isfinite(snapshot_s))
    truth_s = labels_s(timeline, route, _departures_s(site, rows))
    truth_s[_met_closure(timeline, route, rows, truth_s)] = np.nan
    calendar = np.array([calendar_row(end, zone) for end in timeline.ends[rows].tolist()]).reshape(-1, len(CALENDAR))
    dead = np.zeros((len(rows), len(route.via + route.inputs)), bool)
    labelled = np.flatnonzero(np.isfinite(truth_s).any(axis=1))
    return Examples(timeline, route, rows, calendar, snapshot_s[rows], truth_s, dead)[labelled]


def _departures_s(site: Site, rows: Array) -> Array:
    return np.asarray((rows[:, None] + 1.0) * site.interval_s + 60 * np.array(site.horizons_min))


def _met_closure(timeline: Timeline, route: Route, rows: Array, times_s: Array) -> Array:
    """[rows, horizons]. The gateway makes no prediction while the road is closed, so those moments are out too."""
    closures, ends = timeline.closures.get(route.id, []), timeline.ends[rows, None].astype(np.float64)
    departures_s = ends + 60 * np.array(timeline.site.horizons_min)
    closed = meets_closure(closures, ends - 1, np.zeros(ends.shape))
    return closed | meets_closure(closures, departures_s, times_s.reshape(departures_s.shape))
