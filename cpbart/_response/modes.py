"""The empty stretches that part the modes of a sample."""

from collections.abc import Iterator

import numpy as np

from cpbart._utils.types import Floats

MAX_SMALL_MODE = 50  # rows; more than that outweigh the prior of the location
_MIN_MODE_ROWS = 5
_MAX_STRETCHES = 3
_MIN_RATIO = 2  # of an empty stretch to the narrower mode beside it


def spread_ranks(n_rows: int, size: int) -> np.ndarray:
    """About `size` evenly spread ranks, with all those at each end, where a small mode may lie."""
    evenly = np.linspace(0, n_rows - 1, min(n_rows, size)).astype(int)
    first = np.arange(min(MAX_SMALL_MODE + 1, n_rows))
    return np.unique(np.r_[first, evenly, n_rows - 1 - first])


def empty_stretches(y: Floats) -> Iterator[tuple[int, float]]:
    """For sorted `y`: the last row before each stretch, and the width of the wider mode beside it.

    A mode's width is that of its middle 80%.
    """
    gaps = np.diff(y)
    inner = np.arange(_MIN_MODE_ROWS - 1, len(y) - _MIN_MODE_ROWS)
    for cut in np.sort(inner[np.argsort(-gaps[inner])[:_MAX_STRETCHES]]).tolist():
        # A mode ends at the next gap that is nearly as wide.
        wide = np.flatnonzero(gaps > gaps[cut] / 2)
        below = y[wide[wide < cut].max(initial=-1) + 1 : cut + 1]
        above = y[cut + 1 : wide[wide > cut].min(initial=len(y) - 1) + 1]
        if min(len(below), len(above)) < _MIN_MODE_ROWS:
            continue
        widths = [np.ptp(np.quantile(mode, [0.1, 0.9])) for mode in (below, above)]
        if max(widths) > 0 and gaps[cut] > _MIN_RATIO * min(widths):
            yield cut, max(widths)
