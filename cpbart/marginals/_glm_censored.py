"""A family of a GLM, for responses of which some are only known to lie in an interval."""

import numpy as np

from cpbart._utils.types import Floats
from cpbart.marginals._glm_families import DISPERSION_RANGE, Family

# Of the differences that stand for derivatives: in η, as a share of a row's noise, and in log φ.
_ETA_STEP, _PHI_STEP = 0.01, 0.01
_LEAST_PROBABILITY = 1e-300
_FIRST_DISPERSION = 0.1  # of counts whose known ends vary less than Poisson's


def stand_ins(low: Floats, high: Floats, family: Family) -> Floats:
    """A value for each row: the exact one, the middle of an interval, or its one known end."""
    y = np.where(np.isinf(low), high, np.where(np.isinf(high), low, low / 2 + high / 2))
    if not family.has_log_link:
        return y
    return np.where((y > 0) | (low == high), y, np.abs(y).mean())


class Censored:
    """It has the methods that the fit uses. Their `y` holds the `stand_ins`."""

    def __init__(self, family: Family, low: Floats, high: Floats) -> None:
        self._family = family
        self._rows = low < high
        self._low = np.nextafter(low[self._rows], -np.inf)  # so that an atom at the end is inside
        self._high = high[self._rows]
        self._phi: float | None = None

    def _log_probabilities(self, eta: Floats, phi: float) -> Floats:
        """log (F(high) − F(low)) of the censored rows, from the tail that keeps the digits."""
        dist = self._family.distribution(eta, phi, np.zeros(len(eta)))
        below, above = dist.cdf(self._high), dist.sf(self._low)
        within = np.where(below < above, below - dist.cdf(self._low), above - dist.sf(self._high))
        return np.log(np.maximum(within, _LEAST_PROBABILITY))

    def log_likelihood(self, y: Floats, eta: Floats, phi: float) -> Floats:
        logs = self._family.log_likelihood(y, eta, phi)
        logs[self._rows] = self._log_probabilities(eta[self._rows], phi)
        return logs

    def derivatives(self, y: Floats, eta: Floats, phi: float) -> tuple[Floats, Floats]:
        gradient, curvature = self._family.derivatives(y, eta, phi)
        step = _ETA_STEP / np.sqrt(np.maximum(curvature[self._rows], 1))
        less, same, more = (
            self._log_probabilities(eta[self._rows] + k * step, phi) for k in (-1, 0, 1)
        )
        gradient[self._rows] = (more - less) / (2 * step)
        curvature[self._rows] = np.maximum(2 * same - less - more, 0) / step**2
        return gradient, curvature

    def dispersion(self, y: Floats, eta: Floats, weights: Floats, leverages: Floats) -> float:
        """One Newton step in log φ from the last answer: the fit asks again until it holds."""
        if self._family.dispersion_means is None:
            return 0.0
        if self._phi is None:
            self._phi = self._family.dispersion(y, eta, weights, leverages) or _FIRST_DISPERSION
        exact = ~self._rows

        def adjusted(phi: float) -> float:
            dist = self._family.distribution(eta[exact], phi, np.zeros(exact.sum()))
            total = weights[exact] @ dist.logpdf(y[exact])
            total += weights[self._rows] @ self._log_probabilities(eta[self._rows], phi)
            return total - leverages @ np.log(self._family.derivatives(y, eta, phi)[1]) / 2

        less, same, more = (adjusted(self._phi * np.exp(k * _PHI_STEP)) for k in (-1, 0, 1))
        slope, bend = (more - less) / (2 * _PHI_STEP), (2 * same - less - more) / _PHI_STEP**2
        step = slope / max(bend, abs(slope), 1e-9)  # never more than 1
        self._phi = float(np.clip(self._phi * np.exp(step), *DISPERSION_RANGE))
        return self._phi
