"""A recipe's settings: its defaults, the user's changes, and random draws for a search."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msgspec
import numpy as np

from ttp_edge.core.sensing.window import LONGEST_VIEW
from ttp_edge.errors import InputError, suggestion
from ttp_export.training.recipe import Recipe, Settings

MAY_BE_ZERO = {"ridge", "knockouts", "network_share", "copies", "jitter_min", "scaling"}
SHARES = {"rate", "subsample", "feature_share", "key_share", "knockouts", "network_share", "scaling"}
RANGES = {"window": (3, LONGEST_VIEW), "leaves": (2, 4096)}


def settings_from(changes: Sequence[str]) -> dict[str, str]:
    """From the values of --set."""
    for change in changes:
        if "=" not in change:
            raise InputError(f"--set {change}: no value; write NAME=VALUE")
    return dict(change.split("=", 1) for change in changes)


def changed(recipe: Recipe, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The user's changes, each converted to the type of its default."""
    settings = {}
    for name, text in changes.items():
        if name not in recipe.defaults:
            raise InputError(f"--set {name}: this recipe has no such setting; {suggestion(name, recipe.defaults)}")
        default = recipe.defaults[name]
        try:
            settings[name] = value = msgspec.convert(text, type(default), strict=False)
        except msgspec.ValidationError:
            raise InputError(f"--set {name}: {text!r} will not do; give a value like {default!r}") from None
        if name in recipe.choices and value not in recipe.choices[name]:
            raise InputError(f"--set {name}: {value!r} is unknown; {suggestion(value, recipe.choices[name])}")
        if type(default) in (int, float):
            low, high = RANGES.get(name, (0 if name in MAY_BE_ZERO else 1e-6, 1 if name in SHARES else 1e6))
            if not low <= value <= high and value != default:
                raise InputError(f"--set {name}: {value} is out of range; give {low:g} to {high:g}")
    return settings


def candidates(recipe: Recipe, fixed: Settings, count: int, seed: int) -> Iterator[Settings]:
    """The defaults, so that a search cannot do worse on validation, and then `count` random draws."""
    rng = np.random.default_rng(seed)
    yield {**recipe.defaults, **fixed}
    for _ in range(count):
        drawn = {name: values[int(rng.integers(len(values)))] for name, values in recipe.search.items()}
        yield {**recipe.defaults, **drawn, **fixed}
