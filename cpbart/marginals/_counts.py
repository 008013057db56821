"""A smooth distribution on the whole numbers.

The mass of k is that of a KDE from k − 1/2 to k + 1/2. A value gets its own frequency in place of
that only where the two differ by more than chance (zeros, a heap at 40 hours), or where it is so
frequent that smoothing has nothing to add.
"""

import numpy as np
from scipy import special

from cpbart._utils.types import Floats, Mask
from cpbart.marginals._curve import Curve
from cpbart.marginals._kde import kde_curve
from cpbart.marginals._long_tails import with_long_tails
from cpbart.marginals._sample import Sample

_FALSE_ALARM = 0.01  # over all the values that are looked at
_REACH = 8  # steps on each side, within which a heap is compared with its neighbours
_FREQUENT_SHARE, _FREQUENT_COUNT = 0.08, 10
_MAX_TILT = 1.0  # from the least value to the greatest, in logs
_MAX_SPREAD = 32  # points over which one value's rows are spread


def count_curve(sample: Sample, bounds: Floats) -> Curve:
    """A curve whose mass between half steps is each count's. `bounds` are half steps too."""
    values = sample.values
    counts = sample.shares * sample.size
    is_heap, usual = _heaps(values, counts)
    curve = kde_curve(_spread(values, np.where(is_heap, usual, counts)), bounds, 1.0)

    # A value that was never seen may have far too much mass, beside a frequent one.
    cells = np.unique(np.r_[values - 1, values, values + 1].clip(values[0], values[-1]))
    observed = np.zeros(len(cells))
    observed[np.searchsorted(cells, values)] = counts
    smooth = np.maximum(curve.cdf(cells + 0.5) - curve.cdf(cells - 0.5), 1e-300)
    is_own = np.isin(cells, values[is_heap])
    for _ in range(4):
        rest = max(sample.size - observed[is_own].sum(), 0.5)
        expected = smooth * rest / max(1 - smooth[is_own].sum(), 1e-12)
        is_frequent = expected >= max(_FREQUENT_SHARE * sample.size, _FREQUENT_COUNT)
        is_own |= is_frequent | (_poisson_tail(observed, expected) < _FALSE_ALARM / len(cells))
    curve = _with_frequencies(curve, cells[is_own], observed[is_own], sample)
    return with_long_tails(curve, sample, may_replace=False)


def _heaps(values: Floats, counts: Floats) -> tuple[Mask, Floats]:
    """Which values have too many rows beside their neighbours, and those neighbours' mean count."""
    first = np.maximum(values - _REACH, values[0])
    last = np.minimum(values + _REACH, values[-1])
    start = np.searchsorted(values, first)
    stop = np.searchsorted(values, last, side="right")

    def around(amounts: np.ndarray) -> Floats:
        running = np.r_[0, np.cumsum(amounts)]
        return np.maximum(running[stop] - running[start] - amounts, 0)

    is_heap = np.zeros(len(values), bool)
    for _ in range(3):  # a large heap may hide a smaller one
        n_others = np.maximum(last - first - around(is_heap), 1)
        in_others = around(counts * ~is_heap)
        # Were the distribution flat there, the value's count would be binomial, given the window's.
        probability = special.betainc(counts, in_others + 1, 1 / (n_others + 1))
        is_heap |= probability < _FALSE_ALARM / len(values)
    return is_heap, np.minimum(np.maximum(in_others, 0.5) / n_others, counts)


def _spread(values: Floats, counts: Floats) -> Sample:
    """The rows of each value, laid evenly over its step, so that the KDE sees no ties."""
    n_points = np.ceil(counts - 1e-9).clip(1, _MAX_SPREAD).astype(int)
    owner = np.repeat(np.arange(len(values)), n_points)
    rank = np.arange(len(owner)) - (np.cumsum(n_points) - n_points)[owner]
    points = values[owner] - 0.5 + (rank + 0.5) / n_points[owner]
    return Sample.of(points, (counts / n_points)[owner].clip(1e-300, 1e9))


