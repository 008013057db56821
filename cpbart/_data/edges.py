"""Where to cut an ordered column into bins."""

import numpy as np

from cpbart._utils.types import Floats

MAX_BINS = 255
_MAX_FAR_GAPS = 6


def distinct_values(values: Floats, weights: Floats | None) -> tuple[Floats, np.ndarray]:
    """The values other than NaN, rising, and the weight of the rows that hold each."""
    if weights is not None:
        present = ~np.isnan(values)
        distinct, group = np.unique(values[present], return_inverse=True)
        return distinct, np.bincount(group, weights[present])
    rising = np.sort(values)
    rising = rising[: np.searchsorted(rising, np.nan)]
    is_new = rising[1:] != rising[:-1]
    if is_new.all():
        return rising, np.ones(len(rising))
    starts = np.r_[0, np.flatnonzero(is_new) + 1]
    return rising[starts], np.diff(starts, append=len(rising))


@np.errstate(invalid="ignore", over="ignore")
def edges_between(distinct: Floats, sizes: np.ndarray) -> Floats:
    """Midpoints between the distinct values; if those are too many, at even ranks."""
    if len(distinct) <= MAX_BINS:
        before = np.arange(len(distinct) - 1)
    else:
        far = _far_gaps(distinct)
        before = np.union1d(_even_ranks(sizes, MAX_BINS - len(far)), far)
    low = distinct[before]
    high = distinct[before + 1]
    middle = low / 2 + high / 2
    return np.where((low <= middle) & (middle < high), middle, low)


def _even_ranks(sizes: np.ndarray, n_bins: int) -> np.ndarray:
    """The last value of each bin but the highest."""
    # A heavily tied value needs one bin only, and leaves the others to the rest.
    capped = sizes
    for _ in range(8 if capped.max() > capped.sum() / n_bins else 0):
        capped = np.minimum(capped, capped.sum() / n_bins)
    ranks = np.cumsum(capped, dtype=float)
    wanted = ranks[-1] * np.arange(1, n_bins) / n_bins
    return np.searchsorted(ranks, wanted).clip(0, len(sizes) - 2)


def _far_gaps(distinct: Floats) -> np.ndarray:
    """The values before the gaps that part a sentinel, such as −99999, from the real values."""
    n_outer = 2 * _MAX_FAR_GAPS
    outer = np.r_[:n_outer, len(distinct) - 1 - n_outer : len(distinct) - 1]
    gaps = distinct[outer + 1] - distinct[outer]
    body = distinct[-1 - n_outer] - distinct[n_outer]
    widest = np.argsort(-gaps, kind="stable")[:_MAX_FAR_GAPS]
    return outer[widest[gaps[widest] > body / 2]]
