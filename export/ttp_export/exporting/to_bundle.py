"""A user's model as a route of a bundle."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from ttp_edge import __version__
from ttp_edge.core.predicting.long_past import DAY_S, reach_s
from ttp_edge.errors import InputError
from ttp_edge.model.bundle import RouteGraph, check_fit, pack, read_bundle, unpack
from ttp_edge.model.runtime import models_of
from ttp_edge.site.schema import Route, Site
from ttp_export.convert.conversion import Hints
from ttp_export.convert.gate import Verdict, verify
from ttp_export.convert.libraries import convert
from ttp_export.exporting.history import examples_in, route_named
from ttp_export.exporting.inputs_file import Inputs
from ttp_export.exporting.samples import Sample, read_sample
from ttp_export.exporting.scaling import scaling_of
from ttp_export.exporting.term_check import check_terms
from ttp_export.graph import Array, Tensor, concat, inline, op, where
from ttp_export.graph.features import Frame
from ttp_export.training.examples import Examples
from ttp_export.training.ranges import with_default_range, with_range
from ttp_export.training.route_graph import route_graph
from ttp_export.training.timeline import Timeline

__all__ = ["Extras", "route_named", "to_bundle"]
MOST_HISTORY_ROWS = 2000
HOPELESS_TIMES, HOPELESS_SHARE = 5, 0.1
"""An error of so many times the snapshot's is refused, unless it is under this share of the trip, as on a calm road."""


@dataclass(frozen=True)
class Extras:
    """What else the user knows of the way from readings to the model and back."""

    scaler: Any = None
    target_scaler: Any = None
    sample_times: Any = None
    force: bool = False
    sample_offset_s: int = 0


def to_bundle(
    model: Any,
    hints: Hints,
    site: Site,
    route: Route,
    inputs_file: Path,
    sample: Sample | None,
    history: Timeline | None,
    onto: Path | None,
    extras: Extras | None = None,
) -> tuple[bytes, Verdict]:
    """With `onto`, that bundle's other routes and horizons are kept."""
    routes, extras = {}, extras or Extras()
    if onto:
        check_fit(earlier := read_bundle(onto), site)
        routes = dict(earlier.routes)
    before = routes.get(route.id)
    inputs = Inputs(inputs_file, site, route, before.entry.window if before else 1)
    frame, horizons_min = inputs.frame, inputs.horizons_min
    conversion = convert(model, replace(hints, shape=inputs.shape))
    inputs.check_against(conversion.shape, conversion.names)
    examples = examples_in(history, route, "--history") if history else None
    given = None if sample is None else read_sample(sample, conversion, extras.sample_times, inputs.spec.steps)
    if extras.scaler is not None:
        inputs.scale_by(scaling_of(extras.scaler, "--scaler"), conversion.names, given.names if given else ())
    if extras.target_scaler is not None:
        inputs.unscale_by(scaling_of(extras.target_scaler, "--target-scaler"))
    rows = given.values if given else None
    if rows is None and examples is not None:
        rows = examples[:: 1 + len(examples) // MOST_HISTORY_ROWS].compute(frame, inputs.rows)
    verdict = verify(conversion, rows)
    inputs.check_outputs(verdict.outputs)
    findings = check_terms(inputs, given, examples, extras.sample_offset_s)
    overruled = _overruled(findings.faults, inputs_file, extras.force)

    result = conversion.tensor(inputs.rows.named("features"))
    seconds = concat(inputs.seconds(result, "time"))
    notes = [f"{theirs} = {ours}" for theirs, ours in zip(conversion.names, inputs.names, strict=False)]
    notes += [*findings.notes, *overruled, *_about_the_past(frame)]
    ranged = with_default_range(seconds, horizons_min)
    if examples is not None:
        predicted_s = examples.compute(frame, seconds)
        truth_s = examples.truth_s[:, [site.horizons_min.index(minutes) for minutes in horizons_min]]
        scores, faults = _against_snapshot(predicted_s, truth_s, examples, horizons_min)
        notes += [*scores, *_overruled(faults, inputs_file, extras.force)]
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
    routes[route.id] = _checked_graph(frame, ranged, horizons_min, made, examples)
    if np.isnan(routes[route.id].checks[:, -1]).all():
        raise InputError(
            f"{inputs_file}: the model answers none of the check rows; look for a term that is never a number"
        )
    bundle = pack(site, list(routes.values()))
    models_of(unpack(bundle, "the new bundle"), site)
    return bundle, replace(verdict, notes=(*verdict.notes, *notes))


def _checked_graph(
    frame: Frame, ranged: Tensor, horizons_min: Sequence[int], made: dict[str, Any], examples: Examples | None
) -> RouteGraph:
    graph = route_graph(frame, ranged, horizons_min, made, examples)
    if examples is None or np.isfinite(graph.checks[:, -1]).any():
        return graph
    # A model of last week answers little of a short history, so the check rows must be sought.
    answered = np.isfinite(examples.run(frame, graph.graph)[:, -1, -1])
    if not answered.any():
        return graph
    return replace(graph, checks=route_graph(frame, ranged, horizons_min, made, examples[answered]).checks)


def _overruled(faults: Sequence[str], inputs_file: Path, force: bool) -> list[str]:
    if faults and not force:
        raise InputError(
            "\n".join([*(f"{inputs_file}: {f}" for f in faults), "nothing was written; --force writes it anyway"])
        )
    return [f"warning: {fault}" for fault in faults]


def _about_the_past(frame: Frame) -> Iterator[str]:
    if days := reach_s(frame.channels, frame.site.interval_s) / DAY_S:
        yield f"it reads {days * 24:.0f} hours back: run it with --state, on a gateway that reads bundle format 2"
        if days >= frame.site.store.days:
            yield f"warning: the store keeps {frame.site.store.days} days, too few for a restart; raise [store] days"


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
    both = concat([inline(onnx.load_from_string(before.graph), window, frame.calendar), ranged], axis=1)
    order = [minutes if minutes in kept else None for minutes in before.entry.horizons_min] + horizons_min
    every = sorted(kept + horizons_min)
    return (both if order == every else both.take([order.index(minutes) for minutes in every], axis=1)), every


def _against_snapshot(
    predicted_s: Array, truth_s: Array, examples: Examples, horizons_min: Sequence[int]
) -> tuple[list[str], list[str]]:
    """What to tell, and what to refuse."""
    notes, faults = [], []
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
        detail = (
            f"(it says {np.median(ours[known]):.0f} s where drivers took {np.median(truth[known]):.0f} s at the "
            "median); check the order of the columns, the units and the scalers"
        )
        if error_s > max(HOPELESS_TIMES * snapshot_s, HOPELESS_SHARE * truth[known].mean()):
            faults.append(
                f"at +{minutes} min the model loses to the snapshot many times over, with an error of "
                f"{error_s:.0f} s against {snapshot_s:.0f} s {detail}"
            )
        elif error_s > snapshot_s:
            notes.append(f"warning: at +{minutes} min the model loses to the snapshot {detail}")
    return notes, faults
