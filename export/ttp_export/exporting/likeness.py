"""When a column of the sample counts as equal to one of ours."""

from dataclasses import dataclass

import numpy as np

from ttp_export.graph import Array

OF_SPREAD, OF_SIZE = 2e-3, 1e-6
"""Room for leg lengths rounded another way, and for float32."""
COARSEST = 1 / 40
"""Of the spread. A column in coarser steps was not rounded: it counts something."""
STRAY_SHARE = 0.02
"""Room for a change of the clocks, and for gaps that a notebook dropped before it shifted."""


@dataclass(frozen=True)
class Column:
    """[moments, steps], unscaled."""

    values: Array
    tolerance: Array

    def __getitem__(self, chosen: tuple[Array | slice, ...]) -> "Column":
        return Column(self.values[chosen], self.tolerance[chosen])

    def known(self, ours: Array) -> Array:
        return np.asarray(np.isfinite(ours) & np.isfinite(self.values))

    def misses(self, ours: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return np.asarray(self.known(ours) & (np.abs(ours - self.values) > self.tolerance))

    def differs_from(self, ours: Array) -> bool:
        telling = self.known(ours)
        # A flag that is seldom set would pass for any other such flag.
        if np.isin(ours[telling], (0, 1)).all():
            telling &= (ours != 0) | (np.abs(self.values) > self.tolerance)
        return bool(self.misses(ours).sum() > max(STRAY_SHARE * telling.sum(), ours.shape[1]))

    def equals(self, ours: Array) -> bool:
        return bool(2 * self.known(ours).sum() > np.isfinite(self.values).sum()) and not self.differs_from(ours)


def column_of(given: Array, unscaled: Array, gain: Array) -> Column:
    """`gain` is what 1 in the sample comes to, unscaled."""
    known = given[np.isfinite(given)]
    spread = float(known.std()) if len(known) else 0.0
    halves = (0.5 / 10**places for places in range(7) if np.allclose(known, known.round(places), 1e-7, 0))
    rounding = half if (half := next(halves, 0.0)) <= COARSEST * spread else 0.0
    return Column(unscaled, (OF_SPREAD * spread + rounding + 1e-9) * gain + OF_SIZE * np.abs(unscaled))
