"""Running every method over the scored days."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np

from ttp_edge.core.predicting.prediction import Prediction
from ttp_edge.errors import InputError
from ttp_edge.model.bundle import Bundle
from ttp_edge.model.runtime import models_of
from ttp_edge.readings import Reading
from ttp_edge.recordings.replay import replay
from ttp_edge.site.schema import Site
from ttp_export.evaluation.baselines import Split, baselines
from ttp_export.evaluation.metrics import Said, results
from ttp_export.graph import days
from ttp_export.training.examples import Examples, examples_of
from ttp_export.training.label_account import Account, account_of
from ttp_export.training.timeline import timeline_of


@dataclass(frozen=True)
class Comparison:
    """One route's. `saids` starts with the bundles, in the order of `bundles`."""

    examples: Examples
    bundles: Mapping[str, Bundle]
    saids: list[Said]
    rows: list[dict[str, Any]]
    notes: list[str]

    @property
    def truth(self) -> Account:
        return account_of(self.examples)

    @property
    def period(self) -> str:
        return f"{days.date_of(self.examples.day[0])} to {days.date_of(self.examples.day[-1])}"


def first_unseen_day(bundles: Mapping[str, Bundle]) -> date:
    """The day after the last that any of them learned from."""
    if not bundles:
        raise InputError("--from: missing; give the first day to score, or a trained bundle with --model")
    for name, bundle in bundles.items():
        if any("last_day" not in route.entry.made for route in bundle.routes.values()):
            raise InputError(f"{name}: it was exported, so the days that it learned from are unknown; give --from")
    return date.fromisoformat(max(_last_days(bundles))) + timedelta(days=1)


def _last_days(bundles: Mapping[str, Bundle]) -> list[str]:
    made = (route.entry.made for bundle in bundles.values() for route in bundle.routes.values())
    return [facts["last_day"] for facts in made if "last_day" in facts]


def compare(
    site: Site,
    readings: Collection[Reading],
    bundles: Mapping[str, Bundle],
    first: date,
    advance: Callable[[float], None],
) -> list[Comparison]:
    """A bundle is scored on what the gateway would have published with it, fallbacks and all."""
    models = {name: models_of(bundle, site) for name, bundle in bundles.items()}
    timeline, first_day = timeline_of(site, readings), (first - days.EPOCH).days
    splits = []
    for route in site.routes:
        examples = examples_of(timeline, route)
        if not (scored := examples.day >= first_day).any():
            raise _nothing_to_score(examples, bundles, first)
        splits.append(Split(examples[~scored], examples[scored]))
    published: dict[str, list[Prediction]] = {name: [] for name in bundles}
    for name, said in published.items():
        replay(site, readings, models[name], said.append)
        advance(0.6 / len(bundles))
    comparisons = []
    for split in splits:
        examples, notes = split.after, list[str]()
        ours = {name: bundle for name, bundle in bundles.items() if examples.route.id in bundle.routes}
        saids = [_said(name, published[name], examples, notes) for name in ours]
        saids.append(Said("snapshot", np.broadcast_to(examples.snapshot_s[:, None], examples.truth_s.shape)))
        saids += [Said(name, seconds) for name, seconds in baselines(split, notes).items()]
        notes += filter(None, (_overlap(name, bundle, examples) for name, bundle in ours.items()))
        notes += filter(None, (_other_truth(name, bundle, examples) for name, bundle in ours.items()))
        comparisons.append(Comparison(examples, ours, saids, results(saids, examples), notes))
        advance((0.4 if bundles else 1) / len(splits))
    return comparisons


def _nothing_to_score(examples: Examples, bundles: Mapping[str, Bundle], first: date) -> InputError:
    last = str(days.date_of(examples.day[-1])) if len(examples) else ""
    found = f"the last is on {last}" if last else "there is none at all"
    remedy = "give other readings or an earlier --from"
    if last and (trained := max(_last_days(bundles), default="")) >= last:
        remedy = f"training used the days up to {trained}, so give later readings, or train again with --until"
    kind = "measured" if examples.route.truth else "whole"
    return InputError(f"route {examples.route.id!r} has no {kind} trip from {first} on ({found}); {remedy}")


def _said(name: str, predictions: list[Prediction], examples: Examples, notes: list[str]) -> Said:
    by_time = {p.time: p for p in predictions if p.route == examples.route.id and p.horizons}
    values = np.repeat(examples.snapshot_s, examples.truth_s.shape[1] * 3).reshape(*examples.truth_s.shape, 3)
    served = 0
    for row, end in enumerate(examples.calendar[:, 0].astype(int).tolist()):
        if prediction := by_time.get(end):
            values[row] = [(h.seconds, h.low_s, h.high_s) for h in prediction.horizons]
            served += prediction.basis == "model"
    if served < 0.98 * len(examples):
        notes.append(f"{name}: the model served {served / len(examples):.0%} of the time, and the snapshot the rest")
    return Said(name, values[..., 0], values[..., 1], values[..., 2])


def _other_truth(name: str, bundle: Bundle, examples: Examples) -> str:
    made = bundle.routes[examples.route.id].entry.made
    theirs, ours = ("measured" if named else "rebuilt" for named in ("truth" in made, examples.route.truth))
    if "last_day" not in made or theirs == ours:
        return ""
    return f"{name} learned from {theirs} times, and is scored here on {ours} ones"


def _overlap(name: str, bundle: Bundle, examples: Examples) -> str:
    made = bundle.routes[examples.route.id].entry.made
    if "last_day" not in made:
        return (
            f"{name} was exported, so the days that it learned from are unknown; make sure that they end before --from"
        )
    if made["last_day"] >= str(days.date_of(examples.day[0])) and made["first_day"] <= str(
        days.date_of(examples.day[-1])
    ):
        return (
            f"warning: {name} was trained on days up to {made['last_day']}, so its figures here flatter it; "
            f"drop --from, or train it with --until {days.date_of(examples.day[0])}"
        )
    return ""
