"""Which columns hold measurements, and of which source and lane."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

import pandas as pd

from ttp_edge.readings import FIELDS, MEASUREMENTS
from ttp_edge.site.stamps import MARK
from ttp_export.files.batch import ids
from ttp_export.files.cells import text_of
from ttp_export.files.layout.sheet import Sheet
from ttp_export.files.layout.sources import likely_ids, stem_of
from ttp_export.files.layout.titles import field_of, words_of

NO_SOURCE = re.compile(
    r"temp|temperature|rain|snow|wind|clouds?|humidity|weather|precip\w*|visibility|holiday|confidence|score|"
    r"reference|ref|historical|free|freeflow|limit|max|maximum|min|minimum|std|total|avg|average|mean|median|"
    r"unnamed|index|weekday|week|samples|trucks?|cars?|heavy|pct|percentile"
)
_LANE = re.compile(r"(?:lane|ln|l)[\s_]*(\d+)", re.IGNORECASE)
_HINTS = {
    "speed": r"speed|spd|\bv\b|\bvel|geschw|kmh|km h|mph",
    "volume": r"vol|flow|count|\bq\b|intensi|anzahl|aantal",
    "occupancy": r"\boc+u|\bocc\b",
    "travel_time": r"travel|journey|measured time|\btt\b|elapsed",
}
_NOT_MEASURED = re.compile(r"\b(wind|gust|index|limit|posted|reference|historical|free ?flow|ratio)\b")
ALIKE_WITHIN = 4


@dataclass
class Series:
    """`titles` are the words that may give each measurement's unit."""

    columns: dict[str, int] = field(default_factory=dict)
    titles: dict[str, str] = field(default_factory=dict)
    source: str | None = None
    lane: str | None = None


def by_row(sheet: Sheet, used: Collection[int]) -> list[Series]:
    """For a table whose rows each belong to one source: one series, or one for each lane, or none."""
    columns = {name: found[0] for name in MEASUREMENTS if (found := _measuring(sheet, name))}
    titles = {name: sheet.titles[column] for name, column in columns.items()}
    spare = [column for column in sheet.free() if column not in used and column not in columns.values()]
    values = sheet.columns("value") or (spare if len(spare) == 1 and sheet.job.choices.source else [])
    if not columns and values:
        quantity, title = _quantity_in_rows(sheet, spare) or _quantity_for_all(sheet)
        if quantity is None:
            raise sheet.unclear(f"it does not say what {sheet.label(values[0])} measures", "--quantity", "speed")
        columns, titles = {quantity: values[0]}, {quantity: f"{title} {sheet.titles[values[0]]}".removesuffix(" value")}
    site = sheet.job.site
    lowered = {title.lower(): column for column, title in enumerate(sheet.titles)}
    for name in (name for context in (site.context if site else ()) for name in context.fields):
        if found := sheet.named.get(name, [lowered[name.lower()]] if name.lower() in lowered else []):
            columns[name] = found[0]
    if site is None and is_ours(sheet):
        columns |= {title: column for column, title in enumerate(sheet.titles) if title not in (*FIELDS, MARK, "")}
    if columns:
        return [Series(columns, titles)]
    lanes: dict[str, Series] = {}
    for column in spare:
        name, quantity, title = _split(sheet.titles[column], [])
        if quantity and (lane := _LANE.fullmatch(name)):
            series = lanes.setdefault(lane[1], Series(lane=lane[1]))
            series.columns[quantity], series.titles[quantity] = column, title
    return list(lanes.values())


def _quantity_in_rows(sheet: Sheet, spare: list[int]) -> tuple[str, str] | None:
    """A long table has a column that says what each row's value is. Rows of several must not pass for one."""
    for column in spare:
        texts = [text for text in map(text_of, sheet.sample[column].unique()[:50]) if text]
        # A unit alone, such as mph, names a quantity too, but the column that it stands in is read as units.
        named = [text for text in texts if field_of(text) in MEASUREMENTS and not _is_unit(text)]
        if named and len(texts) > 1:
            title = sheet.label(column)
            wanted = next(
                (text for text in named if field_of(text) == (sheet.job.choices.quantity or "speed")), named[0]
            )
            raise sheet.unclear(
                f"{title} says what each row measures; import each in turn, and give the results together",
                "--where",
                f"{title}={wanted}",
            )
        if named:
            return str(field_of(named[0])), named[0]
    return None


def _is_unit(text: str) -> bool:
    return bool(re.fullmatch(r"mph|kph|kmh|vehicles", "".join(words_of(text))))


def is_ours(sheet: Sheet) -> bool:
    return tuple(sheet.titles[: len(FIELDS)]) == FIELDS


def _measuring(sheet: Sheet, quantity: str) -> list[int]:
    if quantity in sheet.named:
        return sheet.named[quantity]
    titles = [words_of(title) for title in sheet.titles]

    def is_sure(column: int) -> bool:
        words = titles[column]
        if words[-1] == "min" and [*words[:-1], "max"] in titles:
            return False
        # Beside a count, one fixed duration is the period's.
        fixed = "duration" in words and len(sheet.sample) > 1 and sheet.sample[column].nunique() == 1
        return not (fixed and any(map(sheet.columns, ("speed", "volume", "occupancy"))))

    return list(filter(is_sure, sheet.columns(quantity)))


