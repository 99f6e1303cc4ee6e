"""Whether a gateway is well, and if not, why."""

import json
from collections.abc import Iterator, Sequence

from ttp_edge.core.predicting.predictor import EMPTY_ROAD
from ttp_edge.monitoring.status import RouteStatus, Status

TIMING_FAULTS = {
    "late": "readings come steadily up to {late_s} s late from {names}; set {remedy} on each, and train again",
    "end_stamps": "readings are stamped at the end of their period by {names}; set {remedy} on each",
    "period": "end stamps are moved by an interval, which is not the period of {names}; set {remedy} on each",
}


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
        f"route {name}: {route['reason']}"
        for name, route in status["routes"].items()
        if route["basis"] == "none" and not _closed_since(route)
    )
    yield from (
        f"sign {name}: {sign['reason']}"
        for name, sign in status["signs"].items()
        if sign["state"] in ("unreachable", "error")
    )


def _degraded(status: Status) -> Iterator[str]:
    """They are, but someone should look."""
    yield from status.get("notices", ())
    for name, route in status["routes"].items():
        if since := _closed_since(route):
            yield f"route {name}: {route['reason']}, since {since}"
        elif route["blockage"] and route["basis"] != "none":
            yield f"route {name}: {route['reason']}, since {route['blockage']['since']}"
        elif route["basis"] == "snapshot" and route["reason"] not in ("no model", EMPTY_ROAD):
            yield f"route {name} is on the snapshot: {route['reason']}"
    if unwell := [name for name, detector in status["detectors"].items() if detector["state"] != "ok"]:
        yield f"detectors not well: {listed(unwell)}"
    yield from feed_problems(status)
    yield from (
        f"sign {name} reports: {', '.join(sign['faults'])}" for name, sign in status["signs"].items() if sign["faults"]
    )
    if status["store"] not in ("ok", "off"):
        yield status["store"]
    if status["clock"] == "unset":
        yield "the clock is not set, so the time comes from the readings"


def _closed_since(route: RouteStatus) -> str | None:
    """A blank sign over a closed road is the gateway doing its job."""
    blockage = route["blockage"]
    return blockage["since"] if route["basis"] == "none" and blockage and blockage["kind"] == "closed" else None


def feed_problems(status: Status) -> Iterator[str]:
    """One line for all the sources that need the same."""
    refused: dict[str, list[str]] = {}
    mistimed: dict[tuple[str, str], dict[str, int]] = {}
    for name, detector in status["detectors"].items():
        if cause := detector.get("refused"):
            refused.setdefault(cause, []).append(name)
        if timing := detector.get("timing"):
            remedy = " and ".join(f"{key} = {json.dumps(value)}" for key, value in timing["remedy"].items())
            mistimed.setdefault((timing["kind"], remedy), {})[name] = timing["late_s"]
    for cause, names in refused.items():
        yield f"readings are refused ({cause}) from {listed(names)}"
    for (kind, remedy), late_s in mistimed.items():
        yield TIMING_FAULTS[kind].format(late_s=max(late_s.values()), names=listed(list(late_s)), remedy=remedy)


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
