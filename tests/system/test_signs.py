"""Readings through mosquitto to the face of a simulated NTCIP sign."""

import socket
import time

import pytest

from tests.processes import free_port, ttp
from tests.roads import NOON, send_interval, site_file
from tests.signs import COMMUNITY, DMS, Relay, SignSim, bad_network, state_is


@pytest.fixture
def sign(processes):
    return SignSim(processes)


@pytest.mark.parametrize("version", ["1", "2c"])
def test_debians_tools_put_the_mibs_example_on_the_simulator_and_a_wrong_crc_is_refused(sign, version):
    sign.define("4.5", "[jp3]TEST [fl]Flashing[/fl]", 50, version=version)
    assert (sign.get("5.8.1.9.4.5", version=version), sign.get("5.8.1.5.4.5")) == ("4", str(0x95F9))
    assert not sign.set("6.3.0", "x", "010B37040005F9956708090A", version=version)
    assert (sign.get("6.17.0"), sign.face()) == ("7", "")
    assert sign.set("6.3.0", "x", "010B3704000595F96708090A", version=version)
    sign.shows("TEST Flashing")
    assert [sign.get(tail) for tail in ("6.5.0", "6.4.0", "6.6.0")] == ["04 00 05 95 F9", "267", "103.8.9.10"]
    assert len(sign.snmp("snmpwalk", f"{DMS}.2", version=version).stdout.split()) == 4


def test_an_operator_wins_ours_returns_and_a_clean_stop_blanks_it(broker, sign, tmp_path):
    gateway, heard = broker.gateway(site_file(tmp_path, sign=sign.keys()))
    send_interval(heard, 0, speed=60)
    sign.shows("AIRPORT 12 MIN")
    sign.operator_shows("CRASH AHEAD")
    assert state_is(heard, "outranked")["multi"] == "CRASH AHEAD"
    send_interval(heard, 1, speed=48)
    heard.wait("signs/gantry", lambda m: "15 MIN" in m["lines"])
    time.sleep(0.5)
    assert sign.face() == "CRASH AHEAD"
    assert sign.set("6.4.0", "i", 0)
    sign.shows("AIRPORT 15 MIN")
    assert sign.set("6.1.0", "i", 2)
    send_interval(heard, 2, speed=40)
    state_is(heard, "local")
    assert sign.set("6.1.0", "i", 4)
    sign.shows("AIRPORT 18 MIN")
    state_is(heard, "showing")
    gateway.terminate()
    assert gateway.wait(10) == 0
    sign.shows("")
    assert "sign gantry: showing 'AIRPORT[nl]12 MIN' (main: snapshot 720 s)" in gateway.log()
    assert "sign gantry: outranked 'CRASH AHEAD'" in gateway.log()
    assert COMMUNITY not in gateway.log() + str(heard.messages)


def test_a_clean_stop_leaves_an_operators_message_alone(broker, sign, tmp_path):
    gateway, heard = broker.gateway(site_file(tmp_path, sign=sign.keys()))
    sign.operator_shows("CRASH AHEAD")
    state_is(heard, "outranked")
    gateway.terminate()
    gateway.wait(10)
    assert sign.face() == "CRASH AHEAD"


def test_the_message_returns_after_the_sign_reboots(broker, sign, tmp_path):
    _, heard = broker.gateway(site_file(tmp_path, sign=sign.keys() + 'snmp = "v2c"'))
    send_interval(heard, 0, speed=60)
    sign.shows("AIRPORT 12 MIN")
    sign.process.kill()
    state_is(heard, "unreachable")
    sign.start()
    sign.shows("AIRPORT 12 MIN")


def test_lost_late_and_mangled_packets_only_slow_it(broker, processes, sign, tmp_path):
    _, heard = broker.gateway(site_file(tmp_path, sign=sign.keys(Relay(processes, sign.port, bad_network()).port)))
    for number, (speed, minutes) in enumerate([(60, 12), (48, 15), (40, 18)]):
        send_interval(heard, number, speed=speed)
        sign.shows(f"AIRPORT {minutes} MIN")


def test_a_killed_daemons_message_expires_on_the_sign(broker, processes, tmp_path):
    sign = SignSim(processes, "--speed", 60)
    gateway, heard = broker.gateway(site_file(tmp_path, sign=sign.keys()))
    send_interval(heard, 0, speed=60)
    sign.shows("AIRPORT 12 MIN")
    gateway.kill()
    sign.shows("")
    assert sign.get("6.7.0") == "14"


def test_a_dead_sign_delays_no_prediction_and_no_other_sign(broker, processes, sign, tmp_path):
    deaf = processes.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    deaf.bind(("127.0.0.1", 0))
    dead = sign.keys(deaf.getsockname()[1]).replace("timeout_s = 0.15", "timeout_s = 30")
    _, heard = broker.gateway(
        site_file(tmp_path, sign=dead, rest=f'[[signs]]\nid = "live"\nroutes = ["main"]\n{sign.keys()}')
    )
    send_interval(heard, 0, speed=60)
    sign.shows("AIRPORT 12 MIN")
    assert heard.on("sign-states/gantry") == []  # Its first request has not even timed out.


def test_a_refused_message_is_explained_and_does_not_leave_the_old_time_up(broker, processes, tmp_path):
    sign = SignSim(processes, "--columns", 8)
    _, heard = broker.gateway(site_file(tmp_path, sign=sign.keys() + "limit_min = 20"))
    send_interval(heard, 0, speed=60)
    sign.shows("AIRPORT 12 MIN")
    send_interval(heard, 1, speed=20)
    state_is(heard, "error", saying="found the message invalid: text too big at character 20")
    sign.shows("")


def test_the_centres_override_wins_but_a_retained_one_never_does(broker, tmp_path):
    heard, topic = broker.listener(), "ttp/test/commands/signs/gantry"
    heard.send(topic, {"time": NOON + 300, "expires": NOON + 900, "lines": ["Stale"]}, retain=True)
    broker.gateway(site_file(tmp_path, sign="allow_override = true"), listener=heard)
    send_interval(heard, 0, speed=60)
    heard.wait("signs/gantry")
    heard.send(topic, {"time": NOON + 301, "expires": NOON + 500, "lines": ["Crash ahead"]})
    send_interval(heard, 1, speed=48)
    heard.wait("signs/gantry", lambda m: "15 MIN" in m["lines"])
    assert [m["lines"][-1] for m in heard.on("signs/gantry")][:2] == ["12 MIN", "CRASH AHEAD"]
    assert heard.wait("status", lambda s: s["refused"])["refused"] == {"override": 1}


def test_sign_test_reports_each_step_or_the_one_that_failed(sign, tmp_path):
    said = ttp("sign-test", site_file(tmp_path, sign=sign.keys()), "gantry", "--seconds", 0).stdout
    for step in (
        "end-of-duration message is blank",
        "volatile rows 2 and 3",
        "validated",
        "CRCs agree (6D50)",
        "read back",
        "is gone",
    ):
        assert step in said
    assert "TEST" in sign.process.log()
    absent = site_file(tmp_path, sign=sign.keys(free_port(socket.SOCK_DGRAM)))
    assert "failed: no answer" in ttp("sign-test", absent, code=1).stderr
