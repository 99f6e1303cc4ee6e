"""The checks of `ttp-edge doctor`."""

import os
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

from ttp_edge.cli import installed
from ttp_edge.cli.permissions import denied_reads, denied_writes
from ttp_edge.cli.status import gather
from ttp_edge.daemon.clock import EARLIEST_BELIEVABLE
from ttp_edge.errors import InputError
from ttp_edge.host import is_clock_synchronized
from ttp_edge.model.runtime import load_models
from ttp_edge.monitoring.status import Status
from ttp_edge.monitoring.summaries import site_file_text
from ttp_edge.monitoring.verdict import feed_problems, listed
from ttp_edge.mqtt.broker import Broker, broker_for
from ttp_edge.signs.ntcip import objects
from ttp_edge.signs.ntcip.login import client_for
from ttp_edge.signs.ntcip.snmp import SignError
from ttp_edge.site import load_site
from ttp_edge.site.schema import Sign, Site
from ttp_edge.updates.deployments import Deployments, id_of, site_file_in_force
from ttp_edge.updates.site_files import SiteFile

LEAST_FREE_MB = 5


class Patient(NamedTuple):
    site_file: Path
    model: Path | None
    address: str | None
    state: Path | None
    acl: Path | None
    should_run: bool


class Finding(NamedTuple):
    level: Literal["ok", "warning", "BROKEN"]
    subject: str
    text: str


def findings(patient: Patient) -> Iterator[Finding]:
    try:
        site = load_site(patient.site_file)
        yield Finding("ok", "site file", f"{site.name}, from {patient.site_file}")
    except InputError as error:
        yield Finding("BROKEN", "site file", str(error))
        try:
            site = installed.site_in_force(patient.site_file, patient.state or patient.site_file.parent)
        except InputError:
            return
    try:
        in_force = site_file_in_force(site, patient.site_file, patient.state)
    except InputError as error:
        yield Finding("BROKEN", "deployed site file", str(error))
        in_force = SiteFile(site, site, patient.site_file)
    if in_force.deployed or in_force.replaced:
        yield Finding("ok", "deployed site file", installed.which_is_in_force(in_force, patient.state))
    site = in_force.site
    folder, status = patient.site_file.parent, None
    broker, missing = _secrets(site, patient)
    yield Finding("BROKEN", "secrets", missing[0]) if missing else Finding("ok", "secrets", "all can be read")
    if broker:
        try:
            status = gather(broker, site.name).get(site.name)
        except InputError as error:
            yield Finding("BROKEN", "broker", str(error))
        else:
            yield Finding("ok", "broker", f"{broker} answers")
            yield _permissions(site, broker, patient.acl)
            yield from _gateway(status, patient.should_run)
    running = status if status and status["verdict"] != "down" else None
    if running and "site_file" in running and running["site_file"]["id"] != in_force.deployed:
        remedy = "reload it to change that" if patient.state else "give the --state of run to check that one"
        yield Finding(
            "warning", "site file", f"the running gateway's is {site_file_text(running['site_file'])}; {remedy}"
        )
    yield _model(site, patient, running)
    yield _clock(running)
    yield _disk(site, patient.state, running)
    yield _readings(running)
    yield from (_sign(sign, folder, running) for sign in site.signs)


def _secrets(site: Site, patient: Patient) -> tuple[Broker | None, list[str]]:
    folder, broker, missing = patient.site_file.parent, None, []
    try:
        broker = broker_for(site.mqtt, patient.address, folder)
    except InputError as error:
        missing.append(str(error))
    # A variable belongs to the service, and is not set here.
    for sign in (sign for sign in site.signs if sign.address and (sign.community_file or not sign.community_env)):
        try:
            client_for(sign, folder).close()
        except InputError as error:
            missing.append(str(error))
    return broker, missing


def _permissions(site: Site, broker: Broker, acl: Path | None) -> Finding:
    who = f"user {broker.username!r}" if broker.username else "an anonymous client"
    writes, reads = denied_writes(site, broker), denied_reads(site, broker, acl)
    if lacking := [f"write {topic}" for topic in writes or ()] + [f"read {topic}" for topic in reads or ()]:
        return Finding("BROKEN", "login and ACL", f"{who} may not {listed(lacking)}; grant that in the broker's ACL")
    if writes is None:
        return Finding("warning", "login and ACL", f"{who} may log in; the broker does not say what it may write")
    return Finding("ok", "login and ACL", f"{who} may write{'' if reads is None else ' and read'} the site's topics")


def _gateway(status: Status | None, should_run: bool) -> Iterator[Finding]:
    if status is None or status["verdict"] == "down":
        why = status["problems"][0] if status else "it has not reported to this broker"
        remedy = "see journalctl -u ttp-edge" if should_run else "start ttp-edge run"
        yield Finding("BROKEN" if should_run else "warning", "gateway", f"{why}; {remedy}")
        return
    yield Finding("ok", "gateway", f"version {status['version']}, up for {status['uptime_s']} s at its last report")
    for notice in status.get("notices", ()):
        if not notice.startswith(("a bundle", "the clock")):  # Those have lines of their own.
            yield Finding("BROKEN" if notice.startswith("another") else "warning", "gateway", notice)


