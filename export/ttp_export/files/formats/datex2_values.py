"""DATEX II's elements as plain values. Only this module knows how versions 1, 2 and 3 differ."""

import math
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ttp_export.files.xml import number

PATHS = {"volume": "vehicleFlow", "speed": "averageVehicleSpeed", "occupancy": "occupancy", "travel_time": "travelTime"}
"""Children of the basic data. Free-flow, expected and percentile values stand beside them, and are no measurements."""
ONE_VEHICLE = "vehicle"
_QUANTITIES = {tag: name for name, tag in PATHS.items()} | dict.fromkeys(
    ["individualVehicleSpeed", "speed"], ONE_VEHICLE
)
_NUMBERS = {"vehicleFlowRate", "speed", "percentage", "duration", "individualVehicleSpeed"}
_FAULTS = {"measurementEquipmentFault", "elaboratedDataFault", "physicalQuantityFault"}
_CLASSES = ("specificVehicleCharacteristics", "forVehiclesWithCharacteristicsOf", "vehicleCharacteristics")
_MARKS = {"beginTime": "start", "middleTime": "middle", "endTime": "end"}


class Meaning(NamedTuple):
    """`vehicles` describes a class, and starts with what it is told apart by. An unknown period is 0."""

    lane: str
    every_vehicle: bool
    period_s: float
    vehicles: str = ""


class When(NamedTuple):
    """`mark` is the part of its period that the time stands for, if the file says."""

    time: str
    mark: str = ""
    period_s: float = 0
    end: str = ""


class Value(NamedTuple):
    """`place` is its index in the site table, and `weight` the number of its inputs, or NaN."""

    place: str
    value: float
    weight: float
    quantity: str = ""
    when: When = When("")
    meaning: Meaning | None = None
    flagged: bool = False
    forecast: bool = False


def is_true(text: str | None) -> bool:
    return (text or "").strip() in ("true", "1")


def seconds(text: str | None) -> float:
    return value if (value := number(text)) > 0 else 0


def meanings_of(site: Element) -> dict[str, Meaning]:
    """A site table's record, by index."""
    return {
        part.attrib["index"]: Meaning(
            _lane(part.findall(".//specificLane")) or "",
            not (vehicles := _vehicles(part.find(f".//{_CLASSES[0]}"))),
            seconds(part.findtext(".//period")),
            vehicles,
        )
        for part in site.iterfind("measurementSpecificCharacteristics[@index]")
    }


def name_of(reference: Element | None) -> str:
    """Version 1 has the id as text."""
    return "" if reference is None else (reference.get("id") or reference.text or "").strip()


def location_of(record: Element) -> str:
    """Of elaborated data. A chain of locations is named by its ends, since its time is none of its parts'."""
    names = [name_of(e) for e in record.iter() if e.tag.startswith("predefined") and e.tag.endswith("Reference")]
    names = names or [name_of(e) for e in record.iter("externalLocationCode")] or [record.get("id", "")]
    return "-".join(dict.fromkeys([names[0], names[-1]]))


def when_of(element: Element | None, default: When) -> When:
    if element is None:
        return default
    if not len(element):
        return default._replace(time=(element.text or "").strip() or default.time)
    start, end = (element.findtext(f"period/{side}OfPeriod", "").strip() for side in ("start", "end"))
    if start and end:
        with suppress(ValueError, TypeError):
            span = datetime.fromisoformat(end) - datetime.fromisoformat(start)
            return When(start, "start", max(0, round(span.total_seconds())), end)
    if time := (element.findtext("timeValue") or element.findtext("dateTime") or "").strip():
        return When(time, _MARKS.get(element.findtext("timeMeaning", "").strip(), default.mark), default.period_s)
    return When(start or end, "start" if start else "end", default.period_s) if start or end else default


def values_of(item: Element, default: When, listed: Meaning | None, forecast: bool = False) -> Iterator[Value]:
    """Of one indexed value, or one record of elaborated data. What it says of itself wins over the site table."""
    inner = list(item.iter())
    found = {element.tag: element for element in inner}
    faulty = not _FAULTS.isdisjoint(found) or any(
        is_true(found[t].text) for t in ("fault", "reversedFlow") if t in found
    )
    if "forecast" in found:
        forecast = is_true(found["forecast"].text)
    if "travelTimeType" in found:
        forecast |= found["travelTimeType"].text in ("predictor", "profile")
    lane = _lane([element for element in inner if element.tag in ("measurementLanesOverride", "lane", "lanes")])
    for data in [element for element in inner if element.tag in ("basicData", "basicDataValue")] or [item]:
        parts = {part.tag: part for part in data}
        when = when_of(parts.get("measurementOrCalculationTime", parts.get("time")), default)
        if (period := parts.get("measurementOrCalculationPeriod", parts.get("period"))) is not None:
            when = when._replace(period_s=seconds(period.text))
        meaning, vehicles = listed, _own_vehicles(parts)
        if lane is not None or vehicles is not None:
            meaning = listed or Meaning("", True, 0)
            meaning = meaning if lane is None else meaning._replace(lane=lane)
            meaning = meaning if vehicles is None else meaning._replace(every_vehicle=not vehicles, vehicles=vehicles)
        for part in data:
            if quantity := _QUANTITIES.get(part.tag):
                flagged = faulty or is_true(part.findtext("dataError"))
                text = next((child.text for child in part if child.tag in _NUMBERS), part.text)
                yield Value(
                    item.get("index", ""),
                    math.nan if flagged else number(text),
                    number(part.get("numberOfInputValuesUsed") or data.findtext("numberOfInputValuesUsed")),
                    quantity,
                    when_of(data.find(".//arrivalTime"), when) if quantity == ONE_VEHICLE else when,
                    meaning,
                    flagged,
                    forecast,
                )


def _lane(lanes: list[Element]) -> str | None:
    names = ((e.findtext("laneNumber") or e.findtext("laneUsage") or e.text or "").strip() for e in lanes)
    plain = (name.removeprefix("lane") for name in names if name != "allLanesCompleteCarriageway")
    return "+".join(plain)[:32] if lanes else None


def _own_vehicles(parts: dict[str, Element]) -> str | None:
    if "vehicleType" in parts:
        return _vehicles(parts["vehicleType"])
    return next((_vehicles(parts[tag]) for tag in _CLASSES if tag in parts), None)


def _vehicles(element: Element | None) -> str:
    """Empty for every vehicle."""
    if element is None:
        return ""
    limits = [(part.tag, " ".join("".join(part.itertext()).split())) for part in list(element) or [element]]
    return " ".join(f"{tag} {text}" for tag, text in limits if text not in ("", "anyVehicle"))
