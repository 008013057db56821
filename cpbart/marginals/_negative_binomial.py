"""Negative binomial distributions, one for each row, with quick quantiles.

SciPy's take a probability of success, which loses the digits of a nearly Poisson distribution, and
their quantiles cost more than all the rest of a prediction.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaln, ndtri

from cpbart._utils.types import Floats, Mask


@dataclass(frozen=True)
class NegativeBinomial:
    """Counts with the mean μ and the variance μ + μ²/θ. Its methods broadcast, rows last."""

    mu: Floats  # (row,)
    theta: Floats  # (row,)

    def mean(self) -> Floats:
        return self.mu

    def var(self) -> Floats:
        return self.mu + self.mu**2 / self.theta

    def cdf(self, y: ArrayLike) -> Floats:
        return self.tails(y)[0]

    def sf(self, y: ArrayLike) -> Floats:
        return self.tails(y)[1]

    def tails(self, y: ArrayLike) -> tuple[Floats, Floats]:
        """The cdf and the sf, from whichever is the smaller:  sf(k) = I(μ/(μ+θ); k + 1, θ)."""
        y = np.asarray(y, float)
        n = np.floor(y.clip(0, 1e100)) + 1
        is_low = n <= self.mu
        tail = betainc(
            np.where(is_low, self.theta, n),
            np.where(is_low, n, self.theta),
            np.where(is_low, self.theta, self.mu) / (self.mu + self.theta),
        )
        below = np.where(is_low, tail, 1 - tail)
        above = np.where(is_low, 1 - tail, tail)
        return np.where(y < 0, 0, below), np.where(y < 0, 1, above)

    def logpdf(self, y: ArrayLike) -> Floats:
        """The log of the mass."""
        y = np.asarray(y, float)
        k = y.clip(1, 1e100)
        of_zero = -self.theta * np.log1p(self.mu / self.theta)
        beyond = -k * np.log1p(self.theta / self.mu) - np.log(k) - betaln(self.theta, k)
        is_count = (y >= 0) & (y < np.inf) & (y == np.floor(y))
        return np.where(is_count, of_zero + np.where(y > 0, beyond, 0), -np.inf)

    def pmf(self, y: ArrayLike) -> Floats:
        return np.exp(self.logpdf(y))

    def ppf(self, q: ArrayLike) -> Floats:
        q = np.asarray(q, float)
        return self._least(lambda own, k, level: own.cdf(k) >= level, q, ndtri(q))

    def isf(self, q: ArrayLike) -> Floats:
        q = np.asarray(q, float)
        return self._least(lambda own, k, level: own.sf(k) <= level, q, -ndtri(q))

    def _least(self, holds: Callable[..., Mask], levels: Floats, scores: Floats) -> Floats:
        """The least count that meets a condition: doubling steps from a guess, then bisection."""
        shape = np.broadcast_shapes(levels.shape, self.mu.shape)
        mu, theta, levels, scores = (
            np.broadcast_to(own, shape).ravel() for own in (self.mu, self.theta, levels, scores)
        )
        # Wilson and Hilferty's quantile of the gamma distribution with this mean and variance.
        spread = np.sqrt(1 / mu + 1 / theta) / 3
        root = np.maximum(1 - spread**2 + spread * scores.clip(-40, 40), 0)
        tried = np.rint(np.minimum(mu * root**3, 1e100))
        low = np.full(len(mu), -1.0)
        high = np.where(scores == -np.inf, 0, np.where(np.isnan(scores), np.nan, np.inf))
        pending = np.flatnonzero(np.isfinite(scores))
        tried = tried[pending]
        step = 1.0
        while pending.size:
            is_met = holds(NegativeBinomial(mu[pending], theta[pending]), tried, levels[pending])
            high[pending[is_met]] = tried[is_met]
            low[pending[~is_met]] = tried[~is_met]
            start, end = low[pending], high[pending]
            stride = np.maximum(step, np.spacing(tried))
            middle = np.floor((start + end) / 2)
            tried = np.where(
                is_met, np.maximum(end - stride, middle), np.minimum(start + stride, middle)
            )
            is_open = (start < tried) & (tried < end)
            pending, tried = pending[is_open], tried[is_open]
            step *= 2
        return high.reshape(shape)
