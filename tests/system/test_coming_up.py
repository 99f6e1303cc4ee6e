"""With a state folder, a gateway starts on the best that it has, and says what is wrong."""

import os
import signal
import sqlite3
import time

import pytest

from tests.processes import Mosquitto, free_port, ttp, until
from tests.roads import NOON, ROOT, STATIONS, interval, rows_of, send_interval, site_file, site_text
from ttp_edge.model.bundle import read_bundle
from ttp_edge.site import load_site
from ttp_edge.store.database import FILE, Store
from ttp_export.pipeline.trainer import Plan, train


def problem(heard, words):
    status = heard.wait("status", lambda s: any(words in text for text in s.get("problems", ())))
    return next(text for text in status["problems"] if words in text)


def saved(state, end):
    until(lambda: (state / FILE).exists() and (point := Store(state, False).checkpoint()) and point.end >= end)


def stop(gateway, heard):
    gateway.terminate()
    assert gateway.wait(10) == 0
    heard.wait("status", lambda status: status["state"] == "stopped")
    heard.messages.clear()


def test_a_moved_station_falls_to_the_snapshot_and_then_takes_the_fitting_bundle(broker, road, tmp_path):
    site = site_file(tmp_path, road.site_file.read_text() + ttp("keygen", "-o", tmp_path / "key").stdout)
    (model := tmp_path / "model.ttp").write_bytes(road.bundle.read_bytes())
    (tmp_path / "options").write_text(f"TTP_OPTIONS=--model {model}\n")
    arguments = "--model", model, "--state", tmp_path / "state"
    gateway, heard = broker.gateway(site, *arguments)
    site.write_text(site.read_text().replace("1.70", "1.90"))
    assert "warning" in ttp("check", site).stderr
    gateway.send_signal(signal.SIGHUP)
    assert "was 0.85 km and is 0.95" in problem(heard, "does not fit")
    stop(gateway, heard)

    gateway, _ = broker.gateway(site, *arguments, listener=heard)
    assert heard.play(road.later[:8])["basis"] == "snapshot"
    assert heard.wait("status", lambda s: s["routes"]["main"]["seconds"])["verdict"] == "degraded"
    (fitting := tmp_path / "new.ttp").write_bytes(
        train(load_site(site), road.history, Plan("gbdt", {"trees": 3})).bundle
    )
    ttp("deploy", fitting, "--key", tmp_path / "key", "--broker", broker.address)
    assert heard.wait("status", lambda s: s["model"])["verdict"] == "ok"
    stop(gateway, heard)

    model.write_bytes(model.read_bytes()[:-2])
    broker.gateway(site, *arguments, listener=heard)
    assert heard.play(road.later[8:16])["model"] == read_bundle(fitting).id
    assert "model.ttp" in problem(heard, "not a whole")


def test_a_broken_site_file_is_refused_in_the_status_and_a_restart_uses_the_last_good_one(broker, tmp_path):
    site, state = site_file(tmp_path), tmp_path / "state"
    gateway, heard = broker.gateway(site, "--state", state)
    site.write_text(site_text().replace("units", "unit"))
    gateway.send_signal(signal.SIGHUP)
    assert "unit: unknown key" in problem(heard, "a reload was refused")
    stop(gateway, heard)
    gateway, _ = broker.gateway(site, "--state", state, listener=heard)
    assert "unit: unknown key" in problem(heard, "last good site file")
    assert heard.play(interval(0))["basis"] == "snapshot"
    site.write_text(site_text())
    gateway.send_signal(signal.SIGHUP)
    heard.wait("status", lambda status: status["verdict"] == "ok")


def test_a_sign_without_its_secret_is_in_error_and_the_rest_works(broker, tmp_path):
    site = site_file(tmp_path, sign=f'address = "127.0.0.1:{free_port()}"\ncommunity_file = "absent"')
    ttp("run", site, "--broker", broker.address, code=2)
    _, heard = broker.gateway(site, "--state", tmp_path / "state")
    assert "absent" in problem(heard, "sign gantry")
    assert heard.play(interval(0))["basis"] == "snapshot"


