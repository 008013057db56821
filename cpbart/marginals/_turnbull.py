"""The law of censored responses with no form assumed, and a smooth law made from it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from cpbart._utils import checks
from cpbart._utils.types import Floats
from cpbart.marginals._curve import Curve
from cpbart.marginals._sample import Sample

_MAX_STEPS = 500
_MAX_SPREAD = 64  # points over which the mass of one interval is spread


@dataclass(frozen=True)
class Intervals:
    """Closed where they are finite, and exact where the ends are equal."""

    low: Floats
    high: Floats
    weights: Floats

    @classmethod
    def of(cls, low: ArrayLike, high: ArrayLike, sample_weight: ArrayLike | None) -> Self:
        starts = checks.points(low, "low")
        ends = checks.points(high, "high")
        if starts.ndim != 1 or starts.shape != ends.shape or (starts > ends).any():
            raise ValueError("low and high must have one value a row, with low not above high.")
        weights = checks.sample_weights(sample_weight, len(starts))
        weights = np.ones(len(starts)) if weights is None else weights
        used = (weights > 0) & (np.isfinite(starts) | np.isfinite(ends))
        for side, end in (("right", ends), ("left", starts)):
            if np.isinf(end[used]).all():
                raise ValueError(
                    f"Every row of y is censored on the {side}, so there is no event to fit the "
                    "marginal to."
                )
        return cls(starts[used] + 0.0, ends[used] + 0.0, weights[used])

    @property
    def ends(self) -> Floats:
        """The distinct finite ones."""
        ends = np.unique(np.r_[self.low, self.high])
        return ends[np.isfinite(ends)]

    @property
    def exact(self) -> Sample | None:
        is_exact = self.low == self.high
        return Sample.merged(self.low[is_exact], self.weights[is_exact]) if is_exact.any() else None


@dataclass(frozen=True)
class Estimate:
    """A weighted sample for the range that the data cover, and the shares beyond that range."""

    body: Sample
    first: float
    last: float
    below: float
    above: float


def turnbull(intervals: Intervals) -> Estimate:
    """Turnbull's (1976) self-consistent estimate, which is Kaplan and Meier's for right censoring.

    Cell 2k + 1 is the kth distinct end, and the even cells lie between. Each step shares every
    row's weight among the cells of its interval, in proportion to their masses.
    """
    ends = intervals.ends
    n_cells = 2 * len(ends) + 1
    first = np.where(np.isinf(intervals.low), 0, 2 * np.searchsorted(ends, intervals.low) + 1)
    stop = np.minimum(2 * np.searchsorted(ends, intervals.high) + 2, n_cells)
    shares = intervals.weights / intervals.weights.sum()
    masses = (np.arange(n_cells) % 2 == 0).astype(float)
    masses[first[stop - first == 1]] = 1  # an end has mass only where some row is exact
    masses /= masses.sum()
    for _ in range(_MAX_STEPS):
        running = np.r_[0, np.cumsum(masses)]
        ratios = shares / np.maximum(running[stop] - running[first], 1e-15)
        changes = np.bincount(first, ratios, n_cells + 1) - np.bincount(stop, ratios, n_cells + 1)
        moved = masses * np.maximum(np.cumsum(changes)[:-1], 0) - masses
        masses += moved
        if np.abs(moved).sum() < 1e-6:
            break
    masses[masses < 1e-3 / len(shares)] = 0
    masses /= masses.sum()

    # The mass of a cell between two ends is laid evenly over it.
    size = max(intervals.weights[np.isfinite(intervals.high)].sum(), 1)
    inner = np.flatnonzero(masses[1:-1]) + 1
    if not inner.size:
        raise ValueError("y says only which side of some limits it lies on, which is too little.")
    counts = masses[inner] / masses[inner].sum() * size
    n_points = np.where(inner % 2, 1, np.ceil(counts).clip(1, _MAX_SPREAD)).astype(int)
    cell = np.repeat(inner, n_points)
    rank = np.arange(len(cell)) - np.repeat(np.cumsum(n_points) - n_points, n_points)
    start = ends[(cell - 1) // 2]
    points = start + (ends[cell // 2] - start) * (rank + 0.5) / np.repeat(n_points, n_points)
    body = Sample.merged(points, np.repeat(counts / n_points, n_points))
    return Estimate(body, float(ends[0]), float(ends[-1]), float(masses[0]), float(masses[-1]))


def with_open_tails(body: Curve, below: float, above: float, bounds: Floats) -> Curve:
    """A curve for the covered range, and these shares in power tails on its two sides.

    A tail starts at the mean hazard of the nearer half of the range.
    """
    parts = [body.knots]
    for share, end, knot in zip((below, above), body.bounds, body.knots[[0, -1]], strict=True):
        if share:
            parts.append(np.linspace(knot, end, 5))
    knots = np.unique(np.concatenate(parts))
    cdf = below + (1 - below - above) * body.cdf(knots)
    density = (1 - below - above) * np.maximum(np.exp(body.logpdf(knots)), 1e-300)
    half = np.ptp(knots) / 2
    at_middle = np.interp(knots[0] + half, knots, cdf)
    least_fall = 0.1 * (1 - below - above)
    if above:
        density[-1] = above * max(np.log((1 - at_middle) / above), least_fall) / half
    if below:
        density[0] = below * max(np.log(at_middle / below), least_fall) / half
    kept = np.r_[True, np.diff(cdf) > 1e-15] & (cdf < cdf[-1])
    kept[-1] = True
    return Curve(knots[kept], np.minimum(cdf[kept], 1), density[kept], bounds)
