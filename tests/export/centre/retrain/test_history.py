import numpy as np
import pytest
from msgspec.structs import replace

from tests.edge.core.road.test_blockages import NAMES, links, stations, traffic
from tests.roads import NOON, STATIONS, Rig, site_of
from ttp_edge.core.checkpoint import layout_of
from ttp_edge.readings import Reading
from ttp_edge.store.database import Interval
from ttp_export.centre.retrain.history import arranged, timeline_from
from ttp_export.training.examples import examples_of
from ttp_export.training.timeline import timeline_of


def stored(site, readings):
    engine = Rig(site).add(readings).engine
    engine.finish()
    window, slots = engine.window, sorted({int(reading.time // 300) for reading in readings})
    return [Interval(slot * 300, layout_of(site), window.whole.values[slot % window.rows].copy()) for slot in slots]


def test_training_sees_every_channel_as_the_gateway_did(tmp_path):
    site, rng = site_of(tmp_path), np.random.default_rng(1)
    readings = [
        Reading(NOON + 60 * minute, name, rng.uniform(60, 100), rng.integers(10, 30), rng.uniform(5, 9), lane=lane)
        for minute in (*range(100), *range(130, 200))
        for name in STATIONS
        for lane in "12"
    ]
    ours, theirs = timeline_from(site, arranged(site, stored(site, readings))), timeline_of(site, readings)
    np.testing.assert_array_equal(ours.ends, theirs.ends)
    np.testing.assert_array_equal(ours.values, theirs.values)
    last = ours.series([("a", name) for name in ("speed", "speed_max", "speed_last", "speed_latest")])[-1]
    assert len(set(last[np.isfinite(last)])) == 4


def by_link(readings):
    return [Reading(r.time, r.source, r.speed, r.volume) for r in readings if r.volume]


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        pytest.param(stations(), traffic(40), id="stations"),
        pytest.param(stations(), traffic(60, blocked=range(6, 40), covered=False), id="long, between the loops"),
        pytest.param(links(), by_link(traffic(40)), id="links that fall silent"),
    ],
)
def test_a_closure_gives_no_label(tmp_path, text, readings):
    site = site_of(tmp_path, text)
    ours, theirs = timeline_from(site, arranged(site, stored(site, readings))), timeline_of(site, readings)
    assert ours.closures == theirs.closures
    ((since, until),) = ours.closures["main"]
    labelled = ours.ends[examples_of(ours, site.routes[0]).rows]
    assert len(labelled) > 10
    assert not ((labelled > since) & (labelled <= until)).any()


def test_a_dead_station_is_no_closure(tmp_path):
    site = site_of(tmp_path, stations())
    readings = [r for r in traffic(30, blocked=()) if r.source not in NAMES[-2:] or r.time < NOON + 3000]
    assert timeline_from(site, arranged(site, stored(site, readings))).closures == {"main": []}


def test_rows_of_an_earlier_site_file_are_read_by_name(tmp_path):
    site = site_of(tmp_path)
    channels = (("gone", "speed"), ("b", "volume"), ("b", "speed_latest"))
    old, row = replace(layout_of(site), units="imperial", channels=channels), np.array([1.0, 70.0, 50.0])
    rows = arranged(site, [Interval(NOON, old, row), Interval(NOON + 300, replace(old, interval_s=60), row)])
    (values,) = rows.values()
    known = {channel: value for channel, value in zip(layout_of(site).channels, values, strict=True) if value > 0}
    assert known == {("b", "volume"): 70, ("b", "speed_latest"): pytest.approx(80.4672)}
