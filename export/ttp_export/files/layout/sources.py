"""Where a table's ids stand: in columns, in the titles of its columns, in the file's name, or in an option."""

import re
from collections.abc import Collection
from pathlib import PurePath
from typing import Any

import pandas as pd

from ttp_edge.readings import MEASUREMENTS
from ttp_export.files.batch import ids
from ttp_export.files.layout.sheet import Sheet
from ttp_export.files.layout.titles import field_of, words_of

_ID_WORD = re.compile(
    "id|code|name|no|nr|number|identifier|identifiant|key|device|route|station|detector|sensor|link|segment|site|"
    "location"
)
_DATE_IN_NAME = re.compile(r"(?<!\d)(19|20)\d\d[-_.]\d\d?([-_.]\d\d?)?(?!\d)|(?<!\d)\d\d?[-_.]\d\d?[-_.]\d{4}(?!\d)")
_SUFFIXES = re.compile(r"(\.(csv|tsv|txt|dat|xlsx|json|jsonl|parquet|gz))+$", re.IGNORECASE)
ROWS_THAT_SHOW_A_KEY = 10


def joined_ids(chunk: Any, columns: Collection[int], known: list[str]) -> Any:
    first, *others = columns
    if not others:
        return ids(chunk[first], known)
    parts = [pd.Series(ids(chunk[column])).astype(str) for column in columns]
    return ids(parts[0].str.cat(parts[1:], "-"), known)


def likely_ids(sheet: Sheet, used: Collection[int]) -> list[int]:
    """Columns whose titles sound like an id, though not surely a source's."""
    free = [c for c in sheet.free() if c not in used and field_of(sheet.titles[c]) in (None, "vehicle")]
    sounding = [c for c in free if any(map(_ID_WORD.fullmatch, words_of(sheet.titles[c])))]
    likely = [c for c in sounding if not {"vehicle", "trip", "record", "row"} & {*words_of(sheet.titles[c])}]
    return sorted(likely, key=lambda c: not _ids_in(stem_of(sheet.name), sheet.texts(c)[:1]))


def id_columns(sheet: Sheet, used: Collection[int]) -> list[int]:
    if "source" in sheet.named:
        return sheet.named["source"]
    choices = [[column] for column in sheet.columns("source")]
    pair = [*sheet.columns("origin")[:1], *sheet.columns("destination")[:1]]
    choices += [pair] if len(pair) == 2 else []
    if known := sheet.job.known_ids:
        likely = likely_ids(sheet, used)
        others = [c for c in sheet.free() if c not in used and c not in likely and not field_of(sheet.titles[c])]
        wide = any(title in known for title in sheet.titles)
        for columns in (*choices, *([c] for c in ([] if wide else [*likely, *others[:30]]))):
            rows = (sheet.sample if columns in choices else sheet.spread(2000))[columns].drop_duplicates()
            found = set(joined_ids(rows, columns, known)) & set(known)
            # A small number in a column of unknown meaning may equal an id by chance.
            if found and (columns in choices or not all(re.fullmatch(r"[\d.]{1,4}", name) for name in found)):
                return columns
    return next((columns for columns in choices if not _numbers_rows(sheet, columns[0], used)), [])


def _numbers_rows(sheet: Sheet, column: int, times: Collection[int]) -> bool:
    """A bare `id` that never repeats while time goes on is the record's, and no source's."""
    cells = sheet.sample[column]
    if words_of(sheet.titles[column]) != ["id"] or len(cells) < 2 or not cells.is_unique:
        return False
    enough = len(cells) >= ROWS_THAT_SHOW_A_KEY or (len(cells) > 2 and bool(likely_ids(sheet, times)))
    return enough and len(sheet.sample[list(times)].drop_duplicates()) > 1


def stem_of(name: str) -> str:
    return _SUFFIXES.sub("", PurePath(name.partition(" sheet ")[0]).name)


def single_source(sheet: Sheet, used: Collection[int]) -> tuple[str, str]:
    """The id of a table that holds one source, and where it came from."""
    given, known, stem = sheet.job.choices.source, sheet.job.known_ids, stem_of(sheet.name)
    if given and "{id}" not in given:
        return str(ids(pd.Series([given]), known)[0]), "--source"
    if given:
        pattern = re.escape(_SUFFIXES.sub("", given)).replace(r"\*", ".*?").replace(r"\{id\}", "(.+?)")
        if match := re.fullmatch(pattern, stem, re.IGNORECASE):
            return str(ids(pd.Series([match[1]]), known)[0]), "the file's name"
        raise sheet.unclear(f"its name does not fit --source {given}", "--source", _pattern_for(stem), stray=True)
    for text in (sheet.name.partition(" sheet ")[2], stem):
        if len(found := _ids_in(text, known)) == 1:
            return found[0], "the file's name"
    what = "no column is known to hold the source's id" + (", nor does its name hold one of the site's" * bool(known))
    if likely := likely_ids(sheet, used) or sheet.columns("source"):
        # A trip's link is often named by its two ends.
        trips = sheet.columns("travel_time") and len(likely) == 2 and not _ids_in(stem, sheet.texts(likely[0])[:1])
        raise sheet.unclear(
            f"{what}; name that column, or give the id with --source",
            "--column",
            f"source={sheet.label(*likely[: 2 if trips else 1])}",
        )
    raise sheet.unclear(
        f"{what}; give it with --source ID, where {{id}} takes it from the file's name",
        "--source",
        _pattern_for(stem),
        stray=bool(known),
    )


def _ids_in(text: str, known: list[str]) -> list[str]:
    text = text if text in known else _DATE_IN_NAME.sub(" ", text)

    def stands_alone(name: str) -> bool:
        # "det901" holds 901, but "9012" and "km14.5" do not hold 901 or 14.
        before = r"(?<!\d)(?<!\d\.)" if name[0].isdigit() and len(name) > 2 else r"(?<![^\W_])(?<!\d\.)"
        return bool(re.search(rf"{before}{re.escape(name)}(?![^\W_]|\.\d)", text, re.IGNORECASE))

    found = list(filter(stands_alone, known))
    return [name for name in found if not any(name != other and name in other for other in found)]


def _pattern_for(stem: str) -> str:
    """speed_901_2024-06-14 gives *_{id}_*, so that it fits the other quantities and days too."""
    parts = re.split(r"([_ ])", _DATE_IN_NAME.sub("*", stem))
    loose = ["*" if field_of(part) in MEASUREMENTS else part for part in parts]
    numbered = [at for at, part in enumerate(loose) if re.search(r"\d", part)]
    if len(numbered) != 1:
        return "{id}"
    loose[numbered[0]] = "{id}"
    return "".join(loose)
