"""The fleet as Prometheus text. The names differ from a gateway's own, so that scraping both doubles nothing."""

from collections.abc import Iterator, Mapping, Sequence

from prometheus_client import generate_latest
from prometheus_client.core import Metric

from ttp_export.centre.standing import VERDICTS, Standing

HELP = {
    "centre_broker_connected": "1 while the centre is connected to its broker.",
    "centre_messages_total": "Statuses, sign messages and predictions heard.",
    "centre_unreadable_total": "Those that could not be read.",
    "centre_intervals_total": "Intervals collected into the archive.",
    "centre_archive_ok": "1 while the history can be written.",
    "fleet_sites": "Sites with this verdict.",
    "site_info": "The site's version and bundles.",
    "site_verdict": "1 for the site's verdict, and 0 for the others.",
    "site_report_age_seconds": "Since the site's last status.",
    "site_detectors": "Detectors of the site.",
    "site_detectors_ok": "Detectors that are well.",
    "site_travel_time_seconds": "The route's time, while it may be used.",
    "site_route_blocked": "1 while the route has a blockage of this kind.",
    "site_route_fallen_back": "1 while the route's model is set aside for its errors.",
    "site_error_seconds": "Mean absolute error at the first horizon.",
    "site_scored_trips": "Trips behind that error.",
    "site_sign_state": "1 for the sign's state.",
    "site_sign_override": "1 while the sign has an override.",
}
Sample = tuple[str, dict[str, str], float]


class _Families(dict[str, Metric]):
    def collect(self) -> Iterator[Metric]:
        return iter(self.values())


def prometheus(standings: Sequence[Standing], own: Mapping[str, float]) -> bytes:
    """`own` holds the centre's figures, by the rest of their names."""
    samples: list[Sample] = [(f"centre_{name}", {}, value) for name, value in own.items()]
    samples += [("fleet_sites", {"verdict": v}, sum(site.verdict == v for site in standings)) for v in VERDICTS]
    samples += [sample for site in standings for sample in _samples(site)]
    families = _Families()
    for name, labels, value in samples:
        if name not in families:
            kind = "counter" if name.endswith("_total") else "gauge"
            families[name] = Metric(f"ttp_{name.removesuffix('_total')}", HELP[name], kind)
        families[name].add_sample(f"ttp_{name}", labels, value)
    return generate_latest(families)


def _samples(standing: Standing) -> Iterator[Sample]:
    site = {"site": standing.site}
    about = {"version": standing.version or "", "model": standing.model or "", "shadow": standing.shadow or ""}
    yield "site_info", site | about, 1
    yield from (("site_verdict", site | {"verdict": verdict}, standing.verdict == verdict) for verdict in VERDICTS)
    if standing.age_s is not None:
        yield "site_report_age_seconds", site, standing.age_s
    if standing.verdict == "down":  # The rest would be old news, and would raise alerts beside the one that matters.
        return
    yield "site_detectors", site, standing.detectors
    yield "site_detectors_ok", site, standing.detectors_ok
    for route in standing.routes:
        labels = site | {"route": route.id}
        if route.seconds is not None:
            yield "site_travel_time_seconds", labels, route.seconds
        if route.blockage:
            yield "site_route_blocked", labels | {"kind": route.blockage.kind}, 1
        yield "site_route_fallen_back", labels, route.fallen_back
        yield "site_scored_trips", labels, route.trips
        for role, error_s in (("model", route.error_s), ("snapshot", route.snapshot_error_s)):
            if error_s is not None:
                yield "site_error_seconds", labels | {"of": role}, error_s
    for sign in standing.signs:
        yield "site_sign_state", site | {"sign": sign.id, "state": sign.state}, 1
        yield "site_sign_override", site | {"sign": sign.id}, sign.override is not None
