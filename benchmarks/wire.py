"""Measuring processes from outside, through a broker on loopback."""

import http.client
import re
import socket
import sys
import time
from itertools import groupby
from pathlib import Path

import numpy as np
import psutil
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.processes import LOOPBACK, until
from ttp_edge.mqtt.payloads import reading_payload
from ttp_edge.readings import Reading

ANSWER_S = 60
BUSY_S = 0.002


class Probe:
    """A client with no thread, so that its own delays are as small and as even as they can be."""

    def __init__(self, port: int, topics: list[str]) -> None:
        self.heard: list[tuple[float, str, bytes]] = []
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.on_message = lambda _c, _u, m: self.heard.append((time.perf_counter(), m.topic, m.payload))
        self.client.connect(LOOPBACK, port, keepalive=3600)
        self.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client.subscribe([(topic, 0) for topic in topics])
        self.drain(0.3)

    def drain(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self.client.loop(left)
        self.heard.clear()

    def send(self, messages) -> None:
        for topic, payload in messages:
            self.client.publish(topic, payload)
            while self.client.want_write():
                self.client.loop(0.1)

    def wait(self, topic: str, containing: bytes = b"") -> float:
        end = time.monotonic() + ANSWER_S
        while time.monotonic() < end:
            for moment, heard, payload in self.heard:
                if heard == topic and containing in payload:
                    return moment
            self.heard.clear()
            self.client.loop(1)
        raise SystemExit(f"nothing came on {topic}")

    def round_trip_s(self, messages: list[tuple[str, bytes]], answer: str, pause_s: float) -> float:
        """From sending the last message to hearing the answer. The others go first, and have time to settle.

        With no pause, the wait is a busy one, so that this process's core never sleeps.
        """
        self.send(messages[:-1])
        self.settle(pause_s)
        start = time.perf_counter()
        self.send(messages[-1:])
        took_s = self.wait(answer) - start
        self.settle(pause_s)
        return took_s

    def settle(self, pause_s: float) -> None:
        end = time.perf_counter() + BUSY_S
        while not pause_s and time.perf_counter() < end:
            self.client.loop(0)
        self.drain(pause_s)


def by_interval(site, readings) -> list[list[tuple[str, bytes]]]:
    return [
        [(f"ttp/{site.name}/readings/{r.source}", reading_payload(r)) for r in group]
        for _, group in groupby(readings, lambda reading: reading.time)
    ]


def by_lane(site, readings) -> list[list[tuple[str, bytes]]]:
    """The same traffic as four lanes would send it every 30 s. The split is simulated."""
    rng = np.random.default_rng(0)
    finer = [
        Reading(
            r.time + 30 * step,
            r.source,
            round(r.speed * rng.uniform(0.95, 1.05), 1),
            int(r.volume // 60),
            r.occupancy,
            lane=lane,
        )
        for r in readings
        for step in range(10)
        for lane in "1234"
    ]
    return by_interval(site, sorted(finer, key=lambda reading: reading.time))


def cpu_for(process, probe: Probe, messages) -> float:
    """The CPU seconds that a process spends on these messages, sent in bursts that the broker will not drop."""
    before_s = cpu_s(process)
    for start in range(0, len(messages), 500):
        probe.send(messages[start : start + 500])
        probe.drain(0.005)
    spent_s = -1.0
    while (now_s := cpu_s(process) - before_s) - spent_s > 0.002:
        spent_s = now_s
        probe.drain(0.2)
    return spent_s


def stop(*processes) -> None:
    for process in processes:
        process.terminate()
        process.wait()


def fetch(process, path: str) -> bytes:
    connection = http.client.HTTPConnection(
        LOOPBACK, int(re.search(r"page is at http://[\d.]+:(\d+)", process.log())[1])
    )
    connection.request("GET", path)
    return connection.getresponse().read()


def contender(processes, role: str, port: int):
    process = processes.start(
        [sys.executable, "-m", "benchmarks.contenders", role, port], cwd=Path(__file__).parent.parent
    )
    until(lambda: "ready" in process.log())
    return process


def gateway(processes, broker, site_file, *arguments):
    process = processes.ttp("run", site_file, "--broker", broker.address, *arguments)
    until(lambda: "connected to" in process.log() or process.poll() is not None, 120)
    assert process.poll() is None, process.log()
    return process


def resident_mb(process) -> float:
    return psutil.Process(process.pid).memory_info().rss / 1e6


def cpu_s(process) -> float:
    """From the scheduler's own count, which is far finer than the 10 ms ticks of the usual one."""
    return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{process.pid}/task").glob("*/schedstat")) / 1e9


def spread(values_s) -> tuple[float, float]:
    """The median and the 99th percentile, in microseconds."""
    median, slowest = np.percentile(values_s, [50, 99]) * 1e6
    return median, slowest
