"""The lines of a sign, and how wide they are."""

import unicodedata
from collections.abc import Sequence

COLUMNS = "\t"
"""Within a line, parts the text set to the left from the text set to the right."""

Phase = Sequence[str]


def width(text: str) -> int:
    """Character cells: two for Chinese and the like, none for a combining mark."""
    if text.isascii():
        return len(text)
    marks = ("Mn", "Me", "Cf")
    return sum((unicodedata.category(c) not in marks) + (unicodedata.east_asian_width(c) in "WF") for c in text)
