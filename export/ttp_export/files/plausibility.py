"""Whether a result can be right: what may be wrong is warned of, and what must be stops the command.

Nothing is converted on a guess.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ttp_edge.errors import UnclearError
from ttp_edge.site.feeds import KMH
from ttp_edge.site.schema import Site
from ttp_export.files.batch import Job

ENOUGH = 10
FEW = 3
FASTEST_USUAL = 180
AGREES_WITHIN = 1.4


def warnings_for(table: Any, site: Site | None, speed_unit_is_known: bool = False) -> Iterator[str]:
    occupancy = table["occupancy"][table["occupancy"] > 0]
    if len(occupancy) >= ENOUGH and occupancy.max() <= 1:
        yield (
            "warning: no occupancy is above 1, so it may be a fraction and not percent; "
            "if so, add --occupancy-unit fraction"
        )
    if site is None:
        return
    speeds = table["speed"][table["speed"] > 0]
    share = speeds.quantile(0.9) / site.speed_limit if len(speeds) >= ENOUGH else 1.0
    found = f"warning: free-flow speeds are near {share * site.speed_limit:.0f} where the limit is {site.speed_limit:g}"
    if share > 1.4 and speed_unit_is_known:
        yield f"{found}; check the site's speed_limit"
    elif share > 1.4 and site.units == "imperial":
        yield f"{found}, so they may be km/h; if so, add --speed-unit km/h, and if not, mend the site's speed_limit"
    # Slower still is a jam in either unit, and a jam that clears now and then reaches the limit.
    elif (
        site.units == "metric"
        and not speed_unit_is_known
        and 0.4 < share < 0.76
        and speeds.quantile(0.98) < 0.9 * site.speed_limit
    ):
        yield f"{found}, so they may be mph; if so, add --speed-unit mph"
    ratio = _speed_against_time(table, site)
    if ratio < 1 / AGREES_WITHIN or ratio > AGREES_WITHIN:
        yield (
            f"warning: the links' speeds are {ratio:.2g} times their length over their travel time; "
            "check the lengths in the site file, and the units"
        )


def doubts_about(table: Any, job: Job, path: Path) -> Iterator[UnclearError]:
    """Results that no road gives. Each comes with the option that most likely mends it."""
    counts, anyway = job.skipped.counts, "(--as-is takes the files as they are)"
    # Cells are read before other sites' rows are dropped, and times after.
    early, late = counts["number"] + counts["fields"], counts["time"] + job.too_large
    if max(early, late) >= FEW and (late > len(table) or early > len(table) + counts["source"] + counts["empty"]):
        yield UnclearError(
            f"{path}: most rows could not be read, so a column may not be what it seems; "
            + "; ".join([*job.understanding(), *job.skipped.lines()])
            + ". Name the right one with --column, or keep the rest",
            ["--as-is"],
        )
    if (usual := table["speed"][table["speed"] > 0].median()) > FASTEST_USUAL:
        yield UnclearError(
            f"{path}: its usual speed is {usual:g}, which no traffic has; name the right column with --column speed=, "
            "or keep it",
            ["--as-is"],
        )
    if (site := job.site) is None or not site.links:
        return
    lengths = table["source"].map({link.id: link.length for link in site.links}).astype(float)
    share = (table["travel_time"] / (lengths * 3600 / site.speed_limit)).loc[lambda share: share > 0].median()
    if share < 0.2 or share > 200:
        unit = "ms" if share > 1 else "min" if share > 0.004 else "h"
        yield UnclearError(
            f"{path}: travel times are {share:.2g} times those at the speed limit, "
            f"so they may be in {unit}, or the links' lengths are wrong {anyway}",
            ["--as-is"] if job.choices.travel_time_unit else ["--travel-time-unit", unit],
        )
    other, factor = ("km/h", KMH["mph"]) if site.units == "imperial" else ("mph", 1 / KMH["mph"])
    if abs((ratio := _speed_against_time(table, site)) / factor - 1) < 0.05 and not job.choices.speed_unit:
        yield UnclearError(
            f"{path}: speeds are {ratio:.2f} times each link's length over its travel time, "
            f"so they may be {other}, or the lengths are in another unit {anyway}",
            ["--speed-unit", other],
        )


def _speed_against_time(table: Any, site: Site) -> float:
    """1 where they agree, and NaN where no link has both."""
    both = table[(table["speed"] > 0) & (table["travel_time"] > 0)]
    lengths = both["source"].map({link.id: link.length for link in site.links}).astype(float)
    return float((both["speed"] * both["travel_time"] / 3600 / lengths).median())
