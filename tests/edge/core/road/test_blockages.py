"""Blockages on a small road of cells that conserves its vehicles. tests/system/test_proving_ground.py uses SUMO."""

import random

import msgspec
import numpy as np
import pytest

from tests.roads import HEAD, NOON, Rig, site_of
from ttp_edge.core.checkpoint import Checkpoint, checkpoint_of, layout_of, restore
from ttp_edge.monitoring.reports import detector_report, route_report
from ttp_edge.readings import Reading
from ttp_edge.signs.board import Board
from ttp_export.training.examples import examples_of
from ttp_export.training.timeline import timeline_of

NAMES = [f"s{number}" for number in range(8)]
FREE_S = 7 * 36


def stations(top="", sign=""):
    """Eight stations of three lanes, a kilometre apart."""
    each = "".join(f'[[stations]]\nid = "{name}"\nposition = {km}\nlanes = 3\n' for km, name in enumerate(NAMES))
    route = f'[[routes]]\nid = "main"\nlabel = "City"\nvia = {NAMES}\n'
    return f'{HEAD}{top}\n{each}{route}[[signs]]\nid = "gantry"\nroutes = ["main"]\n{sign}\n'


def links():
    each = "".join(f'[[links]]\nid = "{name}"\nlength = 1\n' for name in NAMES)
    return f'{HEAD}{each}[[routes]]\nid = "main"\nvia = {NAMES}\n'


def traffic(intervals, demand=200, open_share=0.0, blocked=range(6, 12), before=5, covered=True, joining=0):
    """Five-minute readings. The blockage lies just before a station, and a ramp joins just after that one."""
    rng, cells, readings = random.Random(1), np.zeros(33), []
    for number in range(-2, intervals):
        passed, held = np.zeros(33), np.zeros(33)
        arriving = demand * rng.uniform(0.93, 1.07)
        for _ in range(33):  # A cell is 250 m, crossed in 9 s, and holds 100 vehicles.
            room = np.minimum(15, np.append(0.18 * (100 - cells), 15))
            if number in blocked:
                room[4 * before - 1] *= open_share
            moving = np.minimum(np.append(arriving / 33, cells), room)
            cells += moving[:-1] - moving[1:]
            cells[min(4 * before + 2, 32)] += joining / 33
            passed, held = passed + moving[1:], held + cells / 33
        for name, volume, vehicles in zip(NAMES, passed[::4].round().tolist(), held[::4].tolist(), strict=False):
            speed = round(min(100, 3 * volume / vehicles) * rng.uniform(0.97, 1), 1) if volume else None
            occupancy = round(vehicles, 1) if volume or (covered and vehicles > 50) else 0
            readings += [Reading(NOON + 300 * number, name, speed, volume, occupancy)] * (number >= 0)
    return readings


def changed(readings, names, numbers, *values):
    return [
        Reading(r.time, r.source, *values) if r.source in names and (r.time - NOON) // 300 in numbers else r
        for r in readings
    ]