def _model(site: Site, patient: Patient, status: Status | None) -> Finding:
    serving = status["model"] if status else None
    passed_over = [notice for notice in status.get("notices", ()) if notice.startswith("a bundle")] if status else []
    paths = Deployments(patient.state, site, patient.model).in_use() if patient.state else [patient.model]
    failures = []
    for path in filter(None, paths):
        try:
            name = id_of(load_models(path, site))
        except InputError as error:
            failures.append(str(error))
            continue
        if failures:
            return Finding("warning", "model", f"bundle {name} stands in, because {failures[0]}")
        if passed_over:
            return Finding("warning", "model", f"bundle {name} fits the site, but at the start {passed_over[0]}")
        return Finding("ok", "model", f"bundle {name} fits the site, and passes its check on this CPU")
    if failures:
        meanwhile = f". Meanwhile the gateway serves {serving} where it can" if serving else ""
        return Finding("BROKEN", "model", failures[0] + meanwhile)
    if serving or passed_over:
        said = passed_over[0] if passed_over else f"the gateway serves {serving}"
        return Finding("warning", "model", f"{said}; give the --model and --state of run to check it")
    return Finding("ok", "model", "there is none, so the snapshot serves")


def _clock(status: Status | None) -> Finding:
    remedy = "give it an NTP server, or set it with timedatectl"
    behind = [notice for notice in status.get("notices", ()) if notice.startswith("the clock")] if status else []
    if behind:
        return Finding("warning", "clock", f"{behind[0].rpartition(';')[0]}; {remedy}")
    if time.time() < EARLIEST_BELIEVABLE:
        return Finding("warning", "clock", f"it is not set, so the time comes from the readings; {remedy}")
    return Finding("ok", "clock", time.strftime("%Y-%m-%d %H:%M:%S %Z") + ", by NTP" * is_clock_synchronized())


def _disk(site: Site, state: Path | None, status: Status | None) -> Finding:
    if status and status["store"] not in ("ok", "off"):
        return Finding("warning" if "damaged rows" in status["store"] else "BROKEN", "disk", status["store"])
    if state is None and status and status["store"] == "ok":
        return Finding("warning", "disk", "the gateway keeps a store; give the --state of run to check its disk")
    if state is None:
        return Finding("ok", "disk", "no state folder was named, so nothing is kept")
    folder = next(folder for folder in (state, *state.resolve().parents) if os.access(folder, os.F_OK))
    free_mb = shutil.disk_usage(folder).free // 10**6
    if hasattr(os, "statvfs") and os.statvfs(folder).f_flag & os.ST_RDONLY:
        return Finding("warning", "disk", f"{state} is read-only, so nothing is recorded; mount a writable disk there")
    if free_mb < max(LEAST_FREE_MB, site.store.max_mb):
        level: Literal["BROKEN", "warning"] = "BROKEN" if free_mb < LEAST_FREE_MB else "warning"
        return Finding(level, "disk", f"{state} has {free_mb} MB free; make room, or lower store.max_mb")
    if folder != state and os.access(folder, os.X_OK):
        return Finding("warning", "disk", f"{state} does not exist; check the path, unless the gateway has yet to run")
    return Finding("ok", "disk", f"{state} has {free_mb} MB free")


def _readings(status: Status | None) -> Finding:
    if status is None:
        return Finding("warning", "readings", "not known until the gateway runs")
    detectors = status["detectors"]
    unwell = [name for name, detector in detectors.items() if detector["state"] != "ok"]
    if problem := next(feed_problems(status), ""):
        return Finding("warning" if len(unwell) < len(detectors) else "BROKEN", "readings", problem)
    if not status["counts"].get("readings"):
        return Finding(
            "warning", "readings", "none since it started; wait an interval, or watch with ttp-edge check SITE --listen"
        )
    if unwell:
        first = f"{unwell[0]}: {detectors[unwell[0]]['reason']}"
        return Finding("warning", "readings", f"not well: {listed(unwell)} ({first}); see ttp-edge status")
    return Finding("ok", "readings", f"all {len(detectors)} sources are heard")


def _sign(sign: Sign, folder: Path, status: Status | None) -> Finding:
    subject = f"sign {sign.id}"
    if state := status["signs"].get(sign.id) if status else None:
        text = f"{state['state']} {state['multi'] or ''}".strip() + f" ({state['reason']})"
        if state["state"] == "error" and "override" in state:
            return Finding("BROKEN", subject, f"{text}; an override is in force, which ttp-edge override --end ends")
        if state["state"] in ("unreachable", "error"):
            return Finding("BROKEN", subject, f"{text}; stop the gateway and try ttp-edge sign-test")
        if state["faults"]:
            return Finding("warning", subject, f"{text}; it reports {', '.join(state['faults'])}")
        return Finding("ok", subject, text)
    if not sign.address:
        return Finding("ok", subject, "its messages go over MQTT, and there is none yet")
    try:
        client = client_for(sign, folder)
        client.number(objects.CONTROL_MODE)
        client.close()
    except (InputError, SignError) as error:
        return Finding("BROKEN", subject, str(error))
    return Finding("ok", subject, f"{sign.address} answers")
