"""Each agency's format: on a small invented sample, and on the real files."""

from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.processes import refused, ttp
from tests.roads import HEAD, shared, site_of
from ttp_edge.errors import InputError
from ttp_edge.readings import Reading
from ttp_edge.recordings.clean_csv import Skipped, read_clean
from ttp_edge.site import load_site
from ttp_export.files import Choices, read


def at(text):
    return datetime.fromisoformat(text).timestamp()


def readings(*paths, site=None, **choices):
    return list(read(paths, site, Choices(**choices))[0])


def datex(kind, body):
    return (
        '<d2LogicalModel xmlns="urn:x" xmlns:xsi="urn:y"><payloadPublication '
        f'xsi:type="{kind}">{body}</payloadPublication></d2LogicalModel>'
    )


def flow(index, rate):
    return (
        "<measuredValue "
        f'index="{index}"><vehicleFlow><vehicleFlowRate>{rate}</vehicleFlowRate></vehicleFlow></measuredValue>'
    )


def meaning(index, lane, vehicles):
    return (
        f'<measurementSpecificCharacteristics index="{index}"><period>60</period><specificLane>{lane}</specificLane>'
        f"<specificVehicleCharacteristics><vehicleType>{vehicles}</vehicleType></specificVehicleCharacteristics></measurementSpecificCharacteristics>"
    )


