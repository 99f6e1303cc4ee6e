"""Names for the columns of a feature table, which every library accepts."""

import re
from collections.abc import Sequence

LABEL = re.compile(r"label_s_\d+")
WORDS = {
    **{"+": "plus", "-": "minus", "*": "times", "/": "per", "//": "whole", "%": "mod", "**": "power"},
    **{"<": "below", "<=": "up_to", ">": "above", ">=": "from", "==": "is", "!=": "is_not"},
}


def label_name(horizon_min: int) -> str:
    return f"label_s_{horizon_min}"


def plain_names(names: Sequence[str]) -> list[str]:
    """XGBoost refuses brackets and `<` in a name, and LightGBM commas and quotes."""
    plain: list[str] = []
    for name in names:
        stem = "_".join(re.findall(r"\w+", " ".join(WORDS.get(word, word) for word in name.split())))
        plain.append(next(n for n in (stem, *(f"{stem}_{k}" for k in range(2, len(plain) + 2))) if n not in plain))
    return plain
