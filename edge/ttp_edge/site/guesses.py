"""The values that `init` had to guess, which stay marked until someone has looked at them."""

import re
from collections.abc import Iterator
from pathlib import Path

from ttp_edge.site.typed_toml import read_text

# A # inside any of TOML's four kinds of string starts no comment.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^\\]|\\.)*?"{3,5}' r"|'''.*?'{3,5}" r'|"(?:[^"\\]|\\.)*"' r"|'[^']*'" r"|#[^\n]*", re.DOTALL
)
_MARK = re.compile(r"#\s*CHECK\b:?(.*)")


def guesses(path: Path) -> Iterator[tuple[int, str, str]]:
    """Of a valid site file: each marked line's number, what it sets, and what to do about it."""
    text = read_text(path)
    for token in _STRING_OR_COMMENT.finditer(text):
        if token[0].startswith("#") and (mark := _MARK.search(text, *token.span())):
            setting = text[text.rfind("\n", 0, mark.start()) + 1 : mark.start()]
            yield text.count("\n", 0, mark.start()) + 1, setting.strip(), mark[1].strip()
