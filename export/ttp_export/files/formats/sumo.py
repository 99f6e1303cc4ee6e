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

    def rows() -> Iterator[list[Any]]:
        for interval in records(member, {"interval"}):
            # By SUMO's convention, "_2" ends the name of lane 2. A site may also name each loop in full.
            name = interval.attrib["id"]
            parts = None if job.site and name in job.site.sources else re.fullmatch(r"(.+)_(\d+)", name)
            values = (number(interval.get(key)) for key in ("speed", "nVehContrib", "occupancy"))
            yield [
                start + timedelta(seconds=float(interval.attrib["begin"])),
                *(parts.groups() if parts else (name, "")),
                *values,
            ]

    for table in tables(rows(), ["time", "source", "lane", "speed", "volume", "occupancy"]):
        yield Batch(member.name, table, speed_unit="m/s")
