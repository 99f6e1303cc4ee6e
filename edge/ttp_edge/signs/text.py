"""A sign's lines as plain text, as NTCIP 1203's markup, MULTI, and drawn for a terminal."""

import re
from collections.abc import Sequence

from ttp_edge.site.sign_text import COLUMNS, Phase, width


def spread(line: str, columns: int) -> str:
    """The line as plain text, with its two parts pushed apart."""
    left, tab, right = line.partition(COLUMNS)
    return left + " " * max(1, columns - width(left) - width(right)) + right if tab else line


def multi(phases: Sequence[Phase]) -> str:
    # MUTCD 2L: each phase at least 2 s, and both within 8 s.
    timing = "[pt30o0]" if len(phases) > 1 else ""
    mixed = any(COLUMNS in line for phase in phases for line in phase)
    return timing + "[np]".join("[nl]".join(_line(line, mixed) for line in phase) for phase in phases)


def _line(line: str, mixed: bool) -> str:
    left, tab, right = line.partition(COLUMNS)
    if tab:
        return f"[jl2]{escaped(left)}[jl4]{escaped(right)}"
    return ("[jl3]" if mixed else "") + escaped(line)


def escaped(text: str) -> str:
    text = text.replace("[", "[[").replace("]", "]]")
    return text if text.isascii() else "".join(c if c.isascii() else f"[hc{ord(c):X}]" for c in text)


def readable(markup: str) -> list[list[str]]:
    """Anyone's MULTI as lines by phase, with the tags that we do not know left out."""

    def plain(match: re.Match[str]) -> str:
        tag = match[0].lower()
        if tag in ("[[", "]]"):
            return tag[0]
        if re.fullmatch(r"\[hc[0-9a-f]{1,4}\]", tag):
            character = chr(int(tag[3:-1], 16))
            return character if character.isprintable() else " "
        return {"[nl": "\n", "[np": "\f", "[jl": " "}.get(tag[:3], "")

    pages = re.sub(r"\[\[|\]\]|\[[^\]]*\]", plain, markup).split("\f")
    return [[line.strip() for line in page.split("\n")] for page in pages] if markup else []


def face(phases: Sequence[Phase], rows: int, columns: int) -> str:
    """The sign drawn for a terminal, its phases side by side."""
    boxes = []
    for phase in phases or [()]:
        lines = [spread(line, columns) for line in phase] + [""] * (rows - len(phase))
        gaps = [max(0, columns - width(line)) for line in lines]
        body = [f"| {' ' * (gap // 2)}{line}{' ' * (gap - gap // 2)} |" for line, gap in zip(lines, gaps, strict=True)]
        edge = "+" + "-" * (columns + 2) + "+"
        boxes.append([edge, *body, edge])
    return "\n".join("  ".join(parts) for parts in zip(*boxes, strict=False))
