"""`ttp-edge demo --fleet`: six real gateways and the centre, on a morning when most of them have something to tell."""

import http.client
import json
import shutil
import subprocess
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

from msgspec.structs import replace
from paho.mqtt.client import Client

from ttp_edge.cli.table import aligned
from ttp_edge.errors import InputError
from ttp_edge.files import write_whole
from ttp_edge.log import note
from ttp_edge.mqtt.broker import broker_for, connected, subscribe
from ttp_edge.mqtt.payloads import Override, encode
from ttp_edge.mqtt.topics import Topics
from ttp_edge.readings import Reading
from ttp_edge.recordings.play import feed
from ttp_edge.site import Site, load_site
from ttp_export.demo import road
from ttp_export.demo.broker import LOOPBACK, embedded_broker, free_port
from ttp_export.demo.show import BLOCKED_TEXT, HISTORY_DAYS, WARM_UP_HOUR, Inbox, clock_of, prepare, running
from ttp_export.pipeline.trainer import Plan

TODAY = road.FIRST_DAY.timestamp() + HISTORY_DAYS * 86_400
FREEZE_HOUR, POWER_CUT_HOUR, OVERRIDE_HOUR, LAST_HOUR = 8.0, 9.0, 9.5, 10.4
PLAYING_SHARE, LONGEST_PLAY_S = 0.4, 40
"""The rest of the duration is for looking at the closure."""
PATIENCE_S = 120
PLAN = Plan("gbdt", {"trees": 40, "rate": 0.15})
"""This demo is about the fleet, and the default recipe would take longer than all the rest of it."""
DESTINATIONS = ("airport", "downtown", "harbour", "stadium", "tunnel", "university")
CLOSED, FROZEN, UNPOWERED, OVERRIDDEN, UNTRAINED = "harbour", "downtown", "tunnel", "stadium", "university"


@dataclass(frozen=True)
class _Gantry:
    site: Site
    intervals: dict[float, list[Reading]]
    process: "subprocess.Popen[bytes]"


def show_fleet(folder: Path, duration_s: float, address: str | None) -> None:
    note("Simulating six freeways, which share one model. All the data in this demo is simulated.")
    mornings = {place: _morning(place, seed) for seed, place in enumerate(DESTINATIONS, 1)}
    first = prepare(folder, road.site_toml(), road.simulate(HISTORY_DAYS).readings, mornings["airport"], PLAN)
    shutil.rmtree(
        home := folder / "fleet", ignore_errors=True
    )  # An earlier run's stores are ahead of this one's clock.
    home.mkdir()
    inbox, port = Inbox(), free_port()
    with ExitStack() as stack:
        address = address or stack.enter_context(embedded_broker())
        client = stack.enter_context(connected(broker_for(first.mqtt, address, folder), inbox.put))
        options = ["--broker", address, "--state", str(home / "centre"), "--listen", f"{LOOPBACK}:{port}"]
        stack.enter_context(running(home / "centre.log", "centre", *options))
        gantries = {place: _start(stack, client, home, address, place, mornings[place]) for place in DESTINATIONS}
        names = {gantry.site.name for gantry in gantries.values()}
        subscribe(client, [Topics(name).prediction("main") for name in names])
        _fleet_when(port, lambda sites: names <= {site["site"] for site in sites if site["state"] == "online"})
        note(f"Six gateways and the centre are running. The fleet page is at http://{LOOPBACK}:{port}/")
        ends = time.monotonic() + duration_s
        _play(client, inbox, gantries, min(PLAYING_SHARE * duration_s, LONGEST_PLAY_S))
        troubled = [gantries[place].site.name for place in (CLOSED, FROZEN, UNPOWERED)]
        sites = _fleet_when(port, lambda sites: all(s["problems"] for s in sites if s["site"] in troubled))
        print(_table([site for site in sites if site["site"] in names]), flush=True)
        if (left_s := ends - time.monotonic()) > 1:
            note(f"The morning stops here. The page stays for {left_s:.0f} s more, or until Ctrl-C.")
            time.sleep(left_s)
    note(f"To read what the centre collected: ttp-edge history --state {home / 'centre'} --site {troubled[0]}")


