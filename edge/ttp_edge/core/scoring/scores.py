"""How well one way of predicting has done, and how wide its range must be to hold 80%."""

import math
from typing import NamedTuple, TypedDict

from msgspec import Struct, field

from ttp_edge.core.scoring.correction import Correction
from ttp_edge.moved import formerly

DAYS_KEPT = 9
MISS_RATE = 0.2
LEARNING_RATE = 0.06
JAM_NARROWEST = 0.6
NARROWEST, WIDEST = 0.25, 8.0


class Estimate(NamedTuple):
    seconds: float
    low_s: float
    high_s: float


class ScoreRow(TypedDict):
    horizon_min: int
    trips: int
    mae_s: float
    bias_s: float
    inside: float
    snapshot_mae_s: float


@formerly(add="count")
class Score(Struct):
    """`days` holds, per day and horizon: trips, absolute error, error, trips in range, the snapshot's error."""

    name: str
    widths: list[float]
    days: dict[int, list[list[float]]] = field(default_factory=dict)
    jam_factors: list[float] = field(default_factory=list)
    """How much wider again the range is in a jam."""
    corrections: list[Correction] = field(default_factory=list)
    """One for each horizon, or none for a model whose own numbers are to be served."""
    learned_until: int = 0
    """The model was fitted to the trips before this, so they neither correct it nor narrow its range."""

    def __post_init__(self) -> None:
        self.jam_factors = self.jam_factors or [1.0] * len(self.widths)

    def widened(self, horizon: int, seconds: float, low_s: float, high_s: float, jam: bool = False) -> Estimate:
        width = min(self.widths[horizon] * self.jam_factors[horizon], WIDEST) if jam else self.widths[horizon]
        return Estimate(seconds, seconds * (low_s / seconds) ** width, seconds * (high_s / seconds) ** width)

    def count(
        self,
        day: int,
        horizon: int,
        said: Estimate,
        snapshot_s: float,
        truth_s: float,
        unseen: bool = True,
        jam: bool = False,
    ) -> None:
        if day not in self.days:
            self.days = {old: sums for old, sums in self.days.items() if abs(day - old) < DAYS_KEPT}
            self.days[day] = [[0.0] * 5 for _ in self.widths]
        seconds, low_s, high_s = said
        inside = low_s <= truth_s <= high_s
        sums = self.days[day][horizon]
        sums[0] += 1
        sums[1] += abs(seconds - truth_s)
        sums[2] += seconds - truth_s
        sums[3] += inside
        sums[4] += abs(snapshot_s - truth_s)
        # Each miss widens four times as much as each hit narrows, which balances at one miss in five.
        change = math.exp(LEARNING_RATE * ((not inside) - MISS_RATE))
        self.widths[horizon] = min(max(self.widths[horizon] * change, NARROWEST if unseen else 1.0), WIDEST)
        if jam and unseen:
            factor = max(self.jam_factors[horizon] * change, JAM_NARROWEST)
            self.jam_factors[horizon] = min(factor, WIDEST / self.widths[horizon])

    def report(self, horizons_min: tuple[int, ...]) -> list[ScoreRow]:
        rows = []
        for horizon, minutes in enumerate(horizons_min):
            sums = [sum(day[horizon][index] for day in self.days.values()) for index in range(5)]
            if trips := sums[0]:
                mae_s, bias_s, inside, theirs_s = (round(total / trips, 3) for total in sums[1:])
                rows.append(
                    ScoreRow(
                        horizon_min=minutes,
                        trips=int(trips),
                        mae_s=mae_s,
                        bias_s=bias_s,
                        inside=inside,
                        snapshot_mae_s=theirs_s,
                    )
                )
        return rows
