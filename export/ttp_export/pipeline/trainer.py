"""Training a site: hold days back, fit, calibrate the range, and pack the bundle."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time
from typing import Any

import msgspec
import numpy as np

from ttp_edge import __version__
from ttp_edge.errors import InputError
from ttp_edge.model.bundle import RouteGraph, pack
from ttp_edge.readings import Reading, iso
from ttp_edge.site.legs import legs_of
from ttp_edge.site.schema import Site
from ttp_export.graph import Array
from ttp_export.graph.days import date_of
from ttp_export.recipes import DEFAULT, recipe_named
from ttp_export.training.examples import Examples, examples_of
from ttp_export.training.label_account import account_of, told
from ttp_export.training.ranges import with_range
from ttp_export.training.recipe import Fitted, Recipe, Task
from ttp_export.training.route_graph import route_graph
from ttp_export.training.settings import candidates, changed
from ttp_export.training.timeline import Timeline, timeline_of

LEAST_DAYS = 4
LEAST_EXAMPLES = 150
VALIDATION_SHARE = 0.22
MOST_VALIDATION_DAYS = 28


@dataclass(frozen=True)
class Plan:
    recipe: str = DEFAULT
    settings: Mapping[str, Any] = field(default_factory=dict)
    search: int = 0
    seed: int = 0
    until: date | None = None
    """The first day to leave out, on the site's clock."""


@dataclass(frozen=True)
class Trained:
    bundle: bytes
    summary: str


def train(
    site: Site, readings: Iterable[Reading], plan: Plan, advance: Callable[[float], None] = lambda _: None
) -> Trained:
    """`advance` is told each share of the work as it is done."""
    recipe_named(plan.recipe)  # A mistyped name should not wait for the timeline.
    notes: list[str] = []
    timeline = timeline_of(site, _before(plan.until, site, readings, notes) if plan.until else readings)
    trained = train_on(timeline, plan, advance)
    return Trained(trained.bundle, "\n".join([*notes, trained.summary]))


def train_on(timeline: Timeline, plan: Plan, advance: Callable[[float], None] = lambda _: None) -> Trained:
    site, recipe = timeline.site, recipe_named(plan.recipe)
    splits = [_split(examples_of(timeline, route), plan.until) for route in site.routes]
    routes = [_train_route(recipe, plan, *split, lambda share: advance(share / len(splits))) for split in splits]
    return Trained(
        pack(site, routes),
        "\n".join([*_health(timeline), *(summary(r.entry.id, r.entry.made) for r in routes)]),
    )


def _before(until: date, site: Site, readings: Iterable[Reading], notes: list[str]) -> Iterator[Reading]:
    """Cut before anything is made of them, so that no label, profile or health rule has seen a later day."""
    end, is_empty = datetime.combine(until, time(), site.zone).timestamp(), True
    for reading in readings:
        if reading.time >= end:
            if is_empty:
                start = iso(reading.time, site.zone)
                raise InputError(f"--until {until}: the history starts at {start}; give a later day")
            notes.append(f"left out the days from {until} on, for evaluate")
            return
        is_empty = False
        yield reading
    notes.append(f"warning: the history ends before --until {until}, so none of it is left for evaluate")


def _split(examples: Examples, until: date | None) -> tuple[Examples, Examples, Examples]:
    """All the examples, those to learn from, and the last days'."""
    site, route = examples.timeline.site, examples.route
    days, counts = np.unique(examples.day, return_counts=True)
    days = days[counts >= np.median(counts) / 4] if len(days) else days
    if len(days) < LEAST_DAYS or len(examples) < LEAST_EXAMPLES:
        silent = [leg[0] for leg in legs_of(site, route).channels if np.isnan(examples.timeline.series([leg])).all()]
        raise InputError(
            f"too little history for route {route.id!r}: {len(examples)} usable intervals on {len(days)} days, "
            "and training needs "
            f"{LEAST_EXAMPLES} on {LEAST_DAYS} days"
            + (f"; there is no speed or travel time from {', '.join(silent[:5])}" if silent else "")
            + (f"; only departures that {', '.join(route.truth)} measured are usable" if route.truth else "")
            + (f"; --until leaves out the days from {until}" if until else "")
            + "; give more history (three weeks is good), or run with no model until there is"
        )
    first = days[-int(np.clip(round(len(days) * VALIDATION_SHARE), 1, MOST_VALIDATION_DAYS))]
    validation = examples[examples.day >= first]
    # A trip that ends after the split would show the model a little of the days that it is judged on.
    ends = examples.calendar[:, 0] + 60 * max(site.horizons_min) + np.nanmax(examples.truth_s, axis=1)
    learning = examples[ends <= validation.calendar[0, 0]]
    for index, minutes in enumerate(site.horizons_min):
        if (
            np.isfinite(learning.truth_s[:, index]).sum() < LEAST_EXAMPLES / 5
            or not np.isfinite(validation.truth_s[:, index]).any()
        ):
            raise InputError(
                f"too little history for route {route.id!r} at +{minutes} min: few such trips end before a gap "
                "in the readings; "
                "give longer stretches, or drop that horizon from horizons_min"
            )
    return examples, learning, validation


