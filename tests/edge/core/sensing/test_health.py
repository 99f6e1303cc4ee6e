import math

import pytest

from tests.roads import NOON, STATIONS, Rig, site_of
from ttp_edge.readings import Reading


def traffic(number, name, lane=""):
    """Ordinary lane values that change from one interval to the next."""
    return Reading(NOON + 300 * number, name, 90 + number % 5, 100 + number % 7, 8 + number % 3, lane=lane)


def drive(rig, numbers, broken=None, lanes=("",), usual=traffic):
    """`broken` maps a source and lane to its fixed speed, volume and occupancy, or to None for silence."""
    for number in numbers:
        for name in STATIONS:
            for lane in lanes:
                values = (broken or {}).get((name, lane), ())
                if values is not None:
                    rig.add(
                        [
                            Reading(NOON + 300 * number, name, *values, lane=lane)
                            if values
                            else usual(number, name, lane)
                        ]
                    )
    return rig


@pytest.fixture
def rig(tmp_path):
    return Rig(site_of(tmp_path))


@pytest.mark.parametrize(
    ("values", "fault", "within"),
    [
        ((55, 120, 9), "stuck", 4),
        ((0, 0, 100), "locked_on", 1),
        ((90, 400, 9), "chatter", 1),
        ((0, 0, 0), "no_hits", 3),
        ((120, 100, 80), "impossible", 1),
        ((90, 100, 0), "impossible", 1),
        ((300, 100, 8), "impossible", 1),
        ((0, 0, 50), "impossible", 1),
    ],
)
def test_a_failed_lane_is_left_out_its_volume_made_up_and_it_recovers(rig, values, fault, within):
    drive(drive(rig, range(3), lanes="123"), range(3, 3 + within), {("c", "2"): values}, "123")
    last = traffic(2 + within, "c")
    assert rig.faults("c") == {"2": fault}
    assert (rig.value("c", "speed", 2 + within), rig.value("c", "volume", 2 + within)) == (last.speed, 3 * last.volume)
    assert drive(rig, range(3 + within, 5 + within), lanes="123").faults("c") == {}


def test_a_silent_lanes_volume_is_made_up(rig):
    drive(drive(rig, range(3), lanes="123"), range(3, 9), {("c", "2"): None}, "123")
    assert rig.value("c", "volume", 8) == 3 * traffic(8, "c").volume


def test_a_stuck_station_is_bridged_from_its_neighbours(rig):
    drive(drive(rig, range(2)), range(2, 10), {("c", ""): (20, 120, 30)})
    assert math.isnan(rig.value("c", "speed", 9))
    assert (rig.said[-1].coverage, rig.said[-1].horizons[0].seconds) == (0.75, round(12 * 3600 / 94, 1))


def test_a_standstill_that_the_neighbours_confirm_is_no_fault(rig):
    def jam(number, name, _lane):
        return Reading(NOON + 300 * number, name, 8 + number % 3, 20 + number % 4, 60)

    drive(drive(rig, range(2), usual=jam), range(2, 20), {("c", ""): (0, 0, 100)}, usual=jam)
    assert (rig.faults("c"), rig.value("c", "speed", 19), rig.said[-1].coverage) == ({}, 5, 1)


@pytest.mark.parametrize("left_over_speed", [0, 3])
def test_an_empty_road_at_night_is_no_fault_and_takes_the_time_at_the_limit(rig, left_over_speed):
    drive(drive(rig, range(2)), range(2, 60), {(name, ""): (left_over_speed, 0, 0) for name in STATIONS})
    assert not any(map(rig.faults, STATIONS))
    assert (rig.said[-1].basis, rig.said[-1].horizons[0].seconds) == ("snapshot", 432)


def test_an_outer_lane_may_be_empty_while_the_others_are_quiet(rig):
    def quiet(number, name, lane):
        return Reading(NOON + 300 * number, name, 100 + number % 3, 2 + number % 2, 0.3, lane=lane)

    assert drive(rig, range(48), {("c", "3"): (0, 0, 0)}, "123", quiet).faults("c") == {}


def test_a_whole_feed_that_freezes_is_caught_within_15_minutes(rig):
    frozen = {(name, ""): (80, 100, 8) for name in STATIONS}
    assert drive(rig, range(2), frozen).said[-1].basis == "snapshot"
    assert drive(rig, [2], frozen).said[-1].basis == "none"
    assert all(rig.faults(name) == {"": "frozen"} for name in STATIONS)
    assert drive(rig, [3]).said[-1].basis == "snapshot"


def test_single_loops_get_a_speed_from_volume_and_occupancy(tmp_path):
    rig = Rig(site_of(tmp_path, station="lanes = 2\nvehicle_length = 6"))
    rig.add(
        [
            Reading(NOON, "a", None, 200, 9),
            Reading(NOON, "b", None, 100, 12, lane="1"),
            Reading(NOON, "b", None, 100, 12, lane="2"),
        ]
    ).engine.finish()
    assert (rig.value("a", "speed", 0), rig.value("b", "speed", 0)) == pytest.approx((80, 60))
