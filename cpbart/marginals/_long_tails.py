"""A tail that falls slowly holds much of the mean in a few rows, and smoothing would lose it.

Such a tail becomes a generalised Pareto distribution, unless the rows in it form clusters. Either
way it is then tilted until it holds as much of the mean as the sample's tail does.
"""

import numpy as np

from cpbart._utils.types import Floats
from cpbart.marginals._curve import TAIL_INDEX, Curve
from cpbart.marginals._sample import Sample

_MIN_VALUES = 4  # in a tail, for its shape to be estimated at all
_MIN_PARETO_ROWS = 15  # with fewer, the standard error of the shape is over a quarter
_MAX_SHAPE = 0.9  # at 1 there is no mean
_REACH = 20  # the Pareto tail goes on to the largest of this many samples, and then falls faster
_TILTS = np.linspace(-1, 1, 81)


def with_long_tails(curve: Curve, sample: Sample, *, may_replace: bool = True) -> Curve:
    """Unless it `may_replace` a tail, it only tilts it."""
    if curve.bounds[1] == np.inf:
        curve = _with_long_upper_tail(curve, sample, may_replace) or curve
    if curve.bounds[0] == -np.inf:
        reflected = Sample(-sample.values[::-1], sample.weights[::-1], sample.ties[::-1])
        if (longer := _with_long_upper_tail(_reflected(curve), reflected, may_replace)) is not None:
            curve = _reflected(longer)
    return curve


def _reflected(curve: Curve) -> Curve:
    return Curve.through(
        -curve.knots[::-1], 1 - curve.levels[::-1], curve.density[::-1], -curve.bounds[::-1]
    )


def _with_long_upper_tail(curve: Curve, sample: Sample, may_replace: bool) -> Curve | None:
    """None if the tail is no longer than an exponential one."""
    # The tail is the top 3√n rows, which lets both its bias and its variance vanish.
    share = min(3 / np.sqrt(sample.size), 0.2)
    threshold = float(np.interp(1 - share, sample.mid_ranks, sample.values))
    tail = sample.where(sample.values > threshold)
    if len(tail.values) < _MIN_VALUES or not curve.knots[0] < threshold < curve.knots[-1]:
        return None

    # Hosking and Wallis's (1987) probability-weighted moments, which keep the mean excess.
    excess = tail.values - threshold
    mean_excess = float(tail.shares @ excess)
    weighted = float(tail.shares @ (excess * (1 - tail.mid_ranks)))
    shape = min(2 - mean_excess / max(mean_excess - 2 * weighted, 1e-9 * mean_excess), _MAX_SHAPE)
    if shape < 0.01:
        return None
    scale = mean_excess * (1 - shape)

    # The smoothed curve has seen these rows, so it must beat the Pareto by a margin to stand.
    at = np.array([threshold])
    mass = float(curve.sf(at)[0])
    n_rows = share * sample.size
    pareto = np.log(mass / scale) - (1 + 1 / shape) * np.log1p(shape * excess / scale)
    gain = n_rows * (tail.shares @ (curve.logpdf(tail.values) - pareto))
    is_body = curve.knots < threshold
    is_longer = shape > 1 / TAIL_INDEX  # than the tail that every curve ends in
    if may_replace and is_longer and n_rows >= _MIN_PARETO_ROWS and gain < 3 + np.sqrt(n_rows):
        beyond = np.exp(-np.arange(0, np.log(_REACH * n_rows), 0.125))
        knots = threshold + scale * (beyond**-shape - 1) / shape
        cdf, density = 1 - mass * beyond, mass * beyond ** (1 + shape) / scale
    else:
        knots = np.union1d(threshold, curve.knots[~is_body])
        cdf, density = curve.cdf(knots), np.exp(curve.logpdf(knots))
    joined = Curve.through(
        np.r_[curve.knots[is_body], knots],
        np.r_[curve.levels[is_body], cdf],
        np.r_[curve.density[is_body], density],
        curve.bounds,
    )
    return _tilted(joined, sample, threshold, mean_excess)


def _tilted(curve: Curve, sample: Sample, threshold: float, unit: float) -> Curve:
    """The tail's density times (1 + excess / unit)^λ, so that E(y − median)₊ is the sample's."""
    knots, levels = curve.knots, curve.levels
    masses = np.diff(levels, append=1)
    middles = levels[:-1] + masses[:-1] / 2
    # Each piece's mean, by Simpson's rule on its quantiles; and then that of the last, open one.
    means = (knots[:-1] + 4 * curve.quantile(middles, 1 - middles) + knots[1:]) / 6
    means = np.r_[means, knots[-1] + curve.upper.scale * TAIL_INDEX / (TAIL_INDEX - 1)]
    median = np.interp(0.5, sample.mid_ranks, sample.values)
    heights = np.maximum(means - median, 0)
    wanted = sample.shares @ np.maximum(sample.values - median, 0)

    in_tail = knots >= threshold
    own = masses[in_tail]

    def factors(y: Floats, tilt: float) -> Floats:
        total = own @ (1 + (means[in_tail] - threshold) / unit) ** tilt
        return (1 + (y - threshold) / unit) ** tilt * own.sum() / total

    reached = [own * factors(means[in_tail], tilt) @ heights[in_tail] for tilt in _TILTS]
    tilt = float(np.interp(wanted - masses[~in_tail] @ heights[~in_tail], reached, _TILTS))
    beyond = np.cumsum((own * factors(means[in_tail], tilt))[::-1])[::-1]
    density = curve.density[in_tail] * factors(knots[in_tail], tilt)
    density[-1] = beyond[-1] / curve.upper.scale
    return Curve.through(
        knots,
        np.r_[levels[~in_tail], 1 - beyond],
        np.r_[curve.density[~in_tail], density],
        curve.bounds,
    )
