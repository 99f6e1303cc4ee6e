"""The shipped example mappings, on payloads written in each feed's documented shape."""

import json
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.roads import NOON, ROOT, site_of
from ttp_edge.errors import InputError, RefusedError
from ttp_edge.mqtt.message_reader import MessageReader
from ttp_edge.readings import Reading
from ttp_edge.site import load_site


def example(name):
    return MessageReader(load_site(ROOT / "firmware_cfg" / "sites" / f"feed-{name}.toml"))


def read(reader, topic, payload, now=NOON):
    results = reader.read(topic, json.dumps(payload).encode(), False, now, 0)
    return [result.cause if isinstance(result, RefusedError) else result for result in results]


def vdlive(name, status=0):
    lanes = [
        {
            "LaneID": 0,
            "Speed": 88,
            "Occupancy": 7,
            "Vehicles": [{"Volume": 20, "Speed": 90}, {"Volume": 3, "Speed": 70}],
        },
        {"LaneID": 1, "Speed": -99, "Occupancy": 9, "Vehicles": [{"Volume": -99}, {"Volume": 1}]},
    ]
    return {
        "VDID": name,
        "Status": status,
        "DataCollectTime": "2026-01-05T20:01:00+08:00",
        "LinkFlows": [{"Lanes": lanes}],
    }


def test_vdlive():
    assert read(
        example("vdlive"), "tdx/vdlive", {"VDLives": [vdlive("VD-A"), vdlive("VD-B", 3), vdlive("elsewhere")]}
    ) == [
        Reading(NOON, "VD-A", 88, 23, 7, lane="0"),
        Reading(NOON, "VD-A", None, None, 9, lane="1"),
        "status",
        "status",
        "other",
        "other",
    ]


def test_fiware():
    entity = {
        "id": "urn:ngsi-ld:TrafficFlowObserved:east",
        "laneId": 2,
        "dateObserved": "2026-01-05T12:00:00Z/2026-01-05T12:05:00Z",
    }
    entity |= {"intensity": 97, "occupancy": 0.25, "averageVehicleSpeed": 52.5}
    assert read(example("fiware"), "fiware/TrafficFlowObserved/x", entity) == [
        Reading(NOON, "east", 52.5, 97, 25, lane="2")
    ]


def test_sensorthings_waits_for_both_quantities_but_not_for_ever():
    reader, topic = example("sensorthings"), "v1.1/Datastreams({})/Observations".format
    assert reader.subscriptions[1] == "v1.1/+/Observations"
    assert read(reader, topic(102), {"phenomenonTime": "2026-01-05T12:00:00Z", "result": 61}) == []
    assert read(reader, topic(201), {"phenomenonTime": "2026-01-05T12:00:00Z", "result": 70}) == []
    assert read(reader, topic(101), {"phenomenonTime": "2026-01-05T12:00:00Z", "result": 93}) == [
        Reading(NOON, "north", 93, 61)
    ]
    assert (reader.overdue(1), reader.overdue(3)) == ([], [Reading(NOON, "south", 70)])


def test_digitraffic():
    reader = example("digitraffic")
    assert read(reader, "tms-v2/23001/5125", {"value": 1, "time": NOON + 75}) == ["other"]
    assert read(reader, "tms-v2/23001/5122", {"value": 96, "time": NOON + 75}) == []
    assert read(reader, "tms-v2/23001/5116", {"value": 1200, "time": NOON + 76}) == [Reading(NOON, "23001", 96, 20)]


def mapped(folder, keys):
    return MessageReader(site_of(folder, rest=f'[[feeds]]\ntopic = "cam/{{id}}/#"\nsource = "{{id}}"\n{keys}'))


def test_a_cumulative_counter_in_strings_survives_a_reset_and_a_gap(tmp_path):
    reader = mapped(
        tmp_path,
        'time = "ts"\ntime_format = "epoch_ms"\nperiod_s = 60\nstamp = "end"\nvolume = "data.total"\n'
        'volume_unit = "cumulative"',
    )
    results = [
        read(reader, "cam/a/x/y", {"ts": (NOON + 60 * minute) * 1000, "data": {"total": total}})[0]
        for minute, total in enumerate(["100", "130", "4", "9"])
    ]
    assert results == ["empty", Reading(NOON, "a", volume=30), "empty", Reading(NOON + 120, "a", volume=5)]
    assert read(reader, "cam/a", {"ts": (NOON + 600) * 1000, "data": {"total": "500"}}) == ["empty"]


def test_units_time_patterns_and_a_bare_number(tmp_path):
    reader = mapped(
        tmp_path,
        'time = "at"\ntime_format = "%d/%m/%Y %H:%M"\nspeed = "v[1]"\nspeed_unit = "m/s"\noccupancy = "o"\n'
        "occupancy_full = 1000",
    )
    assert read(reader, "cam/b", {"at": "05/01/2026 12:00", "v": [0, 25], "o": 80}) == [
        Reading(datetime.fromisoformat("2026-01-05T12:00Z").timestamp(), "b", 90, None, 8)
    ]
    assert read(mapped(tmp_path, 'time = "arrival"\nperiod_s = 30\nspeed = "."'), "cam/c", 71.5, now=NOON + 32) == [
        Reading(NOON, "c", 71.5)
    ]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ('time = "t"', "has no measurement"),
        ('time = "t"\nspeed = "s"\nstamp = "end"', "period_s: missing"),
        ('time = "t"\nvalue = "v"', "go together"),
        ('time = "t"\nspeed = "s"\nsources = { x = "z" }', "'z' is not a source"),
    ],
)
def test_a_mapping_that_cannot_work_is_a_configuration_error(tmp_path, keys, said):
    with pytest.raises(InputError, match=rf"feeds\[1\].*{said}"):
        mapped(tmp_path, keys)


keys = st.sampled_from(
    ["VDLives", "LinkFlows", "Lanes", "VDID", "LaneID", "Status", "Speed", "Vehicles", "Volume", "DataCollectTime"]
)
anything = st.recursive(
    st.none() | st.integers() | st.floats(allow_nan=False) | st.text(max_size=9),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(keys, inner, max_size=3),
    max_leaves=5,
)


@given(keys, anything, st.booleans())
def test_any_field_replaced_by_anything_gives_readings_or_refusals(key, value, in_lane):
    detector = vdlive("VD-A")
    (detector["LinkFlows"][0]["Lanes"][0] if in_lane else detector)[key] = value
    results = read(example("vdlive"), "tdx/vdlive", {"VDLives": [detector]})
    assert results
    assert all(isinstance(result, str) or 0 <= (result.speed or 0) <= 400 for result in results)
