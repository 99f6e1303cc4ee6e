"""A sign's pixels and font as it reports them, and whether a message fits."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from ttp_edge.signs.ntcip import objects
from ttp_edge.signs.ntcip.dialog import Dialog
from ttp_edge.signs.ntcip.objects import FontColumn
from ttp_edge.signs.ntcip.reader import Reader
from ttp_edge.signs.ntcip.rows import InvalidError
from ttp_edge.signs.ntcip.sight import Sight
from ttp_edge.signs.ntcip.snmp import SignError
from ttp_edge.signs.text import multi, readable
from ttp_edge.site.schema import Sign
from ttp_edge.site.sign_layout import Layout, Minutes


@dataclass(frozen=True)
class Font:
    index: int
    number: int
    height: int
    spacing: int
    line_spacing: int


@dataclass(frozen=True)
class Panel:
    """In pixels. A cell's size is 0 where it is variable, and the panel's where the sign does not say."""

    width: int
    height: int
    cell_width: int
    cell_height: int
    font: Font | None
    _reader: Reader = field(compare=False)
    _widths: dict[str, int] = field(compare=False, default_factory=dict)

    def __str__(self) -> str:
        kind = "character" if self.cell_width else "line" if self.cell_height else "full"
        font = f", with font {self.font.number}, {self.font.height} high" if self.font else ""
        return f"a {kind} matrix of {self.width} x {self.height} pixels{font}"

    @property
    def line_height(self) -> int:
        return self.cell_height or (self.font.height if self.font else 0)

    def character_width(self, character: str) -> int:
        """0 for one that the font lacks."""
        if self.font is None:
            return self.cell_width
        if character not in self._widths:
            self._widths[character] = self._reader.number((*objects.GLYPH_WIDTH, self.font.index, ord(character))) or 0
        return self._widths[character]

    def text_width(self, text: str) -> int:
        spacing = self.font.spacing if self.font and not self.cell_width else 0
        return sum(map(self.character_width, text)) + spacing * max(0, len(text) - 1)

    def misfit(self, markup: str) -> str:
        spacing = self.font.line_spacing if self.font and not self.cell_height else 0
        for lines in readable(markup):
            for line in lines:
                if self.font and (lacking := next((c for c in line if not self.character_width(c)), None)):
                    return f"font {self.font.number} lacks {lacking!r} (character {ord(lacking)})"
                if 0 < self.width < (width := self.text_width(line)):
                    return f"{line!r} is {width} pixels wide and the sign {self.width}"
            if 0 < self.height < (height := len(lines) * (self.line_height + spacing) - spacing):
                return f"{len(lines)} lines are {height} pixels high and the sign {self.height}"
        return ""


def read_panel(reader: Reader, sign: Sign) -> Panel:
    sizes = objects.SIGN_WIDTH, objects.SIGN_HEIGHT, objects.CHARACTER_WIDTH, objects.CHARACTER_HEIGHT
    width, height, cell_width, cell_height = (reader.number(oid) or 0 for oid in sizes)
    number = sign.font or (None if cell_width else reader.number(objects.DEFAULT_FONT))
    return Panel(
        width, height, cell_width, cell_height, _font(reader, number, bool(sign.font)) if number else None, reader
    )


def _font(reader: Reader, number: int, needed: bool) -> Font | None:
    def cell(column: FontColumn, index: int) -> int:
        return reader.number((*objects.FONT_TABLE, int(column), index)) or 0

    others = []
    for index in range(1, (reader.number(objects.FONT_COUNT) or 0) + 1):
        if height := cell(FontColumn.HEIGHT, index):
            if (found := cell(FontColumn.NUMBER, index)) == number:
                return Font(
                    index, number, height, cell(FontColumn.SPACING, index), cell(FontColumn.LINE_SPACING, index)
                )
            others.append(str(found))
    if needed:
        raise SignError(f"it has no font {number}; its fonts are: {', '.join(others) or 'none'}")
    return None


def encoded(markup: str, sign: Sign) -> bytes:
    return (f"[fo{sign.font}]{markup}" if sign.font and markup else markup).encode("ascii")


def widest(layout: Layout, panel: Panel) -> Iterator[str]:
    yield from map(multi, layout.widest())
    if panel.font and not panel.cell_width:  # In a proportional font 44 may be wider than 90.
        shown = {}
        for destination in layout.destinations:
            numbers = range(destination.floor_min, destination.limit_min + 1)
            second, first = sorted(numbers, key=lambda number: panel.text_width(str(number)))[-2:]
            low, high = sorted((second if layout.sign.show_range else first, first))
            shown[destination.route] = Minutes(low, high)
        yield multi(layout.phases(shown))


def first_misfit(dialog: Dialog, layout: Layout, panel: Panel, sight: Sight) -> str:
    """Measures the widest messages and has the sign validate them, since some signs clip what does not fit."""
    for markup in dict.fromkeys(widest(layout, panel)):
        reasons = [panel.misfit(markup)]
        try:
            dialog.rows.try_out(encoded(markup, layout.sign), dialog.row_shown(sight))
        except InvalidError as invalid:
            reasons.append(f"the sign says: {invalid.why}")
        if any(reasons):
            return f"it cannot show {markup!r}: {'; '.join(filter(None, reasons))}"
    return ""
