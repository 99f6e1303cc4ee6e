"""Each agency's format: on a small invented sample, and on the real files."""

import openpyxl
import pytest

from tests.export.files.test_samples import at, readings
from tests.processes import refused, ttp
from tests.roads import shared, site_of
from ttp_edge.readings import Reading
from ttp_edge.recordings.clean_csv import Skipped, read_clean
from ttp_edge.site import load_site


def test_an_invented_station_file(tmp_path):
    (tmp_path / "d07.txt").write_text("07/04/2026 09:05:00,77,7,5,N,ML,.5,40,100,310,.0825,61.5" + ",,,,,0" * 8)
    assert readings(tmp_path) == [Reading(at("2026-07-04T09:05-07:00"), "77", 61.5, 310, 8.25)]


def test_an_invented_contour_workbook_in_a_metric_site(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Time", "Postmile (Abs)", "VDS", "AggSpeed"])
    book.active.append(["06:05", 1.5, "a", 50])
    book.create_sheet().append([None, "Start Date", "02/03/2026 00:00"])
    book.save(tmp_path / "c.xlsx")
    assert readings(tmp_path / "c.xlsx", site=site_of(tmp_path)) == [
        Reading(at("2026-02-03T06:05-08:00"), "a", 80.4672)
    ]


@pytest.mark.parametrize(
    ("path", "count", "one"),
    [
        ("pems/station_5min_FRAGMENT.txt", 2, Reading(at("2026-10-12T00:00-07:00"), "400001", 67.3, 107, 1.91)),
    ],
)
def test_a_real_file(path, count, one):
    found = readings(shared("formats", path))
    assert one in found
    assert count in (None, len(found))


def test_the_contour_workbooks_equal_that_day_of_the_corridor():
    site = load_site(shared("data", "i405-loops", "site.toml"))
    history = read_clean([shared("data", "i405-loops", "history.csv.gz")], site, Skipped())
    assert readings(*shared("formats", "pems").glob("contour*"), site=site) == history[: 132 * 16]


def test_init_drafts_a_site_from_real_metadata_in_driving_order(tmp_path):
    metadata = shared("formats", "pems", "d04_text_meta_2021_03_19.txt")
    assert "choose its stations with --freeway" in refused("init", metadata)
    ttp("init", metadata, "--freeway", "I-880", "--direction", "S", "--postmiles", 22, 25, "-o", tmp_path / "site.toml")
    stations = load_site(tmp_path / "site.toml").stations
    assert [s.position for s in stations] == sorted((s.position for s in stations), reverse=True)
    assert ("400006", 23.767, 4) in [(s.id, s.position, s.lanes) for s in stations]


def test_init_drafts_a_site_from_history_marks_its_guesses_and_overwrites_nothing(road, tmp_path):
    assert "add --units" in refused("init", road.later_file)
    assert 'timezone = "UTC"  # CHECK' in ttp("init", road.later_file, "--units", "metric").stdout
    arguments = (
        "init",
        road.later_file,
        "--units",
        "metric",
        "--timezone",
        road.site.timezone,
        "-o",
        tmp_path / "site.toml",
    )
    assert "values are guesses" in ttp(*arguments).stderr
    assert set(load_site(tmp_path / "site.toml").sources) == set(road.site.sources)
    assert "it exists" in refused(*arguments)
