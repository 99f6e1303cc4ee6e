"""Every file's batches as one clean recording: in the site's units, on one clock, in order, each reading once."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from ttp_edge.errors import UnclearError
from ttp_edge.readings import FIELDS, LARGEST, LATEST_TIME, MEASUREMENTS, Reading
from ttp_edge.site.feeds import KMH
from ttp_edge.site.stamps import end_stamped, start_of
from ttp_export.files import repeats, times
from ttp_export.files.batch import Batch, Job
from ttp_export.files.cells import CHUNK, text_of
from ttp_export.files.repeats import KEY
from ttp_export.graph import Array

OF_A_VEHICLE = ("entry", "exit")


@dataclass(frozen=True)
class Recording:
    """Held as columns, and turned into readings only as they are used.

    With no `zone`, times are as the files gave them.
    """

    table: Any
    zone: ZoneInfo | None
    speed_unit: str | None
    kept: dict[str, Any] = field(default_factory=dict)
    """What the formats learned beside the readings."""
    understood: Sequence[str] = ()
    """A line for each kind of file, on how it was read."""
    own_titles: bool = False

    @property
    def context_fields(self) -> list[str]:
        return [name for name in self.table if name not in (*FIELDS, "position")]

    def __len__(self) -> int:
        return len(self.table)

    def __contains__(self, reading: object) -> bool:
        return any(reading == ours for ours in self)

    def __iter__(self) -> Iterator[Reading]:
        fields = self.context_fields
        for start in range(0, len(self.table), CHUNK):
            chunk = self.table.iloc[start : start + CHUNK]
            columns = [chunk["time"].tolist(), chunk["source"].tolist()]
            columns += [chunk[name].to_numpy(object, na_value=None).tolist() for name in MEASUREMENTS]
            columns.append(chunk["lane"].tolist())
            if fields:
                values = chunk[fields].to_numpy().tolist()
                columns.append(
                    [{k: v for k, v in zip(fields, row, strict=True) if not math.isnan(v)} or None for row in values]
                )
            yield from map(Reading, *columns)


def compacted(batch: Batch, job: Job) -> Batch:
    """Drop other sites' rows at once, and hold text as categories, so that memory follows what is kept."""
    table = batch.table if "lane" in batch.table else batch.table.assign(lane="")
    table = table.assign(**{name: _category(table[name], tidy=name != "time") for name in KEY})
    if job.aliases:
        table = _by_own_names(table, job)
    strange = ~table["source"].isin(list(job.site.sources)) if job.site else table["source"] == ""
    return replace(
        batch, table=_without(table, strange, "source", "{source!r} is not a source of this site", batch.name, job)
    )


def _by_own_names(table: Any, job: Job) -> Any:
    """A source's other name may stand for one of its lanes."""
    names, codes = table["source"].cat.categories, table["source"].cat.codes.to_numpy()
    sources = np.array([job.source_named(name) for name in names], object)[codes]
    lanes = np.array([(job.aliases[name].lane if name in job.aliases else "") or "" for name in names], object)[codes]
    lanes = np.where(lanes == "", table["lane"].to_numpy(object), lanes)
    return table.assign(source=_category(sources, tidy=False), lane=_category(lanes, tidy=False))


