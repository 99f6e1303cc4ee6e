"""Whether a gateway is well, and if not, why."""

from collections.abc import Iterator

from ttp_edge.monitoring.status import Status


def judged(status: Status) -> Status:
    failing, degraded = list(_failing(status)), list(_degraded(status))
    status["verdict"] = "failing" if failing else "degraded" if degraded else "ok"
    status["problems"] = failing + degraded
    return status


def _failing(status: Status) -> Iterator[str]:
    """Drivers are not getting a time."""
    if status["broker"] != "ok":
        yield status["broker"]
    yield from (
        f"route {name}: {route['reason']}" for name, route in status["routes"].items() if route["basis"] == "none"
    )
    yield from (
        f"sign {name}: {sign['reason']}"
        for name, sign in status["signs"].items()
        if sign["state"] in ("unreachable", "error")
    )


def _degraded(status: Status) -> Iterator[str]:
    """They are, but someone should look."""
    for name, route in status["routes"].items():
        if route["basis"] == "snapshot" and route["reason"] != "no model":
            yield f"route {name} is on the snapshot: {route['reason']}"
    if unwell := [name for name, detector in status["detectors"].items() if detector["state"] != "ok"]:
        yield f"detectors not well: {', '.join(unwell[:5])}" + (
            f" and {len(unwell) - 5} more" if len(unwell) > 5 else ""
        )
    yield from (
        f"sign {name} reports: {', '.join(sign['faults'])}" for name, sign in status["signs"].items() if sign["faults"]
    )
    if status["store"] not in ("ok", "off"):
        yield status["store"]
    if status["clock"] == "unset":
        yield "the clock is not set, so the time comes from the readings"
