"""Whether text that was taken as Windows-1252 or Big5 looks like it. Other code pages decode as those without error."""

import re
from contextlib import suppress

OTHERS = ("cp1251", "gbk", "cp932", "cp949")
_CELL = re.compile(rb"[^,;\t\r\n\"]*[\x80-\xff][^,;\t\r\n\"]*")
_NOT_WESTERN = re.compile(
    rb"[\x80-\x9f\xa1-\xff]{3}"
    rb"|(?<![A-Za-z])[\x80-\x9f\xa1-\xff]{2}(?![A-Za-z])"
    rb"|(?<![A-Za-z])[\xc0-\xd6]-?\d"  # A Cyrillic road number.
    rb"|[\x81-\x83\x86-\x89\x8d\x8f\x90\x98\x9d]"  # Rare or unassigned there, and first bytes in Shift-JIS.
)
FIRST_RARE_BIG5 = 0xC7


def doubt_about(raw: bytes, guessed: str) -> str | None:
    """A cell as it was read, beside what other code pages make of it."""
    cells = list(dict.fromkeys(cell for line in _lines(raw) for cell in _CELL.findall(line[:1000])))
    if guessed == "cp950":
        odd = [] if _is_like_big5(b",".join(cells)) else cells
    else:
        odd = [cell for cell in cells if _NOT_WESTERN.search(cell)]
    if not odd:
        return None
    others = []
    for name in OTHERS:
        with suppress(UnicodeDecodeError):
            others.append(f"{name} gives {odd[0].decode(name)[:20]!r}")
    return (
        f"its text may be garbled, as in {odd[0].decode(guessed, 'replace')[:20]!r}; "
        f"name its code page with --encoding ({', '.join([*others, f'{guessed} keeps it'])})"
    )


def _lines(raw: bytes) -> list[bytes]:
    return [line for line in raw.splitlines() if not line.isascii()][:2000]


def _is_like_big5(raw: bytes) -> bool:
    """Mostly its common characters, and some that lie where GB 2312, Korean and Cyrillic have no letters."""
    pairs = set(re.findall(rb"[\x80-\xff].", raw, re.DOTALL))
    rare = sum(first >= FIRST_RARE_BIG5 for first, _ in pairs)
    return rare <= 0.15 * len(pairs) and any(0xA4 <= first < 0xB0 or second < 0x80 for first, second in pairs)
