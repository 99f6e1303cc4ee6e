"""A simulated sign's pixels and fonts."""

from dataclasses import dataclass, field

from ttp_edge.signs.ntcip import objects
from ttp_edge.signs.ntcip.objects import Detection, FontColumn, Oid, Value

CELL_WIDTH, CELL_HEIGHT = 5, 7
ASCII = "".join(map(chr, range(0x20, 0x7F)))
SEVENTHS = dict.fromkeys(" !',.:;", 2) | dict.fromkeys("1Il-", 3) | dict.fromkeys("4", 6) | dict.fromkeys("MW", 7)
"""Invented proportions: a character's width in sevenths of the font's height. The rest have 5."""


@dataclass(frozen=True)
class Font:
    height: int = CELL_HEIGHT
    extra: str = ""
    """Its characters beyond ASCII."""


@dataclass(frozen=True)
class Matrix:
    width: int
    height: int
    full: bool = False
    """One field of pixels with proportional fonts, in place of a cell for each character."""
    fonts: dict[int, Font] = field(default_factory=lambda: {1: Font()})
    failed: tuple[tuple[int, int], ...] = ()

    @classmethod
    def of_cells(cls, rows: int, columns: int) -> "Matrix":
        return cls(CELL_WIDTH * columns, CELL_HEIGHT * rows)

    @property
    def spacing(self) -> int:
        return 1 if self.full else 0

    @property
    def line_spacing(self) -> int:
        return 2 if self.full else 0

    def character_width(self, font: Font, character: str) -> int:
        if character not in ASCII + font.extra:
            return 0
        return max(1, round(font.height * SEVENTHS.get(character, 5) / 7)) if self.full else CELL_WIDTH

    def values(self) -> dict[Oid, Value]:
        values: dict[Oid, Value] = {
            objects.CHARACTER_HEIGHT: 0 if self.full else CELL_HEIGHT,
            objects.CHARACTER_WIDTH: 0 if self.full else CELL_WIDTH,
            objects.SIGN_HEIGHT: self.height,
            objects.SIGN_WIDTH: self.width,
            objects.FONT_COUNT: len(self.fonts),
            objects.DEFAULT_FONT: min(self.fonts),
            objects.FAILED_PIXELS: len(self.failed),
            objects.FAILED_IN_TEST: len(self.failed),
        }
        for index, (number, font) in enumerate(self.fonts.items(), 1):
            columns = {
                FontColumn.NUMBER: number,
                FontColumn.HEIGHT: font.height,
                FontColumn.SPACING: self.spacing,
                FontColumn.LINE_SPACING: self.line_spacing,
            }
            values |= {(*objects.FONT_TABLE, int(column), index): value for column, value in columns.items()}
            values |= {(*objects.GLYPH_WIDTH, index, ord(c)): self.character_width(font, c) for c in ASCII + font.extra}
        for index, (x, y) in enumerate(self.failed, 1):
            place = int(Detection.TEST), index
            values |= {(*objects.FAILED_X, *place): x, (*objects.FAILED_Y, *place): y}
        return values
