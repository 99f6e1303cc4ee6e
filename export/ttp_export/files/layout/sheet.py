"""A table's titles and first rows, with the columns that the user has named."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import chain
from typing import Any

import pandas as pd

from ttp_edge.errors import InputError, UnclearError, printable, suggestion
from ttp_edge.readings import MEASUREMENTS
from ttp_export.files.batch import Job, StrayError
from ttp_export.files.cells import Grid, text_of
from ttp_export.files.layout.titles import UNITS, field_of, places_of, unit_of
from ttp_export.files.numbers import Numbers

NAMEABLE = ("time", "end", "source", "lane", *MEASUREMENTS, "vehicle", "valid", "position")
MOST_TITLES_SHOWN = 30
_DATE = re.compile(
    r"\d{4}[-/.年]\s?\d\d?[-/.月]\s?\d|\d\d?[-/.]\s?\d\d?[-/.]\s?\d\d|\d\d?[- ][A-Za-z]{3,9}[- ]\d\d"
    r"|[A-Za-z]{3,9}\.? \d\d?,? (\d{4}|\d\d:)"
)


@dataclass
class Sheet:
    """`sample` is the first chunk. `named` holds what --column said of this table; no columns means "none"."""

    name: str
    titles: list[str]
    sample: Any
    named: dict[str, list[int]]
    places: dict[str, list[int]]
    job: Job
    delimiter: str

    def columns(self, field: str) -> list[int]:
        return self.named.get(field, self.places.get(field, []))

    def first(self, field: str) -> int | None:
        return next(iter(self.columns(field)), None)

    def free(self) -> list[int]:
        """The columns that the user has not named."""
        taken = set(chain(*self.named.values()))
        return [column for column in range(len(self.titles)) if column not in taken]

    def spread(self, count: int = 20) -> Any:
        return self.sample.iloc[:: max(1, len(self.sample) // count)]

    def texts(self, column: int) -> list[str]:
        return [text for text in map(text_of, self.spread()[column]) if text]

    def values(self, column: int, count: int = 500) -> Any:
        """Good enough to judge a column by: a decimal mark that is in doubt is settled when the rows are read."""
        numbers = Numbers(self.name, self.delimiter, self.job.choices.decimal or ".,"[self.delimiter == ";"])
        cells = self.spread(count)[[column]]
        return pd.Series(numbers.parse(cells)[column][0], cells.index)

    def label(self, *columns: int) -> str:
        """As --column takes it."""
        return "+".join(self.titles[column] or str(column + 1) for column in columns)

    def unclear(self, what: str, *options: str, stray: bool = False) -> UnclearError:
        shown = [self.label(column)[:40] for column in range(len(self.titles))]
        seen = ", ".join(shown[:MOST_TITLES_SHOWN]) + (", ..." if len(shown) > MOST_TITLES_SHOWN else "")
        kind = StrayError if stray else UnclearError
        return kind(printable(f"{self.name}: {what}. Its columns are: {seen}"), options)


def is_date(cell: Any) -> bool:
    return isinstance(cell, date) or (isinstance(cell, str) and bool(_DATE.search(cell[:40])))


def pairs(option: str, given: Sequence[str]) -> list[tuple[str, str]]:
    for text in given:
        if "=" not in text:
            example = "time=DataAsOf" if option == "--column" else "Direction=N"
            raise InputError(f"{option} {text}: it needs an equals sign, as in {option} {example}")
    return [(left.strip(), right.strip()) for left, _, right in (text.partition("=") for text in given)]


def named_columns(job: Job) -> dict[str, str]:
    fields = [*NAMEABLE, *(name for context in (job.site.context if job.site else ()) for name in context.fields)]
    named = dict(pairs("--column", job.choices.column))
    for field in named.keys() - fields:
        raise InputError(f"--column {field}={named[field]}: {field!r} is no field; {suggestion(field, fields)}")
    return named


def columns_titled(wanted: str, titles: Sequence[str]) -> list[int] | None:
    """By title or by number. "A+B" is two columns, unless it is one's title."""
    numbered = {str(column + 1): column for column in range(len(titles))}
    backwards = list(enumerate(titles))[::-1]
    known = numbered | {t.casefold(): c for c, t in backwards} | {t: c for c, t in backwards}
    parts = [wanted] if wanted in known or wanted.casefold() in known else [p.strip() for p in wanted.split("+")]
    found = [known.get(part, known.get(part.casefold())) for part in parts]
    return None if None in found else [column for column in found if column is not None]