def recording_of(batches: Sequence[Batch], job: Job) -> Recording:
    by_file: dict[str, list[Batch]] = {}
    for batch in batches:
        by_file.setdefault(batch.name, []).append(batch)
    orders = {
        name: times.proved_order({c for b in group for c in b.table["time"].cat.categories})
        for name, group in by_file.items()
    }
    proved = set(orders.values()) - {None}
    first_unit = next(filter(None, (job.choices.speed_unit or batch.speed_unit for batch in batches)), None)
    unit = (
        ("km/h" if job.site.units == "metric" else "mph") if job.site else "km/h" if first_unit == "m/s" else first_unit
    )
    zone = job.site.zone if job.site else next(filter(None, (job.zone(batch.zone) for batch in batches)), None)
    timed = {}
    for name, group in by_file.items():
        # One day's file may not show its order, where the rest of the folder does.
        order = (
            job.choices.date_order
            or group[0].date_order
            or orders[name]
            or (next(iter(proved)) if len(proved) == 1 else None)
        )
        timed[name] = [_timed(batch, order, job) for batch in group]
    stated = any(not part["local"].all() for parts in timed.values() for part in parts)
    if (
        stated
        and not zone
        and (bare := [name for name, parts in timed.items() if any(p["local"].any() for p in parts)])
    ):
        job.note(f"warning: {bare[0]}: times with no offset, beside others with one, are taken as UTC; give --timezone")
    unstated = [b.name for b in batches if not b.speed_unit and "speed" in b.table and b.table["speed"].notna().any()]
    if unit and unstated and not (job.site or job.choices.speed_unit):
        job.note(f"warning: {unstated[0]}: its speeds have no unit, and are taken as {unit}; if not, give --speed-unit")
    tables, steps_s = [], _steps_s(by_file, timed, job)
    for name, group in by_file.items():
        parts = [
            _in_our_units(batch, part, _period_s(batch, steps_s.get(name), job), unit, job)
            for batch, part in zip(group, timed.pop(name), strict=True)
        ]
        table = repeats.second_passes(_checked(_joined(parts), name, job))
        tables.append(repeats.numbered(table, single=group[0].stamp in OF_A_VEHICLE))
    table = repeats.merged(repeats.apart(_joined(tables)), job)
    zone = zone or (ZoneInfo("UTC") if stated else None)
    return Recording(table, zone, unit, job.kept, job.understanding(), all(batch.own_titles for batch in batches))


def _category(cells: Any, tidy: bool) -> Any:
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    again, labels = pd.factorize(np.array([text_of(c) if tidy or pd.isna(c) else c for c in distinct], dtype=object))
    return pd.Categorical.from_codes(again[codes], pd.Index(labels, dtype=object))


def _joined(tables: list[Any]) -> Any:
    def alike(cells: Any) -> Any:
        # A union may change the type of its categories, and only those of one type can be joined again.
        return pd.Categorical.from_codes(cells.cat.codes, cells.cat.categories.astype(object))

    texts = {name: union_categoricals([alike(t[name]) for t in tables], sort_categories=True) for name in KEY[1:]}
    joined = pd.concat([table.drop(columns=KEY[1:]) for table in tables]).assign(**texts)
    return joined.assign(**{name: np.nan for name in MEASUREMENTS if name not in joined})


def _without(table: Any, bad: Any, cause: str, detail: str, name: str, job: Job) -> Any:
    bad = np.asarray(bad)
    if not bad.any():
        return table
    first = int(bad.argmax())
    job.skipped.count(
        cause, f"{name} line {table.index[first]}: {detail.format(**table.iloc[first])[:160]}", int(bad.sum())
    )
    return table[~bad]


def _timed(batch: Batch, order: str | None, job: Job) -> Any:
    table, zone = batch.table, job.zone(batch.zone)
    cells = table["time"].cat.remove_unused_categories()
    seconds, local = times.parsed(cells.cat.categories, order, zone, batch.name)
    first, second = seconds.copy(), seconds.copy()
    if zone and local.any():
        first[local], second[local] = times.both_passes(seconds[local].clip(0, 9e9), zone)
    codes = cells.cat.codes.to_numpy()
    unread = ~(times.plausible(seconds) if batch.plain else (seconds >= 0) & (seconds < LATEST_TIME))[codes]
    table = table.assign(
        cell=table["time"], time=first[codes], repeat=(second - first)[codes].astype(np.float32), local=local[codes]
    )
    table = _without(table, unread, "time", "{cell!r} is not a date and time", batch.name, job)
    return _without(
        table, table["time"].isna(), "time", "{cell} does not exist: daylight saving skips that hour", batch.name, job
    ).drop(columns="cell")


