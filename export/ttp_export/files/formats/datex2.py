"""DATEX II v2 measured data. Its values carry only an index; the site table gives each a lane and a vehicle class."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from ttp_export.files.batch import Batch, Job, tables
from ttp_export.files.members import Member
from ttp_export.files.xml import number, records

MARKS = ("d2LogicalModel",)
SITE_TABLE = "MeasurementSiteTablePublication"
PATHS = {
    "volume": ".//vehicleFlowRate",
    "speed": ".//speed",
    "occupancy": ".//percentage",
    "travel_time": ".//travelTime/duration",
}


class Meaning(NamedTuple):
    lane: str
    every_vehicle: bool
    period_s: float


class Value(NamedTuple):
    place: str
    value: float
    weight: float


def read(member: Member, job: Job) -> Iterator[Batch]:
    meanings: dict[str, dict[str, Meaning]] = job.kept.setdefault("datex2", {})
    if SITE_TABLE in member.text_head:
        for record in records(member, {"measurementSiteRecord"}):
            meanings[record.attrib["id"]] = {
                part.attrib["index"]: _meaning(part) for part in record.iterfind("*[@index]")
            }
        job.note(f"{member.name}: took lanes and vehicle classes from this site table")
        return
    rows = (row for site in records(member, {"siteMeasurements"}) for row in _rows(site, meanings, job))
    for table in tables(rows, ["time", "source", "lane", *PATHS]):
        yield Batch(member.name, table, speed_unit="km/h", period_s=60)


def _meaning(part: Element) -> Meaning:
    every_vehicle = (
        part.find(".//specificVehicleCharacteristics") is None or part.findtext(".//vehicleType") == "anyVehicle"
    )
    lane = part.findtext(".//specificLane", "").removeprefix("lane").replace("allLanesCompleteCarriageway", "")
    return Meaning(lane, every_vehicle, number(part.findtext(".//period")))


def _rows(site: Element, meanings: dict[str, dict[str, Meaning]], job: Job) -> Iterator[list[Any]]:
    reference, time = site.find("measurementSiteReference"), site.findtext("measurementTimeDefault")
    source = "" if reference is None else reference.get("id", "")
    if job.site and source not in job.site.sources:
        yield [time, source, "", *[math.nan] * len(PATHS)]
        return
    values: dict[str, list[Value]] = {name: [] for name in PATHS}
    for item in site.iterfind("*[@index]"):
        counted = item.find(".//*[@numberOfInputValuesUsed]")
        weight = 1.0 if counted is None else number(counted.get("numberOfInputValuesUsed"))
        for name, path in PATHS.items():
            if (text := item.findtext(path)) is not None:
                values[name].append(
                    Value(
                        item.attrib["index"],
                        math.nan if item.findtext(".//dataError") == "true" else number(text),
                        weight,
                    )
                )
    known = dict(meanings.get(source, {}))
    if len(values["speed"]) == len(
        values["volume"]
    ):  # Speeds come in the order of their flows, should the table omit them.
        known = {
            s.place: known[f.place] for s, f in zip(values["speed"], values["volume"], strict=True) if f.place in known
        } | known
    if not known:
        job.note(
            "DATEX II sites that are in no site table give a speed but no volume or lanes; "
            "add the MeasurementSiteTable file"
        )
        yield [time, source, "", math.nan, *(_mean(values[name]) for name in list(PATHS)[1:])]
    for lane in dict.fromkeys(meaning.lane for meaning in known.values()):
        ours = {
            name: [v for v in found if v.place in known and known[v.place].lane == lane]
            for name, found in values.items()
        }
        # Totals stand beside their classes, and must not be added to them.
        ours = {name: [v for v in found if known[v.place].every_vehicle] or found for name, found in ours.items()}
        volume = sum(v.value * known[v.place].period_s / 3600 for v in ours["volume"]) if ours["volume"] else math.nan
        yield [time, source, lane, volume, *(_mean(ours[name]) for name in list(PATHS)[1:])]


def _mean(values: list[Value]) -> float:
    good = [v for v in values if v.value >= 0 and v.weight > 0]
    return sum(v.value * v.weight for v in good) / sum(v.weight for v in good) if good else math.nan
