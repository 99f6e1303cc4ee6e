"""Several values, objects as lists, other clocks, filters and other names."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.edge.mqtt.test_feeds import example, mapped, read
from tests.roads import NOON, site_of, site_text
from ttp_edge.cli.listening import listen
from ttp_edge.core.engine import Engine
from ttp_edge.daemon.clock import Clock
from ttp_edge.daemon.intake import Intake
from ttp_edge.errors import InputError
from ttp_edge.mqtt.broker import broker_for
from ttp_edge.mqtt.message_reader import MessageReader
from ttp_edge.readings import Reading

LANES = 'speed = "lanes[].v"\nvolume = "lanes[].n"\nmissing = [-99]'


def one(folder, keys, payload):
    (result,) = read(mapped(folder, f'time = "t"\n{keys}'), "cam/a", {"t": NOON} | payload)
    return result


def lanes(*pairs):
    return {"lanes": [{"v": speed, "n": volume} for speed, volume in pairs]}


@pytest.mark.parametrize(
    ("keys", "payload", "speed", "volume"),
    [
        (LANES, lanes((100, 30), (60, 10)), 90, 40),
        (LANES, lanes((96, 12), (0, 0), (255, 0), (-1, 0)), 96, 12),
        (LANES, lanes((96, 12), (-99, 5), (None, 5), (0, 5)), 96, 27),
        (LANES, lanes((100, 30), (60, -99)), 80, None),
        (LANES, lanes((0, 0), (0, 0)), 0, 0),
        (LANES, lanes((None, 4), (0, 0)), None, 4),
        (LANES, {"lanes": [{"n": 50}, {"v": 100, "n": 3}, {"v": 60, "n": 1}]}, 90, 54),
        ('speed = "lanes[].v"', lanes((100, 30), (60, 10), (0, 0)), 80, None),
        ('speed = "lanes[].v"\nvolume = "lanes[].n[]"', lanes((100, [20, 10]), (60, [10])), 90, 40),
        ('speed = "lanes[].v[]"\nvolume = "lanes[].n"', lanes(([110, 90], 30), ([60], 10)), 90, 40),
        ('speed = "v[]"\nvolume = "n[]"', {"v": [100, 60], "n": [30, 10]}, 90, 40),
        (
            'speed = "lanes[].v"\nvolume = "kinds[].n"',
            lanes((100, 0), (60, 0)) | {"kinds": [{"n": 9}, {"n": 1}]},
            80,
            10,
        ),
        ('speed = "by.{l}.v"\nvolume = "by.{l}.n"', {"by": {"x": {"v": 100, "n": 3}, "y": {"v": 60, "n": 1}}}, 90, 4),
    ],
)
def test_speeds_are_weighted_by_their_own_counts(tmp_path, keys, payload, speed, volume):
    assert one(tmp_path, keys, payload) == Reading(NOON, "a", speed, volume)


@pytest.mark.parametrize(
    "pairs", [((100, 9), (-1, 9)), ((100, 9), (999, 1)), ((100, 9), (90, -1)), ((9, 9), ("nan", 9))]
)
def test_an_unlisted_code_is_not_averaged_away(tmp_path, pairs):
    assert one(tmp_path, LANES, lanes(*pairs)) == "range"


def test_a_mean_lies_among_its_lanes_whatever_their_order(tmp_path):
    reader = mapped(tmp_path, f'time = "t"\n{LANES}')

    @given(st.lists(st.tuples(st.integers(1, 400), st.integers(1, 99) | st.none()), min_size=1, max_size=6))
    def holds(pairs):
        forward, backward = (read(reader, "cam/a", {"t": NOON} | lanes(*p))[0].speed for p in (pairs, pairs[::-1]))
        assert forward == pytest.approx(backward)
        assert min(v for v, _ in pairs) - 1e-9 <= forward <= max(v for v, _ in pairs) + 1e-9

    holds()


def test_only_counts_add_unless_the_feed_says_so(tmp_path):
    keys = 'travel_time = "p[].s"\nvolume = "p[].n"\noccupancy = "p[].o"\ncontext = { temp = "p[].c" }\n'
    payload = {"p": [{"s": 200, "n": 3, "o": 12, "c": -4}, {"s": 240, "n": 1, "o": 0, "c": 2}]}
    assert one(tmp_path, keys, payload) == Reading(NOON, "a", None, 4, 6, 210, context={"temp": -1})
    assert one(tmp_path, keys + 'summed = ["travel_time"]', payload).travel_time == 440
    payload["p"][0]["s"] = None
    assert one(tmp_path, keys + 'summed = ["travel_time"]', payload).travel_time is None


@pytest.mark.parametrize(
    ("keys", "stamp"),
    [
        ('timezone = "Asia/Tokyo"', "2026-01-05T21:00:00"),
        ('timezone = "Asia/Tokyo"', "2026-01-05T13:00:00+01:00"),
        ('timezone = "America/Denver"\ntime_format = "%m/%d/%Y %H:%M"', "01/05/2026 05:00"),
        ("", f"/Date({NOON}000-0800)/"),
        ('time_format = "epoch_ms"', f"/Date({NOON}000+0530)/"),
        ('timezone = "Asia/Tokyo"', rf"\/Date({NOON}000)\/"),
    ],
)
def test_other_clocks(tmp_path, keys, stamp):
    assert one(tmp_path, f'speed = "v"\n{keys}', {"t": stamp, "v": 70}).time == NOON


@pytest.mark.parametrize(
    ("keys", "said"),
    [('timezone = "Eastern"', "timezone: 'Eastern' is not"), ('summed = ["speed"]', "summed: 'speed'")],
)
def test_a_wrong_zone_or_sum_is_a_configuration_error(tmp_path, keys, said):
    with pytest.raises(InputError, match=rf"feeds\[1\].{said}"):
        mapped(tmp_path, f'time = "t"\nspeed = "v"\n{keys}')


def feed_site(folder, keys, names="[]"):
    text = site_text(rest=f'[[feeds]]\ntopic = "f"\ntime = "t"\nspeed = "v"\n{keys}')
    return site_of(folder, text.replace('id = "a"', f'id = "a"\nnames = {names}'))


def test_each_over_keys(tmp_path):
    reader = MessageReader(feed_site(tmp_path, 'each = "at.{place}.{lane}"\nsource = "{place}"\nlane = "{lane}"'))
    payload = {"t": NOON, "at": {"a": {"1": {"v": 50}, "2": {"v": 60}}, "far": {"1": {"v": 1}}}}
    assert read(reader, "f", payload) == [Reading(NOON, "a", 50, lane="1"), Reading(NOON, "a", 60, lane="2"), "other"]


@pytest.mark.parametrize("at", [{"b": {"v": 50}}, {"key": "b", "v": 50}, [{"key": "b", "v": 50}]])
def test_key_is_an_objects_key_unless_the_item_has_such_a_field(tmp_path, at):
    reader = MessageReader(feed_site(tmp_path, 'each = "at[]"\nsource = "{key}"'))
    assert read(reader, "f", {"t": NOON, "at": at}) == [Reading(NOON, "b", 50)]


def test_iris():
    payload = {"time_stamp": "2026-01-05T06:00:30.000-06:00", "samples": {"S2": [720, 61], "S1": [360, None]}}
    assert read(example("iris"), "iris/station_sample", payload) == [
        Reading(NOON, "south", pytest.approx(61), 6),
        Reading(NOON, "north", None, 3),
    ]


def test_wsdot():
    payload = {"TravelTimeID": 96, "CurrentTime": 14, "TimeUpdated": f"/Date({NOON}000-0800)/"}
    assert read(example("wsdot"), "wsdot/travel-times", payload) == [Reading(NOON, "seattle-bellevue", travel_time=840)]


FILTER = 'each = "[]"\nsource = "{id}"\nrequire = { kind = 31, valid = "true" }'
CAR = {"id": "a", "t": NOON, "v": 80, "kind": "31", "valid": True}
MIXED = [CAR, CAR | {"kind": 42}, CAR | {"id": "b", "valid": False}, {"heartbeat": 1}, CAR | {"id": "far"}]


def test_what_require_filters_out_is_no_fault(tmp_path):
    engine = Engine(feed_site(tmp_path, FILTER), lambda _: None)
    intake = Intake(engine, Clock(from_data=True))
    intake.receive("f", json.dumps(MIXED).encode(), False, 0.0)
    intake.stop()
    assert [engine.counts[name] for name in ("readings", "filtered", "other")] == [1, 3, 1]
    assert not engine.refused
    assert not engine.refusals


def test_listening_shows_our_readings_and_sums_up_the_rest(tmp_path, broker):
    site = feed_site(tmp_path, FILTER)
    lines = listen(site, broker_for(site.mqtt, broker.address, tmp_path), 20)
    next(lines)
    broker.listener().send("f", MIXED)
    said = [next(lines) for _ in range(3)]
    lines.close()
    assert said[0].startswith("f: a from 2026-01-05T12:00:00+00:00")
    assert said[1:] == [
        "f: left out, which is no fault (filtered): a: kind is 42, not 31; and 2 more",
        "f: left out, which is no fault (other): 'far' is not a source of this site",
    ]


def test_other_names_in_a_feed_a_topic_and_a_payload(tmp_path):
    keys = 'source = "{id}"\nlane = "{n}"\nsources = { old = "77" }'
    reader = MessageReader(feed_site(tmp_path, keys, '["1+2", { name = 77, lane = 3 }]'))
    third = [Reading(NOON, "a", 80, lane="3")]
    assert read(reader, "f", {"id": "1+2", "n": 1, "t": NOON, "v": 80}) == [Reading(NOON, "a", 80, lane="1")]
    assert read(reader, "f", {"id": 77, "t": NOON, "v": 80}) == third
    assert read(reader, "f", {"id": "old", "t": NOON, "v": 80}) == third
    assert reader.read("f", b'{"id": 77}', False, NOON, 0)[0].sources == ["a"]
    sent = {"time": NOON, "speed": 80}
    assert read(reader, "ttp/test/readings/77", sent) == read(reader, "ttp/test/readings/77", [sent]) == third
    assert read(reader, "ttp/test/readings/a", sent | {"source": 77}) == third
    assert read(reader, "ttp/test/readings/b", sent | {"source": 77}) == [Reading(NOON, "b", 80)]
