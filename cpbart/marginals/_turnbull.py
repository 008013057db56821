"""The distribution of censored responses, with no form assumed."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression
from sklearn.exceptions import ConvergenceWarning

from cpbart._utils import checks
from cpbart._utils.types import Floats, Positions
from cpbart.marginals._sample import Sample

_MAX_STEPS = 1000  # a few dozen are usual
_TOLERANCE = 1e-7  # of the mean log likelihood
_MAX_SPREAD = 64  # points over which the mass of one interval is spread


def tied_sides(low: Floats, high: Floats) -> tuple[bool, bool]:
    """Whether an exact value lies on the limit of a row that is censored on the right; the left.

    Such a value shows that a response on the limit would have been recorded as it is. So the rows
    that are censored on that side lie strictly beyond their limits.
    """
    exact = low[low == high]
    return (
        bool(np.isin(low[high == np.inf], exact).any()),
        bool(np.isin(high[low == -np.inf], exact).any()),
    )


def closed(low: Floats, high: Floats, excluded: tuple[bool, bool]) -> tuple[Floats, Floats]:
    """The same intervals, with each `excluded` limit moved inwards by the least possible step."""
    moves_up = excluded[0] & (high == np.inf) & np.isfinite(low)
    moves_down = excluded[1] & (low == -np.inf) & np.isfinite(high)
    return (
        np.where(moves_up, np.nextafter(low, np.inf), low),
        np.where(moves_down, np.nextafter(high, -np.inf), high),
    )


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
        starts, ends = starts[used] + 0.0, ends[used] + 0.0
        return cls(*closed(starts, ends, tied_sides(starts, ends)), weights[used])

    @property
    def are_right_censored(self) -> bool:
        """Whether every row is exact, or open above."""
        return bool(((self.low == self.high) | (self.high == np.inf)).all())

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

    def describe_tails(self) -> str:
        """For the end of a marginal's summary."""
        tails = (("below", self.below, self.first), ("past", self.above, self.last))
        return "".join(
            f"; {share:.0%} lies {side} {round(limit, 300) + 0:g}, in an assumed tail"
            for side, share, limit in tails
            if share
        )


