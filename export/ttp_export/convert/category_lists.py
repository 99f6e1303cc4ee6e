"""Boosters split on a category's code. Without the list of categories, nobody can say which value has which code."""

from collections.abc import Sequence

import numpy as np

from ttp_export.convert.conversion import Hints, Labels, ModelError, fed_values, given_labels
from ttp_export.convert.forest import Tree
from ttp_export.graph import Array

CODES = ["codes"]
"""`--categories COLUMN=codes`: the column was given to the library as codes, and will be fed so."""


def given_lists(hints: Hints, names: Sequence[str], width: int) -> tuple[Labels, set[int]]:
    """The lists that the user gave, and the columns said to need none."""
    given = given_labels(hints, names, width)
    codes = {column for column, labels in given.items() if labels in (CODES, list(CODES[0]))}
    return {column: labels for column, labels in given.items() if column not in codes}, codes


def highest_codes(trees: Sequence[Tree]) -> dict[int, int]:
    """For each column with a categorical split."""
    highest: dict[int, int] = {}
    for tree in trees:
        for node, members in tree.members.items():
            column = int(tree.column[node])
            highest[column] = max(highest.get(column, 0), *members, 0)
    return highest


def check_lists(highest: dict[int, int], labels: Labels, codes: set[int], names: Sequence[str]) -> None:
    called = {column: names[column] if names else str(column) for column in sorted(highest)}
    if lacking := [name for column, name in called.items() if column not in labels and column not in codes]:
        raise ModelError(
            f"the model holds no list of categories for {', '.join(map(repr, lacking))}, so values would be taken "
            f"for codes; give each list in the order of training, as in --categories {lacking[0]}=A,B,C (pandas shows "
            f"it as .cat.categories), or --categories {lacking[0]}=codes if you trained on the codes themselves"
        )
    for column, name in called.items():
        if column in labels and len(labels[column]) <= highest[column]:
            raise ModelError(
                f"{name!r} has at least {highest[column] + 1} categories in the model, and {len(labels[column])} "
                f"in its list; give them all with --categories {name}=A,B,C"
            )


def as_codes(rows: Array, labels: Labels) -> Array:
    """What the library saw in training: each category's place in its list, or NaN."""
    result = rows.copy()
    for column, categories in labels.items():
        matches = rows[:, [column]] == fed_values(categories).astype(rows.dtype)
        result[:, column] = np.where(matches.any(axis=1), matches.argmax(axis=1), np.nan)
    return result
