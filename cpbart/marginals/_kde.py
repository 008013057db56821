"""The adaptive kernel density estimate, whose bandwidths follow how crowded the sample is."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.special import ndtr, ndtri

from cpbart._utils import checks
from cpbart._utils.public import public
from cpbart._utils.types import Floats
from cpbart.marginals._base import Atoms, Bounds, LearntMarginal
from cpbart.marginals._curve import Curve
from cpbart.marginals._long_tails import with_long_tails
from cpbart.marginals._sample import Sample

_MAX_POINTS = 8192
_SMOOTHINGS = (1.4, 1.0)  # in Silverman's bandwidths, for a normal sample
_KOLMOGOROV_LIMIT = 1.36  # his test at the 5% level
_CUT = 4  # bandwidths, where KDEpy would cut its kernel after a search at every call
_REACH = _CUT + 1
_STEPS = 4  # grid points in a bandwidth
# At the centre of a normal sample, this many n^(4/5) neighbours lie within Silverman's bandwidth.
_NEIGHBOURS = 0.7
_FEW_ROWS = 8


@public("cpbart.marginals")
class KDE(LearntMarginal):
    """A kernel density estimate whose bandwidth follows skew and clusters, with power tails.

    Parameters
    ----------
    bandwidth : float, default=1.0
        A factor on the automatic bandwidths. Larger is smoother.
    bounds : "auto", None or (lower, upper), default="auto"
        The support; either end may be None. "auto" reads it from the data. A response
        that sits on a bound becomes an atom.
    atoms : "auto", None or array-like, default=None
        Values that have a probability of their own. "auto" looks for unusual ties.

    Examples
    --------
    >>> KDE(bounds=(0, None)).fit(np.exp(y))
    KDE from 0 up (given bound), with no atoms
    """

    _smoother = "KDE"

    def __init__(
        self, *, bandwidth: float = 1.0, bounds: Bounds = "auto", atoms: Atoms = None
    ) -> None:
        self.bandwidth = bandwidth
        super().__init__(bounds=bounds, atoms=atoms)

    def _curve(self, sample: Sample, bounds: Floats) -> Curve:
        return kde_curve(sample, bounds, checks.number(self.bandwidth, "bandwidth", 0.01, 100))


def _convolve(values: Floats, shares: Floats, width: float) -> tuple[Floats, Floats]:
    """A grid and the density on it, for one bandwidth.

    KDEpy sees the values in bandwidths with the long gaps closed up, so that neither the unit
    nor an outlier can starve its even grid.
    """
    from KDEpy import FFTKDE  # slow to import, and a loaded model never needs it
    from KDEpy.kernel_funcs import Kernel

    gaps = np.diff(values) / width
    closed = np.r_[0, np.cumsum(np.minimum(gaps, 2 * _REACH))]
    grid = np.arange(-_REACH * _STEPS, (closed[-1] + _REACH) * _STEPS + 1) / _STEPS
    normal = Kernel(lambda x, _: np.exp(-x * x / 2) / np.sqrt(2 * np.pi), support=_CUT)
    density = FFTKDE(normal, bw=1.0).fit(closed, weights=shares / shares.sum()).evaluate(grid)
    firsts = np.r_[0, np.flatnonzero(gaps > 2 * _REACH) + 1]
    first = firsts[np.searchsorted(closed[firsts] - _REACH, grid, side="right") - 1]
    density = np.where(density > 1e-9 * shares.min() / shares.sum(), density, 0)
    density *= shares.sum() * _STEPS / density.sum()
    return values[first] + (grid - closed[first]) * width, density / width


def _octaves(sample: Sample, widths: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Share each value between the two nearest of a ladder of bandwidths, and convolve each."""
    base = np.exp(sample.shares @ np.log(widths))
    rungs = np.log2(widths) - np.log2(base)
    for rung in np.unique(np.r_[np.floor(rungs), np.ceil(rungs)]):
        part = 1 - np.abs(rungs - rung)
        near = part > 1e-9
        if near.any():
            yield _convolve(sample.values[near], (sample.shares * part)[near], base * 2**rung)


