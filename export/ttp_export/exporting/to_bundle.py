"""A user's model as a route of a bundle."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from ttp_edge import __version__
from ttp_edge.errors import InputError, suggestion
from ttp_edge.model.bundle import RouteGraph, check_fit, pack, read_bundle, unpack
from ttp_edge.model.runtime import models_of
from ttp_edge.site.schema import Route, Site
from ttp_export.convert.conversion import Hints
from ttp_export.convert.gate import Verdict, verify
from ttp_export.convert.libraries import convert
from ttp_export.exporting.inputs_file import Inputs
from ttp_export.exporting.samples import Sample, sample_rows
from ttp_export.graph import Array, Tensor, concat, inline, op, where
from ttp_export.graph.features import Frame
from ttp_export.training.examples import Examples, examples_of
from ttp_export.training.ranges import with_default_range, with_range
from ttp_export.training.route_graph import route_graph
from ttp_export.training.timeline import Timeline

MOST_HISTORY_ROWS = 2000


def route_named(site: Site, name: str | None) -> Route:
    routes = {route.id: route for route in site.routes}
    if name is None and len(routes) == 1:
        return site.routes[0]
    if name not in routes:
        raise InputError(f"--route: {name or 'none'!r} is not a route of the site; {suggestion(name or '', routes)}")
    return routes[name]


def to_bundle(
    model: Any,
    hints: Hints,
    site: Site,
    route: Route,
    inputs_file: Path,
    sample: Sample | None,
    history: Timeline | None,
    onto: Path | None,
) -> tuple[bytes, Verdict]:
    """With `onto`, that bundle's other routes and horizons are kept."""
    routes = {}
    if onto:
        check_fit(earlier := read_bundle(onto), site)
        routes = dict(earlier.routes)
    before = routes.get(route.id)
    inputs = Inputs(inputs_file, site, route, before.entry.window if before else 1)
    frame, horizons_min = inputs.frame, inputs.horizons_min
    frame.places(frame.legs.channels[:1])
    conversion = convert(model, replace(hints, shape=inputs.shape))
    inputs.check_against(conversion.shape, conversion.names)
    examples = examples_of(history, route) if history else None
    if examples is not None and not len(examples):
        raise InputError(f"--history: it holds no whole trip on route {route.id!r}; give longer readings")
    rows = None if sample is None else sample_rows(sample, conversion)
    if rows is None and examples is not None:
        rows = examples[:: 1 + len(examples) // MOST_HISTORY_ROWS].compute(frame, inputs.rows)
    verdict = verify(conversion, rows)
    inputs.check_outputs(verdict.outputs)

    result = conversion.tensor(inputs.rows.named("features"))
    seconds = concat(inputs.seconds(result, "time"))
    notes = [f"{theirs} = {ours}" for theirs, ours in zip(conversion.names, inputs.names, strict=False)]
    ranged = with_default_range(seconds, horizons_min)
    if examples is not None:
        predicted_s = examples.compute(frame, seconds)
        truth_s = examples.truth_s[:, [site.horizons_min.index(minutes) for minutes in horizons_min]]
        notes += _against_snapshot(predicted_s, truth_s, examples, horizons_min)
        ranged = with_range(seconds, predicted_s, truth_s)
    if lows := inputs.seconds(result, "low"):
        ranged = _with_own_range(seconds, concat(lows), concat(inputs.seconds(result, "high")))
    made = {
        "by": f"ttp-edge {__version__} export",
        "models": [
            {"model": verdict.description, "horizons_min": horizons_min, "largest_error": verdict.largest_error}
        ],
        "features": list(inputs.names),
    }
    if before and (kept := [minutes for minutes in before.entry.horizons_min if minutes not in horizons_min]):
        ranged, horizons_min = _merged(frame, before, kept, ranged, horizons_min)
        made["models"] = [
            *before.entry.made.get("models", [{"model": before.entry.made.get("recipe"), "horizons_min": kept}]),
            *made["models"],
        ]
    if absent := [minutes for minutes in site.horizons_min if minutes not in horizons_min]:
        notes.append(f"horizons {absent} have no model, so the snapshot serves them; add one with --append")
    routes[route.id] = route_graph(frame, ranged, horizons_min, made, examples)
    if np.isnan(routes[route.id].checks[:, -1]).all():
        raise InputError(
            f"{inputs_file}: the model answers none of the check rows; look for a term that is never a number"
        )
    bundle = pack(site, list(routes.values()))
    models_of(unpack(bundle, "the new bundle"), site)
    return bundle, replace(verdict, notes=(*verdict.notes, *notes))


def _with_own_range(seconds: Tensor, one: Tensor, other: Tensor) -> Tensor:
    # Quantile models may cross, and a low speed is a high time.
    parts = [seconds, op("Min", seconds, one, other), op("Max", seconds, one, other)]
    parts[1] = where(parts[1].compare("Greater", 0), parts[1], seconds / 2)
    return concat([part.reshape(0, -1, 1) for part in parts]).cast(np.float32)


def _merged(
    frame: Frame, before: RouteGraph, kept: list[int], ranged: Tensor, horizons_min: list[int]
) -> tuple[Tensor, list[int]]:
    window = frame.only(before.entry.channels)
    window = window if before.entry.window == frame.steps else window.take(np.arange(-before.entry.window, 0), axis=1)
    both = concat([ranged, inline(onnx.load_from_string(before.graph), window, frame.calendar)], axis=1)
    order, every = [*horizons_min, *before.entry.horizons_min], sorted(kept + horizons_min)
    return both.take([order.index(minutes) for minutes in every], axis=1), every


def _against_snapshot(predicted_s: Array, truth_s: Array, examples: Examples, horizons_min: Sequence[int]) -> list[str]:
    notes = []
    for minutes, ours, truth in zip(horizons_min, predicted_s.T, truth_s.T, strict=True):
        known = np.isfinite(ours + truth)
        if not known.any():
            raise InputError(
                f"--history: the model answers none of its trips at +{minutes} min; "
                'set fill = "last", or check the terms'
            )
        error_s, snapshot_s = (np.abs(said - truth)[known].mean() for said in (ours, examples.snapshot_s))
        notes.append(
            f"+{minutes} min on the history: error {error_s:.1f} s, snapshot {snapshot_s:.1f} s; "
            f"answered {np.isfinite(ours).mean():.0%}"
        )
        if error_s > snapshot_s:
            notes.append(
                f"warning: at +{minutes} min the model loses to the snapshot (it says "
                f"{np.median(ours[known]):.0f} s where drivers took "
                f"{np.median(truth[known]):.0f} s at the median); check the order of the columns and the units"
            )
    return notes
