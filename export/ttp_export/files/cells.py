"""Any table as a grid of cells: delimited text, a workbook's sheets, Parquet or JSON Lines."""

import csv
import json
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ttp_edge.errors import InputError
from ttp_edge.recordings.clean_csv import Skipped
from ttp_export.files.members import ForeignError, Member, members_of, seekable
from ttp_export.files.numbers import Numbers

HEAD_ROWS = 40
CHUNK = 100_000
DELIMITERS = ",;\t|"

Rows = Iterable[tuple[int, Sequence[Any]]]


@dataclass
class Grid:
    """`head` is the first rows that are not blank. The rest can be read once."""

    member: Member
    name: str
    head: list[tuple[int, list[Any]]]
    rest: Iterator[Any]
    delimiter: str = ""

    def chunks(self, first: int, width: int, skipped: Skipped) -> Iterator[Any]:
        """Tables from the head's row `first` on, with numbered columns and line numbers as their index."""
        if self.delimiter == "columns":
            yield from self.rest
            return
        rows = self._fitted(chain(self.head[first:], self.rest), width, skipped)
        while True:
            # One flat list: a list kept for each row would have the garbage collector take most of the time.
            lines, flat = list[int](), list[Any]()
            for line, cells in islice(rows, CHUNK):
                lines.append(line)
                flat += cells
            if not lines:
                return
            yield pd.DataFrame(np.fromiter(flat, object).reshape(-1, width), np.array(lines), dtype=object)

    def _fitted(self, rows: Rows, width: int, skipped: Skipped) -> Iterator[tuple[int, Sequence[Any]]]:
        for line, cells in rows:
            if len(cells) == width:
                yield line, cells
            elif any(map(text_of, cells[width:])):
                skipped.count("fields", f"{self.name} line {line}: more cells than the header has")
            else:
                yield line, [*cells[:width], *[None] * (width - len(cells))]


def text_of(cell: Any) -> str:
    return "" if cell is None or cell != cell else str(cell).strip("\ufeff\u200b\x1a").strip()


def grids(member: Member) -> Iterator[Grid]:
    if member.head.startswith(b"PK"):
        import openpyxl

        with seekable(member) as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True):
                sheet.reset_dimensions()  # Some writers state them wrongly.
                yield _grid(
                    member, f"{member.name} sheet {sheet.title}", enumerate(sheet.iter_rows(values_only=True), 1)
                )
    elif member.head.startswith(b"PAR1"):
        import pyarrow.parquet

        with seekable(member) as stream:
            table = pyarrow.parquet.ParquetFile(stream)
            yield Grid(member, member.name, [(0, table.schema_arrow.names)], _parquet_chunks(table), "columns")
    elif member.head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{member.name}: an old .xls workbook; save it as .xlsx or CSV")
    elif "\0" in member.text_head:
        raise ForeignError(f"{member.name}: not text, a workbook or Parquet; give a file of readings")
    else:
        with member.text() as text:
            if member.text_head.startswith("{") or re.match(r"\[\s*\{", member.text_head):
                yield _grid(member, member.name, _json_rows(member, text))
            else:
                first = [text.readline(2**20) for _ in range(HEAD_ROWS)]
                delimiter = _delimiter(first)
                reader = csv.reader(
                    chain([first[0].lstrip("\ufeff")], filter(None, first[1:]), text),
                    delimiter=delimiter,
                    skipinitialspace=True,
                )
                yield _grid(member, member.name, ((reader.line_num, cells) for cells in reader), delimiter)


def _grid(member: Member, name: str, rows: Rows, delimiter: str = "") -> Grid:
    filled = (row for row in rows if row[1] and (row[1][0] or any(map(text_of, row[1]))))
    return Grid(member, name, [(line, list(cells)) for line, cells in islice(filled, HEAD_ROWS)], filled, delimiter)


def _delimiter(lines: list[str]) -> str:
    """The one that cuts the most lines into the same number of cells. csv.Sniffer is misled by title rows."""
    if stated := re.fullmatch(r'\W?"?sep=(.)"?\s*', lines[0]):
        return stated[1]

    def agreement(delimiter: str) -> tuple[int, int]:
        counts = Counter(len(cells) for cells in csv.reader(lines, delimiter=delimiter) if len(cells) > 1)
        return max(((rows, width) for width, rows in counts.items()), default=(0, 0))

    return max(DELIMITERS, key=agreement)


def _parquet_chunks(table: Any) -> Iterator[Any]:
    start = 1
    for batch in table.iter_batches(CHUNK):
        chunk = batch.to_pandas(ignore_metadata=True)
        yield chunk.set_axis(range(chunk.shape[1]), axis=1).set_axis(range(start, start + len(chunk)))
        start += len(chunk)


def _json_rows(member: Member, text: Any) -> Rows:
    def objects(lines: Any) -> Iterator[tuple[int, dict[str, Any]]]:
        items = json.load(lines) if member.text_head.startswith("[") else lines
        for number, item in enumerate(items, 1):
            try:
                value = json.loads(item.lstrip("\ufeff")) if isinstance(item, str) and item.strip() else item
            except (ValueError, RecursionError):
                value = {"time": item[:60]}  # It is then skipped like any row that makes no sense.
            if isinstance(value, dict):
                yield number, value

    # A key may first appear on the last line, so the keys take a pass of their own.
    with member.text() as again:
        keys = list(dict.fromkeys(key for _, value in objects(again) for key in value))
    yield 0, keys
    for number, value in objects(text):
        yield number, [str(cell) if isinstance(cell, dict | list) else cell for cell in map(value.get, keys)]


def plain_table(path: Path) -> Any:
    """A table of a model's inputs, with or without a header. Columns that hold only numbers become numbers."""
    for member in members_of(path):
        for grid in (grid for grid in grids(member) if grid.head):
            numbers, skipped = Numbers(grid.name, grid.delimiter, None), Skipped()
            width = max(len(cells) for _, cells in grid.head)
            start = next(i for i, (_, cells) in enumerate(grid.head) if 2 * sum(map(bool, map(text_of, cells))) > width)
            names = grid.head[start][1]
            has_header = not any(re.fullmatch(r"[-+.,\d]+(e[-+]?\d+)?", text_of(name)) for name in names) or list(
                map(text_of, names)
            ) == list(map(str, range(width)))
            table = pd.concat(grid.chunks(start + has_header, len(names), skipped))
            for column, (values, bad) in numbers.parse(table).items():
                table[column] = table[column].map(text_of).replace("", None) if bad.any() else values
            return table.set_axis([text_of(name) for name in names], axis=1) if has_header else table
    raise ValueError("it holds no table")
