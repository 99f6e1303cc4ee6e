"""The report's charts, each as inline SVG. A wide chart shrunk to a phone cannot be read, so each is drawn twice."""

import io
import textwrap
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure

from ttp_edge.site.legs import legs_of
from ttp_export.evaluation.comparison import Comparison
from ttp_export.evaluation.inside import Inside
from ttp_export.graph import Array
from ttp_export.training.examples import Examples

STYLE = {
    "svg.fonttype": "none",  # Text stays text, in whatever script the browser can show.
    "text.parse_math": False,
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
LONGEST_DAYS = 14
LAGS = (0, 1, 2, 3, 6, 12)
WIDE_IN, NARROW_IN = 10.0, 4.0


def svg(draw: Callable[[Figure], None], height: float = 3.2, width: float = WIDE_IN) -> str:
    # A salt for each width, since a browser cannot use a shape of the same id in a chart that is hidden.
    with matplotlib.rc_context(STYLE | {"svg.hashsalt": f"ttp{width}"}), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        figure = Figure(figsize=(width, height), layout="constrained")
        draw(figure)
        figure.savefig(
            text := io.StringIO(), format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
        )
    return "<svg" + text.getvalue().partition("<svg")[2]


def at_both_widths(draw: Callable[[Figure], None], height: float = 3.2) -> str:
    """The report's style sheet shows one of the two."""
    return f'<div class="wide">{svg(draw, height)}</div><div class="narrow">{svg(draw, height, NARROW_IN)}</div>'


def over_time(comparison: Comparison, figure: Figure) -> None:
    """The last days, and then the worst of them close up."""
    examples, best = comparison.examples, comparison.saids[0]
    worst = examples.day[np.nanargmax(examples.truth_s[:, 0])]
    for axes, chosen in zip(
        figure.subplots(2), (examples.day > examples.day[-1] - LONGEST_DAYS, examples.day == worst), strict=True
    ):

        def minutes(values: Array, chosen: Array = chosen) -> Any:
            return _on_grid(examples[chosen], values[chosen] / 60)

        if best.low_s is not None and best.high_s is not None:
            low = minutes(best.low_s[:, 0])
            axes.fill_between(
                low.index, low, minutes(best.high_s[:, 0]), color="C0", alpha=0.2, linewidth=0, label="80% range"
            )
        axes.plot(minutes(examples.snapshot_s), color="C1", linewidth=0.8, label="snapshot")
        axes.plot(minutes(examples.truth_s[:, 0]), color="black", linewidth=1.1, label="drivers took")
        if comparison.bundles:
            axes.plot(minutes(best.seconds[:, 0]), color="C0", linewidth=1.1, label=" " + best.name)
        axes.set_ylabel("minutes")
        _date_axis(axes, figure)
    handles, labels = axes.get_legend_handles_labels()
    _legend(figure, handles, labels, ncols=4)


def speed_map(comparison: Comparison, figure: Figure) -> None:
    examples = comparison.examples[comparison.examples.day > comparison.examples.day[-1] - LONGEST_DAYS]
    site = examples.timeline.site
    legs = legs_of(site, examples.route)
    speeds = _on_grid(
        examples,
        legs.lengths * 3600 / legs.times_s(examples.timeline.series(legs.channels, as_seen=False)[examples.rows]),
    )
    along = np.searchsorted(legs.lengths.cumsum(), np.linspace(0, legs.length, 200, endpoint=False), "right")
    axes, (distance, speed) = figure.subplots(), ("km", "km/h") if site.units == "metric" else ("miles", "mph")
    extent = (date2num(speeds.index[0]), date2num(speeds.index[-1]), 0, legs.length)
    image = axes.imshow(
        speeds.to_numpy().T[along],
        aspect="auto",
        origin="lower",
        extent=extent,
        cmap="RdYlBu",
        vmin=0,
        vmax=site.speed_limit * 1.1,
    )
    axes.xaxis_date()
    _date_axis(axes, figure)
    axes.set_ylabel(f"{distance} from the sign")
    figure.colorbar(image, label=speed, pad=0.01)


def error_by_hour(comparison: Comparison, figure: Figure) -> None:
    examples, axes = comparison.examples, figure.subplots()
    for said in comparison.saids[: len(comparison.bundles) + 2]:
        errors = (
            pd.DataFrame(np.abs(said.seconds - examples.truth_s)).groupby(examples.minute // 60).mean().mean(axis=1)
        )
        axes.plot(errors, marker=".", label=" " + said.name)  # A label that starts with _ would be left out.
    axes.set(
        xlabel="hour of day",
        ylabel="mean error (s)",
        xticks=range(0, 24, 4 if _is_narrow(figure) else 2),
        ylim=(0, None),
    )
    _legend(figure, *axes.get_legend_handles_labels())


def correlations(comparison: Comparison, figure: Figure) -> None:
    examples = comparison.examples
    site, route = examples.timeline.site, examples.route
    legs = legs_of(site, route)
    others = [source for source in examples.having("speed") if source in route.inputs]
    times = np.hstack(
        [
            legs.times_s(examples.timeline.series(legs.channels)),
            1 / examples.timeline.series([(s, "speed") for s in others]),
        ]
    )
    truth = pd.Series(examples.truth_s[:, 0])
    table = np.array([pd.DataFrame(times[examples.rows - lag]).corrwith(truth) for lag in LAGS])
    axes, sources, is_narrow = figure.subplots(), [*legs.sources, *others], _is_narrow(figure)
    lags_min = [f"{lag * site.interval_s / 60:g}" for lag in LAGS]
    if is_narrow:  # A phone has room downwards only.
        table = table.T
        figure.set_figheight(1.4 + 0.24 * len(sources))
        axes.set_yticks(range(len(sources)), [textwrap.fill(name, 20) for name in sources], fontsize=9)
        axes.set_xticks(range(len(LAGS)), lags_min)
        axes.set_xlabel("min before")
    else:
        axes.set_xticks(range(len(sources)), sources, rotation=35, horizontalalignment="right")
        axes.set_yticks(range(len(LAGS)), [f"{minutes} min before" for minutes in lags_min])
    image = axes.imshow(table, aspect="auto", cmap="RdBu_r", vmin=-1, vmax=1)
    figure.colorbar(image, label="correlation", pad=0.01, location="top" if is_narrow else "right")
    for (row, column), value in np.ndenumerate(table) if table.shape[1] <= 24 else ():
        axes.text(
            column,
            row,
            f"{value:.2f}",
            ha="center",
            va="center",
            fontsize=9 if is_narrow else 8,
            color="white" if abs(value) > 0.6 else "black",
        )


def importance(inside: Inside, figure: Figure) -> None:
    names, values = zip(*list(inside.importance_s.items())[:12][::-1], strict=True)
    axes = figure.subplots()
    label = "seconds by which the prediction moves when the variable is shuffled"
    if _is_narrow(figure):
        names, label = tuple(textwrap.fill(name, 24) for name in names), textwrap.fill(label, 22)
        figure.set_figheight(1.0 + 0.19 * len(names) * max(1.3, *(name.count("\n") + 1 for name in names)))
    axes.barh(range(len(names)), values, tick_label=names)
    axes.set_xlabel(label)


def dependence(inside: Inside, horizons_min: tuple[int, ...], figure: Figure) -> None:
    count, is_narrow = len(inside.dependence), _is_narrow(figure)
    if is_narrow:
        figure.set_figheight(2.0 * count)
    panels = figure.subplots(*((count, 1) if is_narrow else (1, count)), sharey=True, squeeze=False).ravel()
    for axes, (name, (grid, seconds)) in zip(panels, inside.dependence.items(), strict=True):
        lines = axes.plot(grid, seconds / 60)
        axes.set_xlabel(textwrap.fill(name, 28))
    for axes in panels if is_narrow else panels[:1]:
        axes.set_ylabel("mean prediction (min)")
    _legend(figure, lines, [f"+{minutes} min" for minutes in horizons_min], ncols=6)


def gate(weights: Array, examples: Examples, experts: list[str], figure: Figure) -> None:
    by_hour, axes = pd.DataFrame(weights).groupby(examples.minute // 60).mean(), figure.subplots()
    axes.stackplot(by_hour.index, by_hour.to_numpy().T, labels=experts, alpha=0.8)
    axes.set(xlabel="hour of day", ylabel="mean weight", ylim=(0, 1))
    _legend(figure, *axes.get_legend_handles_labels())


def _is_narrow(figure: Figure) -> bool:
    return figure.get_figwidth() < WIDE_IN


def _legend(figure: Figure, handles: Sequence[Any], labels: Sequence[str], ncols: int | None = None) -> None:
    """Above in `ncols` columns, or else to the right. On a phone it is always above, and the chart grows for it."""
    if _is_narrow(figure):
        labels = [textwrap.fill(label, 36) for label in labels]
        ncols = max(1, 44 // (max(map(len, labels)) + 7))
        lines = -(-sum(label.count("\n") + 1 for label in labels) // ncols)
        figure.set_figheight(figure.get_figheight() + 0.2 * lines)
    figure.legend(handles, labels, loc="outside upper center" if ncols else "outside right upper", ncols=ncols or 1)


def _date_axis(axes: Axes, figure: Figure) -> None:
    if _is_narrow(figure):
        axes.xaxis.set_major_locator(AutoDateLocator(minticks=2, maxticks=5))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator(), show_offset=False))


def _on_grid(examples: Examples, values: Array) -> Any:
    """By local time, with NaN in the gaps so that no line is drawn across them."""
    site = examples.timeline.site
    table = (pd.Series if values.ndim == 1 else pd.DataFrame)(
        values, pd.to_datetime(examples.calendar[:, 0].astype(int), unit="s", utc=True)
    )
    return table.asfreq(f"{site.interval_s}s").tz_convert(site.timezone).tz_localize(None)