def said(tmp_path, readings, text=None):
    rig = Rig(site_of(tmp_path, text or stations())).add(readings)
    rig.engine.idle()
    return rig, {(p.time - NOON) // 300 - 1: p for p in rig.said}


def states(rig):
    return {name: detector_report(d, rig.engine)["state"] for name, d in rig.engine.window.detectors.items()}


@pytest.mark.parametrize("covered", [True, False], ids=["loops covered", "loops missed"])
@pytest.mark.parametrize("joining", [0, 40])
@pytest.mark.parametrize("demand", [30, 120, 350])
@pytest.mark.parametrize("before", [1, 4, 7])
def test_a_closure_gives_no_time_until_it_ends_and_no_detector_is_blamed(tmp_path, before, demand, joining, covered):
    road = {"demand": demand, "before": before, "covered": covered, "joining": joining * demand / 200}
    rig, by = said(tmp_path, traffic(12, **road))
    assert [by[n].basis for n in range(6)] == ["snapshot"] * 6
    assert [by[n].basis for n in range(7, 12)] == ["none"] * 5
    assert NOON + 1800 <= by[11].blockage.since <= NOON + 2100
    assert by[7].blockage.before == NAMES[before]
    assert set(states(rig).values()) == {"ok"}
    _, by = said(tmp_path, traffic(24, **road))
    assert [by[n].basis for n in range(15, 24)] == ["snapshot"] * 9


def test_stations_that_stand_together_are_a_closure_from_the_first_interval(tmp_path):
    readings = changed(traffic(20, blocked=()), NAMES[3:6], range(6, 20), 0, 0, 91)
    rig, by = said(tmp_path, changed(readings, NAMES[6:], range(6, 20), 0, 0, 0))
    assert {(by[n].basis, by[n].reason) for n in range(6, 20)} == {("none", "the road is blocked between s5 and s6")}
    report = route_report(rig.engine.predictors["main"], rig.engine.site)
    assert report["blockage"] == {"kind": "closed", "after": "s5", "before": "s6", "since": "2026-01-05T12:30:00+00:00"}


def test_stations_that_crawl_are_believed_and_are_no_closure(tmp_path):
    readings = traffic(9, demand=400, blocked=())
    for number in range(6, 9):
        readings = changed(readings, NAMES[2:5], [number], 3.0, 4 + number, 80)
    _, by = said(tmp_path, readings)
    assert [by[n].horizons[0].seconds for n in range(6, 9)] == pytest.approx([3 * 1200 + 4 * 36] * 3, rel=0.01)


@pytest.mark.parametrize("first", [0, 6])
def test_a_whole_road_at_a_standstill_is_closed_even_if_it_was_when_the_gateway_started(tmp_path, first):
    rig, by = said(tmp_path, changed(traffic(60, blocked=()), NAMES, range(first, 60), 0, 0, 90))
    assert {by[n].blockage.kind for n in range(first, 60)} == {"closed"}
    assert set(states(rig).values()) == {"ok"}


@pytest.mark.parametrize("first", [0, 6])
def test_an_empty_tail_with_no_queue_cannot_be_told_from_dead_detectors(tmp_path, first):
    _, by = said(tmp_path, changed(traffic(30, blocked=()), NAMES[5:], range(first, 30), 0, 0, 0))
    assert {(by[n].basis, by[n].blockage.kind) for n in range(first, 30)} == {("none", "unknown")}
    assert "closed, or the detectors" in by[29].reason


@pytest.mark.parametrize(("occupancy", "state"), [(0, "no_hits"), (100, "locked_on")])
@pytest.mark.parametrize("dead", ["s0", "s3", "s6"])
def test_one_stopped_station_with_traffic_beyond_it_is_a_detector_fault(tmp_path, dead, occupancy, state):
    rig, by = said(tmp_path, changed(traffic(30, blocked=()), [dead], range(6, 30), 0, 0, occupancy))
    assert {(p.basis, p.blockage) for p in by.values()} == {("snapshot", None)}
    assert states(rig)[dead] == state


def test_a_dead_last_station_is_a_fault_once_more_have_gone_in_than_could_stand_there(tmp_path):
    rig, by = said(tmp_path, changed(traffic(30, blocked=()), ["s7"], range(6, 30), 0, 0, 0))
    assert [by[n].basis for n in (6, *range(11, 30))] == ["none"] + ["snapshot"] * 19
    assert states(rig)["s7"] == "no_hits"


def test_a_night_with_no_traffic_and_the_morning_after_stay_open(tmp_path):
    readings = changed(traffic(60, demand=20, blocked=()), NAMES, range(6, 40), 0, 0, 0)
    _, by = said(tmp_path, changed(readings, NAMES[2:], [40], 0, 0, 0))
    assert {(p.basis, p.blockage) for p in by.values()} == {("snapshot", None)}
    assert by[30].horizons[0].seconds == FREE_S


@pytest.mark.parametrize("demand", [6, 40, 400])
def test_demand_that_falls_away_to_a_trickle_is_no_closure(tmp_path, demand):
    readings = traffic(30, demand=demand, blocked=())
    for number in range(6, 30):
        readings = changed(readings, NAMES, [number], 95.0 + number % 4, 1, 0.1)
        readings = changed(readings, NAMES[number % 3 + (demand > 100) :][:3], [number], 0, 0, 0)
    assert {p.basis for p in said(tmp_path, readings)[1].values()} == {"snapshot"}


def test_two_locked_stations_with_traffic_on_both_sides_are_never_called_closed(tmp_path):
    _, by = said(tmp_path, changed(traffic(20, blocked=()), NAMES[3:5], range(6, 20), 0, 0, 100))
    assert {by[n].blockage.kind for n in range(6, 20)} == {"unknown"}


def test_heavy_traffic_that_vanishes_everywhere_at_once_is_not_taken_for_night(tmp_path):
    _, by = said(tmp_path, changed(traffic(12, demand=400, blocked=()), NAMES, range(6, 12), 0, 0, 0))
    assert {by[n].basis for n in range(6, 12)} == {"none"}


def test_behind_lost_lanes_the_time_is_the_stored_vehicles_over_the_discharge(tmp_path):
    _, by = said(tmp_path, traffic(30, demand=300, open_share=0.25, blocked=range(6, 14)))
    for number in range(7, 12):
        discharge = 0.25 * 15 * 33
        stored = (number - 5) * (300 - discharge) + 300 * 4.75 * 36 / 300
        assert by[number].horizons[0].seconds == pytest.approx(300 * stored / discharge + 2.25 * 36, rel=0.2)
        assert (by[number].blockage.kind, by[number].blockage.before) == ("partial", "s5")
    assert (by[29].blockage, round(by[29].horizons[0].seconds, -2)) == (None, 300)


@pytest.mark.parametrize("zeros", [True, False], ids=["zeros", "no rows"])
def test_a_link_that_delivers_nothing_while_it_is_fed_is_blocked_and_not_missing(tmp_path, zeros):
    def tags(gone, numbers):
        rows = [Reading(NOON + 300 * n, name, None, 60 + n % 5, None, 40 + n % 3) for n in range(14) for name in NAMES]
        rows = changed(rows, gone, numbers, None, 0, None, 0)
        rig = Rig(site_of(tmp_path, links())).add(r for r in rows if zeros or r.volume)
        rig.engine.finish()
        return [p.basis for p in rig.said]

    assert tags(NAMES[6:], range(6, 14)) == ["snapshot"] * 6 + ["none"] * 8
    assert tags(NAMES[3:5], range(6, 14)) == ["snapshot"] * 14  # A dead gantry: the vehicles come out further on.
    assert zeros or tags(NAMES[7:], [6]) == ["snapshot"] * 14  # A lost message.


def test_a_long_run_of_failed_stations_is_not_bridged_at_free_flow(tmp_path):
    def last(gone, speed):
        rows = [Reading(r.time, r.source, speed * r.speed / 100, r.volume) for r in traffic(12, blocked=())]
        rig = Rig(site_of(tmp_path, stations())).add(r for r in rows if r.source not in gone or r.time < NOON + 1800)
        rig.engine.finish()
        return rig.said[-1]

    assert (last(NAMES[2:5], 100).basis, last(NAMES[2:5], 100).reason) == ("none", "no detector works from s2 to s4")
    assert last(NAMES[2:4], 100).basis == last(NAMES[2:5], 30).basis == "snapshot"


def test_a_restart_in_a_closure_remembers_where_and_since_when(tmp_path):
    readings = traffic(12, demand=30, covered=False)
    rig, _ = said(tmp_path, readings[: 10 * 8])
    stored = msgspec.json.encode(checkpoint_of(rig.engine, layout_of(rig.engine.site)))
    again = Rig(rig.engine.site)
    assert restore(again.engine, msgspec.json.decode(stored, type=Checkpoint), {})
    assert again.add(readings[10 * 8 :]).said[-1].blockage == said(tmp_path, readings)[1][11].blockage


def test_trips_that_meet_a_closure_give_no_label_and_no_live_score(tmp_path):
    readings = traffic(36, demand=60, blocked=range(12, 20))
    rig, by = said(tmp_path, readings)
    rig.engine.finish()
    site, closed = rig.engine.site, [p for p in by.values() if p.basis == "none"]
    examples = examples_of(timeline_of(site, readings), site.routes[0])
    leaving = examples.timeline.ends[examples.rows][:, None] + np.array([0, 900])
    during = (leaving + FREE_S > closed[0].blockage.since) & (leaving < closed[-1].time)
    assert during.any() and np.isnan(examples.truth_s[during]).all()
    assert np.isnan(examples.leg_truth_s().sum(axis=1)[during]).all()
    scores = route_report(rig.engine.predictors["main"], site)["scores"]["snapshot"]
    assert [row["trips"] for row in scores] == np.isfinite(examples.truth_s).sum(axis=0).tolist()


@pytest.mark.parametrize(
    ("top", "sign", "covered", "lines"),
    [
        ("", "", True, []),
        ('blocked_text = "Road closed"', "", True, ["CITY", "ROAD CLOSED"]),
        ('blocked_text = "Road closed"', 'blocked_text = "{x} [closed]"', True, ["CITY", "{X} [CLOSED]"]),
        ('blocked_text = "Road closed"', "", False, []),
    ],
)
def test_the_sign_is_blank_or_shows_the_blocked_text_and_gives_the_routes_reason(tmp_path, top, sign, covered, lines):
    rig, by = said(tmp_path, traffic(12, demand=60, covered=covered)[: 8 * (12 if covered else 8)], stations(top, sign))
    prediction = by[max(by)]
    message = Board(rig.engine.site, rig.engine.site.signs[0]).update(prediction, prediction.time)
    assert (message.lines, message.reason) == (lines, f"main: {prediction.reason}")
    assert message.expires <= prediction.expires


@pytest.mark.parametrize(
    ("seed", "demand", "dead"),
    [(seed, (0.5, 3, 20, 150, 400)[seed % 5], seed % 8) for seed in range(80)] + [(128, 3, 2), (822, 3, 4)],
)
def test_chance_ramps_and_one_dead_station_never_close_an_open_road(tmp_path_factory, seed, demand, dead):
    rng = np.random.default_rng(seed)
    kept, joining, readings = rng.uniform(0.8, 1, 8), rng.uniform(0, 0.2, 8) * demand, []
    for number in range(16):
        volume = rng.poisson(demand)
        for index, name in enumerate(NAMES):
            volume = rng.binomial(volume, kept[index]) + rng.poisson(joining[index])
            counted = 0 if index == dead < 6 and number > 7 else float(volume)
            readings.append(Reading(NOON + 300 * number, name, counted and rng.uniform(90, 99), counted, counted / 30))
    _, by = said(tmp_path_factory.getbasetemp(), readings)
    assert {p.basis for p in by.values()} == {"snapshot"}
