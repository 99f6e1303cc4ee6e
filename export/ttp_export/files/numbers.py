"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from ttp_edge.errors import InputError
from ttp_export.graph import Array

NO_VALUE = {"", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"}
_EITHER = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")
_PROOF = {
    ",": re.compile(r"-?(\d*|\d{1,3}(\.\d{3})+),\d+(e[-+]?\d+)?"),
    ".": re.compile(r"-?(\d*|\d{1,3}(,\d{3})+)\.\d+(e[-+]?\d+)?"),
}


class Numbers:
    """One file's way with numbers. Its decimal mark is taken from the cells that can be read only one way."""

    def __init__(self, name: str, delimiter: str, decimal: str | None) -> None:
        self._name = name
        self._delimiter = delimiter
        self._decimal = decimal

    def parse(self, table: Any) -> dict[Any, tuple[Array, Array]]:
        """For each column, its values and which cells are not numbers. Each distinct cell is read once."""
        coded = {column: pd.factorize(table[column], use_na_sentinel=False) for column in table}
        tidy = {column: [_tidied(cell) for cell in cells] for column, (_, cells) in coded.items()}
        if self._decimal is None:
            telling = [
                cell
                for cells in tidy.values()
                for cell in cells
                if isinstance(cell, str) and not _EITHER.fullmatch(cell)
            ]
            votes = {mark: sum(map(bool, map(proof.fullmatch, telling))) for mark, proof in _PROOF.items()}
            self._decimal = max(votes, key=votes.__getitem__) if any(votes.values()) else None
        result = {}
        for column, (codes, _) in coded.items():
            values = [self._number(cell) for cell in tidy[column]]
            result[column] = (
                np.array(values, dtype=np.float64)[codes],
                np.array([value is None for value in values])[codes],
            )
        return result

    def _number(self, cell: str | float) -> float | None:
        if not isinstance(cell, str):
            return cell
        if cell in NO_VALUE:
            return math.nan
        if cell in ("true", "false"):
            return float(cell == "true")
        if self._decimal is None and _EITHER.fullmatch(cell) and ("," in cell or self._delimiter == ";"):
            raise InputError(
                f"{self._name}: {cell!r} may have a decimal mark or a thousands mark; "
                "settle it with --decimal . or --decimal ,"
            )
        decimal, thousands = (",", ".") if self._decimal == "," else (".", ",")
        if re.fullmatch(rf"-?[1-9]\d{{0,2}}([{thousands}]\d{{3}})+([{decimal}]\d*)?", cell):
            cell = cell.replace(thousands, "")
        try:
            return float(cell.replace(decimal, "."))
        except ValueError:
            return None


def _tidied(cell: Any) -> str | float:
    if isinstance(cell, int | float | np.number | np.bool_):
        return float(cell)
    text = (
        ""
        if pd.isna(cell)
        else unicodedata.normalize("NFKC", str(cell)).lower().replace("\u2212", "-").strip("\x1a\u200b").strip()
    )
    return re.sub(r"(?<=\d)[ '\u2019](?=\d{3}\b)|\s*%$|^'|^=\"|\"$", "", text)
