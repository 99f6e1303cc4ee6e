"""A plain table gives the same readings however it was saved."""

import gzip
import io
import random
import zipfile
from datetime import datetime

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.processes import ttp
from tests.roads import rows_of, site_file, site_of, site_text
from ttp_edge.errors import InputError
from ttp_edge.readings import Reading
from ttp_edge.recordings.clean_csv import Skipped, read_clean
from ttp_export.files import Choices, read

IDS = ["1201430", "007", "Gare-Où", "d", "e"]
TABLE = pd.DataFrame(
    [
        (time, name, 88.5 + row, 1200 + row, 7.25)
        for row, time in enumerate(pd.date_range("2026-01-13 11:50", periods=4, freq="5min"))
        for name in IDS
    ],
    columns=["time", "source", "speed", "volume", "occupancy"],
)
CLEAN = TABLE.to_csv(index=False)


def site_with(folder, ids=IDS):
    text = site_text().replace("UTC", "Europe/Paris")
    for old, new in zip("abc", ids, strict=False):
        text = text.replace(f'"{old}"', f'"{new}"')
    return site_of(folder, text)


@pytest.fixture
def reading(tmp_path):
    def run(content, site=None, name="readings", **choices):
        (path := tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        recording, run.notes = read([path], site or site_with(tmp_path), Choices(**choices))
        return list(recording)

    return run


@pytest.fixture
def expected(tmp_path):
    (path := tmp_path / "clean.csv").write_text(CLEAN, encoding="utf-8")
    return read_clean([path], site_with(tmp_path), Skipped())


def timed(pattern):
    return TABLE.to_csv(index=False, date_format=pattern)


def written(method, table=TABLE, **options):
    getattr(table, method)(buffer := io.BytesIO(), index=False, **options)
    return buffer.getvalue()


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


FORMS = {
    "clean": lambda: CLEAN,
    **{
        name: lambda name=name: CLEAN.replace("\n", "\r\n").encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    },
    "semicolons and decimal commas": lambda: TABLE.to_csv(index=False, sep=";", decimal=","),
    "thousands marks": lambda: TABLE.assign(volume=TABLE.volume.map("{:,}".format)).to_csv(index=False),
    "tabs": lambda: TABLE.to_csv(index=False, sep="\t"),
    "title and blank rows": lambda: (
        "Detector report, January\nExported by: time team,,\n\n" + CLEAN.replace("\n", "\n,,,,\n\n")
    ),
    "header synonyms": lambda: " TimeStamp ,Station ID,Avg Speed (km/h),Total Flow,OCC %\n" + CLEAN.partition("\n")[2],
    "ids as numbers": lambda: CLEAN.replace("1201430", "1201430.0").replace("007", "7"),
    "any order": lambda: TABLE.sample(frac=1, random_state=1).iloc[:, ::-1].to_csv(index=False),
    "joined overlapping downloads": lambda: TABLE[:15].to_csv(index=False) + TABLE[5:].to_csv(index=False),
    "12-hour clock": lambda: timed("%m/%d/%Y %I:%M:%S %p"),
    "day first": lambda: timed("%d/%m/%y %H:%M"),
    "dotted date": lambda: timed("%d.%m.%Y %H:%M"),
    "month's name": lambda: timed("%d-%b-%Y %H:%M"),
    "slashes, year first": lambda: timed("%Y/%m/%d %H:%M"),
    "compact": lambda: timed("%Y%m%d%H%M"),
    "offset": lambda: timed("%Y-%m-%dT%H:%M+01:00"),
    "zone's abbreviation": lambda: timed("%Y-%m-%d %H:%M CET"),
    "date and time apart": lambda: "date," + timed("%Y-%m-%d,%H:%M").replace('"', ""),
    "spreadsheet serials": lambda: TABLE.assign(
        time=(TABLE.time - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")
    ).to_csv(index=False),
    "a column for each station": lambda: (
        TABLE.pivot(index="time", columns="source")
        .pipe(lambda t: t.set_axis([f"{s} {q}" for q, s in t], axis=1))
        .to_csv()
    ),
    "xlsx": lambda: written("to_excel"),
    "parquet": lambda: written("to_parquet"),
    "json lines": lambda: TABLE.to_json(orient="records", lines=True, date_format="iso"),
    "gzip": lambda: gzip.compress(CLEAN.encode()),
    "zip of parts": lambda: zipped(
        **{
            "a.csv": TABLE[:12].to_csv(index=False),
            "b.gz": gzip.compress(TABLE[8:].to_csv(index=False).encode()),
            "__MACOSX/a": "\0",
        }
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_as(reading, expected, form):
    assert reading(FORMS[form]()) == expected
    assert reading.notes == []


def test_big5(reading, tmp_path):
    text = "時間,站號,速率\n2026/1/13 下午 01:05,圓山,71\n"
    assert reading(text.encode("big5"), site_with(tmp_path, ["圓山"])) == [
        Reading(datetime.fromisoformat("2026-01-13T13:05+01:00").timestamp(), "圓山", 71)
    ]


def test_bare_station_columns_are_speeds_unless_told_otherwise(reading, expected):
    wide = TABLE.pivot(index="time", columns="source", values="speed").to_csv()
    assert [r.speed for r in reading(wide)] == [r.speed for r in expected]
    assert "--quantity" in reading.notes[0]
    assert reading(wide, quantity="volume")[0].volume == 88.5


def test_a_folders_other_days_settle_the_order_of_day_and_month(tmp_path):
    (folder := tmp_path / "downloads").mkdir()
    for day in ("02", "13"):
        (folder / day).write_text(f"time,source,speed\n{day}/01/2026 12:00,d,80\n")
    first, second = read([folder], site_with(tmp_path), Choices())[0]
    assert second.time - first.time == 11 * 86_400


@pytest.mark.parametrize(
    ("row", "option", "choices", "expected"),
    [
        ("02/01/2026 01:00;d;80", "--date-order", {"date_order": "dmy"}, Reading(1767312000, "d", volume=80)),
        ("2026-01-02 01:00;d;1.234", "--decimal", {"decimal": ","}, Reading(1767312000, "d", volume=1234)),
    ],
)
def test_what_cannot_be_told_stops_and_names_the_option(reading, row, option, choices, expected):
    with pytest.raises(InputError, match=option):
        reading(f"time;source;volume\n{row}\n")
    assert reading(f"time;source;volume\n{row}\n", **choices) == [expected]


@pytest.mark.parametrize("newest_first", [False, True])
def test_the_repeated_and_the_missing_hour(reading, newest_first):
    rows = [
        "2026-03-29 02:30,d,1",
        "2026-10-25 01:55,d,10",
        "2026-10-25 02:00,d,20",
        "2026-10-25 02:55,d,30",
        "2026-10-25 02:00,d,40",
        "2026-10-25 03:00,d,50",
    ]
    readings = reading("\n".join(["time,source,speed", *rows[:: -1 if newest_first else 1]]))
    assert [((r.time - readings[0].time) / 60, r.speed) for r in readings] == [
        (0, 10),
        (5, 20),
        (60, 30),
        (65, 40),
        (125, 50),
    ]
    assert "daylight saving skips that hour" in reading.notes[0]


def test_units_are_converted_when_stated_and_warned_of_when_they_look_wrong(reading, expected):
    slow = TABLE.assign(speed=TABLE.speed / 1.609344, occupancy=TABLE.occupancy / 100).to_csv(index=False)
    reading(slow)
    assert [note.split("add ")[-1] for note in reading.notes] == ["--occupancy-unit fraction", "--speed-unit mph"]
    assert reading(slow, speed_unit="mph", occupancy_unit="fraction") == expected
    assert reading(slow.replace("speed", "speed_mph"), occupancy_unit="fraction") == expected
    assert (
        reading(TABLE.assign(volume=TABLE.volume * 12).to_csv(index=False).replace("volume", "flow (veh/h)"))
        == expected
    )
    assert reading(TABLE.assign(time=TABLE.time + pd.Timedelta("5min")).to_csv(index=False), stamp="end") == expected


def test_skipped_rows_are_reported_by_cause_with_the_first_line_of_each(reading, expected):
    junk = (
        "2026-01-13 13:00,d,fast\n2026-01-13 13:00,zz,80\nTotal,d,80\n2026-01-13 13:00,d,-1\n2026-01-13 "
        "13:00,d,N/A\n2026-01-13 13:05,d,slow\n1,2,3,4,5,6\n"
    )
    assert reading(CLEAN + junk) == expected
    found = {note.split()[3]: (note.split()[1], note.split("line ")[1][:2]) for note in reading.notes}
    assert found == {
        "(number);": ("2", "22"),
        "(source);": ("1", "23"),
        "(time);": ("1", "24"),
        "(range);": ("1", "25"),
        "(empty);": ("1", "26"),
        "(fields);": ("1", "28"),
    }


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: gzip.compress((CLEAN + "\n" * 2**26).encode()), "unpacks to over 32 MB"),
        (lambda: zipped(a="0" * 2**26), "unpacks to over 32 MB"),
        (lambda: zipped(a=zipped(b=zipped(c=zipped(d=CLEAN)))), "nested over 3 deep"),
        (lambda: "<nVehContrib>" * 10_000, "XML nested over 64 deep"),
        (lambda: '<!DOCTYPE d [<!ENTITY e "x">]><detector nVehContrib="&e;"/>', "EntitiesForbidden"),
        (lambda: gzip.compress(CLEAN.encode())[:-20], "check that it is whole"),
        (lambda: "", "is empty"),
        (lambda: "a,b\n1,2\n", "names a time column"),
        (lambda: bytes(range(256)), "not text"),
        (lambda: "<html></html>", "of no known format"),
    ],
)
def test_a_file_that_cannot_be_used_is_one_error(reading, make, said):
    with pytest.raises(InputError, match=said):
        reading(make())


@given(st.integers(0, 10**6))
def test_a_mangled_file_is_read_or_refused_and_never_crashes(tmp_path_factory, seed):
    rng, content, folder = random.Random(seed), bytearray(CLEAN.encode()), tmp_path_factory.getbasetemp()
    for _ in range(rng.randint(1, 6)):
        content[(at := rng.randrange(len(content) // rng.choice([1, 20]))) : at + rng.randint(0, 9)] = bytes(
            rng.choices(b',;"\n\r-:9e\xff ', k=2)
        )
    (path := folder / "mangled").write_bytes(content)
    try:
        assert all(r.source in IDS for r in read([path], site_with(folder), Choices())[0])
    except InputError as error:
        assert "\n" not in str(error)


def test_import_writes_no_formula_and_replay_takes_the_messy_file_directly(tmp_path):
    (path := tmp_path / "in.csv").write_text("time,source,speed\n2026-01-13T12:00Z,=1+1,80\n")
    assert rows_of(ttp("import", path).stdout)[0]["source"] == "'=1+1"
    path.write_bytes(b"Time;a;b;c;d;e\r\n13.01.2026 12:00;60,0;60;60;60;60\r\n")
    assert rows_of(ttp("replay", site_file(tmp_path), path).stdout)[0]["seconds"] == "720.0"
