import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.roads import NOON, Rig, interval, link_site_text, site_of
from ttp_edge.readings import Reading


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return site_of(tmp_path_factory.mktemp("site"))


def test_lanes_give_weighted_speed_summed_volume_and_mean_occupancy(site):
    rig = Rig(site).add([Reading(NOON, "a", 100, 30, 4, lane="1"), Reading(NOON, "a", 60, 10, 10, lane="2")])
    rig.engine.finish()
    assert [rig.value("a", quantity, 0) for quantity in ("speed", "volume", "occupancy")] == [90, 40, 7]


def test_short_periods_add_up_and_keep_their_highest_and_last_speed(site):
    rig = Rig(site).add(Reading(NOON + 60 * i, "a", speed, 10, 5) for i, speed in enumerate([80, 110, 90, 70, 50]))
    rig.engine.finish()
    assert [rig.value("a", q, 0) for q in ("speed", "volume", "speed_max", "speed_last")] == [80, 50, 110, 50]


def test_the_last_minutes_speed_is_weighted_across_lanes_and_absent_for_slower_sources(site):
    lanes = [Reading(NOON + 30 * i, "a", 100, 5, 5, lane=lane) for i in range(8) for lane in "12"]
    lanes += [
        Reading(NOON + t, "a", *values, lane=n)
        for t in (240, 270)
        for n, values in (("1", (40, 6, 9)), ("2", (80, 2, 5)))
    ]
    rig = Rig(site).add([Reading(NOON, "b", 90, 100, 5), *lanes])
    rig.engine.finish()
    assert rig.value("a", "speed_latest", 0) == pytest.approx(50)
    assert np.isnan(rig.value("b", "speed_latest", 0))


def test_zero_speed_with_no_vehicles_is_no_data(site):
    rig = Rig(site).add(
        [Reading(NOON, "a", 0, 0, 0, lane="1"), Reading(NOON, "a", 90, 5, 1, lane="2"), Reading(NOON, "b", 0, 0, 0)]
    )
    rig.engine.finish()
    assert rig.value("a", "speed", 0) == 90
    assert math.isnan(rig.value("b", "speed", 0))


def test_probe_vehicles_are_averaged_and_two_in_one_second_both_count(tmp_path):
    rig = Rig(site_of(tmp_path, link_site_text()))
    rig.add(
        Reading(NOON + at, "x", travel_time=seconds) for at, seconds in [(17, 200), (17, 260), (17, 260), (140, 230)]
    )
    rig.engine.finish()
    assert rig.value("x", "travel_time", 0) == 230


def test_a_late_reading_mends_the_window_and_republishes_nothing(site):
    rig = Rig(site).run([0]).add(interval(1, stations="abcd")).run([2])
    assert math.isnan(rig.value("e", "speed", 1))
    rig.add(interval(1, speed=33.0, stations="e"))
    assert rig.value("e", "speed", 1) == 33
    assert [p.time for p in rig.said] == [NOON + 300, NOON + 600, NOON + 900]


def test_the_ring_forgets_what_it_held_a_lap_ago(site):
    rig = Rig(site)
    laps = rig.engine.window.rows
    rig.run(range(laps)).add(interval(laps, stations="abcd"))
    assert math.isnan(rig.value("e", "speed", laps))


cells = st.dictionaries(
    st.tuples(st.integers(0, 14), st.sampled_from("abc"), st.sampled_from("12")),
    st.tuples(st.floats(20, 120), st.integers(1, 25), st.floats(1, 30)),
    min_size=1,
)


@given(cells, st.randoms())
def test_order_and_duplicates_do_not_change_speed_or_occupancy(site, values, random):
    readings = [
        Reading(NOON + 60 * minute, source, *measured, lane=lane) for (minute, source, lane), measured in values.items()
    ]
    noisy = readings + random.choices(readings, k=5)
    random.shuffle(noisy)
    rig = Rig(site).add(noisy, now=NOON + 900)
    rig.engine.window.flush()
    for source, number in {(r.source, int(r.time - NOON) // 300) for r in readings}:
        ours = [r for r in readings if r.source == source and (r.time - NOON) // 300 == number]
        speed = np.average([r.speed for r in ours], weights=[r.volume for r in ours])
        lanes = [np.mean([r.occupancy for r in ours if r.lane == lane]) for lane in {r.lane for r in ours}]
        assert rig.value(source, "speed", number) == pytest.approx(speed)
        assert rig.value(source, "occupancy", number) == pytest.approx(np.mean(lanes))


@given(st.randoms())
def test_order_and_duplicates_do_not_change_a_whole_intervals_volume(site, random):
    readings = [Reading(NOON + 30 * i, "a", 80, i + 1, 5, lane=lane) for i in range(10) for lane in "123"]
    noisy = readings + random.choices(readings, k=9)
    random.shuffle(noisy)
    rig = Rig(site).add(noisy, now=NOON + 300)
    rig.engine.window.flush()
    assert rig.value("a", "volume", 0) == 3 * 55
    assert rig.engine.counts["duplicates"] == 9
