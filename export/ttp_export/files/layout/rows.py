"""Which of a table's rows are marked as bad, and whether a time and an id are enough to tell its rows apart."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from ttp_export.files.cells import text_of
from ttp_export.files.layout.sheet import Sheet
from ttp_export.files.layout.titles import field_of, words_of

_BAD = {"invalid", "not valid", "bad", "error", "fault", "faulty", "failed", "outlier", "rejected", "filtered"}
_MARKS = {
    "valid": _BAD | {"0", "0.0", "false", "f", "no", "n"},
    # Madrid writes E and S for its two kinds of error.
    "invalid": _BAD | {"1", "1.0", "true", "t", "yes", "y", "e", "s"},
    "status": _BAD,
}
_TOTAL = re.compile(r"totals?|sum|all([ _]?lanes)?|gesamt|summe")
CLASHES_BY_CHANCE = 0.15
"""Corrections and the hour that repeats make a few rows clash."""


def marks_of(sheet: Sheet) -> dict[int, str]:
    """The columns that can mark a row as bad, and the kind of each."""
    if "valid" in sheet.named:
        return dict.fromkeys(sheet.named["valid"], "valid")
    return {column: kind for kind in _MARKS for column in sheet.columns(kind)}


def unmarked(sheet: Sheet, chunk: Any, marks: dict[int, str]) -> Any:
    for column, kind in marks.items():
        codes, cells = pd.factorize(chunk[column], use_na_sentinel=False)
        texts = [text_of(cell).lower() for cell in cells]
        # What a status code means is the agency's own affair, but a negative one is an error.
        bad = np.array([t in _MARKS[kind] or (t[:1] == "-" and t[1:].isdecimal()) for t in texts], bool)[codes]
        if bad.any():
            cell = text_of(chunk[column].iloc[bad.argmax()])
            sheet.job.skipped.count(
                "invalid",
                f"{sheet.name} line {chunk.index[bad.argmax()]}: {sheet.label(column)} is {cell!r} "
                "(--column valid= keeps such rows)",
                int(bad.sum()),
            )
            chunk = chunk[~bad]
    return chunk


def without_totals(sheet: Sheet, chunk: Any, lanes: list[int]) -> Any:
    """A total beside its lanes would count each vehicle twice."""
    if len(lanes) != 1:
        return chunk
    seen = sheet.sample[lanes[0]].unique()
    totals = [cell for cell in seen if _TOTAL.fullmatch(text_of(cell).lower())]
    if not 0 < len(totals) < len(seen):
        return chunk
    title, total = sheet.label(*lanes), text_of(totals[0])
    sheet.job.note(
        f"{sheet.name}: left out {total!r} beside its lanes; --where '{title}={total}' reads those rows alone"
    )
    is_total = chunk[lanes[0]].isin(totals)
    ids = sheet.columns("source")[:1]
    # A source that has nothing but totals keeps them.
    return chunk[~(is_total & chunk[ids[0]].isin(chunk[ids[0]][~is_total].unique()) if ids else is_total)]


def check_apart(sheet: Sheet, rows: Any, key: list[int], measures: Collection[int], ids: list[int]) -> None:
    """Two directions or classes under one id would otherwise overwrite each other."""
    if sheet.job.choices.as_is or not rows.duplicated(key).any():
        return
    rows = rows.drop_duplicates([*key, *measures])
    clashes = int(rows.duplicated(key).sum())
    if clashes < CLASHES_BY_CHANCE * len(rows):
        return
    others = [c for c in sheet.free() if c not in key and c not in measures and rows[c].nunique() < len(rows)]
    others += [c for c in sheet.free() if c not in (*key, *measures, *others) and len(rows) <= 4]
    telling = [c for c in others[:50] if 4 * rows.duplicated([*key, c]).sum() <= clashes]
    what = f"{clashes} of {len(rows)} rows have another row's time, source and lane, with other values"
    if not telling:
        if len(rows) > 4 and 2 * clashes >= len(rows):
            raise sheet.unclear(f"{what}, and only the last of each would be kept", "--as-is")
        return
    column = min(telling, key=lambda c: rows[c].nunique())
    title, words = sheet.label(column), {*words_of(sheet.titles[column])}
    if field_of(title) in ("hour", "minute", "time"):
        options = ["--column", f"time=DATE+{title}"]
    elif words & {"lane", "class", "type", "loop", "detector"} and not set(sheet.columns("lane")) & set(key):
        options = ["--column", f"lane={title}"]
    else:
        options = ["--column", f"source={sheet.label(*ids, column)}"]
    first = text_of(rows[column].iloc[0])[:40]
    raise sheet.unclear(f"{what}. {title} tells them apart: name it, or choose with --where {title}={first}", *options)
