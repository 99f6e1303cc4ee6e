"""Ways to build a model. Each module is one recipe; docs/recipes.md describes them."""

import importlib
from typing import TYPE_CHECKING

from ttp_edge.errors import InputError, suggestion

if TYPE_CHECKING:
    from ttp_export.training.recipe import Recipe

DEFAULT = "corridor"
NAMES = (DEFAULT, "gbdt", "spatiotemporal", "partitioned", "blend", "xgboost", "lstm", "gated")


def recipe_named(name: str) -> "Recipe":
    name = DEFAULT if name == "default" else name
    if name not in NAMES:
        raise InputError(f"--recipe {name}: unknown; {suggestion(name, NAMES)}")
    recipe: Recipe = importlib.import_module(f"ttp_export.recipes.{name}").RECIPE
    return recipe
