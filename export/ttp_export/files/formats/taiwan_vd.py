"""Taiwan's vehicle detector XML: today's VDLive, and the older vd_value and vd_value5."""

from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

from ttp_export.files.batch import Batch, Job, tables
from ttp_export.files.formats.tdcs import ZONE
from ttp_export.files.members import Member
from ttp_export.files.xml import number, records

MARKS = ("<VDLive", ":VDLive", " vdid=")
COLUMNS = ["time", "source", "lane", "speed", "occupancy", "volume"]


def read(member: Member, job: Job) -> Iterator[Batch]:
    live = "VDLive" in member.text_head
    rows = (
        row for record in records(member, {"VDLive", "Info"}) for row in (_live if live else _old)(record, member, job)
    )
    for table in tables(rows, COLUMNS):
        # Today's standard stamps the end of a period: its toll-tag feed gives DataCollectTime equal to EndTime.
        period_s = 300 if "value5" in member.name else 60
        yield Batch(member.name, table, ZONE, "km/h", stamp="end" if live else "start", period_s=period_s)


def _live(record: Element, member: Member, job: Job) -> Iterator[list[Any]]:
    source, flows = record.findtext("VDID"), record.findall("LinkFlows/LinkFlow")
    for flow in flows if _working(record.findtext("Status"), source, member, job) else ():
        # One detector may watch both directions, which are different sources.
        name = source if len(flows) == 1 else f"{source}-{flow.findtext('LinkID')}"
        for lane in flow.iter("Lane"):
            volume = sum(number(vehicle.findtext("Volume")) for vehicle in lane.iter("Vehicle"))
            yield [
                record.findtext("DataCollectTime"),
                name,
                lane.findtext("LaneID"),
                number(lane.findtext("Speed")),
                number(lane.findtext("Occupancy")),
                volume,
            ]


def _old(record: Element, member: Member, job: Job) -> Iterator[list[Any]]:
    source, lanes = record.get("vdid"), record.findall("lane")
    both_ways = len({lane.get("vsrdir") for lane in lanes}) > 1
    for lane in lanes if _working(record.get("status"), source, member, job) else ():
        name = f"{source}-{lane.get('vsrdir')}" if both_ways else source
        volume = sum(number(cars.get("volume")) for cars in lane.iter("cars"))
        yield [
            record.get("datacollecttime"),
            name,
            lane.get("vsrid"),
            number(lane.get("speed")),
            number(lane.get("laneoccupy")),
            volume,
        ]


def _working(status: str | None, source: str | None, member: Member, job: Job) -> bool:
    if (status or "0").strip() != "0":
        job.skipped.count("status", f"{member.name}: {source} reports status {status}")
    return (status or "0").strip() == "0"
