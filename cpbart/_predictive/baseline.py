"""A SciPy distribution or a fitted marginal, with the methods that the scores need."""

import numpy as np
from numpy.typing import ArrayLike

from cpbart._response.censoring import is_censored, read_censored
from cpbart._response.response import Response
from cpbart._utils.types import Floats, Foreign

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

    def __init__(self, law: Foreign) -> None:
        self._law = law
        self.ppf = getattr(law, "ppf", None) or law.icdf
        kinds = {base.__name__ for base in type(getattr(law, "dist", law)).__mro__}
        self._is_discrete = not kinds.isdisjoint({"rv_discrete", "DiscreteDistribution"})
        self._medians = np.atleast_1d(self.ppf(0.5))
        if self._medians.ndim > 1 or np.isnan(self._medians).any():
            raise ValueError("dist must have valid parameters, with one member for each row.")

    def __len__(self) -> int:
        return len(self._medians)

    def cdf(self, y: Floats) -> Floats:
        return self._law.cdf(y)

    def logpdf(self, y: Floats) -> Floats:
        if is_censored(y):
            response = read_censored(y).as_its_ties_show()
            below, not_above = cdf_at_ends(self, response)
            masses = not_above - below
            with np.errstate(divide="ignore"):
                return np.where(response.is_exact, self.logpdf(response.low), np.log(masses))
        return self._law.logpmf(y) if self._is_discrete else self._law.logpdf(y)

    def pmf(self, y: Floats) -> Floats:
        has_atoms = self._is_discrete or (hasattr(self._law, "fit") and hasattr(self._law, "pmf"))
        return self._law.pmf(y) if has_atoms else np.zeros(len(y))

    def interval(self, confidence: ArrayLike) -> tuple[Floats, Floats]:
        tail = (1 - np.asarray(confidence)) / 2
        return self.ppf(tail), self.ppf(1 - tail)

    def crps(self, y: Floats) -> Floats:
        """Twice the mean pinball loss over even levels."""
        total = np.zeros(len(y))
        all_levels = (np.arange(_N_LEVELS) + 0.5) / _N_LEVELS
        for levels in all_levels.reshape(-1, _LEVELS_AT_ONCE, 1):
            error = self.ppf(levels) - y
            total += (((error > 0) - levels) * error).sum(axis=0)
        return 2 * total / _N_LEVELS
