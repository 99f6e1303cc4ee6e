"""Finding values in other people's JSON by a path such as `lanes[].speed`."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import islice
from typing import Any

from ttp_edge.errors import RefusedError
from ttp_edge.site.feeds import PLACEHOLDER

Scope = tuple[Any, ...]
"""An item of the payload, then each object that it lies in, then the topic's ids."""
Place = tuple[int | str, ...]
"""The index or key that was taken at each of a path's forks."""

ITEMS = "[]"
ITEMS_OR_KEYS = "[key]"
"""No path can spell this. It is the last [] of an `each` whose templates ask for {key}."""


@lru_cache(maxsize=256)
def steps_of(path: str) -> tuple[str, ...]:
    return tuple(re.findall(r"\[\d*\]|[^.\[\]]+", path))


def is_fork(step: str) -> bool:
    return step == ITEMS or (step[0] == "{" and step[-1] == "}")


def each_steps(each: str, templates: Sequence[str]) -> tuple[str, ...]:
    steps = steps_of(each)
    if steps[-1:] == (ITEMS,) and any("{key}" in template for template in templates):
        return (*steps[:-1], ITEMS_OR_KEYS)
    return steps


def walk(scope: Scope, steps: tuple[str, ...], place: Place = ()) -> Iterator[tuple[Scope, Place]]:
    if not steps:
        yield scope, place
        return
    here, step, rest = scope[0], steps[0], steps[1:]
    if step == ITEMS_OR_KEYS:
        step = "{key}" if isinstance(here, dict) and _depth(scope, "key") is None else ITEMS
    if step[0] == "[":
        items = here if isinstance(here, list) else [here]  # XML turned into JSON drops the list around one item.
        if step == ITEMS:
            for index, item in enumerate(items):
                yield from walk((item, *scope[1:]), rest, (*place, index))
        elif (index := int(step[1:-1])) < len(items):
            yield from walk((items[index], *scope[1:]), rest, place)
    elif isinstance(here, dict):
        if step in here:
            yield from walk((here[step], *scope), rest, place)
        elif is_fork(step):
            for key, item in here.items():
                yield from walk((item, {step[1:-1]: key}, *scope[1:]), rest, (*place, key))


def _depth(scope: Scope, key: str) -> int | None:
    return next((depth for depth, here in enumerate(scope) if isinstance(here, dict) and key in here), None)


def values_at(scope: Scope, path: str, most: int) -> dict[Place, Any]:
    """A path starts at the innermost object that has its first key."""
    steps = steps_of(path)
    depth = 0 if not steps or steps[0][0] == "[" or is_fork(steps[0]) else _depth(scope, steps[0])
    return {} if depth is None else {place: found[0] for found, place in islice(walk(scope[depth:], steps), most)}


def value_at(scope: Scope, path: str) -> Any:
    for value in values_at(scope, path, 1).values():
        return value
    raise RefusedError("fields", f"it has no {path}")


def filled(template: str, scope: Scope) -> str:
    return PLACEHOLDER.sub(lambda match: str(value_at(scope, match[1])), template)
