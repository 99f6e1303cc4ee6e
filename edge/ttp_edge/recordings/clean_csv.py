"""Readings CSV in its clean form, which needs nothing beyond the gateway's install."""

import csv
import gzip
import io
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TextIO
from zoneinfo import ZoneInfo

from ttp_edge.errors import InputError, RefusedError, first_line
from ttp_edge.files import plain_text, spreadsheet_text, unpacking_allowance, unpacks_too_far
from ttp_edge.moved import formerly
from ttp_edge.readings import FIELDS, MEASUREMENTS, Reading, checked, instants, iso
from ttp_edge.site.schema import Site
from ttp_edge.site.stamps import MARK, end_stamped, start_of

EARLIEST_TIME = 10**8  # 1973.
OTHER_FORMS = "for other forms, install the export extra"


@formerly(add="count")
@dataclass
class Skipped:
    """Rows that were left out, by cause, with the first place of each."""

    counts: Counter[str] = field(default_factory=Counter)
    first: dict[str, str] = field(default_factory=dict)

    def count(self, cause: str, place: str, count: int = 1) -> None:
        self.counts[cause] += count
        self.first.setdefault(cause, place)

    def lines(self) -> list[str]:
        return [
            f"skipped {count} rows ({cause}); the first: {self.first[cause]}" for cause, count in self.counts.items()
        ]

    def nothing_left(self, paths: Sequence[Path]) -> InputError:
        reasons = "; ".join(self.lines()) or "there are no rows"
        return InputError(f"{', '.join(map(str, paths[:3]))}: no usable readings; {reasons}")


class _Unpacking(gzip.GzipFile):
    """Stops at the same limit as the workstation's readers."""

    def __init__(self, raw: io.BufferedReader, path: Path) -> None:
        super().__init__(fileobj=raw)
        self._path, self._allowance = path, unpacking_allowance(path.stat().st_size)

    def read1(self, size: int = -1) -> bytes:
        if self.tell() > self._allowance:
            raise unpacks_too_far(str(self._path), self._allowance)
        return super().read1(size)


def read_clean(paths: Sequence[Path], site: Site, skipped: Skipped) -> list[Reading]:
    """In order of time, source and lane, so that the order of rows and files changes nothing."""
    readings = []
    for path in paths:
        try:
            with path.open("rb") as raw:
                packed = raw.peek(2)[:2] == b"\x1f\x8b"
                with io.TextIOWrapper(_Unpacking(raw, path) if packed else raw, "utf-8-sig", newline="") as text:
                    readings += list(_rows(text, path, site, skipped))
        except (UnicodeDecodeError, csv.Error) as error:
            raise InputError(f"{path}: not UTF-8 CSV ({first_line(error)}); {OTHER_FORMS}") from None
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(
                f"{path}: cannot be read ({first_line(error)}); check the path and that it is whole"
            ) from None
    if not readings:
        raise skipped.nothing_left(paths)
    return sorted(readings, key=lambda reading: (reading.time, reading.source, reading.lane))


def _rows(text: TextIO, path: Path, site: Site, skipped: Skipped) -> Iterator[Reading]:
    table = csv.reader(text)
    header = [name.strip().lower() for name in next(table, [])]
    known = {*MEASUREMENTS, *(name.lower() for context in site.context for name in context.fields)}
    if "time" not in header or "source" not in header or not known & set(header):
        raise InputError(f"{path}: line 1 must name the columns time, source and a measurement; {OTHER_FORMS}")
    sources, aliases, zone = site.sources, site.aliases, site.zone
    periods_s = {} if MARK in header else end_stamped(site)
    repeated: dict[tuple[str, str, float], Reading] = {}
    for cells in filter(any, table):
        try:
            if len(cells) > len(header):
                raise RefusedError("fields", "more cells than the header has")
            row = dict(zip(header, map(str.strip, cells), strict=False))
            alias = aliases.get(called := plain_text(row.get("source", "")))
            source = sources.get(alias.source if alias else called)
            if source is None:
                raise RefusedError("source", f"{row.get('source', '')[:100]!r} is not a source of this site")
            first, second = instants(row.get("time", ""), zone)
            if first < EARLIEST_TIME:
                raise RefusedError(
                    "time", f"time {row['time'][:40]!r} is no date, or is a spreadsheet's day number; {OTHER_FORMS}"
                )
            if period_s := periods_s.get(source.id):
                first, second = start_of(first, period_s), start_of(second, period_s)
            speed, volume, occupancy, travel_time = (_number(row, name) for name in MEASUREMENTS)
            values = {name: _number(row, name.lower()) for name in getattr(source, "fields", ())}
            context = {name: value for name, value in values.items() if value is not None} or None
            lane = alias.lane if alias and alias.lane else plain_text(row.get("lane", ""))
            reading = checked(Reading(first, source.id, speed, volume, occupancy, travel_time, lane, context))
            # In the hour that daylight saving repeats, a second and different row belongs to the second pass.
            if first != second and repeated.setdefault((source.id, lane, first), reading) != reading:
                reading.time = second
            yield reading
        except RefusedError as refusal:
            skipped.count(refusal.cause, f"{path} line {table.line_num}: {refusal}")


def _number(row: dict[str, str], name: str) -> float | None:
    cell = row.get(name, "")
    try:
        return float(cell) if cell and cell.lower() != "nan" else None
    except ValueError:
        raise RefusedError("number", f"{name} {cell[:40]!r} is not a number") from None


def write_csv(
    readings: Iterable[Reading], zone: ZoneInfo | None, context_fields: Sequence[str], out: TextIO, marked: bool = False
) -> None:
    """With no `zone`, times are on an unknown clock, and are written with no offset.

    A `marked` file says that its times are starts, so that a source's `stamp = "end"` does not move them again.
    """
    mark = ["start"] * marked
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow([*FIELDS, *map(spreadsheet_text, context_fields), *[MARK] * marked])
    time, text = -1.0, ""
    for r in readings:
        if r.time != time:
            time, text = r.time, iso(r.time, zone) if zone else iso(r.time, ZoneInfo("UTC")).removesuffix("+00:00")
        numbers = map(_cell, (r.speed, r.volume, r.occupancy, r.travel_time))
        context = (_cell((r.context or {}).get(name)) for name in context_fields)
        writer.writerow([text, spreadsheet_text(r.source), *numbers, spreadsheet_text(r.lane), *context, *mark])


def _cell(value: float | None) -> str:
    return "" if value is None else f"{value:.12g}"
