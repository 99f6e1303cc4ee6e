"""Warnings for values that look like the wrong unit. Nothing is converted on a guess."""

from collections.abc import Iterator
from typing import Any

from ttp_edge.site.schema import Site

ENOUGH = 10


def warnings_for(table: Any, site: Site | None) -> Iterator[str]:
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
    if share > 1.4 if site.units == "imperial" else share < 0.76:
        unit = "km/h" if site.units == "imperial" else "mph"
        yield (
            f"warning: free-flow speeds are near {share * site.speed_limit:.0f} where the limit is "
            f"{site.speed_limit:g}, "
            f"so they may be {unit}; if so, add --speed-unit {unit}"
        )
    limit_s = table["source"].map({link.id: link.length * 3600 / site.speed_limit for link in site.links}).astype(float)
    shares = (table["travel_time"] / limit_s).loc[lambda share: share > 0]
    if len(shares) >= ENOUGH and shares.median() < 0.2:
        yield (
            "warning: travel times are far too short for their links, so they may be minutes; "
            'if so, name the column "travel_time (min)"'
        )
