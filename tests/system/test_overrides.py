"""The centre's overrides and the signs' record, through mosquitto to a running gateway."""

import signal
import socket
import time
from datetime import datetime

from tests.processes import LOOPBACK, free_port, refused, ttp, until
from tests.roads import NOON, rows_of, send_interval, site_file
from tests.signs import SignSim
from tests.system.test_broker_security import LOGIN, SHIPPED, as_centre, cabinet_broker, centre  # noqa: F401
from ttp_edge.monitoring.metrics import prometheus
from ttp_edge.mqtt.overrides import override_id
from ttp_edge.mqtt.payloads import encode

ALLOW = "allow_override = true\n"
TOPIC, ANSWERS = "ttp/test/commands/signs/gantry", "answers/signs/gantry"


def answered(heard, fields, outcome):
    seen, payload = len(heard.on(ANSWERS)), encode(fields)
    heard.send(TOPIC, payload)
    wanted = (override_id(payload), outcome)
    return until(lambda: [a for a in heard.on(ANSWERS)[seen:] if (a["override"], a["outcome"]) == wanted])[0]


def record(state, *span):
    return rows_of(ttp("history", "--signs", "--state", state, *span).stdout)


def test_an_override_outlasts_a_kill_a_reload_and_a_stop_and_the_record_tells_it(broker, tmp_path):
    run = (site_file(tmp_path, sign=ALLOW), "--state", state := tmp_path / "state")
    gateway, heard = broker.gateway(*run)
    send_interval(heard, 0, speed=60)
    heard.wait("signs/gantry")
    time.sleep(0.5)  # The interval's own write is over.
    answered(heard, {"time": NOON + 301, "expires": NOON + 400, "lines": ["AIRPORT", "12 MIN"]}, "showing")
    blank = {"time": NOON + 302, "expires": NOON + 1000, "lines": []}
    assert answered(heard, blank, "showing")["expires"] == "2026-01-05T12:16:40+00:00"
    time.sleep(1)
    gateway.kill()
    gateway.wait()
    assert [(row["multi"], row["reason"]) for row in record(state)] == [
        ("AIRPORT[nl]12 MIN", "main: snapshot 720 s"),
        ("AIRPORT[nl]12 MIN", "override from the control centre, until 2026-01-05T12:06:40+00:00"),
        ("", "override from the control centre, until 2026-01-05T12:16:40+00:00"),
    ]
    seen = len(heard.on("signs/gantry"))
    gateway, _ = broker.gateway(*run, listener=heard)
    assert "old" in answered(heard, blank, "refused")["detail"]
    send_interval(heard, 1, speed=48)
    heard.wait("predictions/main", lambda p: "12:10:00" in p["time"])
    gateway.send_signal(signal.SIGHUP)
    until(lambda: gateway.log().count("connected to broker") == 2)
    gateway.terminate()
    gateway.wait(10)
    status = heard.wait("status", lambda s: s["state"] == "stopped")
    assert status["signs"]["gantry"]["override"]["expires"] == "2026-01-05T12:16:40+00:00"
    assert f'expiry_timestamp_seconds{{sign="gantry"}} {NOON + 1000}' in prometheus(status)
    broker.gateway(*run, listener=heard)
    assert {m["reason"] for m in heard.on("signs/gantry")[seen:]} == {"override from the control centre"}
    for number in (2, 3):
        send_interval(heard, number, speed=40)
    heard.wait("signs/gantry", lambda m: "18 MIN" in m["lines"])
    heard.wait(ANSWERS, lambda a: a["outcome"] == "expired")
    died, stopped = (row["reason"] for row in record(state) if row["state"] == "unknown")
    assert ("died" in died, stopped) == (True, "the gateway stopped")
    (row,) = record(state, "--from", "2026-01-05T04:08-08:00", "--to", "2026-01-05 12:09")
    assert (row["time"][:16], row["state"], row["reason"][:8]) == ("2026-01-05T12:05", "blank", "override")


def test_the_answer_says_what_a_real_sign_did(broker, processes, tmp_path):
    sign = SignSim(processes)
    gateway, heard = broker.gateway(site_file(tmp_path, sign=sign.keys() + ALLOW), clock="wall")

    def order(text):
        return {"time": time.time(), "expires": time.time() + 600, "lines": [text]}

    answered(heard, order("Fog"), "showing")
    sign.shows("FOG")
    drawn = sign.process.log()
    gateway.send_signal(signal.SIGHUP)
    until(lambda: gateway.log().count("showing 'FOG'") == 2 and gateway.log().count("connected to broker") == 2)
    assert sign.process.log().removeprefix(drawn).count("+\n") == 2 * sign.process.log().removeprefix(drawn).count(
        "FOG"
    )
    sign.operator_shows("CRASH AHEAD")
    heard.wait(ANSWERS, lambda a: a["outcome"] == "outranked")
    answered(heard, order("Ice"), "outranked")
    sign.process.kill()
    heard.wait(ANSWERS, lambda a: a["outcome"] == "unreachable")


def test_the_command_crosses_the_shipped_bridge_and_only_the_sites_key_is_obeyed(centre, processes, tmp_path):  # noqa: F811
    heard, trust = centre.listener(**as_centre(tmp_path)), ttp("keygen", "-o", tmp_path / "key").stdout
    bridge = (SHIPPED / "bridge.conf").read_text().replace("SITE_NAME", "test")
    bridge = bridge.replace("centre.example.org:8883", centre.address).replace("/etc/mosquitto/certs", str(tmp_path))
    broker = cabinet_broker(processes, bridge)
    dead = f'address = "{LOOPBACK}:{free_port(socket.SOCK_DGRAM)}"\ncommunity_file = "password"\ntimeout_s = 0.1\n'
    rest = f'[[signs]]\nid = "dead"\nroutes = ["main"]\nsigned_overrides = false\n{ALLOW}{dead}{LOGIN}{trust}'
    site = site_file(tmp_path, top="signed_overrides = true", sign=ALLOW, rest=rest)
    processes.ttp("run", site, "--broker", broker.address)
    heard.wait("status")
    tls = f"--broker {centre.address} --ca-file centre-ca.pem --cert-file centre.pem --key-file centre.key".split()

    def said(*arguments, code=0):
        return ttp(*arguments, *tls, cwd=tmp_path, code=code).stdout

    fog = ("--line", "Fog", "--for", 10)
    assert "refused: sign gantry: an override must be signed" in said("override", "test", "gantry", *fog, code=1)
    assert "showing: FOG (until" in said("override", site, "gantry", *fog, "--key", "key")
    expires = datetime.fromisoformat(heard.wait(ANSWERS)["expires"])
    assert 540 < expires.timestamp() - time.time() <= 600
    assert "test dead: unreachable" in said("override", "test", "dead", *fog, code=1)
    heard.wait("status", lambda s: "override" in s["signs"].get("gantry", {}))
    assert f"OVERRIDE on sign gantry until {expires.isoformat()}: FOG (showing)" in said("status", code=1)
    assert "ended" in said("override", "test", "gantry", "--end", "--key", "key")


def test_bad_arguments_are_named(tmp_path):
    assert "--for" in refused("override", "test", "gantry", "--line", "Fog")
    assert "--from" in refused("history", "--signs", "--state", tmp_path, "--from", "Monday")
