"""SUMO induction loop (E1) output, which is simulated: m/s, and seconds from the start of the run."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

from ttp_export.files.batch import Batch, Job, tables
from ttp_export.files.members import Member
from ttp_export.files.xml import number, records

MARKS = ("nVehContrib", "det_e1_file")


def read(member: Member, job: Job) -> Iterator[Batch]:
    start = job.choices.start or datetime.fromtimestamp(0, UTC)
    if job.choices.start is None:
        job.note(f"{member.name}: a simulation has no date, so its times count from 1970; set one with --start")

    job.understood(member.name, "SUMO loop output, which is simulated: m/s, timed by each interval's begin")
    ours = set(job.known_ids)

    def rows() -> Iterator[list[Any]]:
        for interval in records(member, {"interval"}):
            # By SUMO's convention, "_2" ends the name of lane 2. A site may also name each loop in full.
            name = interval.attrib["id"]
            parts = None if name in ours else re.fullmatch(r"(.+)_(\d+)", name)
            values = (number(interval.get(key)) for key in ("speed", "nVehContrib", "occupancy"))
            yield [
                start + timedelta(seconds=_seconds(interval.attrib["begin"])),
                *(parts.groups() if parts else (name, "")),
                *values,
            ]

    for table in tables(rows(), ["time", "source", "lane", "speed", "volume", "occupancy"]):
        yield Batch(member.name, table, speed_unit="m/s")


def _seconds(text: str) -> float:
    """Seconds, or [days:]hours:minutes:seconds from a run with --human-readable-time."""
    return sum(float(part) * unit_s for part, unit_s in zip(text.split(":")[::-1], (1, 60, 3600, 86_400), strict=False))
