"""The `run` process behind a real mosquitto."""

import gzip
import signal
import time
from datetime import datetime

from tests.processes import Mosquitto, free_port, refused, ttp, until
from tests.roads import NOON, as_rows, rows_of, send_interval, shared, site_file


def test_a_real_day_through_the_broker_gives_the_numbers_of_replay(broker, tmp_path):
    corridor = shared("data", "i405-loops")
    site, model, day = corridor / "site.toml", tmp_path / "model.ttp", tmp_path / "day.csv"
    header, *lines = gzip.decompress((corridor / "test.csv.gz").read_bytes()).decode().splitlines(keepends=True)
    day.write_text(header + "".join(line for line in lines if line.startswith("2019-04-24")))
    ttp("train", site, corridor / "history.csv.gz", "-o", model, "--set", "trees=20", "--set", "steps=150")
    expected = rows_of(ttp("replay", site, day, "--model", model).stdout)
    _, heard = broker.gateway(site, "--model", model)
    ttp("feed", site, day, "--broker", broker.address, "--speed", 0)
    until(lambda: len(heard.on("signs/gantry")) >= 132)
    assert len(expected) == 132 * 4
    assert {row["basis"] for row in expected} == {"model"}
    assert as_rows(heard.on("predictions/main")) == expected
    assert heard.on("signs/gantry")[-1]["lines"] == ["POSTMILE 13", "5 MIN"]


def test_cutting_off_the_future_changes_no_earlier_prediction(road, tmp_path):
    header, *lines = road.later_file.read_text().splitlines(keepends=True)
    whole = ttp("replay", road.site_file, road.later_file, "--model", road.bundle).stdout
    for intervals in (1, 95, 400):
        (cut := tmp_path / "cut.csv").write_text(header + "".join(lines[: 8 * intervals]))
        part = ttp("replay", road.site_file, cut, "--model", road.bundle).stdout
        assert len(rows_of(part)) == 3 * intervals
        assert whole.startswith(part)


def test_with_no_model_the_snapshot_reaches_the_sign_and_too_little_blanks_it(broker, tmp_path):
    _, heard = broker.gateway(site_file(tmp_path))
    send_interval(heard, 0, speed=60)
    message = heard.wait("signs/gantry")
    assert (message["lines"], message["multi"]) == (["AIRPORT", "12 MIN"], "AIRPORT[nl]12 MIN")
    assert (message["time"], message["expires"]) == ("2026-01-05T12:05:00+00:00", "2026-01-05T12:15:00+00:00")
    assert heard.on("predictions/main")[0]["basis"] == "snapshot"
    send_interval(heard, 1, stations="a")
    send_interval(heard, 2, stations="a")
    assert heard.wait("predictions/main", lambda p: p["basis"] == "none")["horizons"] == []
    heard.wait("signs/gantry", lambda m: m["lines"] == [] and m["multi"] == "")


def test_on_the_wall_clock_it_predicts_and_blanks_when_the_detectors_stop(broker, tmp_path):
    _, heard = broker.gateway(site_file(tmp_path, top="interval_s = 2"), clock="wall")
    for number in range(3):
        time.sleep(2 - time.time() % 2)
        send_interval(heard, 0, speed=60 + number, start=time.time() // 2 * 2 - 2)
    last = heard.wait("predictions/main", lambda p: p["horizons"] and p["horizons"][0]["seconds"] < 700)
    assert abs(datetime.fromisoformat(last["time"]).timestamp() - time.time()) < 10
    heard.wait("signs/gantry", lambda m: not m["lines"] and m["time"] > last["time"])


def test_junk_is_counted_logged_sparingly_and_stops_nothing(broker, tmp_path):
    heard = broker.listener()
    heard.send("ttp/test/readings/a", {"time": NOON - 300, "speed": 5}, retain=True)
    gateway, _ = broker.gateway(site_file(tmp_path), listener=heard)
    for junk in [b"{"] * 200 + [b"[" * 9999, b"0" * 2**21, b'{"time": "x", "speed": 1}']:
        heard.send("ttp/test/readings/a", junk)
    heard.send("ttp/test/readings/stranger", {"time": NOON, "speed": 80})
    send_interval(heard, 0)
    assert heard.wait("predictions/main")["horizons"][0]["seconds"] == 540
    status = heard.wait("status", lambda s: s["counts"].get("readings") == 5)
    assert status["refused"] == {"retained": 1, "json": 200, "nesting": 1, "size": 1, "time": 1, "source": 1}
    assert len(gateway.log().splitlines()) < 12


def test_it_outlives_a_broker_that_is_down_at_start_and_restarts_later(processes, tmp_path):
    broker = Mosquitto(processes)
    gateway = processes.ttp("run", site_file(tmp_path), "--broker", broker.address, "--clock", "data")
    until(lambda: "no connection" in gateway.log())
    for number in range(2):
        heard = broker.start().listener()
        heard.wait("status", lambda s: s["state"] == "online")
        send_interval(heard, number)
        assert heard.wait("predictions/main")["time"].startswith(f"2026-01-05T12:{5 * number + 5:02}")
        broker.stop()


def test_status_tells_stopped_from_dead_and_a_clean_stop_blanks_the_sign(broker, tmp_path):
    gateway, heard = broker.gateway(site_file(tmp_path))
    send_interval(heard, 0)
    heard.wait("signs/gantry")
    gateway.terminate()
    assert gateway.wait(10) == 0
    heard.wait("status", lambda s: s["state"] == "stopped")
    assert heard.on("signs/gantry")[-1]["lines"] == []
    assert broker.listener().wait("status")["state"] == "stopped"
    broker.gateway(site_file(tmp_path), listener=heard)[0].kill()
    heard.wait("status", lambda s: s["state"] == "offline")


def test_a_stalled_broker_does_not_block_a_stop(broker, tmp_path):
    gateway, _ = broker.gateway(site_file(tmp_path))
    broker.process.send_signal(signal.SIGSTOP)
    gateway.terminate()
    assert gateway.wait(5) == 0


def test_feed_without_a_broker_is_one_error(road):
    assert "no connection" in refused("feed", road.site_file, road.later_file, "--broker", f"127.0.0.1:{free_port()}")
