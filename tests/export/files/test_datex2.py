"""DATEX II versions 1 to 3, on invented files in the shapes that agencies publish."""

import random

import pytest

from tests.export.files.test_samples import at
from tests.roads import HEAD, site_of
from ttp_edge.errors import InputError
from ttp_edge.readings import Reading
from ttp_export.files import Choices, read

TIME = "2026-02-03T07:10:00Z"
T = at(TIME)
SHORT = "<lengthCharacteristic><comparisonOperator>lessThan</comparisonOperator></lengthCharacteristic>"
LONG = SHORT.replace("lessThan", "greaterThan")
ANY, CAR, LORRY = (f"<vehicleType>{name}</vehicleType>" for name in ("anyVehicle", "car", "lorry"))


def tag(name, *inner, **attributes):
    stated = "".join(f' {key}="{value}"' for key, value in attributes.items() if value is not None)
    return f"<{name}{stated}>{''.join(map(str, inner))}</{name}>"


def publication(*body, kind="MeasuredDataPublication", version=2):
    inner = tag("payloadPublication" if version < 3 else "payload", *body, type=kind)
    return tag(
        "d2LogicalModel" if version < 3 else "messageContainer", inner, xmlns=f"http://datex2.eu/schema/{version}"
    )


def flow(rate, inputs=None):
    return tag("vehicleFlow", tag("vehicleFlowRate", rate), numberOfInputValuesUsed=inputs)


def speed(kmh, inputs=None, error="false"):
    return tag("averageVehicleSpeed", tag("dataError", error), tag("speed", kmh), numberOfInputValuesUsed=inputs)


def trip(seconds, name="travelTime"):
    return tag(name, tag("duration", seconds))


def measured(*values, site="a", time=TIME, beside=""):
    items = (tag("measuredValue", beside, tag("basicData", value), index=n) for n, value in enumerate(values))
    return tag(
        "siteMeasurements", tag("measurementSiteReference", id=site), tag("measurementTimeDefault", time), *items
    )


def listed(*indexes, site="a", record="measurementSiteRecord"):
    parts = (
        tag(
            "measurementSpecificCharacteristics",
            tag("period", period_s),
            tag("specificLane", lane),
            tag("specificVehicleCharacteristics", vehicles),
            index=n,
        )
        for n, (lane, vehicles, period_s) in enumerate(indexes)
    )
    return tag(record, *parts, id=site)


def table(*sites):
    return publication(*sites, kind="MeasurementSiteTablePublication")


def elaborated(*data, site="a", beside="", record="elaboratedData"):
    place = tag("pertinentLocation", tag("predefinedLocationReference", id=site))
    return tag(record, beside, tag("basicData", place, *data))


@pytest.fixture
def load(tmp_path):
    def load(*files, site=None, **choices):
        paths = [tmp_path / f"{n}.xml" for n in range(len(files))]
        for path, text in zip(paths, files, strict=True):
            path.write_text(text)
        recording, notes = read(paths, site, Choices(**choices))
        load.told = "\n".join(notes)
        return list(recording)

    return load


@pytest.mark.parametrize(
    ("values", "kmh"),
    [
        ([speed(97), speed(0)], 97),
        ([speed(97), speed(-1)], 97),
        ([speed(97), speed(255, error="true")], 97),
        ([speed(97), speed(30, error=" 1 ")], 97),
        ([speed(97, 4), speed(60, 0)], 97),
        ([speed(97), flow(600), speed(60), flow(0)], 97),
        ([speed(100), flow(900), speed(60), flow(300)], 90),
        ([speed(100, 1), speed(60, 3)], 70),
        ([speed(97) + tag("freeFlowSpeed", tag("speed", 120)) + tag("minimumSpeed", tag("speed", 20))], 97),
    ],
)
def test_only_vehicles_make_a_sites_speed(load, values, kmh):
    assert load(publication(measured(*values))) == [Reading(T, "a", kmh)]


