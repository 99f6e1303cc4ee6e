"""A source's `stamp = "end"` moves a time once, by whichever way the reading comes."""

import json
from types import SimpleNamespace

import pytest

from tests.roads import NOON, site_of
from ttp_edge.mqtt.message_reader import MessageReader
from ttp_edge.recordings.clean_csv import Skipped, read_clean, write_csv
from ttp_edge.recordings.play import feed
from ttp_export.files import Choices, read

END = 'stamp = "end"\nperiod_s = 60'
FEED = '[[feeds]]\ntopic = "road/{id}"\nsource = "{id}"\ntime = "t"\nspeed = "v"\n'


def table(folder, header="time"):
    (path := folder / "readings.csv").write_text(
        f"{header},source,speed\n2026-01-05T12:01:00,a,80\n2026-01-05T12:01:59,a,81\n2026-01-05T12:03:00,a,82\n"
    )
    return path


def both_readers(path, site):
    plain, (workstation, _) = read_clean([path], site, Skipped()), read([path], site, Choices())
    assert plain == list(workstation)
    return plain


def test_files_are_moved_once_and_what_we_write_is_not_moved_again(tmp_path):
    site = site_of(tmp_path, station=END)
    readings = both_readers(table(tmp_path), site)
    assert [r.time - NOON for r in readings] == [0, 60, 120]
    with (ours := tmp_path / "ours.csv").open("w") as out:
        write_csv(readings, site.zone, (), out, marked=True)
    assert both_readers(ours, site) == readings
    assert list(read([ours], None, Choices())[0]) == readings


@pytest.mark.parametrize(
    ("header", "option", "first_s"),
    [("time", "end", 0), ("time", "start", 60), ("End Time", None, 0), ("Start Time", None, 60)],
)
def test_an_option_or_a_header_does_not_add_to_the_key(tmp_path, header, option, first_s):
    recording, _ = read([table(tmp_path, header)], site_of(tmp_path, station=END), Choices(stamp=option))
    assert next(iter(recording)).time == NOON + first_s


@pytest.mark.parametrize("rule", ["", "period_s = 60", END])
def test_a_feed_does_not_add_to_the_key(tmp_path, rule):
    reader = MessageReader(site_of(tmp_path, station=END, rest=FEED + rule))
    (reading,) = reader.read("road/a", json.dumps({"t": NOON + 60, "v": 80}).encode(), False, NOON + 61, 0)
    assert reading.time == NOON


def test_what_feed_plays_is_read_as_it_was_recorded(tmp_path):
    site = site_of(tmp_path, station=END)
    reader, readings, heard = MessageReader(site), both_readers(table(tmp_path), site), []

    def publish(topic, payload, qos):
        heard.extend(reader.read(topic, payload, False, NOON, 0))
        return SimpleNamespace(rc=0, wait_for_publish=lambda _: None, is_published=lambda: True)

    feed(SimpleNamespace(publish=publish), site, readings, 0)
    assert heard == readings
