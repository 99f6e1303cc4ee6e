"""DATEX II measured and elaborated data, versions 1 to 3. A site table gives each index a lane, class and period."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from operator import itemgetter
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from ttp_edge.errors import UnclearError
from ttp_edge.site.schema import Context
from ttp_edge.site.stamps import end_stamped
from ttp_export.files.batch import Batch, Job, tables
from ttp_export.files.formats.datex2_lanes import Lane, grouped, lanes_of, paired
from ttp_export.files.formats.datex2_values import (
    PATHS,
    Meaning,
    Value,
    When,
    is_true,
    location_of,
    meanings_of,
    name_of,
    seconds,
    values_of,
    when_of,
)
from ttp_export.files.members import ForeignError, Member
from ttp_export.files.xml import records

MARKS = ("d2LogicalModel", "D2LogicalModel", "datex2.eu/schema")
SITE_TABLE = "MeasurementSiteTablePublication"
SITES = {"measurementSiteRecord", "measurementSite"}
ELABORATED = {"elaboratedData", "physicalQuantity"}
HEADER = {"publicationTime", "timeDefault", "periodDefault", "forecastDefault", "informationStatus"}
WITH_A_PERIOD = "add the MeasurementSiteTable file, give the source a period_s in the site file, or give --period"


class Row(NamedTuple):
    source: str
    when: When
    lane: Lane


class Publication:
    """The rows of one file, gathered record by record."""

    def __init__(self, name: str, job: Job) -> None:
        self.name, self.job = name, job
        self.sites: dict[str, dict[str, Meaning]] = job.kept.setdefault("datex2", {})
        self.ours = set(job.known_ids) if job.site else None
        self.header: dict[str, str] = {}
        self.kinds: dict[str, None] = {}
        self.rows: list[Row] = []
        self.elaborated: dict[str, dict[Any, Value]] = {}
        self.counted_s = Counter[int]()

    def add(self, record: Element) -> None:
        if record.tag == "publicationTime":  # A container may hold several publications.
            self.header = {}
        if record.tag in HEADER:
            self.header[record.tag] = text = (record.text or "").strip()
            if record.tag == "informationStatus" and text != "real":
                self.job.note(f"DATEX II data is marked {text[:40]!r}, not 'real'; check that it is what you want")
        elif record.tag in SITES:
            self.kinds["site table"] = None
            if self.ours is None or name_of(record) in self.ours:
                self.sites[name_of(record)] = meanings_of(record)
        elif record.tag in ELABORATED:
            self.kinds["elaborated data"] = None
            self._add_elaborated(record)
        else:
            self.kinds["measured data"] = None
            self._add_measured(record)

    def finished(self) -> list[Row]:
        if _repeats_a_trip(self.rows):
            self.kinds["single vehicles' travel times"] = None
            self.rows = [
                row._replace(lane=row.lane._replace(vehicles=1)) if row.lane.travel_time > 0 else row
                for row in self.rows
            ]
        for source, values in self.elaborated.items():
            self._add_rows(source, list(values.values()))
        return self.rows

    def counted_period_s(self) -> int:
        """What the counts of vehicles and their hourly rates imply, if nine sites in ten agree on whole minutes."""
        period_s, sites = next(iter(self.counted_s.most_common(1)), (0, 0))
        return period_s if sites >= 0.9 * self.counted_s.total() and period_s <= 3600 and period_s % 60 == 0 else 0

    def _is_wanted(self, source: str, when: When) -> bool:
        if not source:
            self.job.skipped.count("source", f"{self.name}: a value refers to no site or predefined location")
        elif self.ours is not None and source not in self.ours:
            self.rows.append(Row(source, When(when.time), Lane("")))  # It is counted with other sites' rows.
        return bool(source) and (self.ours is None or source in self.ours)

    def _add_measured(self, record: Element) -> None:
        source = name_of(record.find("measurementSiteReference"))
        when = when_of(record.find("measurementTimeDefault"), When(""))
        if self._is_wanted(source, when):
            listed = self.sites.get(source, {})
            items = record.iterfind("*[@index]")
            values = paired([v for item in items for v in values_of(item, when, listed.get(item.attrib["index"]))])
            if listed and not all(value.meaning for value in values):
                self.job.note(
                    "the DATEX II site table lacks some indexes of its sites; give the one of the data's date"
                )
                values = [value for value in values if value.meaning] or values
            self._add_rows(source, values)

    def _add_elaborated(self, record: Element) -> None:
        source, header = location_of(record), self.header
        time = header.get("timeDefault") or header.get("publicationTime", "")
        when = When(time, "", seconds(header.get("periodDefault")))
        if self._is_wanted(source, when):
            # Each quantity and class is a record of its own, anywhere in the file.
            for value in values_of(record, when, None, is_true(header.get("forecastDefault"))):
                key = value.quantity, value.when, value.meaning, value.forecast
                self.elaborated.setdefault(source, {})[key] = value

    def _add_rows(self, source: str, values: list[Value]) -> None:
        if forecasts := sum(value.forecast for value in values):
            if forecasts < len(values):
                self.job.note("DATEX II forecasts were left out where their source has measured values")
                values = [value for value in values if not value.forecast]
            else:
                self.job.note("some DATEX II sources have only forecasts, which were read; do not train on them")
        for when, group in _by_period(values).items():
            if all(value.flagged for value in group):
                self.job.skipped.count("status", f"{self.name}: {source} flags its values as wrong")
                continue
            self._count_period(group)
            lanes = list(lanes_of(group))
            if sum(value.quantity == "volume" and not value.meaning for value in group) > 1:
                self.job.note(
                    "DATEX II sites that are in no site table give a speed but no volume or lanes; "
                    "add the MeasurementSiteTable file"
                )
            self.rows += [Row(source, when, lane) for lane in lanes]

    def _count_period(self, values: list[Value]) -> None:
        counts = {value.weight for value in values if value.quantity == "speed"}
        for value in values:
            if value.quantity == "volume" and value.value > 0 and value.weight > 0 and value.weight in counts:
                self.counted_s[round(3600 * value.weight / value.value)] += 1


def read(member: Member, job: Job) -> Iterator[Batch]:
    publication = Publication(member.name, job)
    for record in records(member, {*SITES, *ELABORATED, *HEADER, "siteMeasurements"}):
        publication.add(record)
    rows, kinds = publication.finished(), publication.kinds
    version = re.search(r'(?:datex2\.eu/schema/|modelBaseVersion=")(\d)', member.text_head)
    what = f"DATEX II {f'v{version[1]} ' if version else ''}{', '.join(kinds)}"
    if not kinds:
        raise ForeignError(f"{member.name}: DATEX II with no measured or elaborated data; give a file of measurements")
    if list(kinds) == ["site table"]:
        job.understood(member.name, f"a {what}: lanes, vehicle classes and periods")
    elif not rows:
        job.note(f"{member.name}: {what} with no usable speed, flow, occupancy or travel time")
    else:
        groups = grouped(_timed(rows, publication), lambda row: (row.when.mark, row.when.period_s))
        job.understood(member.name, f"{what}: km/h, seconds, flows an hour; {_timing(list(groups), job)}")
        for (mark, period_s), group in groups.items():
            for table in tables(map(_cells, group), ["time", "source", "lane", *PATHS]):
                yield Batch(member.name, table, None, "km/h", stamp=mark or "start", period_s=round(period_s) or None)


def _by_period(values: list[Value]) -> dict[When, list[Value]]:
    """A site may give a quantity over a minute and again over an hour. The shortest period is kept."""
    kept: dict[When, list[Value]] = {}
    for when, group in grouped(values, lambda value: value.when._replace(period_s=0)).items():
        periods = [value.when.period_s or (value.meaning.period_s if value.meaning else 0) for value in group]
        usual_s = min(filter(None, periods), default=0)
        shortest_s: dict[tuple[str, str], float] = {}
        for period_s, value in sorted(zip([p or usual_s for p in periods], group, strict=True), key=itemgetter(0)):
            if (
                shortest_s.setdefault((value.quantity, value.meaning.lane if value.meaning else ""), period_s)
                == period_s
            ):
                kept.setdefault(when._replace(period_s=period_s), []).append(value)
    return kept


def _repeats_a_trip(rows: list[Row]) -> bool:
    """Number-plate systems give each vehicle a record, under the time of its batch. A few repeats are only that."""
    trips = [(row.source, row.when, row.lane.name) for row in rows if row.lane.travel_time > 0]
    return len(set(trips)) < 0.9 * len(trips)


def _timed(rows: list[Row], publication: Publication) -> Iterator[Row]:
    """Each row with its period, and the end of it that its time marks. The site file tells what the file does not."""
    job, counted_s = publication.job, publication.counted_period_s()
    site, ours = job.site, publication.ours
    sources = site.sources if site else {}
    stated_s = {name: source.period_s for name, source in sources.items() if not isinstance(source, Context)}
    ends = end_stamped(site) if site else {}
    for row in rows:
        source = job.source_named(row.source)
        if row.lane.vehicles > 0 or (ours is not None and row.source not in ours):
            yield row._replace(when=When(row.when.time, "exit" if row.lane.vehicles > 0 else ""))
            continue
        time, mark = row.when.time, row.when.mark or ("end" if source in ends else "")
        period_s = row.when.period_s or counted_s or stated_s.get(source) or job.choices.period or ends.get(source, 0)
        if not period_s and (job.choices.stamp or mark) in ("middle", "end"):
            raise UnclearError(
                f"{publication.name}: the period of {row.source} is not stated, so its start is unknown; "
                + WITH_A_PERIOD,
                ["--period", "60"],
            )
        if not period_s and row.lane.flow >= 0:
            job.note(f"DATEX II flows with no period give no volume; {WITH_A_PERIOD}")
        if job.choices.stamp == "end":  # The option is meant for the files that do not give both ends.
            time = row.when.end or time
        if mark == "middle" and not job.choices.stamp:
            with suppress(ValueError):  # It is reported with other times that cannot be read.
                time = (datetime.fromisoformat(time) - timedelta(seconds=period_s / 2)).isoformat()
        yield Row(row.source, When(time, mark, period_s), row.lane)


def _timing(groups: list[tuple[str, float]], job: Job) -> str:
    if all(mark == "exit" for mark, _ in groups):
        return "each vehicle stamped as it leaves"
    periods = " or ".join(f"{period_s:g}" for period_s in sorted({period_s for _, period_s in groups} - {0}))
    marks = " or ".join(sorted({job.choices.stamp or mark for mark, _ in groups} - {""}))
    stamps = f"stamped at the {marks}" if marks else "times taken as starts (--stamp end if they are ends)"
    return f"periods of {periods} s, {stamps}" if periods else stamps


def _cells(row: Row) -> list[Any]:
    lane = row.lane
    volume = lane.vehicles if lane.vehicles > 0 else lane.flow * (row.when.period_s or math.nan) / 3600
    return [row.when.time, row.source, lane.name, volume, lane.speed, lane.occupancy, lane.travel_time]
