"""Late, end-stamped and refused readings, through mosquitto to gateways on the wall clock."""

import signal
import time
from datetime import datetime

from tests.roads import STATIONS, site_file, site_text

FEED = '[[feeds]]\ntopic = "road/{id}"\nsource = "{id}"\ntime = "t"\nspeed = "v"\n'


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def test_late_and_end_stamped_feeds_are_served_and_named(broker, tmp_path):
    # A source's keys, and how long before it is sent a reading is stamped.
    sites = {"late": ("", 8), "stated": ("delay_s = 6", 8), "ends": ("", 0), "told": ('stamp = "end"', 0)}
    listener, gateways = broker.listener(), {}
    for name, (keys, _) in sites.items():
        (folder := tmp_path / name).mkdir()
        path = site_file(folder, site_text("interval_s = 2", keys).replace('"test"', f'"{name}"'))
        gateways[name] = broker.processes.ttp("run", path, "--broker", broker.address)
    for name in sites:
        listener.wait("status", site=name)
    first = int(time.time()) // 2 * 2 + 2
    for now in range(first, first + 14, 2):
        time.sleep(max(0, now + 0.1 - time.time()))
        for name, (_, age_s) in sites.items():
            for source in STATIONS:
                listener.send(f"ttp/{name}/readings/{source}", {"time": now - age_s, "speed": 70 + now - first})
        if now == first + 8:
            time.sleep(0.4)
            gateways["late"].send_signal(signal.SIGHUP)
            gateways["told"].send_signal(signal.SIGHUP)

    def last(name, end):
        said = listener.wait("predictions/main", lambda p: seconds(p["time"]) == end and p["horizons"], name, 5)
        return round(12 * 3600 / said["horizons"][0]["seconds"]), seconds(said["expires"]) - now

    assert last("late", now - 6) == (82, 4)
    assert last("stated", now) == (82, 4)
    assert last("ends", now + 2) == (82, 4)
    assert last("told", now) == (82, 4)
    after_reload = [p for p in listener.on("predictions/main", "late") if seconds(p["time"]) == now - 8]
    assert after_reload[-1]["basis"] == "snapshot"
    problems = {
        name: listener.wait("status", lambda s: seconds(s["time"]) >= now - 2 and s["verdict"] != "failing", name, 5)[
            "problems"
        ]
        for name in sites
    }
    assert problems == {
        "late": ["readings come steadily up to 6 s late from a, b, c, d, e; set delay_s = 6 on each, and train again"],
        "stated": [],
        "ends": ['readings are stamped at the end of their period by a, b, c, d, e; set stamp = "end" on each'],
        "told": [],
    }


def test_a_source_whose_readings_are_all_refused_shows_why(broker, tmp_path):
    now = time.time()
    ours = {
        "range": {"time": now, "speed": 900},
        "time": {"time": "teatime", "speed": 80},
        "fields": {"speed": 80},
        "json": b"{",
        "empty": {"time": now},
        "ahead": {"time": now + 3600, "speed": 80},
        "stale": {"time": now - 86_400, "speed": 80},
    }
    theirs = {"range": {"t": now, "v": -1}, "time": {"t": "teatime", "v": 80}, "fields": {"v": 80}, "json": b"<"}
    names = [f"{way}-{cause}" for way, causes in (("our", ours), ("their", theirs)) for cause in [*causes, "retained"]]
    stations = "".join(f'[[stations]]\nid = "{name}"\nposition = 0\n' for name in names)
    listener = broker.listener()
    listener.send("ttp/test/readings/our-retained", {"time": now, "speed": 80}, retain=True)
    listener.send("road/their-retained", {"t": now, "v": 80}, retain=True)
    broker.gateway(site_file(tmp_path, rest=stations + FEED), clock="wall", listener=listener)
    for topic, payloads in (("ttp/test/readings/our", ours), ("road/their", theirs)):
        for cause, payload in payloads.items():
            listener.send(f"{topic}-{cause}", payload)
    listener.send("ttp/test/readings/b", b"{")
    listener.send("ttp/test/readings/b", {"time": now - 300, "speed": 80})
    status = listener.wait("status", lambda status: status["counts"].get("readings"))
    for name in names:
        detector, cause = status["detectors"][name], name.partition("-")[2]
        assert detector["refused"] == cause
        assert f"its readings are refused ({cause}): " in detector["reason"]
    assert "speed 900 is outside 0 to 400" in status["detectors"]["our-range"]["reason"]
    assert "readings are refused (json) from our-json, their-json" in status["problems"]
    assert [status["detectors"][name]["reason"] for name in "ab"] == ["never heard", ""]
