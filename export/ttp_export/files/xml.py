"""XML read as a stream, with no entities and a limit on nesting."""

from collections.abc import Collection, Iterator
from xml.etree.ElementTree import Element

from defusedxml.ElementTree import iterparse

from ttp_edge.errors import InputError
from ttp_export.files.members import Member

DEEPEST_NESTING = 64


def records(member: Member, tags: Collection[str]) -> Iterator[Element]:
    """Each outermost element with one of these names, without namespaces. It is dropped at the next."""
    parents: list[Element] = []
    open_records = 0
    with member.text() as text:
        for event, element in iterparse(text, ("start", "end")):
            if event == "start":
                element.tag = element.tag.rpartition("}")[2]
                parents.append(element)
                open_records += element.tag in tags
                if len(parents) > DEEPEST_NESTING:
                    raise InputError(
                        f"{member.name}: XML nested over {DEEPEST_NESTING} deep, which no detector file is; "
                        "check the file"
                    )
                continue
            parents.pop()
            if element.tag in tags:
                open_records -= 1
                if not open_records:
                    yield element
            if parents and not open_records:
                parents[-1].remove(element)


def number(text: str | None) -> float:
    """NaN for what is absent or below zero, which is how these formats mark a bad value (-1, -99)."""
    value = float(text) if text and text.strip() else -1.0
    return value if value >= 0 else float("nan")


def moving(speed: float, volume: float, occupancy: float) -> float:
    """NaN for an empty lane, which detectors give a speed of 0, or their last one."""
    return float("nan") if speed == 0 or (volume == 0 and not occupancy > 0) else speed
