"""A site file in the making: its text, the ids that it may use, and the proof that it loads."""

import json
import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ttp_edge.errors import InputError
from ttp_edge.site import load_site

GUESS = "CHECK:"
LONGEST_ID = 90
"""The site file allows 100, which leaves room to number ids that would be equal."""
WIDEST_LINE = 110


@dataclass
class Draft:
    """A value that had to be guessed is a pair of the value and what to do about it."""

    top: dict[str, Any]
    sections: list[tuple[str, dict[str, Any]]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def route(self, via: Sequence[str], inputs: Sequence[str] = (), order: str = "", name: str = "main") -> None:
        keys = {"id": name, "label": ("DESTINATION", "name it"), "via": (list(via), order) if order else list(via)}
        sign = "gantry" if name == "main" else f"gantry-{name}"
        self.sections += [
            ("routes", keys | ({"inputs": list(inputs)} if inputs else {})),
            ("signs", {"id": sign, "routes": [name], "rows": 3, "columns": 16}),
        ]

    def __str__(self) -> str:
        return "\n".join([_keys(self.top), *(f"[[{name}]]\n{_keys(keys)}" for name, keys in self.sections)])

    @property
    def guesses(self) -> int:
        tables = (self.top, *(keys for _, keys in self.sections))
        return sum(isinstance(value, tuple) and bool(value[1]) for keys in tables for value in keys.values())

    def checked(self) -> "Draft":
        """Loaded as every command loads a site file, so that none of them refuses what `init` wrote."""
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "draft")).write_bytes(str(self).encode())
            try:
                load_site(path)
            except InputError as error:
                problem = str(error).removeprefix(f"{path}: ")
                raise InputError(f"these files and options make no valid site file: {problem}") from None
        return self


def can_be_name(text: str) -> bool:
    return bool(re.fullmatch(r"(?!\s)[^\x00-\x1f\x7f-\x9f]{1,200}(?<!\s)", text))


def topic_level(text: str) -> str:
    return re.sub(r"[/+#\x00-\x1f\x7f-\x9f]", "_", text)[:LONGEST_ID].strip() or "_"


def ids_for(names: Iterable[str], taken: Iterable[str] = ()) -> dict[str, str]:
    """An id for each name: itself where it can be one, and otherwise the nearest that nothing else uses."""
    names, barred = list(names), set(taken)
    ids = {name: name for name in names if topic_level(name) == name and name not in barred}
    used = {*names, *barred}
    for name in names:
        number, stem = 1, topic_level(name)
        while name not in ids:
            if (candidate := stem if number == 1 else f"{stem}-{number}") not in used:
                used.add(candidate)
                ids[name] = candidate
            number += 1
    return ids


def _keys(keys: Mapping[str, Any]) -> str:
    pairs = {key: value if isinstance(value, tuple) else (value, "") for key, value in keys.items()}
    return "".join(_line(key, value, todo) for key, (value, todo) in pairs.items())


def _line(key: str, value: Any, todo: str) -> str:
    text, mark = _toml(value), f"  # {GUESS} {_escaped(todo)}" if todo else ""
    if isinstance(value, list) and len(text) > WIDEST_LINE:
        return f"{key} = [{mark}\n" + "".join(f"  {_toml(item)},\n" for item in value) + "]\n"
    return f"{key} = {text}{mark}\n"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_toml(item)}' for key, item in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    # JSON's strings and numbers are also TOML's.
    return _escaped(json.dumps(value, ensure_ascii=False))


def _escaped(text: str) -> str:
    return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08x}" for letter in text)
