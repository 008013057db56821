"""Small tables for a person to read."""

import re
from math import isnan
from textwrap import fill, wrap

PAGE_WIDTH = 80
_MAX_LINES = 60  # as pandas prints


class PrintedTable(dict[str, list]):
    """A dictionary of lists, which prints as a table and which any data frame takes."""

    def __repr__(self) -> str:
        return "\n".join(_lines([[name, *map(_share, cells)] for name, cells in self.items()]))


class NumberTable(PrintedTable):
    """One that may be long, and whose floats are plain numbers. It prints with its `caption`."""

    caption = ""

    def __repr__(self) -> str:
        n_left_out = max(map(len, self.values()), default=0) - _MAX_LINES
        columns = []
        for name, cells in self.items():
            if n_left_out > 0:
                cells = [*cells[: _MAX_LINES // 2], "...", *cells[-_MAX_LINES // 2 :]]
            columns.append([name, *map(_number, cells)])
        note = f" {n_left_out:,} rows are not shown." if n_left_out > 0 else ""
        return "\n".join(_lines(columns) + wrap((self.caption + note).strip(), PAGE_WIDTH))


def _lines(columns: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in columns]
    return [
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in zip(*columns, strict=True)
    ]


def _share(cell: object) -> str:
    if isinstance(cell, float):
        return "unknown" if isnan(cell) else f"{cell:.1%}"
    return on_one_line(str(cell))


def _number(cell: object) -> str:
    if cell is None or (isinstance(cell, float) and isnan(cell)):
        return ""
    return rounded(cell) if isinstance(cell, float) else on_one_line(str(cell))


def rounded(number: float) -> str:
    """To four digits, with no exponent for sums of money."""
    return f"{number:,.0f}" if 1e3 <= abs(number) < 1e12 else f"{number:.4g}"


def on_the_page(*paragraphs: str) -> str:
    return "\n".join(fill(own, PAGE_WIDTH, break_on_hyphens=False) for own in paragraphs)


def on_one_line(text: str) -> str:
    """A spreadsheet's header may hold line breaks and tabs."""
    return re.sub(r"\s*[^\S ]\s*", " ", text)