def _morning(place: str, seed: int) -> list[Reading]:
    day = road.simulate(1, seed, closure=place == CLOSED).readings
    moved = [replace(reading, time=reading.time + HISTORY_DAYS * 86_400) for reading in day]
    morning = [reading for reading in moved if WARM_UP_HOUR <= (reading.time - TODAY) / 3600 < LAST_HOUR]
    if place != FROZEN:
        return morning
    later = [r for r in morning if r.source == "km5" and r.time >= TODAY + 3600 * FREEZE_HOUR]
    return [replace(later[0], time=reading.time) if reading in later else reading for reading in morning]


def _start(stack: ExitStack, client: Client, home: Path, address: str, place: str, morning: list[Reading]) -> _Gantry:
    text = road.site_toml(f"demo-{place}", BLOCKED_TEXT).replace("AIRPORT", place.upper()) + "allow_override = true\n"
    write_whole(site_file := home / f"{place}.toml", text.encode())
    site = load_site(site_file)
    for topic in (Topics(site.name).status, Topics(site.name).sign_state("gantry")):
        stack.callback(client.publish, topic, b"", retain=True)  # The broker may be the user's own.
    model = [] if place == UNTRAINED else ["--model", str(home.parent / "model.ttp")]
    options = [*model, "--broker", address, "--clock", "data", "--state", str(home / place)]
    process = stack.enter_context(running(home / f"{place}.log", "run", site_file, *options))
    return _Gantry(site, {start: list(group) for start, group in groupby(morning, lambda r: r.time)}, process)


def _play(client: Client, inbox: Inbox, gantries: dict[str, _Gantry], duration_s: float) -> None:
    alive, starts = dict(gantries), list(gantries[CLOSED].intervals)
    for start in starts:
        due, hour = time.monotonic() + duration_s / len(starts), (start - TODAY) / 3600
        clock = clock_of(gantries[CLOSED].site, start)
        if hour == FREEZE_HOUR:
            note(f"{clock}  A detector freezes on the way to the {FROZEN} exit.")
        elif hour == POWER_CUT_HOUR:
            note(f"{clock}  The {UNPOWERED}'s gateway loses its power.")
            alive.pop(UNPOWERED).process.kill()
        elif hour == OVERRIDE_HOUR:
            note(f"{clock}  An operator puts a message on the {OVERRIDDEN}'s sign.")
            override = Override(
                start, start + 7200, phases=[["STADIUM EVENT", "TODAY 1 PM"], ["PARKING", "USE EXIT 9"]]
            )
            client.publish(Topics(gantries[OVERRIDDEN].site.name).override("gantry"), encode(override))
        elif hour == road.CLOSED_HOURS[0]:
            note(f"{clock}  Every lane to the {CLOSED} is closed. Its gateway is not told.")
        for gantry in alive.values():
            feed(client, gantry.site, gantry.intervals[start], speed=0)
            inbox.next_on(Topics(gantry.site.name).prediction("main"))
        time.sleep(max(0.0, due - time.monotonic()))


def _fleet_when(port: int, is_ready: Callable[[list[Any]], bool]) -> list[Any]:
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        with suppress(OSError), closing(http.client.HTTPConnection(LOOPBACK, port, timeout=PATIENCE_S)) as connection:
            connection.request("GET", "/api/sites")
            sites: list[Any] = json.load(connection.getresponse())["sites"]
            if is_ready(sites):
                return sites
        time.sleep(0.2)
    raise InputError("the centre did not hear from every gateway; see the logs in the demo's folder, under fleet/")


def _table(sites: list[Any]) -> str:
    rows = [["site", "verdict", "sign", "problem"]]
    for site in sites:
        face = " / ".join(line for sign in site["signs"] for line in sign["lines"])
        rows.append([site["site"], site["verdict"], face or "-", "".join(site["problems"][:1])])
    return aligned(rows, len(rows[0]))
