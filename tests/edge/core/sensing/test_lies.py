import math
import random

import msgspec
import pytest

from tests.roads import NOON, STATIONS, Rig, link_site_text, site_of, site_text
from ttp_edge.core.checkpoint import Checkpoint, checkpoint_of, layout_of, restore
from ttp_edge.readings import Reading

MILE = 1.609344


def drive(rig, numbers, who="", speed=1.0, occupancy=1.0, loops=True, shuffled=False):
    """The stations in `who` send their speed and occupancy times those factors."""
    free = 0.95 * rig.engine.site.speed_limit
    for number in numbers:
        rng, readings = random.Random(number), []
        for name in STATIONS:
            true, volume = free * rng.uniform(0.97, 1.03), rng.randint(150, 200)
            by = (speed(number) if callable(speed) else speed, occupancy) if name in who else (1, 1)
            covered = volume * 3 / true * by[1] if loops else None
            readings.append(Reading(NOON + 300 * number, name, true * by[0], volume, covered))
        rig.add(rng.sample(readings, 5) if shuffled else readings)
    return rig


def faults(rig):
    return {name: rig.faults(name)[""] for name in STATIONS if rig.faults(name)}


@pytest.fixture
def rig(tmp_path):
    return Rig(site_of(tmp_path))


@pytest.mark.parametrize(
    ("units", "who", "loops"),
    [("imperial", who, loops) for who in ("c", "abcde") for loops in (True, False)]
    + [("metric", "c", True), ("metric", "abcde", True)],
)
def test_a_change_of_unit_is_named_converted_and_ends(tmp_path, units, who, loops):
    factor, fault, limit = (MILE, "in_kmh", 65) if units == "imperial" else (1 / MILE, "in_mph", 100)
    rig = Rig(site_of(tmp_path, site_text().replace("metric", units).replace("= 100", f"= {limit}")))
    drive(drive(rig, range(20), loops=loops), range(20, 23), who, factor, loops=loops, shuffled=True)
    assert faults(rig) == dict.fromkeys(who, fault)
    assert rig.value("c", "speed", 22) == pytest.approx(0.95 * limit, rel=0.04)
    drive(drive(rig, range(23, 40), who, factor, loops=loops), range(40, 43), loops=loops)
    assert faults(rig) == {}


@pytest.mark.parametrize(("factor", "fault"), [(0.01, "fraction"), (10, "per_mille")])
def test_occupancy_on_another_scale_is_left_out(rig, factor, fault):
    drive(drive(rig, range(20)), range(20, 23), "bc", occupancy=factor)
    assert faults(rig) == {"b": fault, "c": fault}
    assert math.isnan(rig.value("c", "occupancy", 22))
    assert rig.value("c", "speed", 22) > 90
    assert faults(drive(rig, [23])) == {}


def test_a_bias_is_not_learned_in_days_but_is_in_weeks(rig):
    drive(drive(rig, range(20), loops=False), range(20, 1500), "c", 0.45, loops=False)
    assert faults(rig) == {"c": "biased"}
    assert math.isnan(rig.value("c", "speed", 1499))
    assert rig.engine.window.detectors["c"].counted[NOON + 300 * 1500].volume >= 150
    assert faults(drive(rig, range(1500, 4200), "c", 0.45, loops=False)) == {}


@pytest.mark.parametrize("who", ["c", "abcde"])
def test_a_slowdown_that_the_occupancy_bears_out_is_believed(rig, who):
    drive(drive(rig, range(20)), range(20, 200), who, 1 / MILE, MILE)
    assert faults(rig) == {}
    assert rig.value("c", "speed", 199) < 62


@pytest.mark.parametrize(
    ("known", "last", "loops"), [(20, 40, False), (5, 11, True)], ids=["no occupancy", "first hour"]
)
@pytest.mark.parametrize("factor", [0.6, 1 / MILE, 2 / 3])
def test_a_lower_limit_that_cannot_be_told_from_mph_is_believed(rig, known, last, loops, factor):
    drive(drive(rig, range(known), loops=loops), range(known, last + 1), "abcde", factor, loops=loops)
    assert faults(rig) == {}
    assert rig.value("c", "speed", last) == pytest.approx(95 * factor, rel=0.04)


def test_an_erratic_station_is_left_out_until_it_steadies(rig):
    drive(drive(rig, range(20), loops=False), range(20, 38), "c", lambda n: (0.5, 1.1)[n % 2], loops=False)
    assert faults(rig) == {"c": "erratic"}
    assert faults(drive(rig, range(38, 65), loops=False)) == {}


def test_a_verdict_survives_a_restart(rig):
    site = drive(drive(rig, range(20)), range(20, 30), "c", 1 / MILE).engine.site
    saved, again = msgspec.json.encode(checkpoint_of(rig.engine, layout_of(site))), Rig(site)
    assert restore(again.engine, msgspec.json.decode(saved, type=Checkpoint), {})
    assert faults(drive(again, [30], "c", 1 / MILE)) == {"c": "in_mph"}


def test_frozen_links_are_not_carried_on(tmp_path):
    rig = Rig(site_of(tmp_path, link_site_text()))
    rig.add(Reading(NOON + 300 * n, x, volume=40, travel_time=200 + min(n, 3)) for n in range(7) for x in "xy")
    rig.engine.finish()
    assert (rig.faults("x"), rig.said[-1].basis) == ({"": "frozen"}, "none")
