"""NPMRDS, RITIS, INRIX, PeMS and PORTAL, on invented files in their shapes."""

import zipfile
from datetime import datetime

import openpyxl
import pytest

from tests.roads import HEAD, site_of
from ttp_edge.errors import InputError
from ttp_edge.readings import Reading
from ttp_export.files import Choices, read


def at(text):
    return datetime.fromisoformat(text).timestamp()


def imported(folder, files, site=None, **choices):
    """From a zip, as these are downloaded."""
    with zipfile.ZipFile(path := folder / "download.zip", "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    recording, notes = read([path], site, Choices(**choices))
    return list(recording), "\n".join(notes)


def test_each_tmc_keeps_the_clock_of_its_own_zone(tmp_path):
    files = {
        "Contents.txt": "This download holds 2 segments, averaged over 5 minutes.\n",
        "A.csv": "tmc_code,measurement_tstamp,speed,average_speed,reference_speed,travel_time_minutes\n"
        "555+01,2026-01-05 08:00:00,50,61,66,1.5\n555P01,2026-01-05 08:00:00,40,61,66,0.00\n",
        "TMC_Identification.csv": "\ufefftmc,road,direction,miles,road_order,timezone_name\n"
        "555+01,I-7,EASTBOUND,1.25,1,America/Chicago\n555P01,I-7,EASTBOUND,0.002,2,America/New_York\n",
    }
    assert imported(tmp_path, files) == (
        [
            Reading(at("2026-01-05T13:00Z"), "555P01", 40),
            Reading(at("2026-01-05T14:00Z"), "555+01", 50, travel_time=90),
        ],
        "",
    )


def test_xd_speeds_from_history_are_told_as_imputed(tmp_path):
    rows = "".join(f"4400,2026-01-05 08:0{n}:00,60,30,{score}\n" for n, score in enumerate((30, 30, 30, 20)))
    text = "xd_id,measurement_tstamp,speed,travel_time_seconds,confidence_score\n" + rows
    readings, notes = imported(tmp_path, {"r.csv": text}, timezone="America/Denver")
    assert readings[0] == Reading(at("2026-01-05T15:00Z"), "4400", 60, travel_time=30)
    assert notes == "imputed, not measured: 4400 25%"


def test_an_npmrds_stamp_that_claims_utc_is_heeded_and_doubted(tmp_path):
    text = "tmc_code,measurement_tstamp,travel_time_seconds\n555-01,2026-01-05T08:00:00Z,30\n"
    (reading,), notes = imported(tmp_path, {"r.csv": text}, timezone="America/Denver")
    assert reading.time == at("2026-01-05T08:00Z")
    assert "RITIS writes local times" in notes


def test_inrix_is_read_in_its_headers_units_without_closures(tmp_path):
    files = {
        "x/data.csv": "Date Time,Segment ID,UTC Date Time,Speed(km/hour),Travel Time(Minutes),Road Closure\n"
        "2026-01-05T08:00:00+01:00,a,2026-01-05 07:00:00,90,0.5,F\n"
        "2026-01-05T08:05:00+01:00,a,2026-01-05T07:05:00Z,90,0.5,T\n",
        "x/reportContents.json": '{\n"granularity": 5\n}',
    }
    readings, notes = imported(tmp_path, files, site_of(tmp_path))
    assert readings == [Reading(at("2026-01-05T07:00Z"), "a", 90, travel_time=30)]
    assert "marked closed" in notes


def test_pems_tells_the_imputed_share_of_each_of_the_sites_stations(tmp_path):
    rows = [("a", 0, 100), ("a", 5, 50), ("b", 0, 0), ("c", 0, 100), ("elsewhere", 0, 0)]
    text = "".join(f"03/02/2026 09:0{m}:00,{s},7,5,N,ML,.5,40,{seen},310,.08,61\n" for s, m, seen in rows)
    readings, notes = imported(tmp_path, {"d07.txt": text}, site_of(tmp_path))
    assert len(readings) == 4
    assert "imputed, not measured: b 100%, a 25%, c 0%\nwarning: 1 of 3 sources are mostly imputed" in notes


def test_pems_30_second_lanes_lack_a_speed_where_none_was_measured(tmp_path):
    text = "03/02/2026 09:00:21,771234,12,.1025,55,0,0,0,,,,4,.03," + ",,," * 4 + "\n"
    time = at("2026-03-02T17:00:21Z")
    assert imported(tmp_path, {"raw.txt": text})[0] == [
        Reading(time, "771234", 55, 12, 10.25, lane="1"),
        Reading(time, "771234", None, 0, 0, lane="2"),
        Reading(time, "771234", None, 4, 3, lane="4"),
    ]


def test_a_pems_time_series_counts_its_lanes_once_under_the_station_of_its_second_sheet(tmp_path):
    book = openpyxl.Workbook()
    flow = "Flow (Veh/5 Minutes)"
    book.active.append(["5 Minutes", f"Lane 1 {flow}", f"Lane 2 {flow}", flow, "Speed (mph)", "% Observed"])
    book.active.append([datetime(2026, 3, 2, 9, 4, 59, 900_000), 40, 30, 70, 58.5, 50])
    sheet = book.create_sheet()
    sheet.append(["Report Description"])
    sheet.append([None, "Segment Name", "Mainline VDS 771234 - ELM"])
    book.save(path := tmp_path / "pems_output.xlsx")
    recording, notes = read([path], None, Choices())
    assert list(recording) == [Reading(at("2026-03-02T17:05Z"), "771234", 58.5, 70)]
    assert notes == ["imputed, not measured: 771234 50%"]


@pytest.mark.parametrize(
    ("name", "source", "expected"),
    [("771234_march.txt", None, "771234"), ("elm.txt", "9", "9"), ("vds_elm.txt", "vds_{id}", "elm")],
)
def test_a_pems_time_series_as_text_takes_its_station_from_its_name_or_the_option(tmp_path, name, source, expected):
    text = "5 Minutes\tLane 2 Occ (%)\t# Lane Points\t% Observed\n03/02/2026 09:05\t7.5\t1\t100\n"
    assert imported(tmp_path, {name: text}, source=source)[0] == [
        Reading(at("2026-03-02T17:05Z"), expected, occupancy=7.5, lane="2")
    ]
    with pytest.raises(InputError, match="--source"):
        imported(tmp_path, {"pems_output.txt": text})


PORTAL = {
    "a_loops.csv": "detectorid,starttime,volume,speed,occupancy,status,dqflags\n"
    "71,2026-03-02 09:00:20-08,4,55,6,2,0\n72,2026-03-02 09:00:20-08,2,0,1,3,24\n73,2026-03-02 09:00:20-08,0,,0,0,0\n",
    "z_detectors.csv": "detectorid,highwayid,milepost,lanenumber,stationid\n71,3,5.5,1,7\n72,3,5.5,2,7\n73,3,5.5,3,7\n",
}


def test_portal_detectors_are_lanes_and_a_failed_one_is_not_an_empty_lane(tmp_path):
    readings, notes = imported(tmp_path, PORTAL)
    time = at("2026-03-02T17:00:20Z")
    assert readings == [Reading(time, "7", 55, 4, 6, lane="1"), Reading(time, "7", None, 2, 1, lane="2")]
    assert "skipped 1 rows (status)" in notes


def test_the_site_files_names_win_over_portals_table(tmp_path):
    stations = '[[stations]]\nid = "a"\nposition = 1\nnames = [{ name = "71", lane = "hov" }]\n'
    stations += '[[stations]]\nid = "7"\nposition = 2\n[[routes]]\nid = "main"\nvia = ["a", "7"]\n'
    readings, _ = imported(tmp_path, PORTAL, site_of(tmp_path, HEAD + stations))
    assert [(r.source, r.lane) for r in readings] == [("7", "2"), ("a", "hov")]


def test_portals_derived_minutes_are_no_trips(tmp_path):
    text = "starttime,resolution,detector_id,speed,volume,occupancy,countreadings,traveltime\n"
    text += "2026-03-02T09:00:00-08:00,00:15:00,5,48,300,9,45,0.7\n"
    assert imported(tmp_path, {"p.csv": text})[0] == [Reading(at("2026-03-02T17:00Z"), "5", 48, 300, 9)]


@pytest.mark.parametrize("station", ["771234.0", '"771,234"', "771 234", "7.71234E+05"])
@pytest.mark.parametrize("rest", ["12,.1,55,", "7,5,N,ML,.5,40,100,12,.1,55"])
def test_a_pems_file_that_went_through_a_spreadsheet_keeps_its_station(tmp_path, station, rest):
    (reading,), _ = imported(tmp_path, {"d.csv": f"District 7\n\n03/02/2026 09:00:00,{station},{rest}\n"})
    assert (reading.source, reading.speed, reading.volume, reading.occupancy) == ("771234", 55, 12, 10)


def test_a_pems_file_that_was_given_its_titles_is_still_pems(tmp_path):
    titles = "Timestamp,Station,District,Fwy,Dir,Type,Length,Samples,% Observed,Total Flow,Avg Occupancy,Avg Speed\n"
    row = "03/02/2026 09:00:00,771234,7,5,N,ML,.5,40,75,310,{},61\n"
    assert imported(tmp_path, {"d.csv": titles + row.format(0.08)}) == (
        [Reading(at("2026-03-02T17:00Z"), "771234", 61, 310, 8)],
        "imputed, not measured: 771234 25%",
    )
    with pytest.raises(InputError, match="not fractions"):
        imported(tmp_path, {"d.csv": titles + row.format(8)})
