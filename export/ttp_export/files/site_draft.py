"""A first site file, from history or from PeMS station metadata."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ttp_edge.errors import InputError, suggestion
from ttp_edge.recordings.clean_csv import Skipped
from ttp_export.files import Recording
from ttp_export.files.cells import Grid, text_of
from ttp_export.files.formats import pems, tdcs

GUESS = "CHECK:"
USUAL_LIMITS = {"imperial": 65, "metric": 100}


@dataclass
class Draft:
    """A value that had to be guessed is a pair of the value and what to do about it."""

    top: dict[str, Any]
    sections: list[tuple[str, dict[str, Any]]] = field(default_factory=list)

    def route(self, via: Sequence[str], inputs: Sequence[str] = (), order: str = "") -> None:
        keys = {"id": "main", "label": ("DESTINATION", "name it"), "via": (list(via), order) if order else list(via)}
        self.sections += [
            ("routes", keys | ({"inputs": list(inputs)} if inputs else {})),
            ("signs", {"id": "gantry", "routes": ["main"], "rows": 3, "columns": 16}),
        ]

    def __str__(self) -> str:
        return "\n".join([_keys(self.top), *(f"[[{name}]]\n{_keys(keys)}" for name, keys in self.sections)])


def _keys(keys: Mapping[str, Any]) -> str:
    pairs = {key: value if isinstance(value, tuple) else (value, "") for key, value in keys.items()}
    # JSON's strings, numbers and lists are also TOML's.
    return "".join(
        f"{key} = {json.dumps(value, ensure_ascii=False)}{f'  # {GUESS} {todo}' if todo else ''}\n"
        for key, (value, todo) in pairs.items()
    )


def from_metadata(
    grid: Grid, name: str, freeway: str | None, direction: str | None, postmiles: tuple[float, float] | None
) -> Draft:
    header = [text_of(cell) for cell in grid.head[0][1]]
    table = pd.concat(grid.chunks(1, len(header), Skipped())).set_axis(header, axis=1).map(text_of)
    table = (
        table[table["Type"] == "ML"]
        .assign(post=lambda rows: pd.to_numeric(rows["Abs_PM"], errors="coerce"))
        .dropna(subset="post")
    )
    for option, column, wanted in (
        ("--freeway", "Fwy", re.sub(r"\D", "", freeway or "")),
        ("--direction", "Dir", (direction or "").upper()[:1]),
    ):
        if wanted not in set(table[column]):
            raise InputError(
                f"{grid.name}: choose its stations with {option}; "
                f"{suggestion('', sorted(set(table[column]), key=lambda v: (len(v), v)))}"
            )
        table = table[table[column] == wanted]
    low, high = table["post"].min(), table["post"].max()
    table = table[table["post"].between(*sorted(postmiles))] if postmiles else table
    # Postmiles rise to the north and east.
    table = table.sort_values(["post", "ID"], ascending=[table["Dir"].isin(["N", "E"]).all(), True]).drop_duplicates(
        "post"
    )
    if len(table) < 2:
        raise InputError(
            f"{grid.name}: fewer than two mainline stations lie there; give --postmiles between {low:g} and {high:g}"
        )
    draft = Draft(_top(name, pems.ZONE, "imperial", None, 300) | {"holidays": "US-CA"})
    for row in table.itertuples():
        draft.sections.append(
            (
                "stations",
                {"id": row.ID, "position": row.post}
                | ({"lanes": int(row.Lanes)} if row.Lanes.isdecimal() and int(row.Lanes) else {}),
            )
        )
    draft.route(list(table["ID"]))
    return draft


def from_history(recording: Recording, paths: Sequence[Path], name: str, units: str | None) -> Draft:
    table = recording.table
    units = units or {"mph": "imperial", "km/h": "metric"}.get(recording.speed_unit or "")
    if recording.zone is None or units is None:
        needed = [option for option, known in (("--timezone", recording.zone), ("--units", units)) if known is None]
        raise InputError(
            f"{paths[0]}: it does not say where or in what units it was measured; add {' and '.join(needed)}"
        )
    by_source = table.groupby("source", observed=True)
    counts, quick = by_source.count(), by_source.quantile(0.85, numeric_only=True)
    links = [s for s in counts.index if counts.at[s, "travel_time"] or tdcs.length_km(s)]
    stations = [s for s in counts.index if s not in links and counts.loc[s, ["speed", "volume", "occupancy"]].any()]
    context = [s for s in counts.index if s not in links and s not in stations]
    gaps = table.drop_duplicates(["source", "time"]).groupby("source", observed=True)["time"].diff().dropna()
    interval_s = next((s for s in (3600, 1800, 900, 600) if len(gaps) and gaps.quantile(0.1) >= s), 300)
    limit = 5 * round(quick["speed"].median() / 5.25) if quick["speed"].any() else None
    draft = Draft(_top(name, recording.zone.key, units, limit, interval_s))
    posts = quick["position"][stations].dropna().drop_duplicates().sort_values() if "position" in quick else pd.Series()
    stations = list(posts.index) if len(posts) > 1 else stations
    for number, source in enumerate(stations):
        draft.sections.append(
            (
                "stations",
                {
                    "id": source,
                    "position": round(posts[source], 4)
                    if len(posts) > 1
                    else (number, "give its real km or mile post"),
                },
            )
        )
    for source in links:
        from_time = (
            by_source.get_group(source)["travel_time"].replace(0, np.nan).quantile(0.15)
            * (limit or USUAL_LIMITS[units])
            / 3600
        )
        posted = tdcs.length_km(source) if units == "metric" else None
        draft.sections.append(
            (
                "links",
                {
                    "id": source,
                    "length": posted or (round(float(np.fmax(from_time, 0.1)), 1), "guessed from its quickest times"),
                },
            )
        )
    draft.sections += [
        ("context", {"id": s, "fields": [f for f in recording.context_fields if counts.at[s, f]]}) for s in context
    ]
    if not links and len(stations) < 2:
        raise InputError(
            f"{paths[0]}: a route needs a link or two stations, and it has {len(stations)}; add more files"
        )
    draft.route(_chained(links) or stations, [*(stations if links else []), *context], "list them in driving order")
    return draft


def _top(name: str, zone: str, units: str, limit: int | None, interval_s: int) -> dict[str, Any]:
    horizons_min = [minutes for minutes in (0, 15, 30, 60) if minutes * 60 % interval_s == 0]
    speed_limit = (max(5, limit or USUAL_LIMITS[units]), "give the posted limit")
    return {
        "name": name,
        # Times with an offset say when they were, but not whose rush hour it was.
        "timezone": (zone, "give the road's own zone, such as Europe/Paris") if zone == "UTC" else zone,
        "units": units,
        "speed_limit": speed_limit,
        "interval_s": interval_s,
        "horizons_min": horizons_min,
    }


def _chained(links: list[str]) -> list[str]:
    """The longest chain of links named FROM-TO, or all the links if they are not named so."""
    following = {link.partition("-")[0]: link for link in links if "-" in link}
    longest: list[str] = []
    for link in links:
        chain = [link]
        while (after := following.get(chain[-1].partition("-")[2])) and after not in chain:
            chain.append(after)
        longest = max(longest, chain, key=len)
    return longest if len(longest) > 1 else links
