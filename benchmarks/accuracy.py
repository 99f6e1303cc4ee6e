"""The default recipe on each corridor's test days, and the gateway's own score of it: python -m benchmarks.accuracy"""

import time

from benchmarks.corridors import NAMES, Corridor, errors_s, geometric_mean, machine, ratio
from ttp_edge.monitoring.reports import route_report
from ttp_export.pipeline.trainer import Plan, train


def live_gap(corridor: Corridor, bundle: bytes) -> float:
    """How far the gateway's score of the test days is from the reference's, at the worst horizon."""
    engine, table = corridor.replayed(bundle, corridor.test)
    live = route_report(engine.predictors["main"], corridor.site)["scores"]["model"]
    return max(abs(row["mae_s"] / theirs - 1) for row, theirs in zip(live, errors_s(table), strict=True))


def main() -> None:
    print(machine())
    print("| Corridor | Error at +0, 15, 30, 60 min (s) | x snapshot | x stock XGBoost ", end="")
    print("| In range | Model served | Live score off by | Training (s) |")
    ratios = []
    for corridor in map(Corridor, NAMES):
        history, start = corridor.history, time.monotonic()
        bundle = train(corridor.site, history, Plan()).bundle
        seconds = time.monotonic() - start
        _, table = corridor.replayed(bundle, history + corridor.test)
        ratios.append(ratio(table, "stock_xgboost"))
        print(
            f"| `{corridor.name}` | {', '.join(f'{error:.1f}' for error in errors_s(table))} "
            f"| {ratio(table, 'snapshot'):.2f} | {ratios[-1]:.3f} "
            f"| {table.truth.between(table.low_s, table.high_s).mean():.1%} | {(table.basis == 'model').mean():.1%} "
            f"| {live_gap(corridor, bundle):.1%} | {seconds:.0f} |",
            flush=True,
        )
    print(f"geometric mean: {geometric_mean(ratios):.3f}x stock XGBoost")


if __name__ == "__main__":
    main()