def turnbull(intervals: Intervals) -> Estimate:
    """Turnbull's (1976) estimate of greatest likelihood: for right censoring, Kaplan and Meier's.

    Cell 2k + 1 is the kth distinct end, and the even cells lie between. A row covers the cells
    from `first` to before `stop`.
    """
    ends = intervals.ends
    n_cells = 2 * len(ends) + 1
    first = np.where(np.isinf(intervals.low), 0, 2 * np.searchsorted(ends, intervals.low) + 1)
    stop = np.minimum(2 * np.searchsorted(ends, intervals.high) + 2, n_cells)
    # An end has mass only where some row is exact, so two intervals that touch do not overlap.
    is_exact = np.zeros(n_cells + 1, bool)
    is_exact[first[stop - first == 1]] = True
    first, stop = first + (first % 2 & ~is_exact[first]), stop - (~stop % 2 & ~is_exact[stop - 1])

    # All the mass lies in the innermost intervals: those from a row's start to the next stop.
    stops = np.unique(stop)
    starts = np.unique(first)
    starts = np.unique(starts[np.searchsorted(starts, stops) - 1])
    stops = stops[np.searchsorted(stops, starts, side="right")]
    masses = _likeliest_masses(
        np.searchsorted(starts, first),
        np.searchsorted(stops, stop, side="right"),
        intervals.weights / intervals.weights.sum(),
    )
    below = masses[0] if starts[0] == 0 else 0.0
    above = masses[-1] if stops[-1] == n_cells else 0.0
    inner = np.flatnonzero((starts > 0) & (stops < n_cells) & (masses > 1e-12))
    if not inner.size:
        raise ValueError("y says only which side of some limits it lies on, which is too little.")

    is_seen = np.isfinite(intervals.low) & np.isfinite(intervals.high)
    widths = (intervals.high - intervals.low)[is_seen]
    low, high = _widened(
        ends[(starts[inner] - 1) // 2],
        ends[(stops[inner] - 1) // 2],
        np.median(widths) / 2 if widths.size else np.inf,
    )

    # The mass of an interval is laid evenly over it.
    size = max(intervals.weights[is_seen if is_seen.any() else slice(None)].sum(), 1)
    counts = masses[inner] / masses[inner].sum() * size
    n_points = np.where(low == high, 1, np.ceil(counts).clip(1, _MAX_SPREAD)).astype(int)
    owner = np.repeat(np.arange(len(inner)), n_points)
    rank = np.arange(len(owner)) - (np.cumsum(n_points) - n_points)[owner]
    points = low[owner] + (high - low)[owner] * (rank + 0.5) / n_points[owner]
    body = Sample.merged(points, (counts / n_points)[owner])
    return Estimate(body, float(ends[0]), float(ends[-1]), float(below), float(above))


def _widened(low: Floats, high: Floats, reach: float) -> tuple[Floats, Floats]:
    """Each interval that is no point, grown half way to its neighbours, but by at most `reach`.

    Where the rows' intervals overlap, the estimate heaps their mass on a few slivers. The rows
    cannot place it more finely than their own widths.
    """
    halves = np.minimum((low[1:] - high[:-1]) / 2, reach)
    is_wide = low < high
    return low - is_wide * np.r_[0, halves], high + is_wide * np.r_[halves, 0]


def _likeliest_masses(first: Positions, stop: Positions, shares: Floats) -> Floats:
    """The masses p that maximise  Σ share × log(p[first] + ... + p[stop − 1])  over the rows.

    Steps of EM take turns with steps of the iterative convex minorant, as in Wellner and Zhan
    (1997). EM alone can take millions of steps where few rows are left at risk.
    """
    size = int(stop.max())
    is_single = stop - first == 1
    if (is_single | (stop == size)).all():
        return _product_limit(first, is_single, shares)
    if (is_single | (first == 0)).all():
        return _product_limit(size - stop, is_single, shares)[::-1]

    pairs, row_of = np.unique(first * (size + 1) + stop, return_inverse=True)
    first, stop = np.divmod(pairs, size + 1)
    shares = np.bincount(row_of, shares).astype(float)

    def by_end(values: Floats, sign: int) -> Floats:
        return np.bincount(np.r_[stop, first], np.r_[values, sign * values], size + 1).astype(float)

    @np.errstate(divide="ignore")
    def log_likelihood(cdf: Floats) -> float:
        return float(shares @ np.log(cdf[stop] - cdf[first]))

    cdf: Floats = np.linspace(0, 1, size + 1)
    for _ in range(_MAX_STEPS):
        # The derivative by each mass. None exceeds 1 at the maximum, and the excess of the
        # largest bounds how far below the maximum the likelihood is.
        derivatives = -np.cumsum(by_end(shares / (cdf[stop] - cdf[first]), -1))[:-1]
        if derivatives.max() < 1 + _TOLERANCE:
            break
        cdf = np.r_[0, np.cumsum(np.diff(cdf) * np.maximum(derivatives, 0))]
        cdf /= cdf[-1]

        # Newton's step on the cdf with a diagonal Hessian, made to rise, and halved until it gains.
        covered = cdf[stop] - cdf[first]
        gradient = by_end(shares / covered, -1)[1:-1]
        curvature = by_end(shares / covered**2, 1)[1:-1]
        rising = isotonic_regression(cdf[1:-1] + gradient / curvature, weights=curvature).x
        target = np.r_[0, rising.clip(0, 1), 1]
        reached = log_likelihood(cdf)
        for step in 0.5 ** np.arange(12):
            moved = (1 - step) * cdf + step * target
            if log_likelihood(moved) >= reached:
                cdf = moved
                break
    else:
        # Short of the tolerance, an estimate is still sound if it is far inside its own error.
        if derivatives.max() > 1 + 1e-3:
            checks.warn(
                f"Turnbull's estimate of the marginal did not converge in {_MAX_STEPS:,} steps. "
                "Choose a SciPy family as the marginal, such as scipy.stats.weibull_min.",
                ConvergenceWarning,
            )
    return np.diff(cdf)


def _product_limit(first: Positions, is_event: np.ndarray, shares: Floats) -> Floats:
    """Kaplan and Meier's masses, where a row is an event in cell `first` or lies from it on."""
    size = int(first.max()) + 1
    events = np.bincount(first, shares * is_event, size)
    later = np.r_[np.cumsum(np.bincount(first, shares)[::-1])[-2::-1], 0]
    survival = np.cumprod(later / (later + events))
    return -np.diff(survival, prepend=1)
