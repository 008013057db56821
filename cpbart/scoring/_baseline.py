"""A SciPy distribution or a fitted marginal, with the methods that the scores need."""

import numpy as np
from numpy.typing import ArrayLike

from cpbart._predictive.densities import log_between
from cpbart._response.response import Response, is_censored, read_censored
from cpbart._utils.arrays import even_levels
from cpbart._utils.types import Floats, Foreign, Mask

_N_LEVELS = 2000
_LEVELS_AT_ONCE = 50


def cdf_at_ends(dist: Foreign, response: Response) -> tuple[Floats, Floats]:
    """The probability of lying below each row's interval, and of not lying above it."""
    return (
        dist.cdf(response.low) - dist.pmf(response.low) * ~response.excludes_low,
        dist.cdf(response.high) - dist.pmf(response.high) * response.excludes_high,
    )


class Baseline:
    """It has one member for each row, or one for all of them."""

    def __init__(self, dist: Foreign) -> None:
        self._dist = dist
        self.ppf = getattr(dist, "ppf", None) or dist.icdf
        kinds = {base.__name__ for base in type(getattr(dist, "dist", dist)).__mro__}
        self._is_discrete = not kinds.isdisjoint({"rv_discrete", "DiscreteDistribution"})
        self._is_on_whole_numbers = "DiscreteDistribution" in kinds
        self._medians = np.atleast_1d(self.ppf(0.5))
        if self._medians.ndim > 1 or np.isnan(self._medians).any():
            raise ValueError("dist must have valid parameters, with one member for each row.")

    def __len__(self) -> int:
        return len(self._medians)

    def _stepped(self, y: Floats) -> Floats:
        """SciPy's newer discrete distributions interpolate their cdf between whole numbers."""
        return np.floor(y) if self._is_on_whole_numbers else y

    def cdf(self, y: Floats) -> Floats:
        return self._dist.cdf(self._stepped(y))

    def _log_tails(self, y: Floats, with_atom_above: Mask) -> tuple[Floats, Floats]:
        """The logs of the probabilities below and above y, each as precise as it can be had."""
        dist, at = self._dist, self._stepped(y)
        moved = self.pmf(y) * with_atom_above
        if log_sf := getattr(dist, "logsf", None) or getattr(dist, "logccdf", None):
            above = log_sf(at)
        else:
            above = np.log(dist.sf(at) if hasattr(dist, "sf") else 1 - dist.cdf(at))
        below = dist.logcdf(at) if hasattr(dist, "logcdf") else np.log(dist.cdf(at))
        below = np.where(moved > 0, np.log(np.maximum(dist.cdf(at) - moved, 0)), below)
        return below, np.logaddexp(above, np.log(moved))

    @np.errstate(divide="ignore")
    def logpdf(self, y: Floats) -> Floats:
        """At an atom or for a censored row, the log of its probability."""
        if is_censored(y):
            response = read_censored(y).as_its_ties_show()
            log_masses = log_between(
                *self._log_tails(response.low, ~response.excludes_low),
                *self._log_tails(response.high, response.excludes_high),
            )
            return np.where(response.is_exact, self.logpdf(response.low), log_masses)
        if self._is_discrete:
            return np.where(self._stepped(y) == y, self._dist.logpmf(y), -np.inf)
        masses = self.pmf(y)
        return np.where(masses > 0, np.log(masses), self._dist.logpdf(y))

    def pmf(self, y: Floats) -> Floats:
        has_atoms = self._is_discrete or (hasattr(self._dist, "fit") and hasattr(self._dist, "pmf"))
        if not has_atoms:
            return np.zeros(len(y))
        is_possible = np.isfinite(y) & (self._stepped(y) == y)
        return np.where(is_possible, self._dist.pmf(np.where(is_possible, y, 0)), 0)

    def interval(self, confidence: ArrayLike) -> tuple[Floats, Floats]:
        tail = (1 - np.asarray(confidence)) / 2
        return self.ppf(tail), self.ppf(1 - tail)

    def crps(self, y: Floats) -> Floats:
        """Twice the mean pinball loss over even levels."""
        total = np.zeros(len(y))
        all_levels = even_levels(_N_LEVELS)
        for levels in all_levels.reshape(-1, _LEVELS_AT_ONCE, 1):
            error = self.ppf(levels) - y
            total += (((error > 0) - levels) * error).sum(axis=0)
        return 2 * total / _N_LEVELS