def test_a_fault_and_an_empty_road_give_no_speed(load):
    broken = measured(speed(40), site="b", beside=tag("measurementEquipmentFault"))
    empty = measured(speed(80), flow(0), speed(70), flow(0), site="c")
    assert load(publication(measured(speed(90)), broken, empty)) == [Reading(T, "a", 90)]
    assert "b flags its values as wrong" in load.told


def test_each_vehicle_counts_once_however_the_site_divides_them(load):
    chance, sites, data, expected = random.Random(4), [], [], {}
    for site in map(str, range(40)):
        indexes, counts = [], {f"lane{n}": (chance.randrange(9), chance.randrange(9)) for n in (1, 2)}
        for lane, (cars, lorries) in counts.items():
            sets = [[(ANY, cars + lorries)], [(CAR, cars), (LORRY, lorries)], [(ANY + SHORT, cars), (LONG, lorries)]]
            indexes += [(lane, *one) for chosen in chance.sample(sets, chance.randint(1, 3)) for one in chosen]
        expected[site] = sum(map(sum, counts.values()))
        indexes += [("allLanesCompleteCarriageway", ANY, expected[site])] * chance.randrange(2)
        chance.shuffle(indexes)
        sites.append(listed(*((lane, vehicles, 300) for lane, vehicles, _ in indexes), site=site))
        data.append(measured(*(flow(12 * count) for *_, count in indexes), site=site))
    found = load(publication(*data), table(*sites))
    assert {site: sum(r.volume for r in found if r.source == site) for site in expected} == expected


def test_classes_weigh_a_lanes_speed_and_one_class_alone_is_no_volume(load):
    sites = listed(*[("lane1", CAR, 60), ("lane1", LORRY, 60)] * 2, ("lane2", LORRY, 60), ("lane2", ANY, 60))
    data = measured(flow(540), flow(60), speed(110), speed(80), flow(0), speed(120))
    assert load(publication(data), table(sites)) == [Reading(T, "a", 107, 10, lane="1"), Reading(T, "a", 120, lane="2")]


def test_lanes_fill_in_what_only_they_measure(load):
    sites = listed(
        ("lane1", ANY, 60), ("lane2", ANY, 60), ("allLanesCompleteCarriageway", ANY, 60), ("lane1", ANY, 3600)
    )
    data = measured(flow(120), flow(180), speed(88), flow(900))
    assert load(publication(data), table(sites)) == [Reading(T, "a", 88, 5)]


def test_an_end_stamp_moves_by_each_sites_own_period(load):
    data = publication(measured(flow(600)), measured(flow(600), site="b"))
    sites = table(listed(("", ANY, 120)), listed(("", ANY, 900), site="b"))
    assert load(data, sites, stamp="end") == [Reading(T - 900, "b", volume=150), Reading(T - 120, "a", volume=20)]


def test_counts_show_the_period_and_nothing_else_is_guessed(load, tmp_path):
    assert load(publication(measured(flow(700, 70), speed(95, 70))), stamp="end") == [Reading(T - 360, "a", 95, 70)]
    plain = publication(measured(flow(720), speed(95)))
    assert load(plain) == [Reading(T, "a", 95)]
    assert "no period give no volume" in load.told
    with pytest.raises(InputError, match=r"period of a is not stated.*--period 60"):
        load(plain, stamp="end")
    assert load(plain, stamp="end", period=120) == [Reading(T - 120, "a", 95, 24)]
    link = '[[links]]\nid = "a"\nlength = 1\nperiod_s = 60\nstamp = "end"\n[[routes]]\nid = "main"\nvia = ["a"]\n'
    assert load(plain, site=site_of(tmp_path, HEAD + link)) == [Reading(T - 60, "a", 95, 12)]


