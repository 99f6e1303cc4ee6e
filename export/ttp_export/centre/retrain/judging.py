"""Whether a candidate is good enough: on the held-back days, and then beside the serving model."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from ttp_edge.core.scoring.trial import Errors, pooled
from ttp_edge.monitoring.status import TrialStatus

MARGIN = 0.02
CONFIDENCE = 0.975
LEAST_TRIPS = 24
FLOOR_S = 0.1
"""A prediction is rounded to this, so a smaller difference is none."""


class Judgement(NamedTuple):
    outcome: Literal["promote", "drop", "wait"]
    why: str


def on_held_back_days(made: Iterable[Mapping[str, Any]]) -> tuple[bool, str]:
    """Whether a bundle beat the snapshot, from what training noted of each route."""
    rows = [row for route in made for row in route["validation"]]
    ours_s, theirs_s = (statistics.fmean(row[key] for row in rows) for key in ("mae_s", "snapshot_mae_s"))
    return ours_s < theirs_s, f"its error on held-back days is {ours_s:.1f} s, and the snapshot's {theirs_s:.1f} s"


def on_trial(routes: Mapping[str, TrialStatus], least_days: int, rival: str = "the model") -> Judgement:
    """A shadow that is ahead, but not yet clearly, gets as many days again."""
    dates = {date for trial in routes.values() for date in trial["days"]}
    every = [pooled([t["days"][date] for t in routes.values() if date in t["days"]]) for date in sorted(dates)]
    least_trips = max(LEAST_TRIPS, statistics.median([day.trips for day in every] or [0]) / 2)
    days = [day for day in every if day.trips >= least_trips]
    if len(days) < least_days:
        return Judgement("wait", f"it has been scored on {len(days)} of {least_days} days")
    total = pooled(every)
    scores = (
        f"over {len(days)} days and {total.trips} trips its error is {total.shadow_s:.1f} s, "
        f"and {rival}'s {total.model_s:.1f} s"
    )
    if not total.shadow_s < total.model_s:
        return Judgement("drop", scores)
    if not total.shadow_s < total.snapshot_s:
        return Judgement("drop", f"{scores}, but the snapshot's is {total.snapshot_s:.1f} s")
    if doubt := _doubt(routes, days, total):
        return Judgement("wait" if len(days) < 2 * least_days else "drop", f"{scores}, but {doubt}")
    return Judgement("promote", scores)


def _doubt(routes: Mapping[str, TrialStatus], days: Sequence[Errors], total: Errors) -> str:
    for route, trial in routes.items():
        for minutes, errors in trial["horizons"].items():
            if errors.trips < LEAST_TRIPS:
                return f"route {route} has too few trips at +{minutes} min"
            if errors.shadow_s > (1 + MARGIN) * errors.model_s + FLOOR_S:
                return f"it is behind on route {route} at +{minutes} min"
    if total.shadow_s > (1 - MARGIN) * total.model_s - FLOOR_S:
        return f"that is no lead of {MARGIN:.0%}"
    return "" if _leads_steadily(days) else "the days differ too much to be sure"


def _leads_steadily(days: Sequence[Errors]) -> bool:
    """A paired t-test. One jam spoils hours of trips together, so a day is one sample; a ratio keeps it to one vote."""
    from scipy.special import stdtrit  # Most runs judge nothing, and need not load it.

    leads = [math.log((day.model_s + FLOOR_S) / (day.shadow_s + FLOOR_S)) for day in days]
    chance = float(stdtrit(len(leads) - 1, CONFIDENCE)) * statistics.stdev(leads) / math.sqrt(len(leads))
    return statistics.fmean(leads) > chance