SAMPLES = {
    "pems": (
        {"d07.txt": "07/04/2026 09:05:00,77,7,5,N,ML,.5,40,100,310,.0825,61.5" + ",,,,,0" * 8},
        [Reading(at("2026-07-04T09:05-07:00"), "77", 61.5, 310, 8.25)],
    ),
    "m04a": (
        {
            "TDCS_M04A_1.csv": "2026/02/03 07:00,09F0100S,09F0150S,31,190,44\n"
            "2026/02/03 07:00,09F0100S,09F0150S,42,260,3\n"
        },
        [Reading(at("2026-02-03T07:00+08:00"), "09F0100S-09F0150S", volume=44, travel_time=190)],
    ),
    "m05a": (
        {"TDCS_M05A_1.csv": "2026/02/03 07:00,09F0100S,09F0150S,31,0,0\n2026/02/03 07:05,09F0100S,09F0150S,31,94,12\n"},
        [
            Reading(at("2026-02-03T07:00+08:00"), "09F0100S-09F0150S", volume=0),
            Reading(at("2026-02-03T07:05+08:00"), "09F0100S-09F0150S", 94, 12),
        ],
    ),
    "etag": (
        {
            "e.csv": "ETagPairID,VehicleType,StartTime,TravelTime,VehicleCount,"
            "vd_avg_Speed,vd_avg_Occupancy,vd_avg_Volume,vd_LaneID,rain,temp\n"
            "A-B,31,2026-02-03T00:00:00Z,100,9,90,4,6,0,0.5,20\nA-B,42,2026-02-03T00:00:00Z,140,1,-99,4,6,1,0.5,20\n"
        },
        [
            Reading(at("2026-02-03T00:00Z"), "A-B", volume=9, travel_time=100),
            Reading(at("2026-02-03T00:00Z"), "A-B-vd", 90, 30, 4, lane="0"),
            Reading(at("2026-02-03T00:00Z"), "weather", context={"rain": 0.5, "temp": 20}),
        ],
    ),
    "old vd": (
        {
            "v.xml": '<Infos><Info vdid="v1" status="0" datacollecttime="2026/02/03 07:00:00">'
            '<lane vsrdir="0" vsrid="1" speed="-99" laneoccupy="3">'
            '<cars volume="2"/><cars volume="5"/></lane></Info><Info vdid="v2" status="1" '
            'datacollecttime="2026/02/03 07:00:00"><lane speed="1"/></Info></Infos>'
        },
        [Reading(at("2026-02-03T07:00+08:00"), "v1", None, 7, 3, lane="1")],
    ),
    "vdlive": (
        {
            "v.xml": "<VDLiveList><VDLive><VDID>v1</VDID><LinkFlows><LinkFlow><Lane>"
            "<LaneID>2</LaneID><Speed>80</Speed><Occupancy>6</Occupancy>"
            "<Vehicle><Volume>11</Volume></Vehicle></Lane></LinkFlow></LinkFlows><Status>0</Status><DataCollectTime>2026-02-03T07:01:00+08:00</DataCollectTime></VDLive></VDLiveList>"
        },
        [Reading(at("2026-02-03T07:00+08:00"), "v1", 80, 11, 6, lane="2")],
    ),
    "webtris": (
        {
            "w.csv": "MIDAS ID, Legacy MIDAS ID, Site Name\nAB12,300,Somewhere\n\n"
            "Local Date, Local Time, Total Carriageway Flow, Speed Value\n2026-07-01,08:29:00,400,96.5\n"
        },
        [Reading(at("2026-07-01T08:15+01:00"), "AB12", 96.5, 400)],
    ),
    "sumo": (
        {
            "s.xml": '<detector><interval begin="30.00" end="60.00" id="ramp_1" '
            'nVehContrib="4" flow="480" occupancy="2.5" speed="25"/></detector>'
        },
        [Reading(30, "ramp", 90, 4, 2.5, lane="1")],
    ),
    "datex2": (
        {
            "a-data.xml": datex(
                "MeasuredDataPublication",
                "<siteMeasurements><measurementSiteReference "
                'id="S"/><measurementTimeDefault>2026-02-03T07:00:00Z</measurementTimeDefault>'
                + flow(1, 120)
                + flow(2, 600)
                + flow(3, 60)
                + '<measuredValue index="4"><averageVehicleSpeed><speed>77</speed></averageVehicleSpeed>'
                "</measuredValue></siteMeasurements>",
            ),
            "b-table.xml": datex(
                "MeasurementSiteTablePublication",
                '<measurementSiteRecord id="S">'
                + meaning(1, "lane1", "lorry")
                + meaning(2, "lane1", "anyVehicle")
                + meaning(3, "lane2", "anyVehicle")
                + meaning(4, "lane1", "anyVehicle")
                + "</measurementSiteRecord>",
            ),
        },
        [
            Reading(at("2026-02-03T07:00Z"), "S", 77, 10, lane="1"),
            Reading(at("2026-02-03T07:00Z"), "S", None, 1, lane="2"),
        ],
    ),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_an_invented_sample(tmp_path, name):
    files, expected = SAMPLES[name]
    for file, text in files.items():
        (tmp_path / file).write_text(text)
    assert readings(tmp_path) == expected


def test_an_invented_contour_workbook_in_a_metric_site(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Time", "Postmile (Abs)", "VDS", "AggSpeed"])
    book.active.append(["06:05", 1.5, "a", 50])
    book.create_sheet().append([None, "Start Date", "02/03/2026 00:00"])
    book.save(tmp_path / "c.xlsx")
    assert readings(tmp_path / "c.xlsx", site=site_of(tmp_path)) == [
        Reading(at("2026-02-03T06:05-08:00"), "a", 80.4672)
    ]


def test_a_renamed_tdcs_file_needs_its_unit_told(tmp_path):
    (path := tmp_path / "toll.csv").write_text("2026/02/03 07:00,09F0100S,09F0150S,31,90,44\n")
    with pytest.raises(InputError, match="--format tdcs-m04a or --format tdcs-m05a"):
        readings(path)
    assert readings(path, format="tdcs-m05a")[0].speed == 90


@pytest.mark.parametrize(
    ("path", "count", "one"),
    [
        ("pems/station_5min_FRAGMENT.txt", 2, Reading(at("2026-10-12T00:00-07:00"), "400001", 67.3, 107, 1.91)),
        (
            "tdcs/TDCS_M04A_20240325_080000.csv",
            421,
            Reading(at("2024-03-25T08:00+08:00"), "01F0017N-01F0005N", volume=58, travel_time=45),
        ),
        ("tdcs/TDCS_M05A_20240501_080000.csv", 421, Reading(at("2024-05-01T08:00+08:00"), "01F0029N-01F0017N", 90, 90)),
        (
            "taiwan-vd/VDLive_FRAGMENT.xml",
            1,
            Reading(at("2026-11-03T11:08+08:00"), "VD-N1-S-84.120-N-LOOP", 38, 26, 46, lane="0"),
        ),
        (
            "taiwan-vd/vd_value5_FRAGMENT.xml",
            3,
            Reading(at("2020-01-31T23:55+08:00"), "nfbVD-N3-S-230.310-M-OH", 104, 5, 1, lane="1"),
        ),
        (
            "taiwan-vd/etag_vd_weather.csv.gz",
            None,
            Reading(at("2025-05-14T16:00Z"), "01H0200N-01H0174N", volume=20, travel_time=94),
        ),
        (
            "webtris/TMU_A174_2026-03_FRAGMENT.csv",
            8,
            Reading(at("2026-03-01T00:15Z"), "C6E971CACF64789BE0433CC411ACCCEA", 104.33, 66),
        ),
        (
            "webtris/MIDAS_M25-4915J_2023-01.csv",
            31 * 96,
            Reading(at("2023-01-31T23:45Z"), "A3C37EFF9B4049D3A312F3D788CBC991", 84.97, 14),
        ),
        ("sumo/e1_out.xml", 1780, Reading(570, "565-westbound", 99.612, 5, 2.61, lane="0")),
        ("datex2", None, Reading(at("2025-08-15T21:48Z"), "PZH01_MST_0629_00", None, 0, lane="1")),
        ("datex2/trafficspeed.xml.gz", None, Reading(at("2025-08-15T21:48Z"), "PZH01_MST_0065_00", 72)),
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


def shaped_site(folder, shapes):
    links = "".join(
        f'[[links]]\nid = "{name}"\nlength = 1\nshape = {np.round(shape, 7).tolist()}\n'
        for name, shape in shapes.items()
    )
    return site_of(folder, f'{HEAD}{links}[[routes]]\nid = "main"\nvia = {list(shapes)}\n')


def test_gps_traces_heed_direction_and_drop_strays_and_stops_off_the_road(tmp_path):
    north = 1 / 111_195
    seconds = np.arange(0, 100, 5.0)
    steady = np.column_stack([seconds, (20 * seconds - 210) * north, 0 * seconds])
    stray, stop = (
        steady.copy(),
        np.vstack(
            [steady[:6], [(s, 300 * north, 300 * north) for s in range(30, 90, 5)], steady[6:] + np.array([60, 0, 0])]
        ),
    )
    stray[5, 2], stray[8, 1] = 500 * north, -900 * north
    traces = {
        "steady": steady,
        "stray": stray,
        "other way": steady * [1, -1, 1] + [0, 1000 * north, 0],
        "stop": stop,
        "side road": steady + np.array([0, 0, 150 * north]),
    }
    rows = [
        f"{name},{1.7e9 + 1000 * n + s},{lat},{lon}"
        for n, (name, trace) in enumerate(traces.items())
        for s, lat, lon in trace
    ]
    (path := tmp_path / "gps.csv").write_text("\n".join(["vehicle,time,lat,lon", *rows]))
    site = shaped_site(tmp_path, {"x": [[0, 0], [500 * north, 0], [1000 * north, 0]]})
    assert [(round(r.time - 1.7e9, 1), r.travel_time, r.volume) for r in readings(path, site=site)] == [
        (60.5, 50, 1),
        (1060.5, 50, 1),
    ]


def test_real_gps_link_times_are_within_3_percent_of_the_publishers_own_match(tmp_path):
    path = shared("formats", "gps", "mobile_century.csv.gz")
    points, ends = pd.read_csv(path), {"x": (22.3, 23.1), "y": (23.1, 24.0), "z": (24.0, 24.9)}
    line = points.groupby(points.postmile.round(2)).median()
    shapes = {
        name: np.column_stack(
            [np.interp(np.linspace(*posts, 12), line.postmile, line[axis]) for axis in ("latitude", "longitude")]
        )
        for name, posts in ends.items()
    }
    ours = readings(path, site=shaped_site(tmp_path, shapes))
    for name, posts in ends.items():
        whole = [
            trace
            for _, trace in points.groupby("veh_id")
            if trace.postmile.min() <= posts[0] and trace.postmile.max() >= posts[1]
        ]
        entered, left = np.transpose([np.interp(posts, trace.postmile, trace["unix time"]) for trace in whole])
        found = np.array([(r.time, r.travel_time) for r in ours if r.source == name])
        nearest = np.hypot(found[:, :1] - left, found[:, :1] - found[:, 1:] - entered).argmin(axis=0)
        assert len(found) == pytest.approx(len(whole), rel=0.05)
        assert np.median(np.abs(found[nearest, 1] / (left - entered) - 1)) < 0.03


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
