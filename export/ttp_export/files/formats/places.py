"""What an agency's files say about their sources beside the readings: where each lies, and how much was measured."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ttp_export.files.batch import Job, ids
from ttp_export.files.cells import Grid, text_of

Point = tuple[float, float]
MOST_TOLD = 60
MOSTLY = 0.5


@dataclass(frozen=True)
class Place:
    """A station or a link. `loops` pairs each of a station's detectors with its lane."""

    id: str
    is_link: bool = False
    road: str = ""
    direction: str = ""
    mainline: bool = True
    position_mi: float | None = None
    length_mi: float | None = None
    order: float | None = None
    ends: tuple[Point, Point] | None = None
    lanes: int | None = None
    loops: tuple[tuple[str, str], ...] = ()
    zone: str | None = None
    state: str = ""


def places_of(kept: dict[str, Any]) -> dict[str, Place]:
    known: dict[str, Place] = kept.setdefault("places", {})
    return known


def word(title: Any) -> str:
    """A title without its case, spaces and marks."""
    return re.sub(r"[\W_]", "", text_of(title).lower())


def header(grid: Grid, fits: Callable[[set[str]], Any]) -> tuple[int, dict[str, int]] | None:
    """The first row whose words fit, and the column of each word."""
    for row, (_, cells) in enumerate(grid.head):
        columns = {word(cell): column for column, cell in reversed(list(enumerate(cells)))}
        if fits(set(columns)):
            return row, columns
    return None


def body(grid: Grid, row: int, job: Job) -> Iterator[Any]:
    """The chunks below a header, which joined downloads repeat."""
    titles = grid.head[row][1]
    column = next(column for column, title in enumerate(titles) if text_of(title))
    for chunk in grid.chunks(row + 1, len(titles), job.skipped):
        yield chunk[chunk[column] != titles[column]]


def records(grid: Grid, row: int, columns: Mapping[str, int], numeric: Iterable[str], job: Job) -> list[dict[str, Any]]:
    """A list's rows by word. Each `numeric` word holds a number or None, and the others hold text."""
    numbers, found = job.numbers(grid), []
    for chunk in body(grid, row, job):
        values = {name: list(map(text_of, chunk[column])) for name, column in columns.items()}
        parsed = numbers.parse(chunk[[columns[name] for name in numeric if name in columns]])
        for name in numeric:
            cells = parsed[columns[name]][0].tolist() if name in columns else [math.nan] * len(chunk)
            values[name] = [cell if math.isfinite(cell) else None for cell in cells]  # type: ignore[misc]
        found += [dict(zip(values, cells, strict=True)) for cells in zip(*values.values(), strict=True)]
    return found


def whole_id(cell: Any) -> str:
    """PeMS and PORTAL number their sources, so whatever a spreadsheet did to the number can be undone."""
    text = unicodedata.normalize("NFKC", text_of(cell))
    if re.fullmatch(r"\d{1,3}([,.' ]\d{3})+", text):
        return re.sub(r"\D", "", text)
    return str(round(float(text))) if re.fullmatch(r"\d{1,9}\.0+|\d\.\d+[eE]\+0?\d", text) else text


def whole_ids(cells: Any, job: Job) -> Any:
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    return ids(pd.Series(list(map(whole_id, distinct)), dtype=object), job.known_ids).take(codes)


def count_imputed(job: Job, sources: Any, shares: Any) -> None:
    """`shares` says for each row how much of it was filled in and not measured, from 0 to 1."""
    totals = job.kept.setdefault("imputed", {})
    groups = pd.Series(shares).dropna().clip(0, 1).groupby(sources, observed=True)
    for source, total, rows in groups.agg(["sum", "count"]).itertuples():
        before = totals.get(source, (0.0, 0))
        totals[source] = before[0] + total, before[1] + rows


def imputed_shares(kept: Mapping[str, Any]) -> dict[str, float]:
    return {source: total / rows for source, (total, rows) in kept.get("imputed", {}).items() if rows}


def imputed_notes(job: Job) -> Iterator[str]:
    known = set(job.known_ids)
    shares = {source: share for source, share in imputed_shares(job.kept).items() if not known or source in known}
    yield from told_shares(shares, len(shares) if known else MOST_TOLD)


def told_shares(shares: Mapping[str, float], most: int) -> Iterator[str]:
    if not any(shares.values()):
        return
    worst = sorted(shares, key=lambda source: (-shares[source], source))
    more = f", and {len(worst) - most} more, which --site narrows to your own" if len(worst) > most else ""
    yield f"imputed, not measured: {', '.join(f'{source} {shares[source]:.0%}' for source in worst[:most])}{more}"
    if mostly := sum(share > MOSTLY for share in shares.values()):
        yield (
            f"warning: {mostly} of {len(shares)} sources are mostly imputed, so a model would learn the agency's "
            "estimates and not the road; leave them out of the site, or choose other dates"
        )
