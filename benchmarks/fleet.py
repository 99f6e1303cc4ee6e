"""The centre with 1,000 simulated gateways, through mosquitto: python -m benchmarks.fleet [GATEWAYS] [SECONDS]

Each has 16 stations and two routes, and closes an interval every 30 s, which is ten times the usual pace. They share
one connection to the broker. Meanwhile Chromium keeps the fleet page open, and the metrics and DATEX II are fetched.
"""

import json
import statistics
import sys
import tempfile
import threading
import time
from contextlib import closing
from pathlib import Path

import msgspec
import numpy as np

from benchmarks import wire
from benchmarks.corridors import machine
from tests.browser import browser
from tests.export.centre import gateways as invented
from tests.processes import LOOPBACK, Mosquitto, Processes, free_port, until
from tests.roads import HEAD, NOON, site_of
from ttp_edge.core.checkpoint import layout_of
from ttp_edge.mqtt.topics import EVERY_SITE, Topics
from ttp_edge.mqtt.topics import site_of as name_in
from ttp_edge.store.batches import Batch, Cursor, decode_request, digest, encode_batch
from ttp_edge.store.road import encode_road
from ttp_export.centre.archive import Archive

STATIONS = [f"km{number}" for number in range(16)]
ROUTES = {"near": STATIONS[:8], "far": STATIONS}
STEP_S, SCRAPE_S, LOADS = 30, 15, 5
SITE = (
    HEAD
    + "".join(f'[[stations]]\nid = "{name}"\nposition = {place}\n' for place, name in enumerate(STATIONS))
    + "".join(f'[[routes]]\nid = "{name}"\nvia = {json.dumps(via)}\n' for name, via in ROUTES.items())
    + f'[[signs]]\nid = "gantry"\nroutes = {json.dumps(list(ROUTES))}\n'
)
# From the start of navigation to the first frame that has faces in it.
WATCH = """window.drawn = {};
(function look() {
  if (document.querySelector('.card')) drawn.first = performance.now(); else requestAnimationFrame(look);
})()"""


