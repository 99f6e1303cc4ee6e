"""Every recipe on every corridor's test days, with what each paper's claim compares: python -m benchmarks.papers

A row is a recipe and its changed settings. Give some, such as "blend key_share=1", to run those alone.
"""

import sys
import time

import joblib
import numpy as np
import pandas as pd
from sklearn.compose import TransformedTargetRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from benchmarks.corridors import NAMES, Corridor, geometric_mean, machine, ratio
from ttp_edge.model.bundle import unpack
from ttp_export import recipes
from ttp_export.evaluation.baselines import Split, baselines
from ttp_export.evaluation.inside import look_inside
from ttp_export.pipeline.trainer import Plan, train
from ttp_export.recipes import gbdt
from ttp_export.training.examples import examples_of
from ttp_export.training.recipe import Task
from ttp_export.training.timeline import timeline_of

ABLATIONS = (
    "spatiotemporal neighbours=false",
    "blend learners=xgboost",
    "blend learners=lightgbm",
    "blend key_share=1",
)
IMPUTATIONS = ("limit", "last", "profile", "autoencoder")
LOST_SHARE = 0.2


def split_of(corridor: Corridor) -> Split:
    examples = examples_of(timeline_of(corridor.site, corridor.history + corridor.test), corridor.site.routes[0])
    scored = examples.calendar[:, 0] > corridor.test[0].time
    return Split(examples[~scored], examples[scored])


def trained(name: str, method: str, lost_share: float = 0) -> tuple[float, float]:
    """The error over stock XGBoost's, and the seconds that training took."""
    corridor, (recipe, *changes), rng = Corridor(name), method.split(), np.random.default_rng(0)
    history, test = ([r for r in part if rng.random() >= lost_share] for part in (corridor.history, corridor.test))
    start = time.monotonic()
    bundle = train(corridor.site, history, Plan(recipe, dict(change.split("=") for change in changes))).bundle
    seconds = time.monotonic() - start
    if recipe == "gbdt":
        inside = look_inside(unpack(bundle, name).routes["main"], split_of(corridor).after)
        print(f"gbdt on {name} leans most on: {'; '.join(list(inside.importance_s)[:3])}", file=sys.stderr)
    return ratio(corridor.replayed(bundle, history + test)[1], "stock_xgboost"), seconds


def rivals_of_gbdt(split: Split) -> dict[str, np.ndarray]:
    """The two that its paper compares, on its variables."""
    task = Task(split.before, None, gbdt.RECIPE.defaults, 0)
    frame = task.frame(task.settings["window"])
    variables = gbdt.features(task, frame).tensor
    rows, new = (examples.compute(frame, variables) for examples in (split.before, split.after))
    learners = {"back-propagation network": MLPRegressor(early_stopping=True, random_state=0), "SVM": SVR()}
    results = {}
    for name, learner in learners.items():
        model = TransformedTargetRegressor(make_pipeline(StandardScaler(), learner), transformer=StandardScaler())
        results[name] = np.column_stack(
            [model.fit(rows[np.isfinite(y)], y[np.isfinite(y)]).predict(new) for y in split.before.truth_s.T]
        )
    return results


def simple_methods(name: str) -> dict[str, float]:
    corridor = Corridor(name)
    split = split_of(corridor)
    index = pd.MultiIndex.from_product(
        [split.after.calendar[:, 0].astype(int), corridor.site.horizons_min], names=["time", "horizon_min"]
    )
    methods = {"snapshot": np.full(len(index), np.nan), **baselines(split, []), **rivals_of_gbdt(split)}
    return {
        method: ratio(corridor.beside(pd.DataFrame({"seconds": seconds.ravel()}, index).reset_index()), "stock_xgboost")
        for method, seconds in methods.items()
    }


def show(method: str, ratios: list[float], last: str = "") -> None:
    print(f"| {method} | {' | '.join(f'{r:.3f}' for r in [*ratios, geometric_mean(ratios)])} | {last} |", flush=True)


def main(chosen: list[str]) -> None:
    print(f"{machine()}\n| Method | {' | '.join(NAMES)} | Geometric mean | Longest training (s) |")
    with joblib.Parallel(-1) as parallel:
        for method in chosen or (*recipes.NAMES, *ABLATIONS):
            ratios, seconds = zip(*parallel(joblib.delayed(trained)(name, method) for name in NAMES), strict=True)
            show(f"`{method}`", list(ratios), f"{max(seconds):.0f}")
        if chosen:
            return
        for method, ratios in pd.DataFrame(parallel(joblib.delayed(simple_methods)(name) for name in NAMES)).items():
            show(method, ratios.tolist())
        print(f"xgboost on taiwan-n1-north with {LOST_SHARE:.0%} of the readings lost at random:")
        jobs = (
            joblib.delayed(trained)("taiwan-n1-north", f"xgboost imputation={how}", LOST_SHARE) for how in IMPUTATIONS
        )
        print(", ".join(f"{how} {result[0]:.3f}" for how, result in zip(IMPUTATIONS, parallel(jobs), strict=True)))


if __name__ == "__main__":
    main(sys.argv[1:])
