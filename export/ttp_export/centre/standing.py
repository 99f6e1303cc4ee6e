"""How a gateway stands at one moment: its verdict, what its signs show, and its routes' times.

Only this module decides what is still true. The pages, the metrics and DATEX II render what it gives.
"""

from datetime import datetime

from msgspec import Struct

from ttp_edge.signs.text import readable
from ttp_edge.site.schema import Site
from ttp_export.centre.fleet import MOST_PER_SITE, Gateway, Heard
from ttp_export.centre.reports import Blockage, Forecast, Override, RouteReport, Score, SignMessage, SignReport

VERDICTS = ("down", "failing", "degraded", "ok")
"""Worst first."""
SILENT_S = 300
VOUCHED_S = 90
"""A gateway reports each minute, and within seconds of an expiry. So a status this young stands for a lost message."""
USUAL_INTERVAL_S = 300
LONGEST_TEXT, MOST_LINES = 500, 24


class Face(Struct, gc=False):
    """`lines` and `phases` are what drivers see, and are empty unless `live`. `last_lines` is what was up before."""

    id: str
    state: str
    live: bool
    lines: list[str]
    phases: list[list[str]]
    last_lines: list[str]
    reason: str
    faults: list[str]
    override: Override | None
    since: datetime | None
    rows: int
    columns: int


class RouteTime(Struct, gc=False):
    """`seconds` is None unless the time may be used now. The errors are at the first horizon, on the same trips."""

    id: str
    label: str
    basis: str
    reason: str
    time: datetime | None
    expires: datetime | None
    period_s: int
    horizon_min: int
    seconds: float | None
    blockage: Blockage | None
    fallen_back: bool
    trips: int
    error_s: float | None
    snapshot_error_s: float | None


class Standing(Struct, gc=False):
    site: str
    verdict: str
    problems: list[str]
    state: str
    age_s: int | None
    clock: str
    version: str | None
    model: str | None
    shadow: str | None
    error_s: float | None
    snapshot_error_s: float | None
    detectors: int
    detectors_ok: int
    signs: list[Face]
    routes: list[RouteTime]


def standing_of(gateway: Gateway, road: Site | None, now: float) -> Standing:
    """`road` is the site as the archive knows it, which a gateway without a store never sends."""
    report = gateway.report
    # A bridge that comes back repeats an old status as if it were new, so its own stamp counts too.
    age_s = now - min(gateway.heard, report.time.timestamp()) if report.time else None
    verdict, problems = _judged(gateway, age_s or 0)
    up = verdict != "down"
    vouched = up and (age_s or 0) <= VOUCHED_S
    unheard = {sign.id: SignReport(reason="it has had no message yet") for sign in road.signs} if road else {}
    signs = list((gateway.signs or unheard).items())[:MOST_PER_SITE]
    routes = [_route(name, gateway, road, up, vouched, now) for name in list(report.routes)[:MOST_PER_SITE]]
    faces = [_face(name, sign, gateway, road, up, vouched, now) for name, sign in signs]
    if expired := [f"sign {face.id}: {face.reason}" for face in faces if face.state == "expired"]:
        verdict, problems = min(verdict, "degraded", key=VERDICTS.index), problems + expired
    return Standing(
        site=gateway.name,
        verdict=verdict,
        problems=_cut_all(problems),
        state=_cut(gateway.state),
        age_s=None if age_s is None else max(0, int(age_s)),
        clock=_cut(report.clock),
        version=report.version and _cut(report.version),
        model=report.model and _cut(report.model),
        shadow=report.shadow and _cut(report.shadow),
        error_s=_mean([(route.error_s, route.trips) for route in routes]),
        snapshot_error_s=_mean([(route.snapshot_error_s, route.trips) for route in routes]),
        detectors=len(report.detectors),
        detectors_ok=sum(detector.state == "ok" for detector in report.detectors.values()),
        signs=faces,
        routes=routes,
    )


def worst_first(standing: Standing) -> tuple[int, bool, bool, str]:
    blocked = any(route.blockage for route in standing.routes)
    overridden = any(sign.override for sign in standing.signs)
    return VERDICTS.index(standing.verdict), not blocked, not overridden, standing.site


def _judged(gateway: Gateway, age_s: float) -> tuple[str, list[str]]:
    report = gateway.report
    if gateway.state == "unreadable":
        return "down", [f"its status cannot be read: {gateway.unreadable}"]
    if gateway.state != "online" or report.time is None:
        return "down", [f"the gateway is {gateway.state}"]
    if age_s > SILENT_S:  # Behind a broken bridge, the last will never reaches the centre.
        return "down", [f"its last report is {age_s / 60:.0f} min old, or its clock is wrong"]
    if report.verdict not in VERDICTS:
        return "degraded", ["its status has no verdict that the centre knows", *report.problems]
    if (ahead_s := report.time.timestamp() - gateway.heard) > SILENT_S:
        # There is no telling how long the broker has held a retained one.
        verdict = "down" if gateway.retained else min(report.verdict, "degraded", key=VERDICTS.index)
        return verdict, [f"its clock is {ahead_s / 60:.0f} min ahead of the centre's", *report.problems]
    return report.verdict, report.problems


