"""The 80% range: narrow on a free road, and widening with the delay and with the distance from the snapshot."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ttp_export.graph import Array, Tensor, concat, op

QUANTILES = (0.1, 0.9)
NARROWEST = 0.002
LOWEST = 0.4
"""Of the prediction."""
SHAPES = np.array([(1, *mix) for mix in product((0, 1, 2, 4, 8, 16, 32), (0, 4, 16))], dtype=np.float64)
"""How much an edge may go by the time, the delay, and the distance from the snapshot."""


def with_range(
    seconds: Tensor, predicted_s: Array, truth_s: Array, snapshot: Tensor | None = None, snapshot_s: Array | None = None
) -> Tensor:
    """[rows, horizons] to [rows, horizons, 3], calibrated on predictions for days that the model did not learn from."""
    count = truth_s.shape[1]
    free_s = float(np.nanquantile(predicted_s, 0.3))
    beside_s = predicted_s if snapshot_s is None else snapshot_s
    terms = np.stack(
        [predicted_s, np.maximum(predicted_s, beside_s).clip(free_s) - free_s, abs(predicted_s - beside_s)]
    )
    weights = np.zeros((len(terms), count, count, 3))
    for horizon in range(count):
        errors_s = truth_s[:, horizon] - predicted_s[:, horizon]
        known = np.isfinite(errors_s + terms[:, :, horizon].sum(axis=0))
        low, high = (_edge(terms[:, known, horizon], errors_s[known], quantile) for quantile in QUANTILES)
        weights[:, horizon, horizon] = np.column_stack([0 * low, low, high])
        weights[0, horizon, horizon] += 1
    seconds = seconds.cast(np.float32)
    if snapshot is None:
        parts = [seconds, op("Relu", seconds - free_s)]
    else:
        parts = [seconds, op("Relu", op("Max", seconds, snapshot) - free_s), op("Abs", seconds - snapshot)]
    ranged = (concat(parts) @ weights[: len(parts)].reshape(len(parts) * count, -1)).reshape(0, count, 3)
    return op("Max", ranged, seconds.reshape(0, count, 1) * LOWEST)


def with_default_range(seconds: Tensor, horizons_min: Sequence[int]) -> Tensor:
    """With no history to calibrate on. The gateway adapts the width as it scores."""
    spread = 1.05 + 0.002 * np.array(horizons_min)
    return seconds.cast(np.float32).reshape(0, -1, 1) * np.stack([np.ones_like(spread), 1 / spread, spread], axis=1)


def _edge(terms: Array, errors_s: Array, quantile: float) -> Array:
    """The edge's distance from the prediction, as a weight on each of `terms`.

    The shape is the one under which the errors on this side are likeliest, taken as Laplace's. That counts a jam and a
    free road alike, where a loss in seconds would heed only the jam.
    """
    side = np.sign(quantile - 0.5)
    if not len(errors_s):
        return np.array([(quantile - 0.5) / 2, 0, 0])
    scales = SHAPES @ np.abs(terms) + 1e-9
    sizes_s = np.maximum(side * errors_s, 0) + 0.3 * np.abs(errors_s) + 1e-9
    best = np.argmin(np.log(scales).mean(axis=1) + np.log((sizes_s / scales).mean(axis=1)))
    # Whatever the data said, the range must surround the prediction.
    edge: Array = side * SHAPES[best] * max(side * np.quantile(errors_s / scales[best], quantile), 0)
    edge[0] = side * max(side * edge[0], NARROWEST)
    return edge