def header_row(grid: Grid, wanted: Sequence[str] = ()) -> int | None:
    """None if no row is a header."""
    rows = [[text_of(cell) for cell in cells] for _, cells in grid.head]
    filled = [sum(map(bool, cells)) for cells in rows]
    usual = max(Counter(filled).items(), key=lambda item: (item[0] > 1, item[1], item[0]))[0]
    dated = [any(map(is_date, cells)) for _, cells in grid.head]
    titled = [row for row in range(len(rows)) if filled[row] > 1 and not dated[row]]
    names = [name for name in wanted if name and not re.fullmatch(r"[\d+]+", name)]
    timed = []
    for row in titled:
        fields = places_of(rows[row]).keys()
        if names and all(columns_titled(name, rows[row]) for name in names):
            return row
        if fields & {"time", "date", "end"}:
            if "source" in fields and fields & {*MEASUREMENTS}:
                return row
            timed.append((not fields & {"source", *MEASUREMENTS}, 2 * filled[row] <= usual, row))
    if timed:
        return min(timed)[-1]
    data = next((row for row in range(len(rows)) if dated[row] and 2 * filled[row] > usual), None)
    if data is None:
        return next((row for row in titled if 2 * filled[row] > usual), 0)
    above = [row for row in range(data) if len(rows[row]) > 1 and 2 * filled[row] >= usual]
    return max(above[::-1], key=filled.__getitem__, default=None)


def opened(grid: Grid, job: Job) -> tuple[Sheet, Iterator[Any]]:
    """The sheet, and all its chunks."""
    wanted = named_columns(job)
    row = header_row(grid, list(wanted.values()))
    if row is None:
        titles, first = [""] * max(len(cells) for _, cells in grid.head), 0
    else:
        titles, first = [text_of(cell) for cell in grid.head[row][1]], row + 1
        if first < len(grid.head) and (with_units := _with_units(titles, grid.head[first][1])):
            titles, first = with_units, first + 1
    named, tests = {}, []
    for field, title in wanted.items():
        if (columns := columns_titled(title, titles) if title else []) is not None:
            if len(columns) > 1 and field not in ("time", "source", "lane"):
                raise InputError(f"--column {field}={title}: only time, source and lane can join columns; name one")
            named[field] = columns
            job.options_used.add(f"--column {field}={title}")
    for title, value in pairs("--where", job.choices.where):
        if columns := columns_titled(title, titles):
            tests.append((columns[0], value))
            job.options_used.add(f"--where {title}={value}")
    job.titles_seen.update(dict.fromkeys(filter(None, titles[:MOST_TITLES_SHOWN])))
    chunks = _chosen(grid.chunks(first, len(titles), job.skipped), grid.head[row or 0][1] if first else [], tests)
    sample = next(chunks, pd.DataFrame(columns=range(len(titles))))
    taken = set(chain(*named.values()))
    places = places_of("" if column in taken else title for column, title in enumerate(titles))
    return Sheet(grid.name, titles, sample, named, places, job, grid.delimiter), chain([sample], chunks)


def _with_units(titles: list[str], below: Sequence[Any]) -> list[str] | None:
    """Some reports give the units a row of their own."""
    cells = [*map(text_of, below), *[""] * len(titles)]
    joined = [f"{title} ({cell.strip('()[]')})" if cell else title for title, cell in zip(titles, cells, strict=False)]
    units = (
        unit_of(f"({cell.strip('()[]')})", field) in UNITS[field]
        for title, cell in zip(titles, cells, strict=False)
        if (field := field_of(title)) in UNITS and field
    )
    return joined if not any(re.match(r"-?\d", cell) for cell in cells) and any(units) else None


def _chosen(chunks: Iterator[Any], header: Sequence[Any], tests: list[tuple[int, str]]) -> Iterator[Any]:
    marks = [(column, title) for column, title in enumerate(header) if text_of(title)][:2]
    for chunk in chunks:
        if marks:  # Joined downloads repeat the header.
            same = [chunk[column].isin([title, f"\ufeff{title}"]) for column, title in marks]
            chunk = chunk[~(same[0] & same[-1])]
        for column in {column for column, _ in tests}:
            allowed = {value.casefold() for tested, value in tests if tested == column}
            chunk = chunk[chunk[column].map(lambda cell: text_of(cell).casefold()).isin(allowed)]
        if len(chunk):
            yield chunk
