"""Train on each corridor's history, replay it and its test days, and score those.

python -m benchmarks.accuracy [RECIPE...]
"""

import sys
import time

from benchmarks.corridors import NAMES, Corridor, errors_s, geometric_mean, machine, ratio
from ttp_export.recipes import DEFAULT
from ttp_export.training.trainer import Plan, train


def main(recipes: list[str]) -> None:
    corridors = [Corridor(name) for name in NAMES]
    print(machine())
    print(
        "| Recipe | Corridor | Error by horizon (s) | x snapshot | x stock XGBoost | In range | Model served "
        "| Training (s) |"
    )
    for recipe in recipes:
        ratios = []
        for corridor in corridors:
            history, start = corridor.history, time.monotonic()
            bundle = train(corridor.site, history, Plan(recipe)).bundle
            seconds = time.monotonic() - start
            table = corridor.scored(bundle, history + corridor.test)
            ratios.append(ratio(table, "stock_xgboost"))
            print(
                f"| {recipe} | {corridor.name} | {' / '.join(f'{error:.1f}' for error in errors_s(table))} "
                f"| {ratio(table, 'snapshot'):.3f} | {ratios[-1]:.3f} | "
                f"{table.truth.between(table.low_s, table.high_s).mean():.1%} "
                f"| {(table.basis == 'model').mean():.1%} | {seconds:.0f} |",
                flush=True,
            )
        print(f"| {recipe} | geometric mean | | | {geometric_mean(ratios):.3f} | | | |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or [DEFAULT])
