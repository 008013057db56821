"""The tails past the limits of censoring, which no row shows and which must be assumed.

A tail carries on the straight line of a probability plot, so that it has the data's own scale.
Each is worked out as an upper tail: for the lower one, x = −y.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from cpbart._utils.arrays import even_levels
from cpbart._utils.types import Floats
from cpbart.marginals._curve import Curve
from cpbart.marginals._turnbull import Estimate

_LEVELS = even_levels(39)  # of the mass that was seen; the middle one is a half
_DEPTHS = np.arange(0, 8.01, 0.25)  # a tail's knots, as −log of its share that lies beyond them
# Most positive readings cannot be negative, so the normal plot must bend this much less to be
# taken below a limit. On gamma readings the two bend about equally.
_PLAINLY_STRAIGHTER = 0.25


@dataclass(frozen=True)
class _Paper:
    """The axes on which a family is a straight line, each with its inverse."""

    across: Callable[[Floats], Floats]  # of x
    from_across: Callable[[Floats], Floats]
    up: Callable[[Floats], Floats]  # of the probability beyond x
    from_up: Callable[[Floats], Floats]


_NORMAL = _Paper(np.positive, np.positive, lambda p: -ndtri(p), lambda h: ndtr(-h))
_EXPONENTIAL = _Paper(np.positive, np.positive, lambda p: -np.log(p), lambda h: np.exp(-h))
_LOGNORMAL_BELOW = _Paper(lambda x: -np.log(-x), lambda g: -np.exp(-g), _NORMAL.up, _NORMAL.from_up)


def with_open_tails(body: Curve, estimate: Estimate, share: float, bounds: Floats) -> Curve:
    """The curve `body` between the limits, and the estimate's shares in tails beyond them.

    The result is the part of the distribution that is in no atom, and has this `share` of it.
    """
    below, above = estimate.below / share, estimate.above / share
    parts = [body.knots]
    for mass, end, knot in zip((below, above), body.bounds, body.knots[[0, -1]], strict=True):
        if mass:
            parts.append(np.linspace(knot, end, 5))
    knots = np.unique(np.concatenate(parts))
    cdf = below + (1 - below - above) * body.cdf(knots)
    density = (1 - below - above) * np.maximum(np.exp(body.logpdf(knots)), 1e-300)
    lower, upper = bounds
    if above:
        x, beyond, own_density, _ = _tail(estimate, 1, knots[-1])
        knots = np.r_[knots[:-1], x]
        cdf = np.r_[cdf[:-1], 1 - beyond / share]
        density = np.r_[density[:-1], own_density / share]
    if below:
        x, beyond, own_density, paper = _tail(estimate, -1, -knots[0])
        knots = np.r_[-x[::-1], knots[1:]]
        cdf = np.r_[beyond[::-1] / share, cdf[1:]]
        density = np.r_[own_density[::-1] / share, density[1:]]
        lower = 0.0 if paper is _LOGNORMAL_BELOW else lower
    return Curve.through(knots, cdf, density, np.array([lower, upper]))


def _tail(estimate: Estimate, side: int, limit: float) -> tuple[Floats, Floats, Floats, _Paper]:
    """Knots from the limit outwards, the probability beyond each, the density, and the family."""
    body = estimate.body
    mass = estimate.above if side > 0 else estimate.below
    x = np.r_[side * np.interp(_LEVELS[::side], body.mid_ranks, body.values), limit]
    beyond = np.r_[mass + (1 - estimate.below - estimate.above) * (1 - _LEVELS), mass]
    start = len(_LEVELS) // 2
    if x[start] >= limit - 1e-9 * (estimate.last - estimate.first):  # most rows are on the limit
        x[: start + 1] = np.minimum(x[: start + 1], limit - (estimate.last - estimate.first) / 2)

    # A positive response may be a lifetime, or a concentration that stays above 0.
    paper = _NORMAL
    if estimate.first > 0 or (side > 0 and estimate.first == 0):
        positive = _EXPONENTIAL if side > 0 else _LOGNORMAL_BELOW
        normal, other = (_bend(own.across(x), own.up(beyond)) for own in (_NORMAL, positive))
        paper = _NORMAL if normal < other * (1 if side > 0 else _PLAINLY_STRAIGHTER) else positive

    # The slope is that of the nearer half of the mass that was seen.
    across, up = paper.across(x), paper.up(beyond)
    slope = (up[-1] - up[start]) / (across[-1] - across[start])

    def point(heights: Floats) -> Floats:
        return paper.from_across(across[-1] + (heights - up[-1]) / slope)

    heights = paper.up(mass * np.exp(-_DEPTHS))
    step = 1e-4
    falls = paper.from_up(heights - step) - paper.from_up(heights + step)
    widths = point(heights + step) - point(heights - step)
    knots = np.r_[limit, point(heights[1:])]
    # A lognormal tail may underflow, or rounding leave a steep tail no room.
    kept = np.r_[True, np.logical_and.accumulate((np.diff(knots) > 0) & (widths[1:] > 1e-290))]
    density = falls[kept] / np.maximum(widths[kept], 1e-290)
    return knots[kept], paper.from_up(heights[kept]), density, paper


def _bend(across: Floats, up: Floats) -> float:
    """The share of the variance that a straight line leaves, 1 − r²."""
    return float(1 - np.corrcoef((across - across[0]) / np.ptp(across), up)[0, 1] ** 2)
