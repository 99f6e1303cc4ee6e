"""Net-SNMP plays the traffic centre on a simulated sign that `run` also uses."""

import signal
import time
from datetime import datetime, timedelta

import pytest

from tests.processes import refused, ttp, until
from tests.roads import send_interval, site_file, site_of, site_text
from tests.signs import Relay, SignSim, state_is

FEW_POLLS_S = 0.6


def running(broker, sign, folder, keys="", port=None):
    gateway, heard = broker.gateway(site_file(folder, sign=sign.keys(port) + keys))
    send_interval(heard, 0, speed=60)
    sign.shows("AIRPORT 12 MIN")
    state_is(heard, "showing")
    return gateway, heard


def test_we_wait_for_the_centres_messages_without_an_alarm_and_its_blank_of_ours_holds(broker, processes, tmp_path):
    sign = SignSim(processes, "--failed-pixel", "1,1", "--quirk", "late-source")
    gateway, heard = running(broker, sign, tmp_path, "yield_min = 0.03")
    for priority in (1, 11):
        sign.operator_shows("BUCKLE UP", priority)
        assert state_is(heard, "outranked")["faults"] == ["pixels"]
        time.sleep(FEW_POLLS_S)
        assert (sign.face(), sign.get("6.17.0"), sign.get("9.7.1.0")) == ("BUCKLE UP", "2", "32")
        sign.operator_blanks()
        state_is(heard, "showing")
    assert "yielded" not in gateway.log()
    blanked = time.monotonic()
    sign.operator_blanks()
    said = state_is(heard, "yielded", saying="an operator blanked our message")
    now = datetime.now(site_of(tmp_path, sign=sign.keys()).zone)
    assert any(f"to {now + timedelta(seconds=s):%H:%M %Z}" in said["reason"] for s in (-20, 3))
    sign.shows("AIRPORT 12 MIN")
    assert time.monotonic() - blanked > 1.8


def test_the_centres_stored_messages_survive_run_and_sign_test(broker, processes, tmp_path):
    sign = SignSim(processes, "--volatile-rows", 0, "--quirk", "american-signal")
    for row in (2, 3):
        sign.define(f"3.{row}", f"ALERT {row}", 9)
    assert "changeable rows 4 and 5" in ttp("sign-test", site_file(tmp_path, sign=sign.keys()), "--seconds", 0).stdout
    running(broker, sign, tmp_path)
    for row in (2, 3):
        sign.activate(f"3.{row}", f"ALERT {row}")
        sign.shows(f"ALERT {row}")


def test_one_timeout_does_not_move_us_to_flash_and_a_high_end_blank_is_noticed(broker, processes, tmp_path):
    sign, lost = SignSim(processes), []

    def lose_three_tries(datagram):
        if bytes([4, 2, 3, 5, 6, 0]) in datagram and len(lost) < 3:  # dmsMaxVolatileMsg
            lost.append(datagram)
            return []
        return [datagram]

    _, heard = running(broker, sign, tmp_path, port=Relay(processes, sign.port, lose_three_tries).port)
    assert (len(lost), sign.get("6.5.0")[:2]) == (3, "04")
    assert sign.set("6.15.0", "x", "0700FF0000")
    state_is(heard, "error", saying="a blank of priority 255")
    sign.shows("")
    assert sign.set("6.15.0", "x", "0700010000")
    sign.shows("AIRPORT 12 MIN")


def test_local_mode_is_no_error_and_a_time_that_skyline_restores_is_ours_to_clear(broker, processes, tmp_path):
    sign = SignSim(processes, "--quirk", "skyline", "--quirk", "local-edits")
    gateway, heard = running(broker, sign, tmp_path)
    assert sign.set("6.1.0", "i", 2)
    assert not sign.set("5.8.1.9.3.1", "i", 6)
    send_interval(heard, 1, speed=48)
    state_is(heard, "local")
    assert sign.set("6.1.0", "i", 4)
    sign.shows("AIRPORT 15 MIN")
    assert "error" not in [said["state"] for said in heard.on("sign-states/gantry")]
    gateway.kill()
    gateway.wait()
    sign.process.send_signal(signal.SIGUSR1)
    until(lambda: sign.get("6.5.0").startswith("05 00 01"))
    assert sign.face() == "AIRPORT 15 MIN"
    broker.gateway(site_file(tmp_path, sign=sign.keys()))
    sign.shows("")


