"""Whether a sign's failed pixels could turn one digit into another."""

from ttp_edge.signs.ntcip import objects
from ttp_edge.signs.ntcip.objects import Detection
from ttp_edge.signs.ntcip.panel import Panel
from ttp_edge.signs.ntcip.reader import Reader

SMALLEST_DIGIT = 5, 7
UNSAFE_SHARE = 0.1
MOST_LOCATED = 200
"""Each takes two requests. A sign with more is taken to be unsafe."""


def pixel_problem(reader: Reader, panel: Panel, count: int, limit: int | None) -> str:
    """`limit` is for the whole sign. Without it, what counts is how many lie within the space of one digit."""
    if limit:
        return f"{count} failed pixels, and failed_pixels is {limit}" if count >= limit else ""
    width, height = panel.character_width("8") or SMALLEST_DIGIT[0], panel.line_height or SMALLEST_DIGIT[1]
    unsafe = max(1, int(width * height * UNSAFE_SHARE))
    if count < unsafe:
        return ""
    places = _places(reader, count) if count <= MOST_LOCATED else None
    if places is None:
        return f"{count} failed pixels could make a digit misread"
    # A digit sits in a cell where the sign has cells, and may start anywhere where it has none.
    lefts = {x - (x - 1) % width if panel.cell_width else x for x, _ in places}
    tops = {y - (y - 1) % height if panel.cell_height else y for _, y in places}
    strips = [[y for x, y in places if left <= x < left + width] for left in lefts]
    most = max(sum(top <= y < top + height for y in strip) for strip in strips for top in tops)
    return f"{most} failed pixels within the space of one digit could make it misread" if most >= unsafe else ""


def _places(reader: Reader, count: int) -> set[tuple[int, int]] | None:
    tested = reader.number(objects.FAILED_IN_TEST)
    tested = count if tested is None else min(tested, count)
    places = set()
    for detection, rows in ((Detection.TEST, tested), (Detection.DISPLAY, count - tested)):
        for row in range(1, rows + 1):
            x, y = (reader.number((*column, int(detection), row)) for column in (objects.FAILED_X, objects.FAILED_Y))
            if x is None or y is None:
                return None
            places.add((x, y))
    return places
