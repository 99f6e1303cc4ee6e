"""Real processes for tests and benchmarks: the command, mosquitto, and a client that listens. Loopback only."""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from datetime import datetime

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from ttp_edge.mqtt.payloads import reading_payload

LOOPBACK = "127.0.0.1"
COMMAND = [sys.executable, "-m", "ttp_edge"]


def program(name, package):
    path = shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    if path is None:
        pytest.skip(f"{name} is not installed; on Debian: apt-get install {package}")
    return path


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]


def until(condition, timeout=30):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout} s"
        time.sleep(0.01)
    return result


def ttp(*arguments, code=0, **options):
    result = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=280, **options)
    assert result.returncode == code, result.stderr
    assert "Traceback" not in result.stderr
    return result


def refused(*arguments):
    """The one line of a command that must turn its input away."""
    result = ttp(*arguments, code=2)
    (line,) = result.stderr.splitlines()
    assert not result.stdout
    return line


class Processes(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self._count = 0

    def start(self, command, **options):
        self._count += 1
        log = self.folder / f"process-{self._count}.log"
        with log.open("wb") as file:
            process = subprocess.Popen(
                list(map(str, command)), stdout=file, stderr=file, stdin=subprocess.DEVNULL, **options
            )
        process.log = lambda: log.read_text(errors="replace")
        self.callback(lambda: (process.kill(), process.wait()))
        return process

    def ttp(self, *arguments, **options):
        return self.start([*COMMAND, *arguments], **options)


class Mosquitto:
    def __init__(self, processes, settings="allow_anonymous true"):
        self.processes, self.port = processes, free_port()
        self.address = f"{LOOPBACK}:{self.port}"
        self.config = processes.folder / f"mosquitto-{self.port}.conf"
        # Started as root, mosquitto would change to a user that cannot read the test's files.
        self.config.write_text(
            f"user root\nset_tcp_nodelay true\nmax_queued_messages 100000\nlistener {self.port} {LOOPBACK}\n"
            f"{settings}\n"
        )

    def start(self):
        self.process = self.processes.start([program("mosquitto", "mosquitto"), "-c", self.config])
        until(lambda: " running" in self.process.log() or self.process.poll() is not None)
        assert self.process.poll() is None, self.process.log()
        return self

    def stop(self):
        self.process.kill()
        self.process.wait()

    def listener(self, topic="ttp/#", **options):
        return self.processes.enter_context(Listener(self.port, topic, **options))

    def gateway(self, site, *arguments, clock="data", listener=None, **options):
        """A running daemon, and a listener that has heard it come online."""
        listener = listener or self.listener()
        seen = len(listener.on("status"))
        process = self.processes.ttp("run", site, "--broker", self.address, "--clock", clock, *arguments, **options)
        # The log comes first, because the broker may still retain "online" from a gateway that was just killed.
        until(lambda: "connected to broker" in process.log() or process.poll() is not None)
        assert process.poll() is None, process.log()
        until(lambda: any(status["state"] == "online" for status in listener.on("status")[seen:]))
        return process, listener


class Listener:
    def __init__(self, port, topic, login=None, tls=None):
        self.messages = []
        self.client = Client(CallbackAPIVersion.VERSION2)
        subscribed = threading.Event()
        self.client.on_connect = lambda client, *_: client.subscribe(topic)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = lambda _c, _u, message: self.messages.append((message.topic, message.payload))
        self.client.reconnect_delay_set(0.1, 0.1)
        if login:
            self.client.username_pw_set(*login)
        if tls:
            self.client.tls_set(**tls)
        self.client.connect(LOOPBACK, port)
        self.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client.loop_start()
        assert subscribed.wait(10)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def on(self, tail, site=None):
        """The payloads so far on `ttp/<site>/<tail>`."""
        parts = [(topic.split("/", 2), payload) for topic, payload in list(self.messages)]
        return [
            json.loads(payload)
            for levels, payload in parts
            if levels[2:] == [tail] and site in (None, levels[1]) and payload
        ]

    def wait(self, tail, condition=lambda _: True, site=None, timeout=30):
        return until(lambda: [payload for payload in self.on(tail, site) if condition(payload)], timeout)[-1]

    def send(self, topic, payload, retain=False):
        body = payload if isinstance(payload, bytes) else json.dumps(payload)
        self.client.publish(topic, body, qos=1, retain=retain).wait_for_publish(10)

    def play(self, readings, site="test"):
        """Send whole intervals, and return the prediction for the last."""
        for reading in readings:
            sending = self.client.publish(f"ttp/{site}/readings/{reading.source}", reading_payload(reading), qos=1)
        sending.wait_for_publish(30)
        end = readings[-1].time + 300
        return self.wait("predictions/main", lambda p: datetime.fromisoformat(p["time"]).timestamp() == end, site)
