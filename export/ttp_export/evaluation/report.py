"""One self-contained page. Jinja escapes every name, and matplotlib those in the charts."""

from dataclasses import replace
from functools import partial
from typing import Any

import jinja2

from ttp_export.evaluation import charts, tables
from ttp_export.evaluation.comparison import Comparison
from ttp_export.evaluation.inside import look_inside
from ttp_export.training.label_account import told


def page(comparisons: list[Comparison]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    site = comparisons[0].examples.timeline.site
    return environment.get_template("report.html").render(
        site=site, routes=[_route(comparison) for comparison in comparisons]
    )


def _route(comparison: Comparison) -> dict[str, Any]:
    examples = comparison.examples
    overall = [row for row in comparison.rows if row["group"] == "all" and row["horizon_min"] is None]
    sign = {
        r["method"]: r
        for r in comparison.rows
        if r["group"] == "all" and r["horizon_min"] == examples.timeline.site.horizons_min[0]
    }
    ranked = sorted(overall[: len(comparison.bundles)], key=lambda row: row["mae_s"])
    best = ranked[0]["method"] if ranked else "snapshot"
    leading = replace(comparison, saids=sorted(comparison.saids, key=lambda said: said.name != best))
    return {
        "route": examples.route,
        "period": comparison.period,
        "truth": told(comparison.truth),
        "notes": comparison.notes,
        "best": sign.get(best),
        "snapshot": sign.get("snapshot"),
        "by_horizon": tables.by_horizon(comparison),
        "by_traffic": tables.by_traffic(comparison),
        "over_time": charts.at_both_widths(partial(charts.over_time, leading), 5),
        "speed_map": charts.at_both_widths(partial(charts.speed_map, comparison)),
        "by_hour": charts.at_both_widths(partial(charts.error_by_hour, comparison)),
        "correlations": charts.at_both_widths(partial(charts.correlations, comparison), 3.8),
        "models": [_model(name, comparison) for name in comparison.bundles],
    }


def _model(name: str, comparison: Comparison) -> dict[str, Any]:
    examples = comparison.examples
    route = comparison.bundles[name].routes[examples.route.id]
    made, drawn = route.entry.made, {}
    if inside := look_inside(route, examples):
        drawn["Which variables matter"] = charts.at_both_widths(partial(charts.importance, inside))
        drawn["How the leading ones act (partial dependence)"] = charts.at_both_widths(
            partial(charts.dependence, inside, route.entry.horizons_min)
        )
        if inside.gate is not None:
            drawn["The gate's weights"] = charts.at_both_widths(
                partial(charts.gate, inside.gate, examples, made["experts"]), 2.6
            )
    return {
        "name": name,
        "recipe": made.get("recipe", "exported model"),
        "notes": made.get("notes", []),
        "charts": drawn,
    }
