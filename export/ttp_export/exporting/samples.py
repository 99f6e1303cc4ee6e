"""The user's own rows, for the parity gate."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ttp_edge.errors import InputError, first_line
from ttp_export.convert.conversion import Conversion
from ttp_export.files.cells import plain_table
from ttp_export.graph import Array

Sample = Any
"""A path to a table or a .npy file, an array, or a pandas table."""


def sample_rows(sample: Sample, conversion: Conversion) -> Array:
    name = str(sample) if isinstance(sample, str | Path) else "the sample"
    try:
        if isinstance(sample, str | Path):
            with Path(sample).open("rb") as file:
                is_array = file.read(6) == b"\x93NUMPY"
            sample = np.load(sample) if is_array else plain_table(Path(sample))
        rows = _numbers(sample, conversion) if isinstance(sample, pd.DataFrame) else np.asarray(sample, np.float64)
    except (OSError, ValueError, TypeError, EOFError) as error:
        raise InputError(
            f"{name}: cannot be read as rows of numbers ({first_line(error)}); give CSV, Parquet or .npy"
        ) from None
    shape = conversion.shape
    if len(shape) == 2 and rows.ndim == 2 and shape[1] and rows.shape[1] % shape[1] == 0:
        rows = rows.reshape(len(rows), -1, shape[1])
    if (
        not len(rows)
        or rows.ndim != len(shape) + 1
        or any(a not in (None, b) for a, b in zip(shape, rows.shape[1:], strict=True))
    ):
        raise InputError(
            f"{name}: it has {len(rows)} rows of shape {rows.shape[1:]}, and the model takes {shape}; "
            "give only its inputs"
        )
    return rows


def _numbers(table: Any, conversion: Conversion) -> Array:
    # LightGBM writes a space in a column's name as an underscore.
    found = {str(column).replace(" ", "_"): column for column in table.columns}
    wanted = [found.get(name.replace(" ", "_")) for name in conversion.names]
    table = (table[wanted] if wanted and None not in wanted else table).copy()
    for column, labels in conversion.labels.items():
        if column < table.shape[1] and any(isinstance(label, str) for label in labels):
            values = table.iloc[:, column].astype(object)
            codes = pd.Index(labels).get_indexer(values)
            table.isetitem(column, np.where(values.isna(), np.nan, np.where(codes < 0, len(labels), codes)))
    return np.asarray(table.astype(np.float64))
