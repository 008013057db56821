"""Rows that follow each training column's distribution, for a model that may have lost its table.

Their columns are independent of one another.
"""

from collections.abc import Collection

import numpy as np

from cpbart._data.binner import Binner, ColumnBins
from cpbart._data.number_bins import NumberBins
from cpbart._data.rows import Rows
from cpbart._utils.arrays import shuffled_levels
from cpbart._utils.types import Floats


def made_up_rows(binner: Binner, unbinned: Collection[int], n_rows: int) -> Rows:
    values = [
        quantiles_of(bins, shuffled_levels(n_rows, k), with_missing=True)
        for k, bins in enumerate(binner.columns)
    ]
    codes = np.array([bins.bin(own) for bins, own in zip(binner.columns, values, strict=True)])
    return Rows(codes, {k: values[k] for k in unbinned})


def with_column_at(rows: Rows, binner: Binner, column: int, values: Floats | float) -> Rows:
    """The same rows, once the column is set to one value, or to one for each row."""
    values = np.full(len(rows), values, float)
    codes = rows.codes.copy()
    codes[column] = binner.columns[column].bin(values)
    return Rows(codes, {**rows.numbers, column: values})


def quantiles_of(bins: ColumnBins, levels: Floats, *, with_missing: bool) -> Floats:
    """Of a training column, as its `read` would give them. Missing values are the lowest."""
    values = one_value_a_bin(bins) if isinstance(bins, NumberBins) else bins.one_of_each_bin()
    values = np.r_[np.nan, values]
    # A file of format 1 lacks the shares, but its bins hold about as many rows each.
    shares = np.r_[0, np.ones(255)] if bins.shares is None else np.pad(bins.shares, (0, 256))
    shares = shares[bins.bin(values)] * (with_missing | np.isfinite(values))
    running = np.cumsum(shares)
    return values[np.searchsorted(running, running[-1] * levels)]


@np.errstate(invalid="ignore", over="ignore")
def one_value_a_bin(bins: NumberBins) -> Floats:
    """As near to the training values as the bins can tell."""
    if bins.extent is None or not bins.edges.size:
        return np.r_[bins.edges, bins.edges[-1:] + 1] if bins.edges.size else bins.one_of_each_bin()
    # Where each value has a bin, the edges lie midway between them, which gives them all back.
    values = [bins.extent.least]
    for edge in bins.edges.tolist():
        values.append(2 * edge - values[-1])
    if abs(values[-1] - bins.extent.most) < 1e-9 * (bins.extent.most - bins.extent.least):
        return np.array(values)
    # The outermost values would stand for their whole bins, and have too much leverage.
    inner = bins.one_of_each_bin()[1:-1]
    return np.r_[bins.edges[0], inner, np.nextafter(bins.edges[-1], np.inf)]