class Gateways:
    def __init__(self, client, site, count: int) -> None:
        self.client, self.rng, self.lock = client, np.random.default_rng(0), threading.Lock()
        self.roads = {name: encode_road(msgspec.structs.replace(site, name=name)) for name in names(count)}
        self.closed = dict.fromkeys(self.roads, 0)
        self.layout, self.channels = msgspec.json.encode(layout_of(site)), len(layout_of(site).channels)
        self.requests, self.sent = {}, 0
        client.on_message = self.on_request

    def send(self, topic: str, payload, retain: bool = False) -> None:
        self.client.publish(topic, payload if isinstance(payload, bytes) else json.dumps(payload), retain=retain)
        self.sent += 1

    def lines(self, name: str) -> list[str]:
        return [f"{route.upper()} {10 + self.closed[name] % 9} MIN" for route in ROUTES]

    def report(self, name: str) -> None:
        route = invented.route(now := time.time())
        route["scores"] = {
            role: [rows[0] | {"horizon_min": m} for m in (0, 15, 30)] for role, rows in route["scores"].items()
        }
        parts = {"routes": dict.fromkeys(ROUTES, route), "signs": {"gantry": invented.sign(self.lines(name))}}
        parts["detectors"] = {station: {"state": "ok", "reason": ""} for station in STATIONS}
        self.send(Topics(name).status, invented.status(now, store="ok", **parts), retain=True)

    def close_interval(self, name: str) -> None:
        topics, now = Topics(name), time.time()
        self.closed[name] += 1
        for route in ROUTES:
            self.send(topics.prediction(route), invented.prediction(now))
            self.send(topics.sign("gantry"), invented.message(now, self.lines(name)))
        self.send(topics.sign_state("gantry"), invented.sign(self.lines(name)), retain=True)
        self.answer(name)
        self.report(name)

    def on_request(self, _client, _userdata, message) -> None:
        with self.lock:
            self.requests[name_in(message.topic)] = decode_request(message.payload)
        self.answer(name_in(message.topic))

    def answer(self, name: str) -> None:
        with self.lock:
            request, closed, road = self.requests.get(name), self.closed[name], self.roads[name]
            if request is None or (request.wait and request.after.revision == closed):
                return
            after = self.requests.pop(name).after
            new = range(after.revision, closed)
            rows = [(NOON + 300 * number, self.rng.uniform(1, 99, self.channels).tobytes()) for number in new]
        signs = [(number, NOON + 300 * number, "gantry", "showing", "NEAR 12 MIN", "model") for number in new]
        known = Cursor(1, closed, digest(self.layout) if closed else "", digest(road))
        layout = self.layout if rows and not after.layout else None
        batch = Batch(after, known, False, rows, signs, layout, None if after.road else road)
        self.send(Topics(name).history, encode_batch(batch))

    def run(self, stop: threading.Event) -> None:
        """Evenly spread. Each also reports half way between its intervals."""
        every, began, turn = list(self.roads), time.monotonic(), 0
        while not stop.wait(max(0.0, began + turn * STEP_S / len(every) - time.monotonic())):
            self.close_interval(every[turn % len(every)])
            self.report(every[(turn + len(every) // 2) % len(every)])
            turn += 1


def names(count: int) -> list[str]:
    return [f"gantry-{number:04}" for number in range(count)]


def main(count: int = 1000, seconds: int = 90) -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as scratch, Processes(folder := Path(scratch)) as processes:
        broker, address, stop = Mosquitto(processes).start(), f"{LOOPBACK}:{free_port()}", threading.Event()
        gateways = Gateways(broker.listener(Topics(EVERY_SITE).history_request).client, site_of(folder, SITE), count)
        for name in names(count):
            gateways.report(name)
        centre = processes.ttp("centre", "--broker", broker.address, "--state", folder / "state", "--listen", address)
        page = processes.enter_context(browser())
        page.set_window_size(1400, 900)
        until(lambda: "connected to" in centre.log(), 120)
        until(lambda: len(json.loads(wire.fetch(centre, "/api/sites"))["sites"]) == count, 120)
        (playing := threading.Thread(target=gateways.run, args=(stop,), daemon=True)).start()
        page.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": WATCH})
        page.get(f"http://{address}/")
        began, began_cpu_s, sent, most_mb = time.monotonic(), wire.cpu_s(centre), gateways.sent, 0.0
        while time.monotonic() - began < seconds:
            wire.fetch(centre, "/metrics"), wire.fetch(centre, "/datex2")
            most_mb = max(most_mb, wire.resident_mb(centre))
            time.sleep(SCRAPE_S)
        took_s = time.monotonic() - began
        print(f"{count} gateways, {(gateways.sent - sent) / took_s:.0f} messages a second, for {took_s:.0f} s")
        print(f"the centre: {(wire.cpu_s(centre) - began_cpu_s) / took_s:.0%} of a core, {most_mb:.0f} MB")
        loads = []
        page.execute_cdp_cmd("Performance.enable", {"timeDomain": "threadTicks"})
        for _ in range(LOADS):
            page.get("about:blank")
            time.sleep(2)  # So that the centre has no answer ready.
            page.get(f"http://{address}/")
            loads.append(until(lambda: time.sleep(0.3) or page.execute_script("return drawn.first && drawn"), 120))
            # On a busy machine, this says more than the time on the clock.
            spent = {
                each["name"]: each["value"] for each in page.execute_cdp_cmd("Performance.getMetrics", {})["metrics"]
            }
            loads[-1]["cpu"] = 1000 * spent["TaskDuration"]
        for key, what in (("first", "its first screens"), ("cpu", "CPU of its main thread")):
            times_ms = [load[key] for load in loads]
            print(f"the page, {what}: median {statistics.median(times_ms):.0f} ms, slowest {max(times_ms):.0f} ms")
        stop.set()
        playing.join()
        time.sleep(3)
        with closing(Archive(folder / "state", writing=False)) as archive:
            kept = sum(len(list(archive.intervals(name))) for name in names(count))
        print(f"3 s after the last: {kept} of {sum(gateways.closed.values())} intervals are in the archive")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
