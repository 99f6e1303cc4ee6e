"""What a history shows of each source."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ttp_export.files import Recording
from ttp_export.files.formats import tdcs
from ttp_export.files.formats.npmrds import KM_PER_MILE
from ttp_export.files.formats.places import Place, imputed_shares, places_of

MILES_IN = {"imperial": 1.0, "metric": 1 / KM_PER_MILE}


@dataclass(frozen=True)
class Seen:
    """`distance_mi` is a link's speed times its travel time."""

    rows: int = 0
    imputed: float | None = None
    quick_s: float | None = None
    distance_mi: float | None = None


@dataclass(frozen=True)
class Survey:
    places: Mapping[str, Place]
    seen: Mapping[str, Seen]
    context: Mapping[str, list[str]]
    free_mph: float | None = None
    interval_s: int = 300


def survey_of(recording: Recording, units: str) -> Survey:
    listed, imputed = places_of(recording.kept), imputed_shares(recording.kept)
    miles = {"mph": 1.0, "km/h": MILES_IN["metric"]}.get(recording.speed_unit or "", MILES_IN[units])
    listed = {**_lane_loops(recording, listed, units), **listed}
    stations = {loop: place.id for place in listed.values() for loop, _ in place.loops if loop not in listed}
    table = recording.table
    table = table.assign(
        source=table["source"].map(lambda name: stations.get(name, name)),
        trip_s=table["travel_time"].replace(0, np.nan),
        distance=(table["speed"] * table["travel_time"] / 3600).replace(0, np.nan),
    )
    by_source = table.groupby("source", observed=True)
    counts, quick_s, distances = by_source.count(), by_source["trip_s"].quantile(0.15), by_source["distance"].median()
    posts = by_source["position"].median() if "position" in table else pd.Series()
    places, seen, context = dict(listed), {}, {}
    for name, count in counts.iterrows():
        posted_km = tdcs.length_km(name)
        if name not in places and not posted_km and not count[["speed", "volume", "occupancy", "travel_time"]].any():
            context[name] = [field for field in recording.context_fields if count[field]]
            continue
        # Only a detector at a point has an occupancy. A travel time beside it was worked out from its speed.
        is_link = bool(posted_km or (count["travel_time"] and not (count["occupancy"] and count["speed"])))
        place = places.get(name) or Place(name, is_link, length_mi=posted_km and posted_km / KM_PER_MILE)
        if place.position_mi is None:
            place = replace(place, position_mi=_number(posts.get(name), MILES_IN[units]))
        places[name] = place
        seen[name] = Seen(
            int(count["time"]), imputed.get(name), _number(quick_s[name]), _number(distances[name], miles)
        )
    gaps = table.drop_duplicates(["source", "time"]).groupby("source", observed=True)["time"].diff().dropna()
    interval_s = next((s for s in (3600, 1800, 900, 600) if len(gaps) and gaps.quantile(0.1) >= s), 300)
    return Survey(
        places, seen, context, _number(by_source["speed"].quantile(0.85).dropna().median(), miles), interval_s
    )


def _number(value: float | None, scale: float = 1) -> float | None:
    return None if value is None or not abs(value) < 1e5 else float(value * scale)


def _lane_loops(recording: Recording, listed: Mapping[str, Place], units: str) -> dict[str, Place]:
    """Sources at one position that each have a lane of their own are one station."""
    table = recording.table
    if "position" not in table:
        return {}
    rows = table[["source", "lane", "position"]].dropna().drop_duplicates().drop_duplicates("source", keep=False)
    rows, names = rows[(rows["lane"] != "") & ~rows["source"].isin(listed)], set(table["source"].unique())
    stations = {}
    for position, loops in rows.groupby("position"):
        if len(loops) > 1 and loops["lane"].is_unique and (name := f"at-{position:g}") not in names:
            pairs = tuple(zip(loops["source"], loops["lane"], strict=True))
            stations[name] = Place(name, position_mi=_number(position, MILES_IN[units]), loops=pairs)
    return stations
