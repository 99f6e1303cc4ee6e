"""Taiwan's formats, WebTRIS, SUMO and DATEX II: on a small invented sample, and on the real files."""

from datetime import datetime

import pytest

from tests.roads import shared
from ttp_edge.errors import InputError
from ttp_edge.readings import Reading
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
    "webtris, with empty and invalid rows": (
        {
            "w.csv": "TMU ID, Legacy TMU ID, Site Name\nAB12,300,Somewhere\n\n"
            "Local Date, Local Time, Total Carriageway Flow, Speed Value, Quality Index\n"
            "2026-01-05,03:14:00,0,0,15\n2026-01-05,03:29:00,9,80,0\n2026-01-05,03:44:00,5,101,15\n"
        },
        [Reading(at("2026-01-05T03:00Z"), "AB12", None, 0), Reading(at("2026-01-05T03:30Z"), "AB12", 101, 5)],
    ),
    "webtris api": (
        {
            "w.csv": "Site Name,Report Date,Time Period Ending,Time Interval,0 - 10 mph,Avg mph,Total Volume\n"
            "M9/1A,01/07/2026 00:00:00,07:59:00,,,,900\nM9/1A,01/07/2026 00:00:00,08:13:00,32,,61,240\n"
        },
        [
            Reading(at("2026-07-01T07:00+01:00"), "M9/1A", None, 900),
            Reading(at("2026-07-01T08:00+01:00"), "M9/1A", 61, 240),
        ],
    ),
    "webtris api, from a client": (
        {
            "w.csv": ",site_name,report_date,time_period_ending,avg_mph,total_volume\n"
            "0,7001/1,2026-03-07T00:00:00,23:59:00,66,7\n"
        },
        [Reading(at("2026-03-07T23:45Z"), "7001/1", 66, 7)],
    ),
    "vdlive of 5 minutes, with an empty lane and one that counts nothing": (
        {
            "v.xml": "<VDLiveList><UpdateInterval>300</UpdateInterval><VDLive><VDID>v1</VDID><LinkFlows><LinkFlow>"
            "<Lane><LaneID>0</LaneID><Speed>0</Speed><Occupancy>0</Occupancy><Vehicle><Volume>0</Volume></Vehicle></Lane>"
            "<Lane><LaneID>1</LaneID><Speed>70</Speed></Lane></LinkFlow></LinkFlows>"
            "<DataCollectTime>2026-02-03T07:05:00+08:00</DataCollectTime></VDLive></VDLiveList>"
        },
        [
            Reading(at("2026-02-03T07:00+08:00"), "v1", None, 0, 0, lane="0"),
            Reading(at("2026-02-03T07:00+08:00"), "v1", 70, lane="1"),
        ],
    ),
    "etag, with an empty minute": (
        {
            "e.csv": "ETagPairID,VehicleType,StartTime,TravelTime,VehicleCount,"
            "vd_avg_Speed,vd_avg_Occupancy,vd_avg_Volume,vd_LaneID\n"
            "A-B,31,2026-02-03T00:00:00Z,0,0,90,4,6,0\nA-B,42,2026-02-03T00:00:00Z,0,0,0,0,0,0\n"
        },
        [
            Reading(at("2026-02-03T00:00Z"), "A-B", volume=0),
            Reading(at("2026-02-03T00:00Z"), "A-B-vd", 90, 15, 2, lane="0"),
        ],
    ),
    "sumo, with a clock": (
        {"s.xml": '<detector><interval begin="1:01:00:30" id="ramp" nVehContrib="0" speed="-1.00"/></detector>'},
        [Reading(90_030, "ramp", None, 0)],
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


def test_a_renamed_tdcs_file_needs_its_unit_told(tmp_path):
    (path := tmp_path / "toll.csv").write_text("2026/02/03 07:00,09F0100S,09F0150S,31,90,44\n")
    with pytest.raises(InputError, match="--format tdcs-m04a or --format tdcs-m05a"):
        readings(path)
    assert readings(path, format="tdcs-m05a")[0].speed == 90


@pytest.mark.parametrize(
    ("path", "count", "one"),
    [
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