def _needs_step(batch: Batch, job: Job) -> bool:
    is_end = batch.stamp not in OF_A_VEHICLE and (job.choices.stamp or batch.stamp) == "end"
    return not (batch.period_s or batch.span_s) and (batch.volume_per_hour or is_end)


def _steps_s(by_file: dict[str, list[Batch]], timed: dict[str, list[Any]], job: Job) -> dict[str, float | None]:
    """The usual time from one of a source's rows to its next. Files of one time each show it together."""

    def step_s(parts: list[Any]) -> float | None:
        rows = pd.concat([part[["source", "time"]] for part in parts]).drop_duplicates().sort_values("time")
        gaps = rows.groupby("source", observed=True)["time"].diff().dropna()
        return float(gaps.quantile(0.5, interpolation="lower")) if len(gaps) else None

    names = [name for name, group in by_file.items() if any(_needs_step(batch, job) for batch in group)]
    steps = {name: step_s(timed[name][:20]) for name in names}
    if lone := [name for name in names if steps[name] is None]:
        steps |= dict.fromkeys(lone, step_s([timed[name][0] for name in names[:20]]))
    return steps


def _period_s(batch: Batch, step_s: float | None, job: Job) -> float:
    if not _needs_step(batch, job):
        return batch.period_s or batch.span_s or 0
    if step_s := step_s or job.choices.period:
        return step_s
    if job.site:
        return job.site.interval_s
    what = f"{batch.name}: one time alone does not show the period"
    remedy = "give --period in seconds, or --site, whose interval_s then stands for it"
    if (job.choices.stamp or batch.stamp) == "end":
        raise UnclearError(f"{what}; {remedy}", ["--period", "300"])
    job.note(f"warning: {what}, so its volumes stay as vehicles an hour; {remedy}")
    return 3600


def _in_our_units(batch: Batch, table: Any, period_s: float, unit: str | None, job: Job) -> Any:
    theirs = batch.speed_unit or job.choices.speed_unit
    if "speed" in table and theirs and unit and theirs != unit:
        table["speed"] = (table["speed"] * KMH[theirs] / KMH[unit]).round(6)
    if "occupancy" in table and job.choices.occupancy_unit == "fraction" and not (batch.period_s or batch.plain):
        table["occupancy"] = (table["occupancy"] * 100).round(10)
    if batch.volume_per_hour:
        table["volume"] *= period_s / 3600
    table["time"] = _starts(batch, table, period_s, job)
    return table.drop(columns="local")


def _starts(batch: Batch, table: Any, period_s: float, job: Job) -> Array:
    """The option, the file and the site file may each say that a time marks the end. It moves once."""
    stamps: Array = table["time"].to_numpy()
    if batch.stamp in OF_A_VEHICLE:
        # A trip is known only once it has ended.
        return stamps + table["travel_time"].fillna(0).round(3).to_numpy() if batch.stamp == "entry" else stamps
    if batch.snap:
        return stamps - stamps % period_s
    is_end = (job.choices.stamp or batch.stamp) == "end"
    starts = stamps - period_s * is_end
    if job.site and batch.period_s is None and (is_end or (batch.stamp_by_source and not job.choices.stamp)):
        for source, own_s in end_stamped(job.site).items():
            rows = (table["source"] == source).to_numpy()
            starts[rows] = start_of(stamps[rows], own_s)
    return starts


def _checked(table: Any, name: str, job: Job) -> Any:
    for quantity, largest in LARGEST.items():
        outside = (table[quantity] < 0) | (table[quantity] > largest)
        job.too_large += int((table[quantity] > largest).sum())
        table = _without(table, outside, "range", f"{quantity} {{{quantity}:g}} is outside 0 to {largest:g}", name, job)
    values = table.drop(columns=[*KEY, "repeat", "position", "vehicle"], errors="ignore")
    return _without(table, ~np.isfinite(values).any(axis=1), "empty", "no measurement", name, job)
