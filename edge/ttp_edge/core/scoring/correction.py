"""Correcting a model by the errors of the trips that it has just predicted.

The log of the true time over the model's is regressed on three terms: the model's recent errors, the log of the
snapshot over the model, and a constant. So the correction stays near nothing while the road is as the model learned it,
and becomes a blend with the snapshot, by recent skill, when the road has changed.
"""

import math
from typing import NamedTuple

from msgspec import Struct, field

MEMORY_S = 2 * 86_400
RECENT_S = 3600
USUAL_STEP_S = 300
PRIOR = 100.0
"""What the weights' start at zero counts for, against evidence in units of the usual error."""
CONSTANT = 0.02
OUTLIER = 4.0
LARGEST = 0.2
"""No correction goes further than this, in logs, unless towards the snapshot."""


class Uncorrected(NamedTuple):
    """What the model said by itself, and its recent error at that time."""

    seconds: float
    recent: float


class Correction(Struct, gc=False):
    """For one horizon. `moments` is the terms' 3 x 3 products, and `targets` their products with the error."""

    weights: list[float] = field(default_factory=lambda: [0.0] * 3)
    moments: list[float] = field(default_factory=lambda: [0.0] * 9)
    targets: list[float] = field(default_factory=lambda: [0.0] * 3)
    usual_error: float = 0.0
    recent_sum: float = 0.0
    recent_trips: float = 0.0
    recent_at: float = 0.0

    def recent(self, now: float) -> float:
        """It shrinks to nothing while few trips, or only old ones, stand behind it."""
        fading = math.exp(min(self.recent_at - now, 0.0) / RECENT_S)
        return self.recent_sum * fading / (self.recent_trips * fading + 0.3 * RECENT_S / USUAL_STEP_S)

    def factor(self, own: Uncorrected, snapshot_s: float) -> float:
        on_recent, on_snapshot, on_constant = self.weights
        gap = math.log(snapshot_s / own.seconds)
        change = on_recent * own.recent + on_snapshot * gap + on_constant * CONSTANT
        return math.exp(min(max(change, min(gap, -LARGEST)), max(gap, LARGEST)))

    def learn(self, departure: int, step_s: int, own: Uncorrected, snapshot_s: float, truth_s: float) -> None:
        share, error = min(step_s / USUAL_STEP_S, 1.0), math.log(truth_s / own.seconds)
        left = abs(error - math.log(self.factor(own, snapshot_s)))
        usual = self.usual_error = self.usual_error + 0.02 * (left - self.usual_error) if self.usual_error else left
        usual += 1e-3
        # Reweighting makes least squares minimise the absolute error, so one incident cannot take it over.
        weight, kept = share / (usual * (left + usual / 2)), math.exp(-step_s / MEMORY_S)
        a, b, c = terms = own.recent, math.log(snapshot_s / own.seconds), CONSTANT
        moments, targets, weights = self.moments, self.targets, self.weights
        for row, term in enumerate(terms):
            first, term = 3 * row, weight * term
            x, y, z = moments[first : first + 3]
            x, y, z = moments[first : first + 3] = kept * x + term * a, kept * y + term * b, kept * z + term * c
            targets[row] = kept * targets[row] + term * error
            # One sweep of Gauss-Seidel for each trip keeps up with the solution.
            fitted = x * weights[0] + y * weights[1] + z * weights[2] + PRIOR * weights[row]
            weights[row] += (targets[row] - fitted) / (moments[4 * row] + PRIOR)
        fading = math.exp(-abs(departure - self.recent_at) / RECENT_S)
        self.recent_sum = self.recent_sum * fading + share * min(max(error, -OUTLIER * usual), OUTLIER * usual)
        self.recent_trips, self.recent_at = self.recent_trips * fading + share, departure
