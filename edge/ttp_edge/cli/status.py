import contextlib
import json
import queue
import time
from collections.abc import Iterator
from datetime import datetime
from typing import Any, cast

import click
from paho.mqtt.client import MQTTMessage

from ttp_edge.cli.gateways import name_and_broker
from ttp_edge.cli.options import login_options
from ttp_edge.cli.table import aligned
from ttp_edge.errors import printable
from ttp_edge.log import note
from ttp_edge.monitoring.status import Status
from ttp_edge.monitoring.summaries import error_text, sign_text, site_file_text, trial_text
from ttp_edge.mqtt.broker import Broker, connected, subscribe
from ttp_edge.mqtt.topics import EVERY_SITE, Topics, site_of

QUIET_S = 0.5
STALE_S = 300


@click.command("status")
@click.argument("site", metavar="[SITE]", required=False)
@click.option("--json", "as_json", is_flag=True, help="Print each gateway's whole status, by site name.")
@login_options
def status_command(site: str | None, as_json: bool, broker: str | None, **login: Any) -> None:
    """Show one gateway (by name or site file), or a table of all. Exits 0 if all is well, and 1 if not."""
    site, reached = name_and_broker(site or "", broker, login)
    statuses = gather(reached, site)
    if as_json:
        click.echo(json.dumps(statuses, indent=1, ensure_ascii=False))
    elif statuses:
        click.echo("\n".join(map(printable, _one(site, statuses[site]) if site else _table(statuses))))
    if not statuses:
        note(f"no gateway{f' named {site}' if site else ''} has reported to this broker")
    if {status["verdict"] for status in statuses.values()} != {"ok"}:
        raise SystemExit(1)


def gather(broker: Broker, site: str | None) -> dict[str, Status]:
    inbox: queue.Queue[MQTTMessage] = queue.Queue()
    statuses = {}
    with connected(broker, inbox.put) as client, contextlib.suppress(queue.Empty):
        subscribe(client, [Topics(site or EVERY_SITE).status])
        # What the broker retained comes first, so anything else marks the end of it.
        while (message := inbox.get(timeout=QUIET_S)).retain or site_of(message.topic) not in statuses:
            if message.payload:  # An empty one retires the site.
                statuses[site_of(message.topic)] = _read(bytes(message.payload))
    return dict(sorted(statuses.items()))


def _read(payload: bytes) -> Status:
    """One that cannot be shown is down, as at the centre. It must neither pass for well nor hide the others."""
    try:
        status = _judged(json.loads(payload))
        _table({"": status})
        "".join(_one("", status))
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError):
        return cast(Status, {"state": "unknown", "verdict": "down", "problems": ["its status cannot be read"]})
    return status


def _judged(status: Status) -> Status:
    if status["state"] != "online":
        return status | {"verdict": "down", "problems": [f"the gateway is {status['state']}"]}
    # Behind a broken bridge, the last will never reaches the centre.
    if (age_s := time.time() - datetime.fromisoformat(status["time"]).timestamp()) > STALE_S:
        return status | {
            "verdict": "down",
            "problems": [f"its last report is {age_s / 60:.0f} min old, or its clock is wrong"],
        }
    return status | {"verdict": status["verdict"], "problems": status["problems"]}


def _table(statuses: dict[str, Status]) -> list[str]:
    rows = [["site", "verdict", "model", "routes", "detectors ok", "error", "version", "site file", "signs", "problem"]]
    for name, status in statuses.items():
        detectors = [detector["state"] == "ok" for detector in status.get("detectors", {}).values()]
        bases = ", ".join(sorted({route["basis"] for route in status.get("routes", {}).values()}))
        rows.append(
            [
                name,
                status["verdict"],
                status.get("model") or "-",
                bases or "-",
                f"{sum(detectors)}/{len(detectors)}" if detectors else "-",
                error_text(status),
                status.get("version", "-"),
                (status["site_file"]["id"] or "local") if "site_file" in status else "-",
                _faces(status),
                "".join(status["problems"][:1]),
            ]
        )
    overrides = [f"{name}: {line}" for name, status in statuses.items() for line in _overrides(status)]
    return aligned([[printable(cell) for cell in row] for row in rows], len(rows[0])).splitlines() + overrides


def _faces(status: Status) -> str:
    """What a gateway last said before it went down is no longer on its signs."""
    signs, faces = status.get("signs", {}) if status["verdict"] != "down" else {}, []
    for sign_id, sign in signs.items():
        state = "" if sign["state"] == "showing" else f"({sign['state']})"
        faces.append(" ".join(filter(None, (f"{sign_id}:" if len(signs) > 1 else "", sign_text(sign), state))))
    return "; ".join(faces) or "-"


def _overrides(status: Status) -> Iterator[str]:
    for sign_id, sign in status.get("signs", {}).items():
        if override := sign.get("override"):
            text = " / ".join(override["lines"]) or "a blank face"
            yield f"OVERRIDE on sign {sign_id} until {override['expires']}: {text} ({override['outcome']})"


def _one(name: str, status: Status) -> Iterator[str]:
    yield f"{name}: {status['verdict']}"
    yield from (f"  problem: {problem}" for problem in status["problems"])
    yield from (f"  {line}" for line in _overrides(status))
    for key in ("version", "model", "shadow", "uptime_s", "clock", "store", "latency_ms", "counts", "refused"):
        if value := status.get(key):
            yield f"  {key}: " + (
                ", ".join(f"{k} {v}" for k, v in value.items()) if isinstance(value, dict) else str(value)
            )
    if site_file := status.get("site_file"):
        yield f"  site file: {site_file_text(site_file)}"
    if (error := error_text(status)) != "-":
        yield f"  error: {error}"
    for route_id, route in status.get("routes", {}).items():
        latest = f", {route['seconds'] / 60:.1f} min at {route['time']}" if route["seconds"] else ""
        reason = f" ({route['reason']})" if route.get("reason") else ""
        yield f"route {route_id}: {route['basis']}{latest}{reason}"
        if trial := trial_text(route):
            yield f"  trial: {trial}"
        for role, rows in route["scores"].items():
            for row in rows:
                yield (
                    f"  {role:8} +{row['horizon_min']:>2} min: error {row['mae_s']:.1f} s, bias "
                    f"{row['bias_s']:+.1f} s, {row['inside']:.0%} in range, {row['trips']} trips"
                )
    yield from (
        f"sign {sign_id}: {sign['state']} {sign_text(sign)} ({sign['reason']})"
        for sign_id, sign in status.get("signs", {}).items()
    )
    for source, detector in status.get("detectors", {}).items():
        if detector["state"] != "ok":
            yield f"detector {source}: {detector['state']} ({detector['reason']})"
