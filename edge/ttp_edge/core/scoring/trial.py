"""A shadow beside the serving model on the same trips. Their own scores began at different times."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from msgspec import Struct, field

from ttp_edge.core.scoring.scores import Estimate

TRIAL_DAYS_KEPT = 28


class Errors(NamedTuple):
    """Mean absolute errors. Where a model gave no number, or there is none, it is charged the snapshot's."""

    trips: int
    shadow_s: float
    model_s: float
    snapshot_s: float


class Trial(Struct):
    """`days` holds, per day and horizon: trips, and the summed errors in the order of `Errors`."""

    shadow: str
    model: str | None
    after: int
    """Claims up to this time were made before the two stood side by side."""
    horizons: int
    days: dict[int, list[list[float]]] = field(default_factory=dict)

    def count(self, time: int, horizon: int, said: Mapping[str, Estimate], snapshot: Estimate, truth_s: float) -> None:
        if time <= self.after:
            return
        if (day := time // 86_400) not in self.days:
            self.days = dict(list(self.days.items())[1 - TRIAL_DAYS_KEPT :])
            self.days[day] = [[0.0] * 4 for _ in range(self.horizons)]
        sums = self.days[day][horizon]
        sums[0] += 1
        estimates = said.get(self.shadow, snapshot), said.get(self.model or "", snapshot), snapshot
        for index, estimate in enumerate(estimates, 1):
            sums[index] += abs(estimate.seconds - truth_s)

    def by_day(self) -> dict[int, Errors]:
        return {day: _means(sums) for day, sums in self.days.items()}

    def by_horizon(self) -> list[Errors]:
        return [_means(day[horizon] for day in self.days.values()) for horizon in range(self.horizons)]


def pooled(parts: Sequence[Errors]) -> Errors:
    trips = sum(part.trips for part in parts)
    return Errors(trips, *(sum(part.trips * part[index] for part in parts) / max(trips, 1) for index in (1, 2, 3)))


def _means(sums: Iterable[Sequence[float]]) -> Errors:
    trips, *totals = map(sum, zip([0.0] * 4, *sums, strict=True))
    return Errors(int(trips), *(round(total / max(trips, 1), 2) for total in totals))
