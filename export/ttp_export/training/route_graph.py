"""A finished expression as one route of a bundle."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ttp_edge.core.predicting.calendar import CALENDAR, calendar_row
from ttp_edge.core.predicting.long_past import unshifted
from ttp_edge.model.bundle import RouteEntry, RouteGraph
from ttp_edge.model.runtime import session_for
from ttp_export.graph import Array, Tensor, build
from ttp_export.graph.features import Frame
from ttp_export.training.examples import Examples

CHECK_ROWS = 8
SOME_MONDAY = 1_767_571_200


def route_graph(
    frame: Frame, ranged: Tensor, horizons_min: Sequence[int], made: dict[str, Any], examples: Examples | None
) -> RouteGraph:
    """The check rows come from `examples`, or are invented if there are none."""
    site, sources = frame.site, frame.site.sources
    frame.places(frame.legs.channels[:1])  # A model of the calendar alone still takes a window.
    graph = build(
        {"travel_time": (ranged, ["rows", len(horizons_min), 3])},
        {frame.window: ["rows", frame.steps, len(frame.channels)], frame.calendar: ["rows", len(CALENDAR)]},
    )
    if examples is None:
        windows, calendar = _invented(frame)
    else:
        by_delay = np.argsort(examples.snapshot_s, kind="stable")
        chosen = examples[by_delay[np.linspace(0, len(examples) - 1, CHECK_ROWS).astype(int)]]
        windows, calendar = chosen.windows(frame), chosen.calendar
    windows[1, : frame.steps - 1] = np.nan  # As just after a start.
    windows[2, :, 0] = np.nan  # As with a dead detector.
    session = session_for(graph)
    # Row by row, as the gateway will: a batch may sum in another order.
    results = [
        session.run(None, {"window": w[None], "calendar": c[None]})[0] for w, c in zip(windows, calendar, strict=True)
    ]
    checks = np.hstack([windows.reshape(CHECK_ROWS, -1), calendar, np.reshape(results, (CHECK_ROWS, -1))])
    entry = RouteEntry(
        id=frame.route.id,
        via=frame.route.via,
        lengths=tuple(frame.legs.lengths.round(6).tolist()),
        channels=tuple(frame.channels),
        lags={source: lag for source, _ in frame.channels if (lag := site.lag(sources[source]))},
        window=frame.steps,
        horizons_min=tuple(horizons_min),
        made=made,
        longest_s=None if examples is None else round(float(examples.snapshot_s.max()), 1),
    )
    return RouteGraph(entry, graph, checks)


def _invented(frame: Frame) -> tuple[Array, Array]:
    rng, site = np.random.default_rng(0), frame.site
    slowing = rng.uniform(
        1, 1 + np.linspace(0.1, 3, CHECK_ROWS)[:, None, None], (CHECK_ROWS, frame.steps, len(frame.channels))
    )
    usual = []
    for (source, quantity), _ in map(unshifted, frame.channels):
        length = getattr(site.sources[source], "length", 1.0)
        typical = {"travel_time": length * 3600 / site.speed_limit, "volume": site.interval_s / 2, "occupancy": 8}
        usual.append(site.speed_limit if quantity.startswith("speed") else typical.get(quantity, 1.0))
    powers = [-1 if quantity.startswith("speed") else 1 for _, quantity in frame.channels]
    calendar = [calendar_row(SOME_MONDAY + row * 75_600, site.zone) for row in range(CHECK_ROWS)]
    return np.array(usual) * slowing**powers, np.array(calendar)
