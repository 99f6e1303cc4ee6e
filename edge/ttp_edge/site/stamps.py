"""Sources that stamp a period at its end. Each way in moves the stamp once; past it, every time is a start."""

from typing import Any

from ttp_edge.site.schema import Link, Site, Station

MARK = "time_marks"
"""A file with this column holds starts already, whatever the site file says."""


def end_stamped(site: Site) -> dict[str, int]:
    """The period of each such source."""
    sources: tuple[Station | Link, ...] = (*site.stations, *site.links)
    return {s.id: s.period_s or site.interval_s for s in sources if s.stamp == "end"}


def start_of(end: Any, period_s: Any) -> Any:
    """Of one stamp, or of an array. A stamp of 12:04:59 means the same as 12:05:00."""
    return (end + 1) // period_s * period_s - period_s