def test_version_1(load):
    def record(site, *inner):
        place = tag("affectedLocation", tag("locationContainedInGroup", tag("predefinedLocationReference", site)))
        return tag("elaboratedData", tag("basicDataValue", tag("time", TIME), place, *inner), id="GUID")

    records = (
        record("a", tag("freeFlowTravelTime", 60), tag("travelTime", 84.0)),
        record("b", tag("vehicleFlow", 600)),
        record("c", tag("fault", "true"), tag("travelTime", 5)),
        record("d", tag("travelTime", 0), tag("freeFlowTravelTime", 60)),
        record("b", tag("occupancy", 7)),
    )
    assert load(publication(tag("periodDefault", "300.0"), *records, version=1)) == [
        Reading(T, "a", travel_time=84),
        Reading(T, "b", volume=50, occupancy=7),
    ]
    value = tag("measuredValue", tag("basicDataValue", tag("averageVehicleSpeed", 101)), index=1)
    site = tag("siteMeasurements", tag("measurementSiteReference", "e"), tag("measurementTimeDefault", TIME), value)
    assert load(publication(site, version=1)) == [Reading(T, "e", 101)]


@pytest.mark.parametrize(("meaning", "before_s"), [("beginTime", 0), ("middleTime", 30), ("endTime", 60)])
def test_version_3_says_what_its_time_marks(load, meaning, before_s):
    sites = listed((tag("laneNumber", 2), ANY, 60), record="measurementSite")
    data = measured(flow(240), time=tag("timeMeaning", meaning) + tag("timeValue", TIME))
    data = data.replace("measuredValue", "physicalQuantity")
    assert load(publication(sites, data, version=3)) == [Reading(T - before_s, "a", volume=4, lane="2")]


@pytest.mark.parametrize("stamp", [None, "end"])
def test_a_period_with_both_ends_needs_no_option_and_heeds_none(load, stamp):
    period = tag("period", tag("startOfPeriod", TIME), tag("endOfPeriod", "2026-02-03T08:15:00+01:00"))
    record = elaborated(tag("measurementOrCalculationTime", period), trip(200), record="physicalQuantity")
    assert load(publication(record, version=3), stamp=stamp) == [Reading(T, "a", travel_time=200)]


def test_elaborated_classes_add_up_and_forecasts_give_way_to_measurements(load):
    ahead, later = tag("forecast", "true"), tag("measurementOrCalculationTime", "2026-02-03T07:25:00Z")
    records = (
        elaborated(tag("forVehiclesWithCharacteristicsOf", CAR), flow(600)),
        elaborated(later, trip(300), site="b", beside=ahead),
        elaborated(tag("forVehiclesWithCharacteristicsOf", LORRY), flow(120)),
        elaborated(later, speed(30), beside=ahead),
        elaborated(speed(99)),
    )
    assert load(publication(tag("periodDefault", 60), tag("timeDefault", TIME), *records)) == [
        Reading(T, "a", 99, 12),
        Reading(T + 900, "b", travel_time=300),
    ]
    assert "only forecasts" in load.told


def test_a_reference_time_is_no_travel_time(load):
    usual = tag("measuredValueExtension", tag("travelTimeData", trip(20)))
    data = measured(trip(50, "freeFlowTravelTime") + tag("freeFlowSpeed", tag("speed", 100)) + trip(75), beside=usual)
    assert load(publication(data)) == [Reading(T, "a", travel_time=75)]


def test_single_vehicles(load):
    found = load(publication(*(measured(trip(seconds)) for seconds in (410, 395, 410))))
    assert sorted((r.travel_time, r.volume) for r in found) == [(395, 1), (410, 1), (410, 1)]
    passing = (
        tag("individualVehicleSpeed", tag("speed", kmh))
        + tag("arrivalTime", tag("dateTime", TIME.replace("00Z", second)))
        for kmh, second in ((100, "02Z"), (90, "02Z"), (80, "07Z"))
    )
    assert load(publication(measured(*passing))) == [Reading(T + 2, "a", 95, 2), Reading(T + 7, "a", 80, 1)]


def test_another_publication_is_named(load):
    with pytest.raises(InputError, match="no measured or elaborated data"):
        load(publication(tag("situation"), kind="SituationPublication"))
