"""The rows in a few groups along a column, for checks that compare such groups."""

import numpy as np

from cpbart._data.binner import ColumnBins
from cpbart._data.level_bins import LevelBins
from cpbart._data.rows import Codes
from cpbart._utils.types import Floats, Mask, Positions

_N_GROUPS = 5  # few enough to have rows in each, and enough to show a U


def subgroups(codes: Codes, is_set: bool, weights: Floats) -> Positions:
    """Each level, or each fifth of an ordered column. Group 0 holds the missing values."""
    sizes = np.bincount(codes, weights)[1:]
    if is_set or np.count_nonzero(sizes) <= _N_GROUPS:
        return codes.astype(np.intp)
    middles = (np.cumsum(sizes) - sizes / 2) / sizes.sum()
    return np.r_[0, 1 + (_N_GROUPS * middles).astype(np.intp)][codes]


def describe_subgroup(bins: ColumnBins, codes: Codes, is_member: Mask) -> str:
    """What follows "where the column is"."""
    first, last = int(codes[is_member].min()), int(codes[is_member].max())
    if not last:
        return "missing"
    if isinstance(bins, LevelBins):
        names = [bins.names[k] for k in np.flatnonzero((first <= bins.bins) & (bins.bins <= last))]
        return repr(names[0]) + (f" to {names[-1]!r}" if len(names) > 1 else "")
    if first == 1 and last > len(bins.edges):
        return "known"
    if len(bins.edges) == 1 and bins.extent is not None:
        return bins.describe(bins.extent.least if last == 1 else bins.extent.most)
    ends = [f"over {bins.describe(bins.edges[first - 2])}"] if first > 1 else []
    ends += [f"under {bins.describe(bins.edges[last - 1])}"] if last <= len(bins.edges) else []
    return " and ".join(ends)
