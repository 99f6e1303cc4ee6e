"""The status as Prometheus text."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any, Literal

from ttp_edge.monitoring.status import Status

Sample = tuple[str, dict[str, Any], float]
SCORES: dict[Literal["mae_s", "bias_s", "inside", "trips"], str] = {
    "mae_s": "error_seconds",
    "bias_s": "bias_seconds",
    "inside": "range_coverage_ratio",
    "trips": "scored_trips",
}


def prometheus(status: Status) -> str:
    families: dict[str, list[str]] = {}
    for name, labels, value in _samples(status):
        pairs = ",".join(f'{key}="{_escaped(str(text))}"' for key, text in labels.items())
        families.setdefault(name, []).append(
            f"ttp_{name}{{{pairs}}} {float(value)}" if pairs else f"ttp_{name} {float(value)}"
        )
    kinds = {name: "counter" if name.endswith("_total") else "gauge" for name in families}
    return "".join(f"# TYPE ttp_{name} {kinds[name]}\n" + "\n".join(lines) + "\n" for name, lines in families.items())


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")


def _samples(status: Status) -> Iterator[Sample]:
    yield "info", {key: status.get(key) or "" for key in ("site", "version", "model", "shadow")}, 1
    yield "uptime_seconds", {}, status["uptime_s"]
    yield from (
        ("verdict", {"verdict": verdict}, status["verdict"] == verdict) for verdict in ("ok", "degraded", "failing")
    )
    yield "broker_connected", {}, status["broker"] == "ok"
    yield from ((f"{name}_total", {}, count) for name, count in status["counts"].items())
    yield from (("refused_total", {"cause": cause}, count) for cause, count in status["refused"].items())
    yield from (("latency_seconds", {"statistic": name}, ms / 1000) for name, ms in status["latency_ms"].items())
    for name, route in status["routes"].items():
        yield from (
            ("route_basis", {"route": name, "basis": basis}, route["basis"] == basis)
            for basis in ("model", "snapshot", "none")
        )
        yield "route_coverage_ratio", {"route": name}, route["coverage"]
        if route["seconds"]:
            yield "travel_time_seconds", {"route": name}, route["seconds"]
        for role, rows in route["scores"].items():
            for row in rows:
                yield from (
                    (metric, {"route": name, "of": role, "horizon_min": row["horizon_min"]}, row[key])
                    for key, metric in SCORES.items()
                )
    for name, detector in status["detectors"].items():
        yield "detector_state", {"detector": name, "state": detector["state"]}, 1
    for name, sign in status["signs"].items():
        yield "sign_state", {"sign": name, "state": sign["state"]}, 1
        yield "sign_override", {"sign": name}, "override" in sign
        if override := sign.get("override"):
            expires = datetime.fromisoformat(override["expires"]).timestamp()
            yield "sign_override_expiry_timestamp_seconds", {"sign": name}, expires
