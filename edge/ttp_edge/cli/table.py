"""A table for the terminal."""

from ttp_edge.site.sign_text import width


def aligned(table: list[list[str]], text_columns: int) -> str:
    """The first `text_columns` are set to the left, and the rest to the right."""
    widths = [max(map(width, column)) for column in zip(*table, strict=True)]

    def padded(index: int, cell: str) -> str:
        gap = " " * (widths[index] - width(cell))
        return cell + gap if index < text_columns else gap + cell

    return "\n".join("  ".join(padded(*pair) for pair in enumerate(row)).rstrip() for row in table)
