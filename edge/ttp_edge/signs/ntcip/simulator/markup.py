"""Reading MULTI as a sign does."""

import re

from ttp_edge.signs.ntcip.objects import MultiError
from ttp_edge.signs.ntcip.simulator.matrix import Matrix
from ttp_edge.site.sign_text import COLUMNS

_TOKEN = re.compile(r"\[\[|\]\]|\[[^\[\]]*\]|.", re.DOTALL)
_VALUES = {
    "nl": r"\d{0,3}",
    "np": "",
    "jl": "[2-4]?",
    "jp": "[2-4]?",
    "pt": r"(\d{1,3})?(o\d{0,3})?",
    "fo": r"(\d{1,3}(,[0-9a-f]{4})?)?",
    "hc": "[0-9a-f]{1,4}",
    "fl": r"([to]\d{0,2}){0,2}",
    "/fl": "",
    "sc": r"\d{1,2}",
    "/sc": "",
    "cf": r"[\d,]*",
    "cb": r"\d*",
    "pb": r"[\d,]*",
}


class MarkupError(Exception):
    def __init__(self, code: MultiError, position: int) -> None:
        super().__init__(code, position)
        self.code = code
        self.position = position


def pages(multi: str, rows: int, columns: int, most_pages: int, matrix: Matrix | None = None) -> list[list[str]]:
    """Lines by page, with `COLUMNS` before text that is set to the right. A `matrix` replaces `rows` and `columns`."""
    matrix = matrix or Matrix.of_cells(rows, columns)
    result, justified = [[""]], ""
    font = default = matrix.fonts[min(matrix.fonts)]
    right, top, height = 0, 0, 0  # Of the line being set, in pixels.
    for match in _TOKEN.finditer(multi):
        token, position, page = match[0], match.start(), result[-1]
        text = token[0] if token in ("[[", "]]") else token
        if token in ("[", "]"):
            raise MarkupError(MultiError.UNSUPPORTED_TAG, position)
        if len(text) > 1:
            name = token[1 : 3 + token.startswith("[/")].lower()
            value, text = token[1 + len(name) : -1].lower(), ""
            if name not in _VALUES:
                raise MarkupError(MultiError.UNSUPPORTED_TAG, position)
            if not re.fullmatch(_VALUES[name], value):
                raise MarkupError(MultiError.UNSUPPORTED_TAG_VALUE, position)
            if name == "hc":
                text = chr(int(value, 16))
            elif name == "nl":
                page.append("")
                right, top, height = 0, top + (height or font.height) + matrix.line_spacing, 0
            elif name == "np":
                result.append([""])
                right, top, height = 0, 0, 0
            elif name == "fo":
                number = int(value.partition(",")[0] or 0)
                if value and number not in matrix.fonts:
                    raise MarkupError(MultiError.FONT_NOT_DEFINED, position)
                font = matrix.fonts.get(number, default)
            elif name == "jl":
                if page[-1] and (value or "3") < justified:
                    raise MarkupError(MultiError.TAG_CONFLICT, position)
                page[-1] += COLUMNS if value == "4" and page[-1] and COLUMNS not in page[-1] else ""
                justified = value or "3"
        if text:
            if not (width := matrix.character_width(font, text)):
                raise MarkupError(MultiError.CHARACTER_NOT_DEFINED, position)
            right, height = right + width + (matrix.spacing if right else 0), max(height, font.height)
        result[-1][-1] += text
        if len(result) > most_pages:
            raise MarkupError(MultiError.TOO_MANY_PAGES, position)
        if top + (height or font.height) > matrix.height or right > matrix.width:
            raise MarkupError(MultiError.TEXT_TOO_BIG, position)
    return result if multi else []
