"""The 80% range: narrow on a free road, and widening with the predicted delay."""

from collections.abc import Sequence

import numpy as np

from ttp_export.graph import Array, Tensor, op

QUANTILES = (0.1, 0.9)
NARROWEST = 0.002


def with_range(seconds: Tensor, predicted_s: Array, truth_s: Array) -> Tensor:
    """[rows, horizons] to [rows, horizons, 3], calibrated on predictions for days that the model did not learn from."""
    count = truth_s.shape[1]
    free_s = float(np.nanquantile(predicted_s, 0.3))
    on_time, on_delay = np.zeros((count, count, 3)), np.zeros((count, count, 3))
    for horizon in range(count):
        known = np.isfinite(truth_s[:, horizon] + predicted_s[:, horizon])
        (low, high) = (_edge(predicted_s[known, horizon], truth_s[known, horizon], free_s, q) for q in QUANTILES)
        # Whatever the data said, the range must surround the prediction and stay above zero.
        on_time[horizon, horizon] = 1, 1 + np.clip(low[0], -0.45, -NARROWEST), 1 + max(high[0], NARROWEST)
        on_delay[horizon, horizon] = 0, np.clip(low[1], -0.5, 0), max(high[1], 0)
    seconds = seconds.cast(np.float32)
    weights = np.concatenate([on_time, on_delay]).reshape(2 * count, -1)
    return (op("Concat", seconds, op("Relu", seconds - free_s), axis=1) @ weights).reshape(0, count, 3)


def with_default_range(seconds: Tensor, horizons_min: Sequence[int]) -> Tensor:
    """With no history to calibrate on. The gateway adapts the width as it scores."""
    spread = 1.05 + 0.002 * np.array(horizons_min)
    return seconds.cast(np.float32).reshape(0, -1, 1) * np.stack([np.ones_like(spread), 1 / spread, spread], axis=1)


def _edge(predicted_s: Array, truth_s: Array, free_s: float, quantile: float) -> tuple[float, float]:
    """The edge as a share of the time plus a share of the delay: the mix with the least pinball loss."""
    if not len(truth_s):
        return (quantile - 0.5) / 2, 0.0
    errors, delay_s = truth_s - predicted_s, np.maximum(predicted_s - free_s, 0)
    candidates = []
    for mix in (0.0, 0.5, 1, 2, 4, 8, 16):
        scale = np.abs(predicted_s) + mix * delay_s + 1e-9
        share = float(np.quantile(errors / scale, quantile))
        beyond = errors - share * scale
        candidates.append((np.maximum(quantile * beyond, (quantile - 1) * beyond).mean(), share, share * mix))
    return min(candidates)[1:]
