"""A comparison as rows of text, for the terminal and the page alike."""

from typing import Any

from ttp_export.evaluation.comparison import Comparison

Table = list[list[str]]


def by_horizon(comparison: Comparison) -> Table:
    table = [
        [
            "horizon",
            "method",
            "MAE s",
            "RMSE s",
            "MAPE",
            "SMAPE",
            "in range",
            "within 1 min",
            "within 2 min",
            "gain on snapshot (95%)",
        ]
    ]
    for row in comparison.rows:
        if row["group"] == "all":
            shares = [
                _share(row["mape"], 1),
                _share(row["smape"], 1),
                *(_share(row[key]) for key in ("coverage", "within_1_min", "within_2_min")),
            ]
            horizon = "all" if row["horizon_min"] is None else f"+{row['horizon_min']} min"
            table.append(
                [horizon, row["method"], f"{row['mae_s']:.1f}", f"{row['rmse_s']:.1f}", *shares, gain_text(row)]
            )
    return table


def by_traffic(comparison: Comparison) -> Table:
    pooled = {
        (row["method"], row["group"]): row
        for row in comparison.rows
        if row["horizon_min"] is None and row["group"] != "all"
    }
    groups = list(dict.fromkeys(group for _, group in pooled))
    return [
        ["MAE s", *groups],
        *([s.name, *(f"{pooled[s.name, group]['mae_s']:.1f}" for group in groups)] for s in comparison.saids),
    ]


def gain_text(row: dict[str, Any]) -> str:
    if row["method"] == "snapshot":
        return ""
    return _share(row["gain"]) + (
        "" if row["gain_low"] is None else f" ({_share(row['gain_low'])} to {_share(row['gain_high'])})"
    )


def _share(value: float | None, digits: int = 0) -> str:
    return "" if value is None else f"{value:.{digits}%}"
