import gzip
from datetime import datetime

import pytest

from tests.roads import NOON, csv_file, site_of, site_text
from ttp_edge.errors import InputError
from ttp_edge.readings import Reading
from ttp_edge.recordings.clean_csv import Skipped, read_clean


def test_rows_are_sorted_and_bad_ones_reported_with_their_first_line(tmp_path):
    text = f"time,source,speed\n{NOON + 300},a,70\n{NOON},b,fast\n{NOON},z,1\n\n{NOON},a,80\n{NOON},c,slow\n"
    (path := tmp_path / "packed").write_bytes(gzip.compress(text.encode()))
    assert read_clean([path], site_of(tmp_path), skipped := Skipped()) == [
        Reading(NOON, "a", 80),
        Reading(NOON + 300, "a", 70),
    ]
    assert skipped.counts == {"number": 2, "source": 1}
    assert "line 3: speed 'fast'" in skipped.lines()[0]


def test_daylight_saving_repeats_one_hour_and_skips_another(tmp_path):
    site = site_of(tmp_path, site_text().replace("UTC", "America/New_York"))
    (path := tmp_path / "r.csv").write_text(
        "time,source,speed\n2026-03-08 02:30,a,1\n2026-11-01 01:30,a,60\n2026-11-01 01:30,a,70\n"
    )
    readings = read_clean([path], site, skipped := Skipped())
    assert [r.time for r in readings] == [
        datetime.fromisoformat(f"2026-11-01T01:30-0{h}:00").timestamp() for h in (4, 5)
    ]
    assert "daylight saving skips" in skipped.lines()[0]


def test_text_that_looks_like_a_formula_is_written_as_text_and_read_back(tmp_path):
    site = site_of(tmp_path, site_text().replace('"a"', '"=cmd()"'))
    readings = [Reading(NOON, "=cmd()", 80, lane="@x")]
    assert ",'=cmd(),80,,,,'@x" in csv_file(tmp_path / "r.csv", site, readings).read_text()
    assert read_clean([tmp_path / "r.csv"], site, Skipped()) == readings


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"", "must name the columns"),
        (b"time,source,speed\n", "no usable readings"),
        (gzip.compress(b"time" * 99, mtime=0)[:-9], "cannot be read"),
    ],
)
def test_a_useless_file_is_one_error(tmp_path, content, said):
    (path := tmp_path / "r.csv").write_bytes(content)
    with pytest.raises(InputError, match=said):
        read_clean([path], site_of(tmp_path), Skipped())