def test_a_narrow_sign_fails_sign_test_and_is_an_error_before_any_jam(broker, processes, tmp_path):
    site = site_file(tmp_path, sign=SignSim(processes, "--columns", 8).keys())
    assert "'OVER 90 MIN' is 55 pixels wide and the sign 40" in ttp("sign-test", site, code=1).stderr
    state_is(broker.gateway(site)[1], "error", saying="the sign says: text too big")


def test_a_font_is_chosen_with_its_letters_and_failed_pixels_blank_the_sign(broker, processes, tmp_path):
    sign = SignSim(processes, "--pixels", "96x27", "--font", "4:9:Ñ")
    worn = SignSim(processes, *[part for x in (1, 2, 3) for part in ("--failed-pixel", f"{x},1")])
    other = f'[[signs]]\nid = "worn"\nroutes = ["main"]\nlayout = "{{time}}"\n{worn.keys()}'
    text = site_text(sign=sign.keys() + "font = 4", rest=other).replace("Airport", "La Cañada")
    _, heard = broker.gateway(site_file(tmp_path, text))
    send_interval(heard, 0, speed=60)
    sign.shows("LA CAÑADA 12 MIN")
    assert sign.get("5.8.1.3.5.1") == "[fo4]LA CA[hcD1]ADA[nl]12 MIN"
    assert state_is(heard, "showing")["multi"] == heard.on("signs/gantry")[-1]["multi"]
    state_is(heard, "error", "worn", "3 failed pixels")
    assert worn.face() == ""


@pytest.mark.parametrize("options", [("--pixels", "96"), ("--font", "2:9"), ("--failed-pixel", "101,1")])
def test_sign_sim_names_a_bad_option(options):
    assert " ".join(options) in refused("sign-sim", "--port", 1610, *options)


def test_a_reload_does_not_blink_the_sign(broker, processes, tmp_path):
    sign = SignSim(processes)
    gateway, heard = running(broker, sign, tmp_path)
    states, messages = len(heard.on("sign-states/gantry")), len(heard.on("signs/gantry"))
    gateway.send_signal(signal.SIGHUP)
    until(lambda: len(heard.on("sign-states/gantry")) > states and len(heard.on("signs/gantry")) > messages)
    assert {said["state"] for said in heard.on("sign-states/gantry")[states:]} == {"showing"}
    assert all(said["lines"] for said in heard.on("signs/gantry")[messages:])
    assert sign.face() == "AIRPORT 12 MIN"


def test_the_commands_say_what_to_do_when_the_sign_will_not_show_their_text(broker, processes, tmp_path):
    sign = SignSim(processes, "--pixels", "96x27")
    sign.operator_shows("FOG", 9)
    site = site_file(tmp_path, sign=sign.keys() + "font = 1\nallow_override = true")
    tried = ttp("sign-test", site, code=1)
    assert "as '[fo1]AIRPORT[nl]OVER 90 MIN'" in tried.stdout
    assert "ask the centre to end it" in tried.stderr
    sign.operator_blanks()
    _, heard = broker.gateway(site, clock="wall")
    sent = ttp("override", site, "gantry", "--line", "Ó", "--for", 5, "--broker", broker.address, code=1)
    assert "stays in force" in sent.stderr
    heard.wait("status", lambda status: status["signs"].get("gantry", {}).get("state") == "error")
    assert "override --end" in ttp("doctor", site, "--broker", broker.address, code=1).stdout
