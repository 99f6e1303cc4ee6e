"""The routes."""

import gzip
import sqlite3
import threading
import time
from collections.abc import Callable, Collection
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flask import Flask, Response, abort, request
from werkzeug.exceptions import HTTPException

from ttp_edge.errors import InputError, first_line
from ttp_edge.monitoring.hosts import is_known_host
from ttp_edge.mqtt.payloads import encode
from ttp_edge.site.schema import Site
from ttp_export.centre.archive import Archive
from ttp_export.centre.datex2 import Supplier, publication
from ttp_export.centre.fleet import Fleet, Gateway
from ttp_export.centre.metrics import prometheus
from ttp_export.centre.site_view import route_history, sign_changes
from ttp_export.centre.standing import Standing, standing_of, worst_first

JSON, XML = "application/json", "application/xml; charset=utf-8"
METRICS = "text/plain; version=0.0.4; charset=utf-8"
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
USUAL_HOURS, MOST_HOURS = 6, 168
REUSED_FOR_COSTS = 10


@dataclass(frozen=True)
class Sources:
    """All that the web's threads may see of the centre."""

    fleet: Fleet
    road_of: Callable[[str], Site | None]
    state: Path
    archive_problem: Callable[[], str] = str
    now: Callable[[], float] = time.time

    def standings(self) -> list[Standing]:
        now = self.now()
        return sorted((standing_of(g, self.road_of(g.name), now) for g in self.fleet.gateways()), key=worst_first)

    def problems(self) -> list[str]:
        return [text for text in (self.fleet.broker, self.archive_problem()) if text not in ("", "ok")]


class _Shared:
    """One answer for all who ask, kept for ten times what it cost to make: a room of screens costs no more than one."""

    def __init__(self, make: Callable[[], bytes], kind: str, longest_s: float) -> None:
        self._make, self._kind, self._longest_s, self._lock = make, kind, longest_s, threading.Lock()
        self._until, self._plain, self._packed = 0.0, b"", b""

    def __call__(self) -> Response:
        with self._lock:
            if (began := time.monotonic()) >= self._until:
                cost_s = -time.thread_time()
                self._plain = self._make()
                self._packed = gzip.compress(self._plain, 1)
                self._until = began + min(REUSED_FOR_COSTS * (cost_s + time.thread_time()), self._longest_s)
            if request.accept_encodings["gzip"]:
                return Response(self._packed, content_type=self._kind, headers={"Content-Encoding": "gzip"})
            return Response(self._plain, content_type=self._kind)


def make_app(sources: Sources, host_names: Collection[str], supplier: Supplier, longest_reuse_s: float = 2.0) -> Flask:
    app = Flask(__name__, static_folder="files")

    def sites() -> bytes:
        return encode({"time": sources.now(), "problems": sources.problems(), "sites": sources.standings()})

    def metrics() -> bytes:
        own: dict[str, float] = {f"{name}_total": count for name, count in sources.fleet.counts.items()}
        own |= {"broker_connected": sources.fleet.broker == "ok", "archive_ok": not sources.archive_problem()}
        return prometheus(sources.standings(), own)

    def datex2() -> bytes:
        return publication(sources.standings(), supplier, sources.now())

    app.add_url_rule("/", "fleet_page", lambda: app.send_static_file("fleet.html"))
    app.add_url_rule("/site", "site_page", lambda: app.send_static_file("site.html"))
    for path, make, kind in (("/api/sites", sites, JSON), ("/metrics", metrics, METRICS), ("/datex2", datex2, XML)):
        app.add_url_rule(path, path, _Shared(make, kind, longest_reuse_s))

    @app.get("/api/site")
    def site() -> Response:
        gateway = sources.fleet.gateway(request.args.get("name", ""))
        if gateway is None:
            abort(404, "no gateway of that name has reported")
        hours = min(max(request.args.get("hours", USUAL_HOURS, int), 1), MOST_HOURS)
        return Response(encode(_site(sources, gateway, request.args.get("route", ""), hours)), content_type=JSON)

    @app.get("/healthz")
    def healthz() -> Response:
        problems = sources.problems()
        text = "\n".join(["failing" if problems else "ok", *problems, ""])
        return Response(text, 503 if problems else 200, mimetype="text/plain")

    @app.before_request
    def check_host() -> None:
        if not is_known_host(request.headers.get("Host", "localhost"), host_names):
            abort(421, "the centre does not go by that name; use its address, or start it with --host-name NAME")

    @app.after_request
    def guard(response: Response) -> Response:
        response.headers.update(HEADERS)
        return response

    @app.errorhandler(HTTPException)
    def in_plain_words(error: HTTPException) -> Response:
        return Response(f"{error.description}\n", error.code, error.get_headers()[1:], mimetype="text/plain")

    return app


def _site(sources: Sources, gateway: Gateway, route_id: str, hours: int) -> dict[str, Any]:
    report, now, road = gateway.report, sources.now(), sources.road_of(gateway.name)
    route_id = route_id if route_id in report.routes else next(iter(report.routes), "")
    trail = sources.fleet.trail(gateway.name, route_id)
    last = now
    if report.clock == "data":
        stamps = [route.time.timestamp() for route in report.routes.values() if route.time]
        last = max([*stamps, *(heard.said.time.timestamp() for heard in gateway.forecasts.values())], default=now)
    first, problems, history, record = last - 3600 * hours, sources.problems(), None, None
    try:
        with closing(Archive(sources.state, writing=False)) as archive:
            record = sign_changes(archive, gateway.name, first)
            road = archive.site(gateway.name) or road
            route = next((r for r in road.routes if route_id in (r.id, "")), None) if road else None
            history = route_history(archive, road, route, first, last) if road and route else None
    except (InputError, sqlite3.Error) as error:
        problems.append(f"the archive cannot be read: {first_line(error)}")
    return {
        "problems": problems,
        "site": standing_of(gateway, road, now),
        "uptime_s": report.uptime_s,
        "detectors": [{"id": name, "state": d.state, "reason": d.reason} for name, d in report.detectors.items()],
        "timezone": road.timezone if road else None,
        "route": route_id,
        "scores": report.routes[route_id].scores if route_id in report.routes else {},
        "first": first,
        "last": last,
        "predictions": [point for point in trail if point[0] >= first],
        "history": history,
        "record": record,
    }
