"""Invented training data, awkward in the ways that real readings are."""

import numpy as np
import pandas as pd


def readings(seed=0, count=400, gaps=False):
    """Speeds in steps of 0.1, their float64 differences, epoch seconds, and a count that is often zero."""
    rng = np.random.default_rng(seed)
    speed, before = rng.uniform(20, 30, (2, count)).round(1)
    rows = np.column_stack([speed, speed - before, 1.7e9 + rng.integers(0, 4000, count), rng.poisson(1, count)])
    target = 60 + 3 * (speed - 25) + 4 * np.sin(rows[:, 1] * 3) + (rows[:, 2] - 1.7e9) / 400 + 6 * (rows[:, 3] == 0)
    if gaps:
        rows[rng.random(rows.shape) < 0.1] = np.nan
    return rows, target + rng.normal(size=count)


def with_categories(seed=0, labels=(30, 10, 70, 50)):
    rows, target = readings(seed)
    codes = np.random.default_rng(seed).integers(len(labels), size=len(rows))
    frame = pd.DataFrame({"speed": rows[:, 0], "kind": pd.Categorical.from_codes(codes, labels), "count": rows[:, 3]})
    return frame, target + np.array([0, 25, -15, 9])[codes]


def assert_same(got, expected):
    np.testing.assert_allclose(got, np.reshape(expected, (len(expected), -1)), rtol=1e-4, atol=1e-6)


X, Y = readings()
X_GAPS, _ = readings(gaps=True)
TWO = np.column_stack([Y, Y[::-1] * 2])
NEW = np.vstack([X[:150], readings(1)[0]])
NEW_GAPS = np.vstack([NEW, readings(2, gaps=True)[0]])
