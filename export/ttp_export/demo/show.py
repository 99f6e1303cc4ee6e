"""The demo's steps: simulate, train, start the real daemon, and feed it a rush hour."""

import json
import queue
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from io import StringIO
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from paho.mqtt.client import Client, MQTTMessage

from ttp_edge.errors import InputError
from ttp_edge.files import write_whole
from ttp_edge.log import note
from ttp_edge.mqtt.broker import broker_for, connected, subscribe
from ttp_edge.mqtt.topics import Topics
from ttp_edge.readings import Reading
from ttp_edge.recordings.clean_csv import write_csv
from ttp_edge.recordings.play import feed
from ttp_edge.site import Site, load_site
from ttp_edge.site.legs import legs_of
from ttp_export.demo import road
from ttp_export.demo.broker import LOOPBACK, embedded_broker, free_port
from ttp_export.demo.screen import Moment, screen
from ttp_export.pipeline.trainer import Plan, train
from ttp_export.progress import progress

HISTORY_DAYS = 15
WARM_UP_HOUR, FIRST_HOUR, LAST_HOUR = 4.5, 6.5, 11
ANSWER_S = 30
QUICK = Plan(settings={"trees": 80, "steps": 1000})
BLOCKED_TEXT = "ROAD CLOSED"
MARK = ".made-by-the-demo"


class Inbox:
    def __init__(self) -> None:
        self._messages: queue.Queue[MQTTMessage] = queue.Queue()
        self.put = self._messages.put

    def next_on(self, topic: str) -> Any:
        while True:
            try:
                message = self._messages.get(timeout=ANSWER_S)
            except queue.Empty:
                raise InputError(f"the gateway said nothing on {topic}; see its log in the demo's folder") from None
            if message.topic == topic and not message.retain:
                return json.loads(message.payload)


def show(folder: Path, duration_s: float, address: str | None, closure: bool = False) -> None:
    note("Simulating a freeway with a bottleneck. All the data in this demo is simulated.")
    traffic = road.simulate(HISTORY_DAYS + 1, closure=closure)
    today = road.FIRST_DAY.timestamp() + HISTORY_DAYS * 86_400
    morning = [r for r in traffic.readings if WARM_UP_HOUR <= (r.time - today) / 3600 < LAST_HOUR]
    site_text = road.site_toml(blocked_text=BLOCKED_TEXT if closure else "")
    site = prepare(folder, site_text, [r for r in traffic.readings if r.time < today], morning)
    inbox, topics = Inbox(), Topics(site.name)
    with ExitStack() as stack:
        address = address or stack.enter_context(embedded_broker())
        client = stack.enter_context(connected(broker_for(site.mqtt, address, folder), inbox.put))
        subscribe(client, [topics.status, topics.prediction("main"), topics.sign("gantry")])
        page = f"{LOOPBACK}:{free_port()}"
        options = ["--model", str(folder / "model.ttp"), "--broker", address, "--clock", "data", "--page", page]
        stack.enter_context(running(folder / "gateway.log", "run", folder / "site.toml", *options))
        while inbox.next_on(topics.status)["state"] != "online":
            pass
        note(f"The gateway is running behind the broker at {address}. Here comes the morning rush.")
        note(f"Its page is at http://{page}/")
        if closure:
            start, end = (clock_of(site, today + hour * 3600) for hour in road.CLOSED_HOURS)
            note(f"Every lane will be closed from {start} to {end}. The gateway is not told.")
        moments = _play(client, inbox, site, traffic, morning, today + FIRST_HOUR * 3600, duration_s)
    errors_s = [(m.predicted_s - m.true_s, m.snapshot_s - m.true_s) for m in moments if m.predicted_s and m.snapshot_s]
    if untimed := len(moments) - len(errors_s):
        note(f"{untimed} of {len(moments)} moments had no predicted time or no snapshot, and are not in the mean.")
    ours, theirs = np.abs(errors_s).mean(axis=0)
    note(f"Mean error: {ours:.0f} s predicted, {theirs:.0f} s by snapshot. To go on from here:")
    note(f"  ttp-edge replay {folder / 'site.toml'} {folder / 'morning.csv'} --model {folder / 'model.ttp'}")


def clock_of(site: Site, moment: float) -> str:
    return datetime.fromtimestamp(moment, site.zone).strftime("%H:%M")


def prepare(folder: Path, site_text: str, history: list[Reading], morning: list[Reading], plan: Plan = QUICK) -> Site:
    if folder.exists() and not (folder / MARK).exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: it holds files that the demo did not make; choose another with --folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}; choose another with --folder") from None
    write_whole(folder / MARK, b"")
    write_whole(folder / "site.toml", site_text.encode())
    site = load_site(folder / "site.toml")
    for name, readings in (("history.csv", history), ("morning.csv", morning)):
        write_csv(readings, site.zone, (), text := StringIO())
        write_whole(folder / name, text.getvalue().encode())
    with progress(f"training on {HISTORY_DAYS} days") as advance:
        trained = train(site, history, plan, advance)
    write_whole(folder / "model.ttp", trained.bundle)
    note(trained.summary)
    return site


@contextmanager
def running(log_file: Path, *arguments: str | Path) -> Iterator["subprocess.Popen[bytes]"]:
    """A `ttp-edge` command in a process of its own."""
    with log_file.open("wb") as log:
        process = subprocess.Popen([sys.executable, "-m", "ttp_edge", *arguments], stderr=log, stdin=subprocess.DEVNULL)
    try:
        yield process
    finally:
        process.terminate()
        process.wait(10)


def _play(
    client: Client,
    inbox: Inbox,
    site: Site,
    traffic: road.Traffic,
    readings: list[Reading],
    first: float,
    duration_s: float,
) -> list[Moment]:
    topics, legs, moments = Topics(site.name), legs_of(site, site.routes[0]), []
    pause_s = duration_s / ((LAST_HOUR - FIRST_HOUR) * 3600 / site.interval_s)
    with screen() as display:
        for start, group in groupby(readings, lambda reading: reading.time):
            due, interval = time.monotonic() + pause_s, {reading.source: reading for reading in group}
            feed(client, site, interval.values(), speed=0)
            prediction, message = inbox.next_on(topics.prediction("main")), inbox.next_on(topics.sign("gantry"))
            if start >= first:
                end = start + site.interval_s
                speeds = np.array([interval[name].speed for name in legs.sources])
                timed = prediction["basis"] != "none"
                moments.append(
                    Moment(
                        clock_of(site, end),
                        message["lines"],
                        predicted_s=prediction["horizons"][0]["seconds"] if timed else None,
                        snapshot_s=legs.times_s(speeds).sum() if speeds.all() else None,
                        true_s=traffic.drive_s(end),
                        reason="" if timed else prediction["reason"],
                    )
                )
                display(moments[-1])
                time.sleep(max(0.0, due - time.monotonic()))
    return moments
