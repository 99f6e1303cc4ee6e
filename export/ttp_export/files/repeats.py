"""Rows that share a time, source and lane: the hour that repeats, separate vehicles, and rows that stand twice."""

from typing import Any

import numpy as np
import pandas as pd

from ttp_edge.readings import MEASUREMENTS
from ttp_export.files.batch import Job
from ttp_export.graph import Array

KEY = ["time", "source", "lane"]
VEHICLES_APART_S = 0.001


def numbered(table: Any, single: bool) -> Any:
    """In one file of single vehicles, equal rows are separate vehicles. The same rows in another file are not."""
    if "vehicle" in table or not (single or _holds_trips(table)):
        return table
    groups = table.groupby([*KEY, "travel_time"], observed=True, dropna=False, sort=False)
    return table.assign(vehicle=groups.cumcount().to_numpy())


def _holds_trips(table: Any) -> bool:
    if table["travel_time"].isna().all():
        return False
    trips = table[table["travel_time"].notna()]
    if trips["volume"].notna().any() or trips["occupancy"].notna().any():
        return bool((trips["volume"] == 1).all())
    # A period has one travel time, and a round stamp.
    distinct = trips.drop_duplicates([*KEY, "travel_time"])
    scattered = ((trips["time"] + 1) % 10 > 1).mean() > 0.5 and trips["speed"].isna().all()
    return bool(scattered or distinct.duplicated(KEY).mean() > 0.05)


def apart(table: Any) -> Any:
    """Vehicles with equal values are set a moment apart, so that a gateway, or a second reading, keeps each."""
    if "vehicle" not in table:
        return table
    table = table.reset_index(drop=True)
    vehicles = table[table["vehicle"].notna()]
    again = vehicles.duplicated([*KEY, "travel_time", "vehicle"])
    ranks = vehicles[~again].groupby([*KEY, "travel_time"], observed=True, dropna=False, sort=False).cumcount()
    table.loc[ranks.index, "time"] += ranks * VEHICLES_APART_S
    return table.drop(index=vehicles.index[again], columns="vehicle")


def second_passes(table: Any) -> Any:
    """In the hour that daylight saving repeats, a file's second and different row is of the second pass."""
    repeat = table.pop("repeat").to_numpy()
    if len(rows := np.flatnonzero(repeat > 0)):
        newest_first = (np.diff(table["time"]) < 0).sum() > (np.diff(table["time"]) > 0).sum()
        rows = rows[np.argsort(table.index[rows], kind="stable")][:: -1 if newest_first else 1]
        twins = table.iloc[rows].reset_index(drop=True)
        contents = pd.util.hash_pandas_object(twins, index=False)
        later = (
            contents != contents.groupby([twins[name] for name in KEY], observed=True).transform("first")
        ).to_numpy()
        shifts: Array = np.zeros(len(table))
        shifts[rows[later]] = repeat[rows[later]]
        table["time"] += shifts
    return table


def merged(table: Any, job: Job) -> Any:
    """Rows of one time, source and lane add to each other, as they do on the gateway."""
    table = table.iloc[np.lexsort([table["lane"].cat.codes, table["source"].cat.codes, table["time"]])].reset_index(
        drop=True
    )
    same = np.all(
        [np.diff(column) == 0 for column in (table["time"], table["source"].cat.codes, table["lane"].cat.codes)], axis=0
    )
    if not same.any():
        return table
    shared = np.r_[False, same] | np.r_[same, False]
    twins = table[shared].assign(row=np.flatnonzero(shared))
    vehicle = twins["travel_time"].where(twins["volume"].fillna(1) == 1).fillna(-1).rename("vehicle")
    groups = twins.groupby([*KEY, vehicle], observed=True, sort=False)
    if differing := int((groups[list(MEASUREMENTS)].max() > groups[list(MEASUREMENTS)].min()).any(axis=1).sum()):
        job.note(f"{differing} readings stand more than once with different values; the last of each was kept")
    last = groups.last().reset_index().drop(columns="vehicle").set_index("row")
    return pd.concat([table[~shared], last]).sort_index().reset_index(drop=True)