def guesses(sheet: Sheet, used: Collection[int]) -> list[str]:
    """Options to offer for the measurements, where no title is certain."""
    options: list[str] = []
    free = [c for c in sheet.free() if c not in used and not field_of(sheet.titles[c])]
    free = [c for c in free if not _NOT_MEASURED.search(" ".join(words_of(sheet.titles[c])))]
    for quantity, hint in _HINTS.items():
        fitting = (c for c in free if re.search(hint, " ".join(words_of(sheet.titles[c]))))
        if (column := next((c for c in fitting if sheet.values(c).notna().any()), None)) is not None:
            options += ["--column", f"{quantity}={sheet.label(column)}"]
            free.remove(column)
    return options


def by_column(sheet: Sheet, used: Collection[int], only_known: bool) -> list[Series]:
    """For a table with a column for each source. A title is its id, perhaps with a quantity before or after it."""
    job, known = sheet.job, sheet.job.known_ids
    parts = {c: _split(sheet.titles[c], known) for c in sheet.free() if sheet.titles[c] and c not in used}
    if only_known:
        kept = [column for column, (source, _, _) in parts.items() if source in known]
    else:
        kept = _sources_by_their_look(sheet, parts)
    for_all, name_title = _quantity_for_all(sheet)
    links = {link.id for link in job.site.links} if job.site else set()
    found: dict[str, Series] = {}
    for column in kept:
        source, quantity, title = parts[column]
        if not (quantity := quantity or for_all):
            if job.site is None:
                raise sheet.unclear("it has a column for each source, but does not say of what", "--quantity", "speed")
            quantity = "travel_time" if job.source_named(source) in links else "speed"
            job.note(f"{sheet.name}: took a column for each source as its {quantity}; change that with --quantity")
        series = found.setdefault(source, Series(source=source))
        series.columns[quantity], series.titles[quantity] = column, title or name_title
    return list(found.values())


def _sources_by_their_look(sheet: Sheet, parts: dict[int, tuple[str, str | None, str]]) -> list[int]:
    """With no site to say, every column must look like a source, or the user must have said that they are."""
    columns = [column for column in parts if not field_of(sheet.titles[column])]
    odd = [
        column
        for column in columns
        if (any(map(NO_SOURCE.fullmatch, words_of(parts[column][0])[:1])))
        or (sheet.texts(column) and sheet.values(column, 20).isna().all() and not re.search(r"\d", parts[column][0]))
    ]
    kept = [column for column in columns if column not in odd]
    if all(re.search(r"\d{3}|^[A-Za-z]{0,3}\W?\d", parts[c][0]) for c in kept):
        return kept
    if sheet.job.choices.source or sheet.job.choices.quantity:
        return [] if sheet.job.choices.source else kept
    if odd or likely_ids(
        sheet, [c for c in range(len(sheet.titles)) if c not in kept or re.search(r"\d", parts[c][0])]
    ):
        return []
    if all(parts[column][1] for column in kept):
        return kept if len({parts[column][0] for column in kept}) > 1 else []
    levels = pd.Series([sheet.values(column).median() for column in kept]).dropna()
    return kept if len(levels) > 1 and levels.max() <= ALIKE_WITHIN * levels.min() else []


def _quantity_for_all(sheet: Sheet) -> tuple[str | None, str]:
    """From --quantity or the file's name, and the words of that name that may give a unit."""
    if sheet.job.choices.quantity:
        return sheet.job.choices.quantity, ""
    for text in (sheet.name.partition(" sheet ")[2], stem_of(sheet.name)):
        words = words_of(re.sub(r"\d+", " ", text))
        runs = [" ".join(words[at : at + size]) for size in (4, 3, 2, 1) for at in range(len(words) - size + 1)]
        named = [(field_of(run), run) for run in runs if field_of(run) in MEASUREMENTS]
        if len({quantity for quantity, _ in named}) == 1:
            return named[0]
    return None, ""


def _split(title: str, known: list[str]) -> tuple[str, str | None, str]:
    """The id, the quantity, and the words that name the quantity."""
    candidates: list[tuple[str, str | None, str]] = []
    for cut in re.finditer(r"[\s_:./-]+", title):
        before, after = title[: cut.start()], title[cut.end() :]
        candidates += [
            (source, field_of(words), words)
            for source, words in ((before, after), (after, before))
            if field_of(words) in MEASUREMENTS
        ]
    candidates = [*sorted(candidates, key=lambda candidate: -len(candidate[2])), (title, None, "")]
    mended = list(ids(pd.Series([source for source, _, _ in candidates], dtype=object), known))
    best = next((at for at in reversed(range(len(mended))) if mended[at] in known), 0)
    return str(mended[best]), *candidates[best][1:]
