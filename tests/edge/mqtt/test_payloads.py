import json
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.roads import NOON, site_of, site_text
from ttp_edge.errors import RefusedError
from ttp_edge.mqtt.payloads import ReadingDecoder, reading_payload
from ttp_edge.readings import Reading


@pytest.fixture(scope="module")
def decode(tmp_path_factory):
    text = site_text(rest='[[context]]\nid = "sky"\nfields = ["rain"]').replace("UTC", "America/New_York")
    decoder = ReadingDecoder(site_of(tmp_path_factory.mktemp("site"), text))

    def results(payload, source="a", now=NOON):
        try:
            decoded = decoder.decode(
                source, payload if isinstance(payload, bytes) else json.dumps(payload).encode(), now
            )
        except RefusedError as refusal:
            decoded = [refusal]
        return [item.cause if isinstance(item, RefusedError) else item for item in decoded]

    return results


@pytest.mark.parametrize(
    "time", [NOON, str(NOON), "2026-01-05T12:00:00Z", "2026-01-05 07:00", "2026-01-05T20:00:00+08:00"]
)
def test_every_form_of_time_is_read(decode, time):
    assert decode({"time": time, "speed": 80, "lane": 2}) == [Reading(NOON, "a", 80, lane="2")]


def test_the_repeated_hour_is_read_as_the_pass_nearer_to_now(decode):
    for offset in ("-04:00", "-05:00"):
        meant = datetime.fromisoformat("2026-11-01T01:30" + offset).timestamp()
        assert decode({"time": "2026-11-01T01:30", "speed": 80}, now=meant + 300)[0].time == meant


def test_a_bad_reading_in_a_list_costs_only_itself(decode):
    assert decode([{"time": NOON, "speed": -5}, 7, {"time": NOON, "speed": "80"}]) == [
        "range",
        "fields",
        Reading(NOON, "a", 80),
    ]


def test_context_keeps_its_declared_fields(decode):
    assert decode({"time": NOON, "rain": 2.5, "other": 1}, "sky") == [Reading(NOON, "sky", context={"rain": 2.5})]


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"", "json"),
        (b"\xff\xfe{", "json"),
        (b'{"time": 1, "speed": NaN}', "json"),
        ({"speed": 80}, "fields"),
        ({"time": NOON}, "empty"),
        ({"time": "noon", "speed": 80}, "time"),
        ({"time": NOON * 1000, "speed": 80}, "time"),
        ({"time": NOON, "speed": "nan"}, "range"),
        ({"time": NOON, "occupancy": 101}, "range"),
        pytest.param(b"[" * 100_000, "nesting", id="deep"),
        pytest.param(b" " * (2**20 + 1), "size", id="large"),
    ],
)
def test_bad_payloads_are_refused_by_cause(decode, payload, cause):
    assert decode(payload) == [cause]


values = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=25), st.lists, max_leaves=4
)


@given(st.binary(max_size=40) | st.dictionaries(st.sampled_from(["time", "speed", "volume", "lane", "rain"]), values))
def test_anything_is_a_sane_reading_or_a_refusal(decode, payload):
    for result in decode(payload) + decode(payload, "sky"):
        assert isinstance(result, str) or (result.time >= 0 and 0 <= (result.speed or 0) <= 400)


@given(st.integers(0, 2**32), st.floats(0, 400), st.none() | st.floats(0, 1000), st.text(max_size=8))
def test_what_feed_sends_is_read_back_unchanged(decode, time, speed, volume, lane):
    reading = Reading(time, "a", speed, volume, lane=lane)
    assert decode(reading_payload(reading)) == [reading]