def _train_route(
    recipe: Recipe,
    plan: Plan,
    every: Examples,
    learning: Examples,
    validation: Examples,
    advance: Callable[[float], None],
) -> RouteGraph:
    fits = 1 + plan.search + recipe.refit
    best: tuple[float, Task, Fitted, Array] | None = None
    for settings in candidates(recipe, changed(recipe, plan.settings), plan.search, plan.seed):
        task = Task(learning, validation, settings, plan.seed, lambda share: advance(share / fits))
        fitted = recipe.fit(task)
        predicted_s = validation.compute(fitted.frame, fitted.seconds)
        error = float(np.log(_errors_s(predicted_s, validation) + 1e-9).mean())
        if best is None or error < best[0]:
            best = error, task, fitted, predicted_s
    assert best is not None
    _, task, fitted, predicted_s = best
    snapshot_s = None if fitted.snapshot is None else validation.compute(fitted.frame, fitted.snapshot)
    if recipe.refit:
        fitted = recipe.fit(Task(every, None, task.settings, plan.seed, task.advance))
    errors = zip(
        task.horizons_min,
        _errors_s(predicted_s, validation),
        _errors_s(validation.snapshot_s[:, None], validation),
        strict=True,
    )
    made = {
        "by": f"ttp-edge {__version__} train",
        "recipe": plan.recipe,
        "settings": dict(task.settings),
        "searched": plan.search,
        "seed": plan.seed,
        "first_day": str(date_of(every.day[0])),
        "validation_from": str(date_of(validation.day[0])),
        "last_day": str(date_of(every.day[-1])),
        "validation": [
            {"horizon_min": h, "mae_s": round(float(m), 1), "snapshot_mae_s": round(float(s), 1)} for h, m, s in errors
        ],
        "notes": task.notes,
        "features": list(fitted.features),
        **({"truth": account_of(every)} if every.route.truth else {}),
        **fitted.facts,
    }
    ranged = with_range(fitted.seconds, predicted_s, validation.truth_s, fitted.snapshot, snapshot_s)
    route = route_graph(fitted.frame, ranged, task.horizons_min, made, every)
    learned_until = int((every if recipe.refit else learning).calendar[-1, 0])
    return replace(
        route, entry=msgspec.structs.replace(route.entry, learned_until=learned_until, correct=recipe.correct)
    )


def _errors_s(predicted_s: Array, examples: Examples) -> Array:
    errors: Array = np.nanmean(np.abs(predicted_s - examples.truth_s), axis=0)
    return errors


def _health(timeline: Timeline) -> list[str]:
    failed = timeline.faults.total()
    worst = ", ".join(f"{source} {rule} ({count})" for (source, rule), count in timeline.faults.most_common(4))
    notes = [f"health rules left out {failed / max(timeline.judged, 1):.2%} of the readings: {worst}"] if failed else []
    for route, spans in timeline.closures.items():
        if minutes := sum(until - since for since, until in spans) // 60:
            first = iso(spans[0].since, timeline.site.zone)
            notes.append(
                f"route {route}: left out {minutes} min in which it was closed, or may have been, first at {first}"
            )
    return notes


def summary(route: str, made: Mapping[str, Any]) -> str:
    lines = [
        f"route {route}, recipe {made['recipe']}: mean error on the held-back days {made['validation_from']} "
        f"to {made['last_day']}"
    ]
    lines.append("  horizon     model  snapshot")
    for row in made["validation"]:
        lines.append(f"  +{row['horizon_min']:>2} min {row['mae_s']:7.1f} s {row['snapshot_mae_s']:7.1f} s")
    if "truth" in made:
        lines.append(f"  {told(made['truth'])}")
    if made["searched"]:
        lines.append("  chosen: " + " ".join(f"--set {name}={value}" for name, value in made["settings"].items()))
    if sum(row["mae_s"] - row["snapshot_mae_s"] for row in made["validation"]) >= 0:
        lines.append("  warning: the model did not beat the snapshot; give it more history, or run with no model")
    return "\n".join(lines + [f"  {note}" for note in made["notes"]])
