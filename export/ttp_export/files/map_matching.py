"""Placing GPS points along a link, and finding when a vehicle entered and left it."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ttp_export.graph import Array

METRES_PER_DEGREE = 111_195.0
OFF_ROAD_M = 40.0
APPROACH_M = 1500.0
"""How far before and after the link a point may lie and still time the crossing of its end."""
APPROACH_WIDENING = 0.25
FASTEST_M_S = 70.0
LONGEST_GAP_S = 120.0
LONGEST_ABSENCE_S = 30.0
REVERSING_M = 80.0


class Line:
    def __init__(self, shape: Array) -> None:
        self._origin = shape.mean(axis=0)
        corners = self._flat(shape)
        corners = corners[np.r_[True, np.linalg.norm(np.diff(corners, axis=0), axis=1) > 0]]
        self._starts, steps = corners[:-1], np.diff(corners, axis=0)
        self._lengths = np.linalg.norm(steps, axis=1)
        self._ways = steps / self._lengths[:, None]
        self.length_m = float(self._lengths.sum())
        self._box = corners.min(axis=0) - 2 * APPROACH_M, corners.max(axis=0) + 2 * APPROACH_M

    def is_near(self, points: Array) -> Array:
        flat = self._flat(points)
        return np.asarray(((flat > self._box[0]) & (flat < self._box[1])).all(axis=1))

    def along_m(self, points: Array) -> Array:
        """Metres from the link's start, negative on the approach; NaN off the road."""
        flat = self._flat(points)
        along, nearest = np.full(len(flat), np.nan), np.full(len(flat), np.inf)
        last = len(self._lengths) - 1
        for index, before_m in enumerate(np.cumsum(self._lengths) - self._lengths):
            offsets, way = flat - self._starts[index], self._ways[index]
            on = np.clip(offsets @ way, -APPROACH_M * (index == 0), self._lengths[index] + APPROACH_M * (index == last))
            # Beyond its ends the road's course is unknown, so the band widens there.
            beyond = np.maximum(0, np.maximum(-on, on - self._lengths[index]))
            away = np.linalg.norm(offsets - on[:, None] * way, axis=1) / (OFF_ROAD_M + APPROACH_WIDENING * beyond)
            better = (away <= 1) & (away + (beyond > 0) < nearest)
            along[better], nearest[better] = before_m + on[better], (away + (beyond > 0))[better]
        return along

    def _flat(self, points: Array) -> Array:
        return np.asarray((points - self._origin) * METRES_PER_DEGREE * [1, np.cos(np.radians(self._origin[0]))])


def trips(times_s: Array, along_m: Array, length_m: float) -> Iterator[tuple[float, float]]:
    """When one vehicle entered and left, for each time that it drove the whole link forwards without leaving it."""
    kept = np.flatnonzero(np.isfinite(along_m))
    if len(kept) > 2:
        # A stray point makes the trace leap and then turn back.
        jumps, gaps = np.diff(along_m[kept]), np.diff(times_s[kept])
        wild = (jumps > FASTEST_M_S * gaps) | (jumps < -REVERSING_M)
        kept = kept[np.r_[True, ~((wild[:-1] | wild[1:]) & (jumps[:-1] * jumps[1:] < 0)), True]]
    entered = None
    for before, after in pairwise(kept.tolist()):
        gap_s, moved_m = times_s[after] - times_s[before], along_m[after] - along_m[before]
        absent = after - before > 2 and times_s[after - 1] - times_s[before + 1] > LONGEST_ABSENCE_S
        if gap_s > LONGEST_GAP_S or absent or not -REVERSING_M < moved_m < FASTEST_M_S * gap_s + REVERSING_M:
            entered = None
            continue
        if along_m[before] <= 0 < along_m[after]:
            entered = times_s[before] - along_m[before] / moved_m * gap_s
        if entered is not None and along_m[before] < length_m <= along_m[after]:
            yield float(entered), float(times_s[before] + (length_m - along_m[before]) / moved_m * gap_s)
            entered = None
