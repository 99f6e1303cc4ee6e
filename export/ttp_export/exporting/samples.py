"""The user's own rows: for the parity gate and, if they have times, for checking the terms."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ttp_edge.errors import InputError, first_line
from ttp_export.convert.conversion import Conversion
from ttp_export.exporting.names import LABEL
from ttp_export.files.cells import plain_table
from ttp_export.files.times import both_passes, parsed, proved_order
from ttp_export.graph import Array

Sample = Any
"""A path to a table or a .npy file, an array, or a pandas table."""
TIME_NAME = re.compile(r"(date|time|datetime|date_time|timestamp|stamp|ts|ds)", re.IGNORECASE)
YEARS_S = (1e8, 4e9)


@dataclass(frozen=True)
class Rows:
    """`names` are of the columns or channels, if the sample says. `times` are as they were written, one a row."""

    values: Array
    names: Sequence[str] = ()
    times: Sequence[Any] | None = None

    def epochs_s(self, zone: ZoneInfo) -> Array:
        """A time with no offset is on the clock of `zone`. NaN for what is no time, or could be either of two."""
        cells = list(() if self.times is None else self.times)
        seconds, local = parsed(cells, proved_order(cells) or "mdy", zone, "the sample")
        if local.any():
            first, second = both_passes(seconds[local], zone)
            seconds[local] = np.where(first == second, first, np.nan)
        return seconds


def sample_rows(sample: Sample, conversion: Conversion) -> Array:
    return read_sample(sample, conversion).values


def read_sample(sample: Sample, conversion: Conversion, times: Any = None, steps: int | None = None) -> Rows:
    """For a sequence model, a table holds either a whole window a row, or one step a row in order of time."""
    name = str(sample) if isinstance(sample, str | Path) else "the sample"
    names: list[str] = []
    try:
        if isinstance(sample, str | Path):
            with Path(sample).open("rb") as file:
                is_array = file.read(6) == b"\x93NUMPY"
            sample = np.load(sample) if is_array else plain_table(Path(sample))
        if isinstance(sample, pd.Series):
            sample = sample.to_frame()
        if isinstance(sample, pd.DataFrame):
            sample, own_times = _without_times(sample, conversion)
            times = own_times if times is None else times
            sample = _numbers(sample, conversion)
            names = [column for column in sample.columns if isinstance(column, str)]
        rows = np.asarray(sample, np.float64)
    except (OSError, ValueError, TypeError, EOFError) as error:
        raise InputError(
            f"{name}: cannot be read as rows of numbers ({first_line(error)}); give CSV, Parquet or .npy"
        ) from None
    if times is not None and (np.ndim(times) != 1 or np.shape(times) != rows.shape[:1]):
        raise InputError(f"sample_times: {np.size(times)} times for rows of shape {rows.shape}; give one for each row")
    times = None if times is None else pd.Series(times).tolist()
    shape = conversion.shape
    if len(shape) == 2 and rows.ndim == 2 and shape[1] and rows.shape[1] % shape[1] == 0:
        steps = shape[0] or steps or 1
        if rows.shape[1] == shape[1] and len(rows) >= steps and times is not None:
            rows, times = (
                np.lib.stride_tricks.sliding_window_view(rows, steps, 0).transpose(0, 2, 1),
                times[steps - 1 :],
            )
        rows = rows.reshape(len(rows), -1, shape[1]).copy()
    if (
        not len(rows)
        or rows.ndim != len(shape) + 1
        or any(a not in (None, b) for a, b in zip(shape, rows.shape[1:], strict=True))
    ):
        raise InputError(
            f"{name}: it has {len(rows)} rows of shape {rows.shape[1:]}, and the model takes {shape}; "
            "give only its inputs"
        )
    return Rows(rows, names if len(names) == rows.shape[-1] else (), times)


def _without_times(table: Any, conversion: Conversion) -> tuple[Any, Any]:
    """Also without the labels that `features` writes."""
    table = table.loc[:, [c in conversion.names or not LABEL.fullmatch(str(c)) for c in table.columns]]
    is_wide = table.shape[1] != np.prod([size or 1 for size in conversion.shape])
    for place, column in enumerate(table.columns):
        values = table.iloc[:, place]
        if column not in conversion.names and _are_times(values, is_wide and bool(TIME_NAME.fullmatch(str(column)))):
            return table.iloc[:, [other for other in range(table.shape[1]) if other != place]], values
    levels = (table.index.get_level_values(level) for level in range(table.index.nlevels))
    return table, next((level for level in levels if _are_times(pd.Series(level), True)), None)


def _are_times(values: Any, may_be_numbers: bool) -> bool:
    cells = values.dropna().iloc[:20].tolist()
    if pd.api.types.is_numeric_dtype(values):
        return may_be_numbers and bool(cells) and all(cell > YEARS_S[0] for cell in cells)
    seconds, _ = parsed(cells, proved_order(cells) or "mdy", None, "the sample")
    return bool(cells) and bool(((YEARS_S[0] < seconds) & (seconds < YEARS_S[1])).all())


def _numbers(table: Any, conversion: Conversion) -> Any:
    # LightGBM writes a space in a column's name as an underscore.
    found = {str(column).replace(" ", "_"): column for column in table.columns}
    wanted = [found.get(name.replace(" ", "_")) for name in conversion.names]
    table = (table[wanted] if wanted and None not in wanted else table).copy()
    for column in range(table.shape[1]):
        values, labels = table.iloc[:, column], conversion.labels.get(column, [])
        if any(isinstance(label, str) for label in labels):
            codes = pd.Index(labels).get_indexer(values.astype(object))
            table.isetitem(column, np.where(values.isna(), np.nan, np.where(codes < 0, len(labels), codes)))
        elif not pd.api.types.is_numeric_dtype(values) and values.dropna().isin(["True", "False"]).all():
            table.isetitem(column, values.astype(object).map({"True": 1.0, "False": 0.0}))  # One-hot columns in CSV.
    return table.astype(np.float64)
