"""A bandwidth for each response, from how crowded its neighbourhood is."""

import numpy as np

from cpbart._utils.types import Floats
from cpbart.marginals._sample import Sample

# At the centre of a normal sample, this many n^(4/5) neighbours lie within Silverman's bandwidth.
_NEIGHBOURS = 0.7
_FEW_ROWS = 8


class _Neighbours:
    """A sample's quantile function, with its ties spread out, to measure how crowded it is."""

    def __init__(self, sample: Sample) -> None:
        self.values = values = sample.values
        gaps = np.diff(values)
        self.nearest = np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]])
        # Ties are spread out, so that rounding does not look like a spike.
        self.ties = np.maximum(sample.ties, np.round(sample.weights))
        half = self.nearest * (1 - 1 / self.ties) / 2
        after = np.cumsum(sample.shares)
        self.ranks = np.c_[np.r_[0, after[:-1]], after].ravel()
        self.quantiles = np.c_[values - half, values + half].ravel()

    def reach(self, share: float) -> Floats:
        """How far from each value one must look to see this share of the rows."""
        share = min(share, 1.0)
        starts = np.unique(np.r_[self.ranks, self.ranks - share].clip(0, 1 - share))
        low = np.interp(starts + 1e-6 * share, self.ranks, self.quantiles)
        high = np.interp(starts + (1 - 1e-6) * share, self.ranks, self.quantiles)
        middles = low + (high - low) / 2
        outside = np.abs(self.values - self.values.clip(middles[0], middles[-1]))
        # Of the two windows around a value, the nearer one decides.
        after = np.searchsorted(middles, self.values).clip(0, len(middles) - 1)
        widths = [
            np.maximum(high[k] - self.values, self.values - low[k])
            for k in (after, np.maximum(after - 1, 0))
        ]
        return np.maximum(np.minimum(*widths), outside)


def bandwidths(sample: Sample, n_rows: float, bounds: Floats, factor: float) -> Floats:
    """`sample` may be a thinned one of `n_rows`."""
    neighbours = _Neighbours(sample)
    values = sample.values
    share = _NEIGHBOURS * n_rows**-0.2
    few = max(_FEW_ROWS / n_rows, 1e-3)
    widths = neighbours.reach(share)
    # A cluster or a spike shows as a much higher density among fewer neighbours.
    shrink = 4.0
    while share / shrink >= few:
        widths = np.minimum(widths, 3 * shrink**1.2 * neighbours.reach(share / shrink))
        shrink *= 4
    order = np.argsort(widths, kind="stable")
    typical = np.interp(0.5, np.cumsum(sample.shares[order]), widths[order])
    # Abramson's square-root law in thin regions, but never so narrow that rows stand alone.
    widths = np.minimum(widths, np.sqrt(widths) * np.sqrt(typical))
    widths = factor * np.maximum(widths, neighbours.reach(min(few, share)))
    # An outlier's kernel must not spill over the centre, nor a small value's over its bound.
    centre = np.interp(0.5, sample.mid_ranks, values)
    widths = np.minimum(widths, np.maximum(factor * typical, np.abs(values - centre) / 4))
    room = np.minimum(values - bounds[0], bounds[1] - values)
    widths = np.minimum(
        widths, np.maximum(factor * room / 2, neighbours.reach(min(few / 2, share)))
    )
    rounding = np.where(neighbours.ties > 1, 0.6 * np.minimum(neighbours.nearest, typical), 0)
    resolution = 256 * np.spacing(np.abs(values)) + 1e-30 * typical + 1e-290
    return np.maximum(widths, np.maximum(rounding, resolution))
