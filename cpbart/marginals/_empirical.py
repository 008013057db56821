"""The rank-based marginal."""

import numpy as np

from cpbart._utils.arrays import even_levels
from cpbart._utils.public import public
from cpbart._utils.types import Floats
from cpbart.marginals._base import LearntMarginal
from cpbart.marginals._curve import Curve
from cpbart.marginals._long_tails import with_long_tails
from cpbart.marginals._sample import Sample

_TAIL_VALUES = 10


@public("cpbart.marginals")
class Empirical(LearntMarginal):
    """A smooth cdf through the mid-ranks of about ``2√n`` responses, with power tails.

    Parameters
    ----------
    bounds : "auto", None or (lower, upper), default="auto"
        As for `KDE`.
    atoms : "auto", None or array-like, default="auto"
        As for `KDE`. Ranks cannot tell tied rows apart, so atoms are looked for by default.

    Examples
    --------
    >>> print(Empirical().fit(y).cdf(np.median(y)).round(1))
    0.5
    """

    _smoother = "Empirical ranks"

    def _curve(self, sample: Sample, bounds: Floats) -> Curve:
        # Between every two neighbours, the density would be all noise.
        chosen = sample.spread_out(2 + int(2 * np.sqrt(min(sample.size, 1e7))))
        knots = sample.values[chosen]
        cdf = sample.mid_ranks[chosen]
        cdf = cdf * (1 - 1e-9) + 1e-9 * even_levels(len(cdf))
        # A limit of censoring that excludes a value lies the least possible step past it.
        on_bound = np.nextafter(knots[[0, -1]], bounds) == bounds
        knots[[0, -1]] = np.where(on_bound, bounds, knots[[0, -1]])
        cdf[[0, -1]] = np.where(on_bound, [0, 1], cdf[[0, -1]])
        spacing = np.diff(knots) / np.diff(cdf)
        # A tail's scale is the mean excess of the outermost values.
        lowest = sample.values[: _TAIL_VALUES + 1]
        highest = sample.values[-_TAIL_VALUES - 1 :]
        excess = np.array([np.mean(lowest[-1] - lowest[:-1]), np.mean(highest[1:] - highest[0])])
        first, last = np.where(on_bound, 1 / spacing[[0, -1]], [cdf[0], 1 - cdf[-1]] / excess)
        density = np.r_[first, 2 / (spacing[:-1] + spacing[1:]), last]
        return with_long_tails(Curve(knots, cdf, density, bounds), sample)