def _has_expired(heard: Heard[SignMessage] | Heard[Forecast], gateway: Gateway, now: float) -> bool:
    """No message outlasts its own span, whatever its clock says. A replayed recording has only that to go by."""
    expires = heard.said.expires.timestamp()
    outlasted = now - heard.at >= expires - heard.said.time.timestamp()
    return outlasted or (gateway.report.clock != "data" and now >= expires)


def _face(
    name: str, sign: SignReport, gateway: Gateway, road: Site | None, up: bool, vouched: bool, now: float
) -> Face:
    state, reason, override = sign.state, sign.reason, sign.override
    message = gateway.messages.get(name)
    message = message if message and message.said.multi == sign.multi else None
    # The message's own lines have their columns pushed apart, as on the sign.
    phases = message.said.phases if message and message.said.phases else readable(sign.multi or "")
    phases = [_cut_all(phase) for phase in phases[:6]]
    if override and (not up or (gateway.report.clock != "data" and now >= override.expires.timestamp())):
        override, lapsed = None, state == "showing"
    elif message and state in ("showing", "error") and not _was_renewed(message, gateway):
        lapsed = _has_expired(message, gateway, now)
    else:
        lapsed = False
        up = up and (vouched or bool(override) or not phases)
    if not up:
        state, reason = "unknown", "the gateway is not reporting"
    elif lapsed and phases:
        state, reason = "expired", "its message has expired, and no other has come"
    live = state not in ("unknown", "expired", "unreachable") and sign.multi is not None
    lines = [line for phase in phases for line in phase]
    made = next((each for each in road.signs if each.id == name), None) if road else None
    return Face(
        id=_cut(name),
        state=_cut(state),
        live=live,
        lines=lines if live else [],
        phases=phases if live else [],
        last_lines=[] if live else lines,
        reason=_cut(reason),
        faults=_cut_all(sign.faults),
        override=override and Override(override.expires, _cut_all(override.lines), _cut(override.outcome)),
        since=sign.since,
        rows=max([made.rows if made else 3, *map(len, phases)]),
        columns=max([made.columns if made else 16, *map(len, lines)]),
    )


def _was_renewed(message: Heard[SignMessage], gateway: Gateway) -> bool:
    """The link may lose messages. A later status that tells of a later prediction shows that it did."""
    routes = gateway.report.routes.values()
    return gateway.heard > message.at and any(route.time and route.time >= message.said.expires for route in routes)


def _route(name: str, gateway: Gateway, road: Site | None, up: bool, vouched: bool, now: float) -> RouteTime:
    route, heard = gateway.report.routes[name], gateway.forecasts.get(name)
    period_s, horizon_min = (road.interval_s, road.horizons_min[0]) if road else (USUAL_INTERVAL_S, 0)
    said: Forecast | RouteReport = route
    expires = None
    if heard and (route.time is None or heard.said.time >= route.time or heard.at > gateway.heard):
        said, expires, expired = heard.said, heard.said.expires, _has_expired(heard, gateway, now)
        first = next(iter(heard.said.horizons), None)
        seconds, horizon_min = (first.seconds, first.horizon_min) if first else (None, horizon_min)
        period_s = period_s if road else max(1, round((expires - heard.said.time).total_seconds() / 2))
    else:  # Predictions are not retained, so after a start the status is all that there is.
        seconds = route.seconds
        old = gateway.report.clock != "data" and route.time and now - route.time.timestamp() >= 2 * period_s
        expired = bool(route.time) and (not vouched or bool(old))
    basis, reason, blockage = said.basis, said.reason, said.blockage
    if not up or expired:
        basis, reason = "none", "its prediction has expired" if up else "the gateway is not reporting"
        blockage = route.blockage if up else None
    timed = basis != "none" and (seconds or 0) > 0 and not (blockage and blockage.kind != "partial")
    model = next(iter(route.scores.get("model", ())), None)
    score = model or next(iter(route.scores.get("snapshot", ())), Score())
    return RouteTime(
        id=_cut(name),
        label=_cut(next((each.label for each in road.routes if each.id == name), "") or name if road else name),
        basis=_cut(basis) if timed else "none",
        reason=_cut(reason),
        time=said.time,
        expires=expires,
        period_s=period_s,
        horizon_min=horizon_min,
        seconds=seconds if timed else None,
        blockage=blockage,
        fallen_back=route.fallen_back,
        trips=int(score.trips),
        error_s=model.mae_s if model else None,
        snapshot_error_s=model.snapshot_mae_s if model else score.mae_s,
    )


def _mean(weighted: list[tuple[float | None, int]]) -> float | None:
    known = [(value, trips) for value, trips in weighted if value is not None and trips > 0]
    return round(sum(value * trips for value, trips in known) / sum(t for _, t in known), 1) if known else None


def _cut(text: str) -> str:
    return text if len(text) <= LONGEST_TEXT else text[:LONGEST_TEXT] + "…"


def _cut_all(texts: list[str]) -> list[str]:
    return [_cut(text) for text in texts[:MOST_LINES]]
