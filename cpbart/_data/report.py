"""A small table of how each column was read."""

import numpy as np

from cpbart._data.binner import Binner, ColumnBins
from cpbart._data.level_bins import LevelBins


class ColumnReport(dict[str, list]):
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
    if isinstance(cell, float):
        return "unknown" if np.isnan(cell) else f"{cell:.1%}"
    return str(cell)


def report_columns(binner: Binner) -> ColumnReport:
    columns = binner.columns
    return ColumnReport(
        column=binner.labels.shown,
        kind=["levels" if isinstance(bins, LevelBins) else bins.kind for bins in columns],
        bins=[_n_bins(bins) for bins in columns],
        gaps=[_gap_share(bins) for bins in columns],
        values=[_values(bins) for bins in columns],
    )


def _gap_share(bins: ColumnBins) -> float:
    # A file of format 1 may show that there were gaps, but not how many.
    if bins.shares is None or (len(bins.shares) == 1 and _n_bins(bins)):
        return np.nan
    return float(bins.shares[0])


def _n_bins(bins: ColumnBins) -> int:
    if isinstance(bins, LevelBins):
        return int(bins.bins.max())
    return 0 if bins.kind == "empty" else len(bins.edges) + 1


def _values(bins: ColumnBins) -> str:
    if isinstance(bins, LevelBins):
        n_more = len(bins.names) - 3
        listed = ", ".join(name[:20] for name in bins.names[:3])
        return listed + (f" and {n_more:,} more" if n_more > 0 else "")
    if bins.extent is None:
        return ""
    styles = {None: "", "point": "", "comma": ", with decimal commas"}
    style = styles.get(bins.format.style, f", {bins.format.style}")
    return f"{bins.describe(bins.extent.least)} to {bins.describe(bins.extent.most)}{style}"
