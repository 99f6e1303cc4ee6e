"""What an engine needs in order to go on where another stopped."""

import math
from collections.abc import Iterable, Mapping

import numpy as np
from msgspec import Struct, field

from ttp_edge.core.engine import Engine
from ttp_edge.core.predicting.prediction import Prediction
from ttp_edge.core.predicting.schedule import grace_of
from ttp_edge.core.road.watch import Memory
from ttp_edge.core.scoring.scorecard import Scorecard
from ttp_edge.core.sensing.arrivals import Arrivals
from ttp_edge.core.sensing.detector import Past
from ttp_edge.core.sensing.window import Channel, columns_of
from ttp_edge.site.legs import Floats
from ttp_edge.site.schema import Site
from ttp_edge.site.stamps import end_stamped


class Layout(Struct, frozen=True):
    """What the numbers in a row of the window are."""

    timezone: str
    units: str
    interval_s: int
    channels: tuple[Channel, ...]

    def places(self, channels: Iterable[Channel]) -> list[int]:
        """Where each stands in a row. One that is absent gets -1, which picks a NaN appended to the row."""
        columns = {channel: column for column, channel in enumerate(self.channels)}
        return [columns.get(channel, -1) for channel in channels]


class RoutePast(Struct):
    via: tuple[str, ...]
    horizons_min: tuple[int, ...]
    marks: Scorecard
    road: Memory | None = None
    latest: Prediction | None = None
    truth: tuple[str, ...] = ()


class Checkpoint(Struct):
    end: int
    layout: Layout
    detectors: dict[str, Past]
    routes: dict[str, RoutePast]
    arrivals: dict[str, Arrivals] = field(default_factory=dict)
    end_stamped: bool = False
    """Some source's stamps were moved on the way in, so the history must say that it holds starts."""
    boot: str = ""
    """The machine's boot in which it was written."""


def layout_of(site: Site) -> Layout:
    return Layout(site.timezone, site.units, site.interval_s, tuple(columns_of(site)))


def checkpoint_of(engine: Engine, layout: Layout) -> Checkpoint:
    """It shares the engine's own objects, so encode it before the engine moves on."""
    end, horizons_min = engine.closed_until, engine.site.horizons_min
    detectors = {name: detector.past(end) for name, detector in engine.window.detectors.items()}
    return Checkpoint(
        end,
        layout,
        detectors,
        {
            name: RoutePast(p.legs.sources, horizons_min, p.scorecard, p.road.memory, p.latest, p.legs.truth)
            for name, p in engine.predictors.items()
        },
        {detector.id: arrivals for detector, arrivals in engine.arrivals.items() if arrivals.rounds},
        bool(end_stamped(engine.site)),
    )


def restore(engine: Engine, checkpoint: Checkpoint, rows: Mapping[int, tuple[Layout, Floats]]) -> bool:
    """`rows` are by slot. What no longer fits a changed site file is left behind."""
    site, window, end, layout = engine.site, engine.window, checkpoint.end, checkpoint.layout
    if (layout.units, layout.interval_s) != (site.units, site.interval_s) or end <= 0:
        return False
    ours = layout_of(site)
    window.restore(
        end,
        {
            slot: row if theirs == ours else _rearranged(row, theirs, ours)
            for slot, (theirs, row) in rows.items()
            if (theirs.units, theirs.interval_s) == (ours.units, ours.interval_s)
        },
    )
    for name, detector in window.detectors.items():
        if past := checkpoint.detectors.get(name):
            detector.resume(past)
        if (arrivals := checkpoint.arrivals.get(name)) and not detector.fields:
            engine.arrivals[detector] = arrivals
            if arrivals.late_s:  # The site file may allow for it by now.
                arrivals.review(detector, grace_of(site))
    for name, predictor in engine.predictors.items():
        route = checkpoint.routes.get(name)
        scored_on = predictor.legs.sources, predictor.legs.truth, site.horizons_min
        if route and (route.via, route.truth, route.horizons_min) == scored_on:
            predictor.resume(route.marks, end)
        if route and route.road and route.via == predictor.legs.sources:
            predictor.road.resume(route.road)
    engine.resume(end)
    return True


def last_said(site: Site, checkpoint: Checkpoint) -> list[Prediction]:
    """The latest prediction of each route that the site file has left as it was."""
    return [
        past.latest
        for route in site.routes
        if (past := checkpoint.routes.get(route.id))
        and past.latest
        and (past.via, past.horizons_min) == (route.via, site.horizons_min)
    ]


def _rearranged(row: Floats, theirs: Layout, ours: Layout) -> Floats:
    return np.append(row, math.nan)[theirs.places(ours.channels)]
