"""What a column's title says: its field, and its unit."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from ttp_edge.readings import MEASUREMENTS
from ttp_export.files.cells import Grid, text_of

# Where two columns name one field, the word that stands earlier here wins.
SYNONYMS = {
    "time": "time timestamp datetime ts starttime start periodstart intervalstart startingtime begin begintime "
    "entrytime entry timein departuretime localtime measurementtime minutes 5minutes unixtime epoch "
    "zeit uhrzeit zeitstempel heure horodate hora tijd 時間 时间",
    "end": "endtime periodend intervalend end endingtime exittime exit timeout arrivaltime finishtime",
    "date": "date day localdate datum tag fecha jour 日期",
    "year": "year yr jahr",
    "month": "month monat",
    "hour": "hour hr hh hourofday stunde",
    "minute": "minute mm",
    "second": "second ss",
    "source": "source sourceid station stationid detector detectorid sensor sensorid link linkid segment segmentid "
    "vds vdid site siteid tmc tmccode detid loopid pairid 站號 id",
    "origin": "origin originid originreader originreaderid originreaderidentifier fromid fromreader fromstation "
    "startpointname",
    "destination": "destination destinationid destinationreader destinationreaderid destinationreaderidentifier "
    "toid toreader tostation endpointname",
    "lane": "lane laneid lanenumber laneno fahrstreifen voie carril rijstrook 車道 车道",
    "speed": "speed speeds velocity spd geschwindigkeit vitesse velocidad velocidade velocita snelheid vmed "
    "速度 速率 mph kph kmh",
    "volume": "volume flow vol intensidad debit 流量 vehicles count",
    "occupancy": "occupancy occ occupation belegung ocupacion tauxdoccupation 佔有率 占有率",
    "travel_time": "traveltime traveltimes tt journeytime triptime avgmeasuredtime medianmeasuredtime "
    "reisezeit reistijd tempsdeparcours "
    "旅行時間 旅行时间 duration",
    "value": "value values",
    "valid": "valid isvalid validity matchvalidity",
    "invalid": "invalid isinvalid outlier isoutlier error",
    "status": "status matchstatus quality flag qualityflag",
    "observed": "pctobserved percentobserved observedpct observedpercent",
    "zone": "timezone timezonename tz",
    "length": "length distance miles segmentlength linklength",
    "position": "position postmile abspm milepost",
    "vehicle": "vehicle vehicleid vehid trip tripid trackid deviceid probeid deviceaddress mac macaddress plate tagid",
    "latitude": "latitude lat",
    "longitude": "longitude lon lng long",
}
_HOUR = "(per|p|pro|par|por)?(h|hr|hour|std|stunde|heure|hora|u|uur|t)"
_SECOND = "(per|p)?(s|sec|second)"
_COUNTED = "(veh|vehs|vehicles?|v|cars|kfz|fz|vtg|pcu|輛|辆)"
UNITS = {
    "speed": {
        "mph": f"(mi|miles?){_HOUR}|mph|mih",
        "km/h": f"(km|kms|kilomet(er|re)s?){_HOUR}1?|kph|公里(每)?小[時时]|кмч",
        "m/s": f"(m|met(er|re)s?){_SECOND}1?",
        "ft/s": f"(f|ft|feet){_SECOND}",
        "knots": "kn|kts?|knots?",
    },
    "travel_time": {
        "s": "s|secs?|seconds?|sek|sekunden|secondes|seg|segundos|秒|h*mm?ss",
        "min": "mins?|minutes?|minuten|minutos|分|分鐘|分钟",
        "h": "h|hrs?|hours?",
        "ms": "ms|msecs?|millis|milliseconds?",
        "0.1 s": "(01|110|tenths?(ofa)?|deci)(s|secs?|seconds?)|tenths",
    },
    "volume": {
        "veh/h": f"{_COUNTED}?{_HOUR}((per|p)?(l|ln|lane))?|hourly|horaire|[輛辆]?小[時时]",
        "veh/min": f"{_COUNTED}?(per)?(min|minute)|vpm",
        "count": rf"{_COUNTED}|{_COUNTED}?(per)?(\d+(s|secs?|seconds|m|mins?|minutes?|h)|interval|period)|count|n",
    },
    "occupancy": {
        "percent": "pct|percent|percentage|0100",
        "fraction": "fraction|frac|ratio|01",
        "per mille": "permille|promille",
    },
}
_PLAIN = "avg|average|mean|median|total|traffic|vehicle|veh|measured|current|hourly|moyenne|media|mittlere|平均"
_REMARK = re.compile(rf"({_PLAIN}|all|lanes?|vehicles|cars|harmonic|weighted|observed|raw|smoothed|space|time|value)*")
_BRACKETS = re.compile(r"\((.*?)\)|\[(.*?)\]")


def words_of(title: str) -> list[str]:
    """In lower case and without accents, cut at punctuation and at a change of case."""
    text = "".join(c for c in unicodedata.normalize("NFKD", title) if not unicodedata.combining(c))
    return re.findall(
        r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower().replace("%", " pct ").replace("‰", " permille ")
    )


def _pattern(field: str, words: str) -> re.Pattern[str]:
    word = "|".join(sorted(words.split(), key=len, reverse=True))
    if field in MEASUREMENTS:
        unit = "|".join(UNITS[field].values())
        return re.compile(rf"(?:{_PLAIN})*(?P<word>{word})(?:{_PLAIN})?(?:(?:in)?(?:{unit}))?")
    after = {"length": "m|km|mi|miles|ft|feet|met(er|re)s"}.get(field, "utc|gmt|local")
    return re.compile(
        rf"(?P<word>{word})(?:{after}|s|secs?|seconds|ms)?"
        if field in ("time", "end", "length")
        else rf"(?P<word>{word})(?:{after})?"
    )


_PATTERNS = {field: _pattern(field, words) for field, words in SYNONYMS.items()}


@lru_cache(maxsize=4096)
def meaning(title: str) -> tuple[str | None, int]:
    """The field, and a rank that is lowest for the plainest way to name it."""
    text = "".join(words_of(_BRACKETS.sub("", unicodedata.normalize("NFKC", title))))
    for field, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(text):
            return field, 2 * SYNONYMS[field].split().index(match["word"]) + (match.start("word") > 0)
    return None, 0


def field_of(header: Any) -> str | None:
    return meaning(text_of(header))[0]


def unit_of(title: str, quantity: str) -> str | None:
    """A key of UNITS, or None if the title gives no unit, or else the text in its brackets that may be one."""
    title = unicodedata.normalize("NFKC", title)
    remarks = [one or other for one, other in _BRACKETS.findall(title)]
    words = words_of(_BRACKETS.sub("", title))
    squashed = "".join(words)
    named = _PATTERNS[quantity].fullmatch(squashed)
    endings = ["".join(words[cut:]) for cut in range(len(words))]
    endings += [squashed[named.end("word") :]] if named else []
    pieces = ["".join(words_of(piece)) for remark in remarks for piece in (remark, *re.split("[,;]", remark))]
    for text in (*pieces, *endings):
        for unit, pattern in UNITS[quantity].items():
            if re.fullmatch(f"({_PLAIN})?(in)?({pattern})", text):
                return unit
    if quantity == "volume":
        # Both name a rate. Other remarks on a count say what was counted.
        rate = "intensidad" in words or "hourly" in words
        return "veh/h" if rate else next((remark for remark in remarks if re.search(r"/|\bper\b", remark)), None)
    return next((remark for remark in remarks if not _REMARK.fullmatch("".join(words_of(remark)))), None)


def places_of(titles: Iterable[Any]) -> dict[str, list[int]]:
    """For each field, the columns that name it, the plainest first."""
    places: dict[str, list[int]] = {}
    meanings = [meaning(text_of(title)) for title in titles]
    for column in sorted(range(len(meanings)), key=lambda column: meanings[column][1]):
        if field := meanings[column][0]:
            places.setdefault(field, []).append(column)
    return places


def header_of(grid: Grid, *needed: set[str]) -> tuple[int, dict[str, int]] | None:
    """The first row that names one field of each set, and where its fields stand. Title rows may lie above it."""
    for row, (_, cells) in enumerate(grid.head):
        places = places_of(cells)
        if all(names & places.keys() for names in needed) and sum(map(bool, map(text_of, cells))) > 1:
            return row, {field: columns[0] for field, columns in places.items()}
    return None
