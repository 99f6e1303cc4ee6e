"""The default recipe on each corridor's test days: python -m benchmarks.accuracy [--keep DIR] [CORRIDOR...]"""

import argparse
import time
from pathlib import Path

import pandas as pd

from benchmarks.corridors import EVERY_NAME, Corridor, errors_s, geometric_mean, machine, ratio
from ttp_export.pipeline.trainer import Plan, train

JAM_SHARE = 0.05
HEADS = (
    "Corridor",
    "Error at +0 (s)",
    "+0 over the snapshot's",
    "In jams",
    "Jams in range",
    "Later horizons over the snapshot's",
    "All over stock XGBoost's",
    "All in range",
    "Model served",
    "Training (CPU s)",
)


def inside(table: pd.DataFrame) -> float:
    return table.truth.between(table.low_s, table.high_s).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=EVERY_NAME)
    parser.add_argument("--keep", type=Path, help="a folder for the bundles and the predictions")
    arguments = parser.parse_args()
    print(machine(), "| " + " | ".join(HEADS) + " |", sep="\n")
    ratios = []
    for corridor in map(Corridor, arguments.names):
        history, start = corridor.history, time.process_time()
        bundle = train(corridor.site, history, Plan()).bundle
        seconds = time.process_time() - start
        _, table = corridor.replayed(bundle, history + corridor.test)
        if arguments.keep:
            (arguments.keep / f"{corridor.name}.ttp").write_bytes(bundle)
            table.to_csv(arguments.keep / f"{corridor.name}.csv", index=False)
        sign = table[(table.horizon_min == 0) & table.basis.notna()].sort_values(["snapshot", "truth"])
        jams = sign[int(len(sign) * (1 - JAM_SHARE)) :]
        later = (errors_s(table) / errors_s(table, "snapshot")).iloc[1:]
        ratios.append((ratio(sign, "snapshot"), *later, ratio(table, "stock_xgboost")))
        print(
            f"| `{corridor.name}` | {errors_s(sign).item():.1f} | {ratios[-1][0]:.3f} | {ratio(jams, 'snapshot'):.2f} "
            f"| {inside(jams):.0%} | {', '.join(f'{each:.2f}' for each in later)} | {ratios[-1][-1]:.3f} "
            f"| {inside(table):.0%} | {(table.basis == 'model').mean():.1%} | {seconds:.0f} |",
            flush=True,
        )
    sign, *later, stock = map(geometric_mean, zip(*ratios, strict=True))
    print(f"| Geometric mean | | {sign:.3f} | | | {', '.join(f'{each:.2f}' for each in later)} | {stock:.3f} | | | |")


if __name__ == "__main__":
    main()