@pytest.mark.parametrize(("age", "boot", "shown"), [(1, "", True), (3, "", False), (1, "another", False)])
def test_an_unexpired_message_is_back_at_once_after_a_restart(broker, tmp_path, age, boot, shown):
    site, start = site_file(tmp_path), time.time() // 300 * 300 - 300 * age
    gateway, heard = broker.gateway(site, "--state", tmp_path)
    send_interval(heard, 0, speed=60, start=start)
    saved(tmp_path, start + 300)
    stop(gateway, heard)
    if boot:  # After a power cut the clock may be hours behind.
        (tmp_path / "sitecustomize.py").write_text(f"import ttp_edge.host as h\nh.boot_id = lambda: {boot!r}\n")
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    broker.gateway(site, "--state", tmp_path, clock="wall", listener=heard, env=os.environ | {"PYTHONPATH": path})
    assert [m["lines"] for m in heard.on("signs/gantry") if m["lines"]] == [["AIRPORT", "12 MIN"]] * shown


@pytest.mark.parametrize("behind_s", [900, 90 * 86_400])
def test_a_clock_that_most_sources_say_is_behind_follows_them(broker, tmp_path, behind_s):
    _, heard = broker.gateway(site_file(tmp_path), clock="wall")
    start = time.time() // 300 * 300 + behind_s
    send_interval(heard, 0, speed=60, start=start, stations=STATIONS[:2])
    assert heard.wait("status", lambda s: s["refused"].get("ahead") == 2)["clock"] == "wall"
    send_interval(heard, 0, speed=60, start=start, stations=STATIONS[2:])
    heard.wait("signs/gantry", lambda message: "12 MIN" in message["lines"])
    assert int(problem(heard, "s behind").split()[3]) == pytest.approx(behind_s, abs=310)
    status = heard.wait("status", lambda s: s["routes"]["main"]["coverage"] == 1)
    assert (status["verdict"], {d["state"] for d in status["detectors"].values()}) == ("degraded", {"ok"})


def test_two_gateways_of_one_name_are_reported(broker, tmp_path):
    _, heard = broker.gateway(site := site_file(tmp_path))
    heard.play(interval(0))
    assert heard.wait("status", lambda s: s["routes"]["main"]["seconds"])["verdict"] == "ok"
    broker.gateway(site, listener=heard)
    assert "named test" in problem(heard, "another gateway")


def test_damaged_rows_are_skipped_and_counted(broker, tmp_path):
    gateway, heard = broker.gateway(site := site_file(tmp_path), "--state", tmp_path)
    heard.play([reading for number in range(20) for reading in interval(number)])
    stop(gateway, heard)
    with sqlite3.connect(tmp_path / FILE) as db:
        (row,) = db.execute("SELECT row FROM intervals WHERE start = ?", (NOON + 300,)).fetchone()
        db.execute(
            "UPDATE intervals SET row = ? WHERE start = ?", (row[:9] + bytes([row[9] ^ 4]) + row[10:], NOON + 300)
        )
    db.close()
    result = ttp("history", "--state", tmp_path)
    assert (len(rows_of(result.stdout)), "skipped 1 damaged" in result.stderr) == (19 * 5, True)
    gateway, _ = broker.gateway(site, "--state", tmp_path, listener=heard)
    heard.play(interval(20))
    assert "1 damaged" in heard.wait("status", lambda status: status["store"] != "ok")["store"]
    assert "restored 19 intervals" in gateway.log()


def test_doctor_passes_a_sound_gateway_and_names_what_is_broken(processes, tmp_path):
    def doctor(code):
        lines = ttp("doctor", site, "--broker", broker.address, "--state", tmp_path / "state", code=code).stdout
        return {line[8:].partition(":")[0]: line for line in lines.splitlines()}

    (secrets := tmp_path / "secrets").mkdir()
    (secrets / "password").write_text("x")
    (acl := tmp_path / "acl").write_text((ROOT / "firmware_cfg/mosquitto/gateway.acl").read_text())
    acl.write_text("topic readwrite #\n" + acl.read_text())
    broker = Mosquitto(processes, f"allow_anonymous true\nacl_file {acl}").start()
    site = site_file(tmp_path, rest='[mqtt]\nusername = "gateway"\npassword_file = "password"')
    _, heard = broker.gateway(site, "--state", tmp_path / "state")
    found = doctor(0)
    assert [name for name, line in found.items() if not line.startswith("ok")] == ["readings"]
    assert {"secrets", "broker", "login and ACL", "model", "clock", "disk", "sign gantry"} < set(found)
    heard.play(interval(0))
    heard.wait("status", lambda status: status["verdict"] == "ok")
    assert "all 5 sources" in doctor(0)["readings"]

    acl.write_text(acl.read_text().replace("topic write ttp/+/signs/+", ""))
    broker.process.send_signal(signal.SIGHUP)
    assert "may not write ttp/test/signs/+" in doctor(1)["login and ACL"]
    (secrets / "password").unlink()
    assert doctor(1)["secrets"].startswith("BROKEN")