def _poisson_tail(observed: Floats, expected: Floats) -> Floats:
    """The probability of a count at least this far from what is expected, on its own side."""
    too_many = special.gammainc(np.maximum(observed, 1e-9), expected)
    too_few = special.gammaincc(observed + 1, expected)
    return np.where(observed >= 3, np.minimum(too_many, too_few), too_few)


def _with_frequencies(curve: Curve, cells: Floats, counts: Floats, sample: Sample) -> Curve:
    """The curve with these counts at these values, and the other rows on the rest of it."""
    ends = sample.values[[0, -1]] + [-0.5, 0.5]
    first_steps = sample.values[:_MAX_SPREAD] + 0.5  # so that a narrow curve has whole pieces
    knots = np.unique(np.r_[cells - 0.5, cells + 0.5, first_steps, ends])
    is_apart = np.abs(curve.knots - np.round(curve.knots - 0.5) - 0.5) > 1e-3
    knots = np.union1d(knots, curve.knots[is_apart])
    # The pieces are the lower tail, the intervals between the knots, and the upper tail.
    cdf = curve.cdf(knots)
    pieces = np.r_[cdf[0], np.maximum(np.diff(cdf), 1e-14), curve.sf(knots[-1:])]
    middles = np.r_[-np.inf, (knots[:-1] + knots[1:]) / 2, np.inf]
    is_own = np.isin(np.round(middles), cells)
    cell_of = np.searchsorted(cells, np.round(middles[is_own]))

    masses = pieces.copy()
    # A new row passes all the n before it with a probability of 1 / (n + 1) at most, and far less
    # where many of them tie at that end. What the kernels spill past that is reflected back.
    end_counts = sample.shares[[0, -1]] * sample.size
    is_inside = (ends[0] < middles) & (middles < ends[1])
    for side, end, count in zip((-1, 1), ends, end_counts, strict=True):
        is_beyond = side * (middles - end) > 0
        allowed = (1.0 if count <= 2 else 0.5) / sample.size
        kept_share = min(1, allowed / max(pieces[is_beyond].sum(), 1e-300))
        masses[is_beyond] *= kept_share
        mirrored = np.r_[0, np.abs(np.diff(curve.cdf(2 * end - knots))), 0]
        masses += (1 - kept_share) * mirrored * is_inside

    within_cell = masses[is_own] / np.bincount(cell_of, masses[is_own])[cell_of]
    masses[is_own] = np.maximum(counts, 0.1)[cell_of] * within_cell
    is_smooth = is_inside & ~is_own
    masses[~is_inside] *= sample.size
    if is_smooth.any():
        is_rest = ~np.isin(sample.values, cells)
        rest = max(sample.size * sample.shares[is_rest].sum(), 0.1)
        masses[is_smooth] *= rest / masses[is_smooth].sum()
        centres = np.round(middles.clip(knots[0], knots[-1]))
        masses = _tilted(masses, centres, is_smooth, float(sample.shares @ sample.values))

    total = masses.sum()
    factors = masses / np.maximum(pieces, 1e-300)
    cdf = np.cumsum(masses)[:-1] / total
    cdf[-1] = 1 if knots[-1] == curve.bounds[1] else cdf[-1]
    knot_factors = np.r_[factors[0], np.minimum(factors[1:-2], factors[2:-1]), factors[-1]]
    density = np.maximum(np.exp(curve.logpdf(knots)) * knot_factors / total, 1e-300)
    return Curve.through(knots, cdf, density, curve.bounds)


def _tilted(masses: Floats, centres: Floats, is_free: Mask, mean: float) -> Floats:
    """The free masses times exp(λ k), with the λ that gives the whole distribution this mean."""
    free = masses[is_free]
    position = (centres[is_free] - centres[is_free][0]) / max(np.ptp(centres[is_free]), 1)

    def tilted(slope: float) -> Floats:
        result = masses.copy()
        result[is_free] = free.sum() * special.softmax(np.log(free) + slope * position)
        return result

    slopes = np.linspace(-_MAX_TILT, _MAX_TILT, 41)
    means = np.array([np.average(centres, weights=tilted(slope)) for slope in slopes])
    return tilted(float(np.interp(mean, means, slopes))) if means[0] < means[-1] else masses