def _standardised(
    knots: Floats, cdf: Floats, density: Floats, sample: Sample
) -> tuple[Floats, Floats]:
    """Undo the widening of smoothing: give the sample's scores the spread that its ranks have."""
    scores = ndtri(cdf.clip(1e-15, 1 - 1e-15))
    ranks = ndtri(sample.mid_ranks.clip(1e-9, 1 - 1e-9))
    # A value on a bound has an infinite score, so the outermost ones count as their ranks do.
    seen = np.interp(sample.values, knots, scores).clip(ranks[0] - 1, ranks[-1] + 1)
    centres = [np.sum(sample.shares * z) for z in (seen, ranks)]
    spreads = [
        np.sum(sample.shares * (z - m) ** 2) + 1e-9
        for z, m in zip((seen, ranks), centres, strict=True)
    ]
    trust = sample.size / (sample.size + 20)
    spread_ratio = np.clip(np.sqrt(spreads[1] / spreads[0]), 0.7, 1.4) ** trust
    moved = (scores - trust * (centres[0] - centres[1])) * spread_ratio
    ratio = spread_ratio * np.exp(0.5 * (scores**2 - moved**2))
    return np.where((cdf > 0) & (cdf < 1), ndtr(moved), cdf), density * ratio


def kde_curve(sample: Sample, bounds: Floats, factor: float) -> Curve:
    """As smooth as the sample allows, because the trees must fit every wiggle of the cdf."""
    n_rows = sample.size
    whole, sample = sample, sample.thinned(_MAX_POINTS)
    for smoothing in _SMOOTHINGS:
        curve = _smoothed(sample, n_rows, bounds, smoothing)
        distance = np.abs(curve.cdf(sample.values) - sample.mid_ranks).max()
        if distance < _KOLMOGOROV_LIMIT / np.sqrt(n_rows):
            break
    if factor != 1:
        curve = _smoothed(sample, n_rows, bounds, smoothing * factor)
    return with_long_tails(curve, whole)


def _smoothed(sample: Sample, n_rows: float, bounds: Floats, factor: float) -> Curve:
    """The estimate with the automatic bandwidths times `factor`, reflected at the bounds."""
    widths = bandwidths(sample, n_rows, bounds, factor)
    parts = list(_octaves(sample, widths))
    knots = np.concatenate([grid for grid, _ in parts])
    # The tails take over one bandwidth beyond the data, unless a bound comes soon after.
    outward = np.array([-1, 1]) * widths[[0, -1]]
    extremes = sample.values[[0, -1]]
    ends = np.where(np.abs(bounds - extremes) < 2 * np.abs(outward), bounds, extremes + outward)
    knots = np.unique(np.r_[knots, ends].clip(*bounds))
    mirrors = [knots] + [2 * bound - knots for bound in bounds if np.isfinite(bound)]
    density = np.zeros(len(knots))
    for part, at in product(parts, mirrors):
        density += np.interp(at, *part, left=0, right=0)
    # A thin floor keeps the log density finite in the gaps between clusters.
    inside = (knots >= ends[0]) & (knots <= ends[1])
    density = density + inside * max(1e-3 / n_rows, 1e-9) / (ends[1] - ends[0])
    cdf = np.r_[0, np.cumsum(np.diff(knots) * (density[1:] + density[:-1]) / 2)]
    knots = knots[inside]
    density = density[inside] / cdf[-1]
    cdf = cdf[inside] / cdf[-1]
    cdf, density = _standardised(knots, cdf, density, sample)
    # A tail needs some mass, and a spline piece some rise, even after rounding.
    cdf = cdf.clip(1e-14 * (ends[0] > bounds[0]), 1 - 1e-14 * (ends[1] < bounds[1]))
    kept = np.r_[True, np.diff(cdf) > 1e-13] & (cdf < cdf[-1] - 1e-13)
    kept[-1] = True
    return Curve(knots[kept], cdf[kept], density[kept], bounds)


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
        # A stable sort merges the two sorted runs, several times as fast as `np.unique`.
        starts = np.sort(np.r_[self.ranks, self.ranks - share].clip(0, 1 - share), kind="stable")
        starts = starts[np.r_[True, starts[1:] > starts[:-1]]]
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
    # Towards an end the neighbours all lie on one side, and reach back into the crowd. Kernels that
    # wide would thicken a light tail, so a value counts about as many of them as lie beyond it.
    outer = np.minimum(sample.mid_ranks, 1 - sample.mid_ranks)
    part = share
    while part >= few:
        cap = np.maximum(typical, neighbours.reach(part / 2))
        widths = np.where(outer < part, np.minimum(widths, cap), widths)
        part /= 2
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
