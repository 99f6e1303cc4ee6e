"""The status document, and the verdict on it. docs/monitoring.md is its reference."""

import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from ttp_edge import __version__
from ttp_edge.readings import iso
from ttp_edge.report import detector_report, route_report
from ttp_edge.updates.shelf import id_of

if TYPE_CHECKING:
    from ttp_edge.daemon.gateway import Gateway


def status_of(gateway: "Gateway", state: str = "online") -> dict[str, Any]:
    site, engine, delays = gateway.site, gateway.engine, sorted(gateway.delays_s)
    status = {
        "state": state,
        "site": site.name,
        "time": iso(int(time.time()), site.zone),
        "version": __version__,
        "model": id_of(gateway.loaded.serving),
        "shadow": id_of(gateway.loaded.shadow),
        "uptime_s": int(time.monotonic() - gateway.started),
        "clock": gateway.clock.source,
        "clock_steps": gateway.clock.steps,
        "broker": gateway.link.problem or "ok",
        "store": (gateway.recorder.problem or "ok") if gateway.recorder else "off",
        "counts": dict(engine.counts),
        "refused": dict(engine.refused),
        "latency_ms": {
            name: round(delays[int(share * len(delays))] * 1000, 3)
            for name, share in (("median", 0.5), ("p99", 0.99))
            if delays
        },
        "routes": {name: route_report(predictor, site) for name, predictor in engine.predictors.items()},
        "detectors": {name: detector_report(detector, engine) for name, detector in engine.window.detectors.items()},
        "signs": {name: gateway.signs.described(name) for name in gateway.signs.states},
    }
    failing, degraded = list(_failing(status)), list(_degraded(status))
    return status | {
        "verdict": "failing" if failing else "degraded" if degraded else "ok",
        "problems": failing + degraded,
    }


def _failing(status: dict[str, Any]) -> Iterator[str]:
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


def _degraded(status: dict[str, Any]) -> Iterator[str]:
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
