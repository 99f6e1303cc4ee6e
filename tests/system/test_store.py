"""Power cuts, bad disks, and what the gateway recorded."""

import contextlib
import json
import random
import resource
import shutil
import sqlite3
import time

import pytest

from tests.processes import refused, ttp, until
from tests.roads import NOON, ROOT, as_rows, csv_file, interval, rows_of, site_file
from ttp_edge.core.checkpoint import layout_of
from ttp_edge.mqtt.payloads import reading_payload
from ttp_edge.site import load_site, schema
from ttp_edge.store.database import FILE, Store


def saved_until(state, end):
    def reached():
        try:
            store = Store(state, writing=False)
            checkpoint = store.checkpoint()
            store.close()
        except sqlite3.Error:
            return False
        return checkpoint and checkpoint.end >= end

    until(reached)


def test_after_kill_9_at_random_moments_predictions_equal_an_unbroken_runs(broker, road, tmp_path):
    rng, state = random.Random(1), tmp_path / "state"
    # One station sticks, so that the health rules' memory must survive too.
    readings = [
        r if r.source != "km5" or i < 300 else type(r)(r.time, r.source, 70.0, 99.0, 9.0)
        for i, r in enumerate(road.later[:1280])
    ]
    unbroken = rows_of(
        ttp(
            "replay", road.site_file, csv_file(tmp_path / "day.csv", road.site, readings), "--model", road.bundle
        ).stdout
    )
    done, compared = 0, 0
    while done < 140:
        gateway, heard = broker.gateway(road.site_file, "--model", road.bundle, "--state", state)
        # A kill may cost the last moments, so the sender goes back a little, as a detector with a buffer does.
        upto = done + rng.randint(8, 20)
        heard.play(readings[8 * max(done - 6, 0) : 8 * upto])
        saved_until(state, readings[8 * upto - 1].time + 300)
        for reading in readings[8 * upto : 8 * upto + rng.randint(0, 12)]:
            heard.client.publish(f"ttp/test/readings/{reading.source}", reading_payload(reading))
        time.sleep(rng.uniform(0, 0.01))
        gateway.kill()
        rows = as_rows(heard.on("predictions/main"))
        assert [row for row in rows if row not in unbroken] == []
        done, compared = upto, compared + len(rows)
    assert compared >= 3 * 130


def test_history_gives_back_the_readings_and_what_the_sign_said(broker, road, tmp_path):
    gateway, heard = broker.gateway(road.site_file, "--state", tmp_path)
    heard.play(readings := road.later[640:880])
    saved_until(tmp_path, readings[-1].time + 300)
    assert (
        ttp("history", "--state", tmp_path).stdout == csv_file(tmp_path / "sent.csv", road.site, readings).read_text()
    )
    assert (
        len(
            rows_of(
                ttp(
                    "history",
                    road.site_file,
                    "--state",
                    tmp_path,
                    "--from",
                    "2025-04-15 07:00:00",
                    "--to",
                    "2025-04-15 07:10:00",
                ).stdout
            )
        )
        == 16
    )
    gateway.terminate()
    gateway.wait(10)
    first, *_, last = rows_of(ttp("history", "--state", tmp_path, "--signs").stdout)
    assert (first["time"], first["multi"][:11], first["reason"][:14]) == (
        "2025-04-15T06:50:00-07:00",
        "AIRPORT[nl]",
        "main: snapshot",
    )
    assert (last["state"], last["reason"]) == ("blank", "the gateway stopped")


def test_a_corrupt_store_is_set_aside_and_a_new_one_begun(broker, tmp_path):
    (tmp_path / FILE).write_bytes(junk := random.Random(0).randbytes(9000))
    gateway, heard = broker.gateway(site_file(tmp_path), "--state", tmp_path)
    heard.play(interval(0))
    saved_until(tmp_path, NOON + 300)
    assert (tmp_path / f"{FILE}.corrupt-1").read_bytes() == junk
    assert "set aside" in gateway.log()


def test_a_full_disk_is_reported_predictions_go_on_and_nothing_is_lost_once_there_is_room(broker, tmp_path):
    gateway, heard = broker.gateway(site_file(tmp_path), "--state", tmp_path / "state")
    heard.play(interval(0))
    saved_until(tmp_path / "state", NOON + 300)
    resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE, (2000, resource.RLIM_INFINITY))
    heard.play(interval(1) + interval(2))
    assert "full or read-only" in heard.wait("status", lambda s: s["store"] != "ok")["store"]
    resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY, resource.RLIM_INFINITY))
    heard.play(interval(3))
    saved_until(tmp_path / "state", NOON + 1200)
    assert len(rows_of(ttp("history", "--state", tmp_path / "state").stdout)) == 20


def test_a_state_folder_that_cannot_be_written_is_reported_and_predictions_go_on(broker, tmp_path):
    _, heard = broker.gateway(site := site_file(tmp_path), "--state", site / "state")
    assert heard.play(interval(0))["basis"] == "snapshot"
    assert "cannot be written" in heard.wait("status")["store"]


def test_a_newer_store_is_refused_by_name_and_left_untouched(broker, tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / FILE)) as newer:
        newer.execute("PRAGMA user_version = 2")
    before = (tmp_path / FILE).read_bytes()
    assert "store format 2 is newer" in refused("history", "--state", tmp_path)
    _, heard = broker.gateway(site_file(tmp_path), "--state", tmp_path)
    heard.play(interval(0))
    assert "store format 2 is newer" in heard.wait("status")["store"]
    assert (tmp_path / FILE).read_bytes() == before


@pytest.mark.parametrize(("limits", "most"), [(schema.Store(days=1), 288), (schema.Store(max_mb=1), 2500)])
def test_the_oldest_intervals_make_way(tmp_path, limits, most):
    store, layout, rng = Store(tmp_path, writing=True), layout_of(load_site(site_file(tmp_path))), random.Random(0)
    store.save(
        layout,
        {300 * n: rng.randbytes(8 * len(layout.channels)) for n in range(9000)},
        [(300.0 * n, "s", "showing", "A", "") for n in range(9000)],
        None,
    )
    store.prune(limits, 300)
    starts = [start for start, _, _ in store.intervals()]
    store.close()
    assert (starts[-1], most / 2 < len(starts) <= most) == (300 * 8999, True)
    assert (tmp_path / FILE).stat().st_size < 1e6


def test_what_the_first_release_stored_still_opens_whole(broker, tmp_path):
    """Never regenerate these files. A change of format adds a migration, and a new folder beside this one."""
    old = shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "old")
    assert ttp("history", "--state", old / "state").stdout == (old / "history.csv").read_text()
    _, heard = broker.gateway(old / "site.toml", "--state", old / "state")
    ttp("feed", old / "site.toml", old / "next.csv", "--broker", broker.address, "--speed", 0)
    expected, prediction = json.loads((old / "next-prediction.json").read_text()), heard.wait("predictions/main")
    assert (prediction["model"], prediction["basis"]) == (expected["model"], "model")
    for ours, theirs in zip(prediction["horizons"], expected["horizons"], strict=True):
        assert ours == pytest.approx(theirs, abs=0.11)
