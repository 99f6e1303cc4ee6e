"""The making of a gateway's status, from what each of its parts knows."""

import time
from collections import deque
from collections.abc import Iterator
from typing import TYPE_CHECKING, Protocol

from ttp_edge import __version__
from ttp_edge.core.engine import Engine
from ttp_edge.daemon.clock import Clock
from ttp_edge.daemon.settings import Settings
from ttp_edge.daemon.sign_outputs import SignOutputs
from ttp_edge.daemon.twin import INSTANCE, TwinWatch
from ttp_edge.monitoring.reports import detector_report, route_report, site_file_report
from ttp_edge.monitoring.status import Status
from ttp_edge.monitoring.verdict import judged
from ttp_edge.mqtt.link import Link
from ttp_edge.readings import iso
from ttp_edge.site.schema import Site
from ttp_edge.updates.deployments import Deployments, Loaded, id_of

if TYPE_CHECKING:
    from ttp_edge.daemon.history import HistorySender
    from ttp_edge.store.recorder import Recorder


class Parts(Protocol):
    site: Site
    settings: Settings
    engine: Engine
    clock: Clock
    link: Link
    signs: SignOutputs
    twin: TwinWatch
    loaded: Loaded
    deployments: Deployments | None
    recorder: "Recorder | None"
    history: "HistorySender | None"
    started: float
    delays_s: deque[float]
    refused_reload: str


def status_of(gateway: Parts, state: str) -> Status:
    engine, delays = gateway.engine, sorted(gateway.delays_s)
    shares = (("median", 0.5), ("p99", 0.99)) if delays else ()
    return judged(
        Status(
            state=state,
            site=gateway.site.name,
            time=iso(int(time.time() + gateway.clock.behind_s), gateway.site.zone),
            version=__version__,
            model=id_of(gateway.loaded.serving),
            shadow=id_of(gateway.loaded.shadow),
            site_file=site_file_report(gateway.settings.site_file.deployed, gateway.settings.site_file.replaced),
            uptime_s=int(time.monotonic() - gateway.started),
            clock=gateway.clock.source,
            clock_steps=gateway.clock.steps,
            broker=gateway.link.problem or "ok",
            store=_store_state(gateway),
            counts=dict(engine.counts),
            refused=dict(engine.refused),
            latency_ms={name: round(delays[int(share * len(delays))] * 1000, 3) for name, share in shares},
            routes={name: route_report(predictor, gateway.site) for name, predictor in engine.predictors.items()},
            detectors={name: detector_report(each, engine) for name, each in engine.window.detectors.items()},
            signs={name: gateway.signs.described(name) for name in gateway.signs.states},
            instance=INSTANCE,
            public_key=gateway.site.updates.public_key if gateway.site.updates else None,
            notices=list(_notices(gateway)),
            verdict="ok",
            problems=[],
        )
    )


def _store_state(gateway: Parts) -> str:
    recorder = gateway.recorder
    return (recorder.problem or gateway.signs.overrides.problem or recorder.damage or "ok") if recorder else "off"


def _notices(gateway: Parts) -> Iterator[str]:
    if gateway.refused_reload:
        yield f"a reload was refused, and the old settings stay in force: {gateway.refused_reload}"
    yield from filter(None, (gateway.settings.problem, gateway.settings.passed_over))
    if gateway.deployments:
        yield from (f"a bundle was passed over: {why}" for why in gateway.deployments.passed_over)
        yield from filter(None, [gateway.deployments.problem])
    if gateway.history and gateway.history.problem:
        yield gateway.history.problem
    if gateway.clock.behind_s:
        yield f"the clock is {gateway.clock.behind_s:.0f} s behind, so the time comes from the readings; set it"
    if gateway.twin.is_heard(time.monotonic()):
        yield f"another gateway is also named {gateway.site.name}, and writes on the same topics; rename one"
