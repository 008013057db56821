"""The families of a GLM, each whole in one place.

η is the linear predictor, μ the mean and φ the dispersion. A new row's η is uncertain too, with the
variance v, and its distribution is widened by that much.
"""

from typing import Protocol

import numpy as np
from scipy import stats
from scipy.optimize import brentq, minimize_scalar
from scipy.special import betaln, digamma

from cpbart._utils.types import Floats, Foreign, Mask
from cpbart.marginals._negative_binomial import NegativeBinomial

_LEAST_DISPERSION = 1e-12  # of a perfect fit, whose scores would otherwise be rounding errors
_GREATEST_DISPERSION = 1e4
DISPERSION_RANGE = (_LEAST_DISPERSION, _GREATEST_DISPERSION)
_LEAST_DEGREES = 1e-3  # that the residuals keep, where the columns outnumber the rows
# Under a log link, v adds to the squared coefficient of variation. That holds only for a small v.
_MAX_VARIANCE = 2.0
_LOG_MEAN_RANGE = (-345.0, 345.0)  # so that the square of a mean is a float
_COUNT_RANGE = (1e-100, 1e15)  # past the second, floats no longer hold every whole number


class Family(Protocol):
    """What the fit of a GLM asks of its family."""

    name: str
    has_log_link: bool
    holds: str  # its responses, in words
    dispersion_means: str | None  # None if it has no dispersion

    def can_hold(self, y: Floats) -> Mask: ...

    def log_likelihood(self, y: Floats, eta: Floats, phi: float) -> Floats:
        """Of each row, but for what does not depend on η."""

    def derivatives(self, y: Floats, eta: Floats, phi: float) -> tuple[Floats, Floats]:
        """The first in η, and minus the second."""

    def dispersion(self, y: Floats, eta: Floats, weights: Floats, leverages: Floats) -> float:
        """It maximises Cox and Reid's (1987) likelihood, which allows for the fitted η."""

    def distribution(self, eta: Floats, phi: float, variance: Floats) -> Foreign: ...


class Normal:
    """y = η + noise of the variance φ."""

    name = "normal"
    has_log_link = False
    holds = "finite numbers"
    dispersion_means: str | None = "the variance is {:.4g}"

    def can_hold(self, y: Floats) -> Mask:
        return np.isfinite(y)

    def log_likelihood(self, y: Floats, eta: Floats, phi: float) -> Floats:
        return -((y - eta) ** 2) / (2 * phi)

    def derivatives(self, y: Floats, eta: Floats, phi: float) -> tuple[Floats, Floats]:
        return (y - eta) / phi, np.full(len(y), 1 / phi)

    def dispersion(self, y: Floats, eta: Floats, weights: Floats, leverages: Floats) -> float:
        degrees = max(weights.sum() - leverages.sum(), _LEAST_DEGREES)
        return max(float(weights @ (y - eta) ** 2 / degrees), _LEAST_DISPERSION)

    def distribution(self, eta: Floats, phi: float, variance: Floats) -> Foreign:
        return stats.norm(eta, np.sqrt(phi + variance))


class Gamma:
    """μ = exp(η), and the variance is φ μ²."""

    name = "gamma"
    has_log_link = True
    holds = "positive numbers"
    dispersion_means: str | None = "the variance is {:.4g} × mean²"

    def can_hold(self, y: Floats) -> Mask:
        return y > 0

    def log_likelihood(self, y: Floats, eta: Floats, phi: float) -> Floats:
        return -(y * np.exp(-eta) + eta - np.log(y)) / phi

    def derivatives(self, y: Floats, eta: Floats, phi: float) -> tuple[Floats, Floats]:
        ratio = y * np.exp(-eta)
        return (ratio - 1) / phi, ratio / phi

    def dispersion(self, y: Floats, eta: Floats, weights: Floats, leverages: Floats) -> float:
        """The shape k = 1/φ has  n (log k − ψ(k)) − (degrees of freedom)/2k = deviance/2."""
        logs = np.log(y) - eta
        half_deviance = weights @ (np.expm1(logs) - logs)
        size = weights.sum()
        used = min(leverages.sum(), size - _LEAST_DEGREES)

        def excess(log_phi: float) -> float:
            phi = np.exp(log_phi)
            # For a large shape the difference cancels, and its series stands in.
            gap = -log_phi - digamma(1 / phi) if phi > 1e-4 else phi / 2 + phi**2 / 12
            return size * gap - used * phi / 2 - half_deviance

        least, most = np.log(DISPERSION_RANGE)
        return _LEAST_DISPERSION if excess(least) >= 0 else np.exp(brentq(excess, least, most))

    def distribution(self, eta: Floats, phi: float, variance: Floats) -> Foreign:
        spread = phi + np.minimum(variance, _MAX_VARIANCE)
        return stats.gamma(1 / spread, scale=np.exp(eta.clip(*_LOG_MEAN_RANGE)) * spread)


class Counts:
    """The negative binomial: μ = exp(η), and the variance is μ + φ μ²."""

    name = "negative binomial"
    has_log_link = True
    holds = "whole numbers from 0 up"
    dispersion_means: str | None = "the variance is mean + {:.4g} × mean²"

    def can_hold(self, y: Floats) -> Mask:
        return (y >= 0) & (y == np.floor(y)) & (y <= _COUNT_RANGE[1])

    def log_likelihood(self, y: Floats, eta: Floats, phi: float) -> Floats:
        mu = np.exp(eta)
        return y * eta - ((y + 1 / phi) * np.log1p(phi * mu) if phi else mu)

    def derivatives(self, y: Floats, eta: Floats, phi: float) -> tuple[Floats, Floats]:
        mu = np.exp(eta)
        return (y - mu) / (1 + phi * mu), mu * (1 + phi * y) / (1 + phi * mu) ** 2

    def dispersion(self, y: Floats, eta: Floats, weights: Floats, leverages: Floats) -> float:
        mu = np.exp(eta)
        counts, position = np.unique(y[y > 0], return_inverse=True)
        n_each = np.bincount(position, weights[y > 0])
        total = weights @ y

        def loss(log_phi: float) -> float:
            theta = np.exp(-log_phi)
            logs = np.log1p(mu / theta)
            of_counts = total * log_phi - n_each @ betaln(theta, counts)
            return float((weights * (y + theta) - leverages / 2) @ logs - of_counts)

        # At the least, no variance is a ten-thousandth above the Poisson's.
        bounds = np.log([1e-4 / max(mu.max(), 1), _GREATEST_DISPERSION])
        found = minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-4}).x
        return float(np.exp(found)) if loss(found) < loss(bounds[0]) - 1e-3 else 0.0

    def distribution(self, eta: Floats, phi: float, variance: Floats) -> Foreign:
        spread = phi + variance.clip(_LEAST_DISPERSION, _MAX_VARIANCE)
        return NegativeBinomial(np.exp(eta.clip(*np.log(_COUNT_RANGE))), 1 / spread)


class Poisson(Counts):
    """Counts with φ = 0."""

    name = "Poisson"
    dispersion_means: str | None = None

    def dispersion(self, y: Floats, eta: Floats, weights: Floats, leverages: Floats) -> float:
        return 0.0


FAMILIES: dict[str, Family] = {
    "normal": Normal(),
    "gamma": Gamma(),
    "poisson": Poisson(),
    "negative_binomial": Counts(),
}
