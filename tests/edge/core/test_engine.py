import pytest

from tests.roads import NOON, STATIONS, Rig, interval, link_site_text, site_of
from ttp_edge.errors import RefusedError
from ttp_edge.readings import Reading

YEARS = 3 * 365 * 86_400


@pytest.fixture
def rig(tmp_path):
    return Rig(site_of(tmp_path))


def test_the_first_interval_gives_the_snapshot_with_a_range(rig):
    rig.run([0]).engine.idle()
    (prediction,) = rig.said
    assert (prediction.time, prediction.basis, prediction.coverage) == (NOON + 300, "snapshot", 1)
    assert [(h.horizon_min, h.seconds) for h in prediction.horizons] == [(0, 540), (15, 540)]
    assert all(h.low_s < h.seconds < h.high_s for h in prediction.horizons)


def test_an_interval_closes_on_its_last_expected_reading(rig):
    *most, last = interval(1)
    assert len(rig.run([0]).add(most).said) == 1
    assert len(rig.add([last]).said) == 2


def test_it_waits_for_every_lane(rig):
    def lanes(number):
        return [Reading(NOON + 300 * number, name, 80, 50 + number, lane=lane) for name in STATIONS for lane in "12"]

    assert len(rig.add(lanes(0)).add(lanes(1)[:-1]).said) == 1
    assert len(rig.add(lanes(1)[-1:]).said) == 2


def test_a_silent_station_costs_a_grace_and_then_is_not_awaited(rig):
    for number in range(7):
        end = NOON + 300 * (number + 1)
        rig.add(interval(number, stations=STATIONS if number < 2 else "abde"), now=end + 2)
        rig.engine.idle()
        prompt = rig.said[-1].time == end
        rig.engine.tick(end + 23)
        assert rig.said[-1].time == end
        assert prompt == (number not in (2, 3, 4))
    assert (rig.said[-1].coverage, rig.said[-1].horizons[0].seconds) == (0.75, 540)


def test_a_feed_that_always_trails_by_a_minute_is_not_always_late(rig):
    for number in range(4):
        end = NOON + 300 * (number + 1)
        for second in range(0, 60, 5) if number else ():
            rig.engine.tick(end + second)
        rig.add(interval(number), now=end + 60).engine.idle()
    assert [p.basis for p in rig.said] == ["snapshot"] * 4


def test_too_little_coverage_gives_none(rig):
    rig.run([0]).add(interval(1, stations="ab")).engine.finish()
    assert (rig.said[-1].basis, rig.said[-1].horizons, rig.said[-1].coverage) == ("none", [], 0.375)


def test_total_silence_on_the_wall_clock_gives_none(rig):
    rig.add(interval(0), now=NOON + 301).engine.idle()
    for second in range(310, 1200, 10):
        rig.engine.tick(NOON + second)
    assert [p.basis for p in rig.said] == ["snapshot", "none", "none"]


@pytest.mark.parametrize("stray_first", [False, True])
def test_one_reading_years_ahead_moves_nothing(rig, tmp_path, stray_first):
    stray = [Reading(NOON + YEARS, "c", 20, 100)]
    rig.add(stray if stray_first else []).run(range(3)).add([] if stray_first else stray).run(range(3, 6))
    assert rig.said == Rig(site_of(tmp_path)).run(range(6)).said
    assert rig.value("a", "speed", 0) == 80


def test_on_the_wall_clock_future_and_stale_readings_are_refused(rig):
    for time, cause in [(NOON + YEARS, "ahead"), (NOON - 86_400, "stale")]:
        with pytest.raises(RefusedError) as refusal:
            rig.engine.add(Reading(time, "a", 80), now=NOON)
        assert refusal.value.cause == cause
        assert rig.engine.skews["a"] == pytest.approx(time - NOON, abs=301)


def test_a_backlog_mends_the_window_but_only_the_present_is_published(rig):
    rig.add([r for number in range(6) for r in interval(number)], now=NOON + 1805)
    assert [p.time for p in rig.said] == [NOON + 1800]
    assert rig.value("a", "speed", 0) == 80


def test_a_recording_with_a_night_missing_says_none_once_and_goes_on(rig):
    rig.run([0, 1, 200, 201])
    assert [((p.time - NOON) // 300, p.basis) for p in rig.said] == [
        (1, "snapshot"),
        (2, "snapshot"),
        (3, "none"),
        (201, "snapshot"),
        (202, "snapshot"),
    ]


@pytest.mark.parametrize("step_s", [YEARS, -YEARS, 3600, -3600])
def test_predictions_go_on_after_the_wall_clock_steps(rig, step_s):
    for number in (0, 1, 2, *(step_s // 300 + n for n in (3, 4, 5))):
        end = NOON + 300 * (number + 1)
        rig.engine.tick(end)
        rig.add(interval(number, speed=60.0), now=end + 1).engine.idle()
    assert [(p.time - step_s - NOON, p.horizons[0].seconds) for p in rig.said[-3:]] == [
        (1200, 720),
        (1500, 720),
        (1800, 720),
    ]
    assert len(rig.said) <= 8


def test_fast_detectors_refresh_every_period_from_the_trailing_interval(rig):
    rig.add(Reading(NOON + 30 * i, name, 100 if i < 20 else 50, 10, 5 + i % 3) for i in range(25) for name in STATIONS)
    assert [p.time - NOON for p in rig.said] == list(range(300, 751, 30))
    assert [p.horizons[0].seconds for p in rig.said[-6:]] == [round(12 * 3600 / (100 - 5 * n), 1) for n in range(6)]


def test_refresh_can_be_turned_off(tmp_path):
    rig = Rig(site_of(tmp_path, top="refresh = false"))
    rig.add(Reading(NOON + 30 * i, name, 100, 10, 5 + i % 3) for i in range(25) for name in STATIONS)
    assert [p.time - NOON for p in rig.said] == [300, 600]


def test_a_delayed_link_is_not_awaited_and_is_seen_just_as_late(tmp_path):
    rig = Rig(site_of(tmp_path, link_site_text("delay_s = 600")))
    for number in range(6):
        rig.add([Reading(NOON + 300 * number, "y", volume=9, travel_time=200 + number)], now=NOON + 300 * number + 301)
        rig.engine.idle()
        assert rig.said[-1].time == NOON + 300 * number + 300
        # It comes sooner than declared, and must still be held back.
        rig.add(
            [Reading(NOON + 300 * number, "x", volume=9, travel_time=1000 + 100 * number)],
            now=NOON + 300 * number + 310,
        )
    assert rig.said[-1].horizons[0].seconds == 205 + 1300


def test_sparse_probes_close_on_the_clock_not_on_the_first_vehicle(tmp_path):
    rig = Rig(site_of(tmp_path, link_site_text()))
    trips = [(300 * n + at, seconds) for n in range(4) for at, seconds in ((13 + n, 200), (222 + n, 300))]
    rig.add(
        Reading(NOON + at, link, travel_time=seconds + at / 1000) for at, seconds in trips for link in "xy"
    ).engine.finish()
    assert [(p.time - NOON, round(p.horizons[0].seconds, -1)) for p in rig.said] == [
        (300 * n, 500) for n in range(1, 5)
    ]
