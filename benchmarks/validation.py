"""Rolling validation inside each history, for choosing the default recipe's settings without the test days.

    python -m benchmarks.validation [--days N] [NAME=VALUE...]

Three blocks of days at the end of each history are each predicted from the days before (the last N, if given).
"""

import argparse

import joblib
import numpy as np
import xgboost

from benchmarks.corridors import EVERY_NAME, Corridor, geometric_mean
from ttp_export.recipes import DEFAULT, recipe_named
from ttp_export.training.examples import Examples, examples_of
from ttp_export.training.recipe import Task
from ttp_export.training.settings import changed
from ttp_export.training.timeline import timeline_of

BLOCKS = 3


def folds(name: str, history_days: int | None = None) -> list[tuple[Examples, Examples]]:
    corridor = Corridor(name)
    examples = examples_of(timeline_of(corridor.site, corridor.history), corridor.site.routes[0])
    days = np.unique(examples.day)
    size = round(len(days) / 6)
    starts = [len(days) - size * block for block in range(1, BLOCKS + 1)]
    return [
        (
            examples[np.isin(examples.day, days[:start][-(history_days or start) :])],
            examples[np.isin(examples.day, days[start : start + size])],
        )
        for start in starts
    ]


def stock_xgboost(train: Examples, test: Examples) -> np.ndarray:
    """The reference's peer: 24 lags of the snapshot and of volume, and the hour's sine and cosine."""
    frame = Task(train, None, {}, 0).frame(24)
    series = [frame.snapshot] + ([frame.route_mean("volume")] if train.having("volume") else [])

    def rows(examples: Examples) -> np.ndarray:
        angle = examples.minute / 1440 * 2 * np.pi
        return np.column_stack(
            [*(examples.compute(frame, s.at(*range(24)).tensor) for s in series), np.sin(angle), np.cos(angle)]
        )

    known = np.isfinite(train.truth_s)
    models = [
        xgboost.XGBRegressor(n_estimators=300, learning_rate=0.05).fit(rows(train)[k], y[k])
        for k, y in zip(known.T, train.truth_s.T, strict=True)
    ]
    return np.column_stack([model.predict(rows(test)) for model in models])


def ours(train: Examples, test: Examples, changes: dict[str, str]) -> np.ndarray:
    recipe = recipe_named(DEFAULT)
    fitted = recipe.fit(Task(train, None, {**recipe.defaults, **changed(recipe, changes)}, 0))
    return test.compute(fitted.frame, fitted.seconds)


def error_s(predicted: list[np.ndarray], pairs: list[tuple[Examples, Examples]]) -> np.ndarray:
    return np.nanmean(np.abs(np.vstack(predicted) - np.vstack([test.truth_s for _, test in pairs])), axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int)
    parser.add_argument("changes", nargs="*")
    arguments = parser.parse_args()
    changes, ratios = dict(change.split("=") for change in arguments.changes), []
    for name in EVERY_NAME:
        pairs = folds(name, arguments.days)
        predicted = joblib.Parallel(-1)(joblib.delayed(ours)(*pair, changes) for pair in pairs)
        by_horizon = error_s(predicted, pairs) / error_s([stock_xgboost(*pair) for pair in pairs], pairs)
        ratios.append(geometric_mean(by_horizon))
        sign = error_s(predicted, pairs) / error_s([test.snapshot_s[:, None] for _, test in pairs], pairs)
        print(f"{name}: {ratios[-1]:.3f}x stock XGBoost; by horizon over the snapshot {sign.round(3)}", flush=True)
    print(f"geometric mean: {geometric_mean(ratios):.3f}")


if __name__ == "__main__":
    main()
