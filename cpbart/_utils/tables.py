"""Small tables for a person to read."""

import re
from math import isnan


class PrintedTable(dict[str, list]):
    """A dictionary of lists, which prints as a table and which any data frame takes."""

    def __repr__(self) -> str:
        columns = [[heading, *map(_shown, cells)] for heading, cells in self.items()]
        widths = [max(map(len, column)) for column in columns]
        lines = [
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
            for row in zip(*columns, strict=True)
        ]
        return "\n".join(lines)


def _shown(cell: object) -> str:
    """A float is a share."""
    if isinstance(cell, float):
        return "unknown" if isnan(cell) else f"{cell:.1%}"
    return on_one_line(str(cell))


def on_one_line(text: str) -> str:
    """A spreadsheet's header may hold line breaks and tabs."""
    return re.sub(r"\s*[^\S ]\s*", " ", text)
