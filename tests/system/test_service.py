"""What systemd sees, and what it can ask for."""

import os
import re
import signal
import socket
import subprocess
import sys
import time

import pytest

from tests.processes import Mosquitto, program, ttp, until
from tests.roads import ROOT, interval, send_interval, site_file, site_text

UNIT = ROOT / "systemd" / "ttp-edge.service"


@pytest.fixture
def systemd(processes, tmp_path_factory):
    listener = processes.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    listener.bind(path := str(tmp_path_factory.mktemp("n") / "notify"))
    listener.settimeout(30)
    return listener, os.environ | {"NOTIFY_SOCKET": path, "WATCHDOG_USEC": "200000"}


def next_word(listener, skipping=b"WATCHDOG=1"):
    while (message := listener.recv(999)) == skipping:
        pass
    return message.split(b"\n")[0].decode()


def test_ready_watchdog_reload_and_stop_all_with_the_broker_down(processes, road, systemd):
    listener, environment = systemd
    gateway = processes.ttp(
        "run", road.site_file, "--model", road.bundle, "--broker", Mosquitto(processes).address, env=environment
    )
    assert next_word(listener, skipping=None) == "READY=1"
    assert [next_word(listener, skipping=None) for _ in range(8)] == ["WATCHDOG=1"] * 8
    gateway.send_signal(signal.SIGHUP)
    assert [next_word(listener), next_word(listener)] == ["RELOADING=1", "READY=1"]
    gateway.terminate()
    assert (next_word(listener), gateway.wait(10)) == ("STOPPING=1", 0)


def test_a_model_that_fails_its_check_is_never_ready(processes, road, systemd, tmp_path):
    listener, environment = systemd
    assert processes.ttp("run", site_file(tmp_path), "--model", road.bundle, env=environment).wait(60) == 2
    listener.setblocking(False)
    with pytest.raises(BlockingIOError):
        listener.recv(99)


def test_a_work_loop_that_fails_on_every_turn_is_not_fed(processes, systemd, tmp_path):
    listener, environment = systemd
    (tmp_path / "sitecustomize.py").write_text("import ttp_edge.core.engine as e\ne.Engine.tick = lambda *_: 1 / 0\n")
    gateway = processes.ttp(
        "run",
        site_file(tmp_path),
        "--broker",
        Mosquitto(processes).address,
        env=environment | {"PYTHONPATH": str(tmp_path)},
    )
    assert next_word(listener) == "READY=1"
    listener.settimeout(1.5)
    with pytest.raises(TimeoutError):
        listener.recv(99)
    assert gateway.poll() is None


def test_sighup_takes_a_new_site_file_and_a_bad_one_keeps_the_old_running(broker, tmp_path):
    gateway, heard = broker.gateway(
        site := site_file(tmp_path, rest='[page]\nlisten = "127.0.0.1:0"'), "--state", tmp_path / "state"
    )
    heard.play(interval(0, speed=60))
    site.write_text(site_text().replace("units", "unit"))
    gateway.send_signal(signal.SIGHUP)
    until(lambda: "not reloaded" in gateway.log())
    heard.play(interval(1, speed=60))
    send_interval(heard, 2, speed=48, stations="abc")
    heard.wait("status", lambda s: s["counts"].get("readings") == 13)
    site.write_text(site_text().replace("Airport", "Harbour"))
    gateway.send_signal(signal.SIGHUP)
    heard.wait("signs/gantry", lambda m: m["lines"] == ["HARBOUR", "12 MIN"])
    assert heard.play(interval(2, speed=48, stations="de"))["coverage"] == 1


def test_a_board_that_boots_in_1970_predicts_before_and_after_ntp_arrives(broker, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, time\nreal = time.time\ntime.time = lambda: real() if "
        f"os.path.exists({str(tmp_path / 'ntp')!r}) else real() % 1000\n"
    )
    _, heard = broker.gateway(site_file(tmp_path), clock="wall", env=os.environ | {"PYTHONPATH": str(tmp_path)})
    latest = time.time() // 300 * 300 - 300
    send_interval(heard, -1, speed=60, start=latest)
    heard.wait("signs/gantry", lambda m: "12 MIN" in m["lines"])
    assert heard.wait("status")["clock"] == "unset"
    send_interval(heard, 0, speed=48, start=latest)
    heard.wait("signs/gantry", lambda m: "15 MIN" in m["lines"])
    (tmp_path / "ntp").touch()
    send_interval(heard, 12, stations="c", start=latest)
    status = heard.wait("status", lambda s: s["refused"].get("ahead"))
    assert (status["clock"], status["clock_steps"], status["detectors"]["c"]["state"]) == ("wall", 1, "clock")
    assert status["routes"]["main"]["seconds"] == 900


def test_the_unit_verifies_and_is_well_sandboxed(tmp_path):
    analyze = program("systemd-analyze", "systemd")
    (unit := tmp_path / UNIT.name).write_text(
        UNIT.read_text().replace("/usr/local/bin/ttp-edge", sys.executable)
    )  # It must exist.
    verified = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
    assert (verified.returncode, verified.stdout + verified.stderr) == (0, "")
    report = subprocess.run([analyze, "security", "--offline=true", UNIT], capture_output=True, text=True).stdout
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", report)[1]) <= 2.0


@pytest.mark.parametrize("path", sorted((ROOT / "firmware_cfg" / "sites").iterdir()), ids=lambda path: path.name)
def test_every_example_site_passes_check(path):
    assert ttp("check", path).stdout.endswith("ok\n")


def test_check_listen_shows_what_each_message_was_read_as(broker, processes):
    site = ROOT / "firmware_cfg" / "sites" / "feed-digitraffic.toml"
    checking, sender = processes.ttp("check", site, "--listen", "--broker", broker.address), broker.listener()
    until(lambda: "listening on" in checking.log())
    for topic, value in (("23001/5122", 96), ("23001/5116", 1200), ("23002/5122", "fast")):
        sender.send(f"tms-v2/{topic}", {"value": value, "time": int(time.time())})
    until(lambda: "not read (fields): value is 'fast', not a number" in checking.log())
    assert "speed 96, volume 20" in checking.log()


def test_a_mapped_feed_reaches_the_sign(broker):
    _, heard = broker.gateway(ROOT / "firmware_cfg" / "sites" / "feed-sensorthings.toml")
    for stream, result in ((101, 30), (102, 80), (201, 30)):  # The last one's volume never comes.
        heard.send(
            f"v1.1/Datastreams({stream})/Observations", {"phenomenonTime": "2026-01-05T12:00:00Z", "result": result}
        )
    assert heard.wait("signs/gantry", lambda m: m["lines"])["lines"] == ["HAFEN", "5 MIN"]
    assert heard.wait("predictions/main")["coverage"] == 1


def test_the_import_check_can_fail(tmp_path):
    (tmp_path / "module.py").write_text("def later():\n    from pandas import DataFrame\n")
    result = subprocess.run(
        [sys.executable, ROOT / ".ci" / "gateway_imports.py", tmp_path], capture_output=True, text=True
    )
    assert (result.returncode, result.stderr.strip().endswith("imports pandas")) == (1, True)
