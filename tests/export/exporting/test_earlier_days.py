"""Yesterday and last week must be the same in pandas, `features`, `replay` and a gateway that restarts."""

import signal
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from tests.export.exporting.test_term_check import linear
from tests.processes import until
from tests.roads import Rig, csv_file, link_site_text, site_file
from ttp_edge.model.bundle import read_bundle
from ttp_edge.model.runtime import load_models
from ttp_edge.readings import Reading
from ttp_edge.recordings.replay import replay
from ttp_edge.site import load_site
from ttp_edge.store.recorder import Recorder
from ttp_export import export, features

ZONE = "Europe/Berlin"
COLUMNS = ['yesterday(travel_time("x"))', 'last_week(travel_time("y"), 30)', 'lag(travel_time("x"), 96)']
WEIGHTS = [1, 0.7, 0.3]


@pytest.fixture(scope="module", params=["2026-03-22", "2026-10-18"], ids=["spring", "autumn"])
def week(request, tmp_path_factory):
    """Nine days of two links. The clocks change on the eighth, one link is delayed, and half a day is missing."""
    folder = tmp_path_factory.mktemp("past")
    text = link_site_text(top="interval_s = 900").replace("UTC", ZONE).replace('"y"\n', '"y"\ndelay_s = 900\n')
    site = load_site(path := site_file(folder, text))
    times = pd.date_range(request.param, periods=9 * 96, freq="15min", tz=ZONE)
    table = pd.DataFrame(np.random.default_rng(0).uniform(200, 260, (len(times), 2)).round(2), times, ["x", "y"])
    table = table.drop(times[120:170])
    readings = [Reading(t.timestamp(), name, travel_time=value) for (t, name), value in table.stack().items()]
    history = csv_file(folder / "history.csv", site, readings)
    (inputs := folder / "inputs.toml").write_text(f'columns = {COLUMNS}\noutputs = [{{ horizon_min = 0, unit = "s" }}]')
    rows = features(path, history, inputs=inputs).iloc[:, :3]
    verdict = export(linear([3], WEIGHTS), folder / "m.ttp", site=path, inputs=inputs, history=history, sample=rows)
    made = SimpleNamespace(site=site, table=table, readings=readings, rows=rows, verdict=str(verdict), folder=folder)
    made.models = lambda: load_models(folder / "m.ttp", site)
    replay(site, readings, made.models(), (said := []).append)
    made.replayed = by_model(said)
    return made


def by_model(predictions):
    return {p.time: p.horizons[0].seconds for p in predictions if p.basis == "model"}


def test_features_follow_the_local_clock_and_lags_do_not(week):
    def days_before(days):
        local = week.rows.index.tz_localize(None) - pd.Timedelta(days=days)
        return local.tz_localize(ZONE, ambiguous=np.ones(len(local), bool), nonexistent=pd.Timedelta("1h"))

    x, y, day = week.table.x, week.table.y, pd.Timedelta("24h")
    expected = (
        x.reindex(days_before(1)),
        y.reindex(days_before(7) + pd.Timedelta("15min")),
        x.reindex(week.rows.index - day),
    )
    np.testing.assert_array_equal(week.rows, np.column_stack(expected))
    assert 80 < (days_before(1) != week.rows.index - day).sum() <= 100


def test_replay_and_export_give_the_numbers_of_features(week):
    expected = (week.rows.dropna() @ WEIGHTS).rename(lambda stamp: stamp.timestamp() + 900)
    assert len(expected) > 120
    assert {t for t in week.replayed if t <= expected.index[-1]} == set(expected.index)
    np.testing.assert_allclose(pd.Series(week.replayed)[expected.index], expected, atol=0.06)
    assert "the terms equal the sample" in week.verdict


def run(week, folder, readings, deployed_later=False):
    rig = Rig(week.site)
    recorder = Recorder(folder, rig.engine)
    rig.engine.use({} if deployed_later else week.models())
    recorder.start(restoring=True)
    if deployed_later:
        rig.engine.use(week.models())
        recorder.note_models()
        deadline = time.monotonic() + 10
        while rig.engine.pasts[0].kept().slots.clip(0, 1).sum() < 400 and time.monotonic() < deadline:
            time.sleep(0.01)
    for reading in readings:
        rig.engine.add(reading)
        recorder.note_intervals()
    recorder.stop()
    return by_model(rig.said)


@pytest.mark.parametrize("deployed_later", [False, True])
def test_a_restarted_gateway_takes_the_past_from_its_store(week, tmp_path, deployed_later):
    run(week, tmp_path, week.readings[:-300])
    after = run(week, tmp_path, week.readings[-300:], deployed_later)
    assert len(after) > 90
    assert after == {time: week.replayed[time] for time in after}


@pytest.mark.parametrize("week", ["2026-03-22"], indirect=True)
def test_run_gives_replays_numbers_after_a_restart_and_a_reload(week, tmp_path, broker):
    run(week, tmp_path, week.readings[:-40])
    gateway, heard = broker.gateway(week.folder / "site.toml", "--model", week.folder / "m.ttp", "--state", tmp_path)
    for part in (week.readings[-40:-20], week.readings[-20:]):
        for reading in part:
            heard.send(
                f"ttp/test/readings/{reading.source}", {"time": reading.time, "travel_time": reading.travel_time}
            )
        heard.wait("predictions/main", lambda p, last=part[-1].time: pd.Timestamp(p["time"]).timestamp() >= last)
        loads = gateway.log().count("is ready")
        gateway.send_signal(signal.SIGHUP)
        until(lambda loads=loads: gateway.log().count("is ready") > loads < gateway.log().count("connected to broker"))
    said = {pd.Timestamp(p["time"]).timestamp(): p["horizons"][0]["seconds"] for p in heard.on("predictions/main")}
    assert len(said) >= 18
    assert said == {time: week.replayed[time] for time in said}


def test_without_a_store_the_snapshot_serves_and_a_new_model_keeps_the_past(week):
    rig = Rig(week.site)
    rig.engine.use(week.models())
    assert {p.basis for p in rig.add(week.readings[-300:]).said[2:]} == {"snapshot"}

    rig = Rig(week.site)
    rig.engine.use(week.models())
    rig.add(week.readings[:-300]).engine.use(week.models())
    rig.add(week.readings[-300:]).engine.finish()
    assert by_model(rig.said) == week.replayed


def test_only_a_bundle_that_asks_has_the_new_format_and_a_past(week):
    (inputs := week.folder / "near.toml").write_text(
        "columns = ['ewm(snapshot, 12)', 'lag(snapshot, 90)']\noutputs = [{ horizon_min = 0, unit = 's' }]"
    )
    export(linear([2], [1, 0]), near := week.folder / "near.ttp", site=week.folder / "site.toml", inputs=inputs)
    assert [read_bundle(path).manifest.format_version for path in (near, week.folder / "m.ttp")] == [1, 2]
    rig = Rig(week.site)
    rig.engine.use(load_models(near, week.site))
    assert not rig.engine.pasts
