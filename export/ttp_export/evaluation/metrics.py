"""Errors, by horizon and by kind of traffic."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ttp_export.graph import Array, days
from ttp_export.training.examples import Examples

RESAMPLES = 2000


@dataclass(frozen=True)
class Said:
    """Arrays of [examples, horizons]. Only a bundle has a range."""

    name: str
    seconds: Array
    low_s: Array | None = None
    high_s: Array | None = None


def groups(examples: Examples) -> dict[str, Array]:
    site, truth = examples.timeline.site, examples.truth_s
    working = (days.kinds_of(examples.day, site.holidays) < days.WEEKEND)[:, None]
    peak = working & np.isin((examples.minute[:, None] + site.horizons_min) // 60 % 24, days.PEAK_HOURS)
    congested = truth > examples.congested_s
    masks = {
        "all": True,
        "peak": peak,
        "off-peak": ~peak,
        "working day": working,
        "holiday": ~working,
        "congested": congested,
        "free": ~congested,
    }
    return {name: np.isfinite(truth) & mask for name, mask in masks.items()}


def measures(said: Said, truth_s: Array, chosen: Array) -> dict[str, Any]:
    seconds, truth = said.seconds[chosen], truth_s[chosen]
    error = np.abs(seconds - truth)
    shown = np.abs(np.floor(seconds / 60 + 0.5) * 60 - truth)
    inside = (
        None
        if said.low_s is None or said.high_s is None
        else ((said.low_s <= truth_s) & (truth_s <= said.high_s))[chosen]
    )
    values = {
        "mae_s": error.mean(),
        "rmse_s": np.sqrt((error**2).mean()),
        "mape": (error / truth).mean(),
        "smape": (2 * error / (np.abs(seconds) + truth)).mean(),
        "coverage": None if inside is None else inside.mean(),
        "within_1_min": (shown <= 60).mean(),
        "within_2_min": (shown <= 120).mean(),
    }
    return {"trips": len(truth)} | {
        name: None if value is None else round(float(value), 4) for name, value in values.items()
    }


def gain(said: Said, examples: Examples, chosen: Array) -> dict[str, float | None]:
    """The share of the snapshot's error that is saved, with a 95% interval.

    Whole days are resampled, because errors within a day go together.
    """
    _, day = np.unique(examples.day, return_inverse=True)
    errors = (
        np.where(chosen, np.abs(seconds - examples.truth_s), 0).sum(axis=1)
        for seconds in (said.seconds, examples.snapshot_s[:, None])
    )
    ours, theirs = (np.bincount(day, error) for error in errors)
    draws = np.random.default_rng(0).integers(len(ours), size=(RESAMPLES, len(ours)))
    low, high = (
        np.quantile(1 - (ours[draws].sum(axis=1) + 1e-9) / (theirs[draws].sum(axis=1) + 1e-9), [0.025, 0.975])
        .round(4)
        .tolist()
    )
    several = len(ours) > 1
    return {
        "gain": round(float(1 - (ours.sum() + 1e-9) / (theirs.sum() + 1e-9)), 4),
        "gain_low": low if several else None,
        "gain_high": high if several else None,
    }


def results(saids: list[Said], examples: Examples) -> list[dict[str, Any]]:
    """A row for each method, group and horizon. A horizon of None pools them all."""
    horizons_min, rows = np.array(examples.timeline.site.horizons_min), []
    for group, mask in groups(examples).items():
        for minutes in [*horizons_min.tolist(), None]:
            chosen = mask if minutes is None else mask & (horizons_min == minutes)
            for said in saids if chosen.any() else ():
                row = {"method": said.name, "group": group, "horizon_min": minutes}
                rows.append(row | measures(said, examples.truth_s, chosen) | gain(said, examples, chosen))
    return rows
