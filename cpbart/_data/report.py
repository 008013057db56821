"""A small table of how each column was read."""

import numpy as np

from cpbart._data.binner import Binner, ColumnBins
from cpbart._data.level_bins import LevelBins
from cpbart._utils.tables import PrintedTable


def report_columns(binner: Binner) -> PrintedTable:
    columns = binner.columns
    return PrintedTable(
        column=list(binner.labels.shown),
        kind=["levels" if isinstance(bins, LevelBins) else bins.kind for bins in columns],
        bins=[_n_bins(bins) for bins in columns],
        gaps=[_missing_share(bins) for bins in columns],
        values=[_values(bins) for bins in columns],
    )


def _missing_share(bins: ColumnBins) -> float:
    # A file of format 1 may show that there were missing values, but not how many.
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
