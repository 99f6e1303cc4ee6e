"""What each format's reader is given, and what it hands back."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from itertools import islice
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ttp_edge.errors import UnclearError
from ttp_edge.files import plain_text
from ttp_edge.recordings.clean_csv import Skipped
from ttp_edge.site.names import Alias
from ttp_edge.site.schema import Site
from ttp_export.files.cells import CHUNK, Grid, text_of
from ttp_export.files.numbers import Numbers


class StrayError(UnclearError):
    """A file with no readings that can be made out. Among others in a folder or an archive, it is skipped."""


@dataclass(frozen=True)
class Choices:
    """The options that settle what a file cannot say for itself."""

    format: str | None = None
    timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    speed_unit: str | None = None
    occupancy_unit: str | None = None
    quantity: str | None = None
    stamp: str | None = None
    start: datetime | None = None
    column: Sequence[str] = ()
    source: str | None = None
    where: Sequence[str] = ()
    travel_time_unit: str | None = None
    volume_unit: str | None = None
    as_is: bool = False
    period: int | None = None


@dataclass
class Job:
    site: Site | None
    choices: Choices
    skipped: Skipped = field(default_factory=Skipped)
    notes: list[str] = field(default_factory=list)
    kept: dict[str, Any] = field(default_factory=dict)
    """What a format has read from one file and needs for another."""
    kinds: dict[str, dict[str, None]] = field(default_factory=dict)
    """For each way of understanding a file, the files in order."""
    options_used: set[str] = field(default_factory=set)
    too_large: int = 0
    """Of the rows out of range. A negative value is how many agencies write "none", and says nothing of the file."""
    titles_seen: dict[str, None] = field(default_factory=dict)

    @cached_property
    def known_ids(self) -> list[str]:
        """Every name that the site has for a source."""
        return [*self.site.sources, *self.aliases] if self.site else []

    @cached_property
    def aliases(self) -> dict[str, Alias]:
        return self.site.aliases if self.site else {}

    def source_named(self, name: str) -> str:
        return self.aliases[name].source if name in self.aliases else name

    def understood(self, name: str, how: str) -> None:
        """Tell the user how a file was read, as in "a WebTRIS report: km/h". Files with one `how` share a line."""
        self.kinds.setdefault(how, {})[name] = None

    def understanding(self) -> list[str]:
        return [
            f"read {next(iter(names))}{f' and {len(names) - 1} more' if len(names) > 1 else ''} as {how}"
            for how, names in self.kinds.items()
        ]

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def zone(self, of_format: str | None) -> ZoneInfo | None:
        """For times with no offset."""
        name = self.choices.timezone or of_format or (self.site and self.site.timezone)
        return ZoneInfo(name) if name else None

    def numbers(self, grid: Grid) -> Numbers:
        return Numbers(grid.name, grid.delimiter, self.choices.decimal)


@dataclass
class Batch:
    """`table` has `time` and `source`, perhaps `lane` and `vehicle`, and numbers; its index is the line in the file.

    `time` holds the cells as they were. They are read last, when every file has shown its order of day and month.
    """

    name: str
    table: Any
    zone: str | None = None
    speed_unit: str | None = None
    date_order: str | None = None
    stamp: str = "start"
    """The "start" or "end" of a period, or the "entry" or "exit" of a single vehicle."""
    period_s: int | None = None
    snap: bool = False
    """The stamp may be anywhere within the period."""
    volume_per_hour: bool = False
    stamp_by_source: bool = False
    """Neither its format nor its header says which end a time marks, so the site file does."""
    plain: bool = False
    """From a plain table: no format vouches for its dates, and the options for units have been applied."""
    own_titles: bool = False
    """Every column bears our own name for it, so nothing was interpreted."""
    span_s: int | None = None
    """The period as a plain table's own columns give it."""


def measured(grid: Grid, chunk: Any, columns: dict[str, Any], numbers: Numbers, job: Job, **others: Any) -> Any:
    """The chunk's `columns` as numbers, beside `others`. A row with a cell that is no number is skipped."""
    parsed = numbers.parse(chunk[list(dict.fromkeys(columns.values()))])
    table = pd.DataFrame({name: parsed[column][0] for name, column in columns.items()} | others, chunk.index)
    good = np.ones(len(table), bool)
    for name, column in columns.items():
        if (bad := parsed[column][1] & good).any():
            cell = text_of(chunk[column].iloc[bad.argmax()])[:40]
            job.skipped.count(
                "number",
                f"{grid.name} line {chunk.index[bad.argmax()]}: {name} {cell!r} is not a number",
                int(bad.sum()),
            )
            good &= ~bad
    return table[good]


def ids(cells: Any, known: Sequence[str] = ()) -> Any:
    """Ids as a spreadsheet leaves them: 1201430.0 or 1,201,430 for 1201430, or 7 for 007."""
    loose = {name.lstrip("0").lower(): name for name in known} | {name: name for name in known}

    def mended(cell: Any) -> str:
        text = plain_text(text_of(cell))
        if text in loose:
            return loose[text]
        text = re.sub(r"^(\d+)[.,]0+$", r"\1", re.sub(r"^'|^=\"(.*)\"$", r"\1", text) if known else text)
        bare = re.sub(r"\D", "", text) if re.fullmatch(r"\d{1,3}([,.'\s]\d{3})+", text) else text
        return loose.get(bare.lstrip("0").lower(), text) if text else ""

    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    return pd.Categorical([mended(cell) for cell in distinct]).take(codes)


def joined_times(dates: Any, clocks: Any) -> Any:
    def day(cell: Any) -> str:
        return str(cell.date()) if isinstance(cell, datetime) else text_of(cell)

    return dates.map(day) + " " + clocks.map(text_of)


def tables(rows: Iterator[Sequence[Any]], columns: list[str]) -> Iterator[Any]:
    """For formats without lines: the index counts the readings."""
    start = 1
    while chunk := list(islice(rows, CHUNK)):
        yield pd.DataFrame(chunk, range(start, start + len(chunk)), columns)
        start += len(chunk)
