"""Taiwan's vehicle detector XML: today's VDLive, and the older vd_value and vd_value5."""

import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

from ttp_export.files.batch import Batch, Job, tables
from ttp_export.files.formats.tdcs import ZONE
from ttp_export.files.members import Member
from ttp_export.files.xml import moving, number, records

MARKS = ("<VDLive", ":VDLive", " vdid=")
COLUMNS = ["time", "source", "lane", "speed", "occupancy", "volume"]


def read(member: Member, job: Job) -> Iterator[Batch]:
    live = "VDLive" in member.text_head
    rows = (
        row for record in records(member, {"VDLive", "Info"}) for row in (_live if live else _old)(record, member, job)
    )
    stated = re.search(r'(?:[<:]UpdateInterval>\s*| interval=")([1-9]\d*)', member.text_head)
    period_s = int(stated[1]) if stated else 300 if "value5" in member.name else 60
    # Today's standard stamps the end of a period: its toll-tag feed gives DataCollectTime equal to EndTime.
    stamp = job.choices.stamp or ("end" if live else "start")
    job.understood(member.name, f"Taiwan's vehicle detectors: km/h, periods of {period_s} s, stamped at the {stamp}")
    for table in tables(rows, COLUMNS):
        yield Batch(member.name, table, ZONE, "km/h", stamp=stamp, period_s=period_s)


def _live(record: Element, member: Member, job: Job) -> Iterator[list[Any]]:
    source, flows = record.findtext("VDID"), record.findall("LinkFlows/LinkFlow")
    for flow in flows if _working(record.findtext("Status"), source, member, job) else ():
        # One detector may watch both directions, which are different sources.
        name = source if len(flows) == 1 else f"{source}-{flow.findtext('LinkID')}"
        for lane in flow.iter("Lane"):
            counts = [vehicle.findtext("Volume") for vehicle in lane.iter("Vehicle")]
            yield [
                record.findtext("DataCollectTime"),
                name,
                lane.findtext("LaneID"),
                *_measures(lane.findtext("Speed"), lane.findtext("Occupancy"), counts),
            ]


def _old(record: Element, member: Member, job: Job) -> Iterator[list[Any]]:
    source, lanes = record.get("vdid"), record.findall("lane")
    both_ways = len({lane.get("vsrdir") for lane in lanes}) > 1
    for lane in lanes if _working(record.get("status"), source, member, job) else ():
        name = f"{source}-{lane.get('vsrdir')}" if both_ways else source
        counts = [cars.get("volume") for cars in lane.iter("cars")]
        yield [
            record.get("datacollecttime"),
            name,
            lane.get("vsrid"),
            *_measures(lane.get("speed"), lane.get("laneoccupy"), counts),
        ]


def _measures(speed: str | None, occupancy: str | None, counts: list[str | None]) -> tuple[float, float, float]:
    """A lane that lists no vehicle classes has an unknown volume, not an empty road."""
    volume = sum(map(number, counts or [None]))
    return moving(number(speed), volume, number(occupancy)), number(occupancy), volume


def _working(status: str | None, source: str | None, member: Member, job: Job) -> bool:
    if (status or "0").strip() != "0":
        job.skipped.count("status", f"{member.name}: {source} reports status {status}")
    return (status or "0").strip() == "0"
