"""The paper's three simulation cases, with the true distribution of every response."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from cpbart._utils.types import Floats, Foreign

__all__ = ["Simulation", "make_case"]

_N_COVARIATES = 5
_SIGNAL_SCALE = np.sqrt(5.5)


@dataclass(frozen=True)
class Simulation:
    """A simulated table.

    Attributes
    ----------
    X : ndarray of shape (n_samples, 5)
    y : ndarray of shape (n_samples,)
    truth : distribution
        The true distribution of each row's response, with ``ppf``, ``cdf``, ``pdf``, ``logpdf``
        and ``mean``, which broadcast over the rows.

    Examples
    --------
    >>> make_case(1, 10, random_state=0).truth.ppf(0.5).shape
    (10,)
    """

    X: Floats
    y: Floats
    truth: Foreign


class _GammaOfNormal:
    """The Gamma(3, rate 2) quantile of ``Φ(z)``, for a normal ``z``."""

    def __init__(self, centre: Floats, sd: float) -> None:
        self._latent = stats.norm(centre, sd)
        self._gamma = stats.gamma(3, scale=0.5)

    def _response(self, z: Floats) -> Floats:
        tail = special.ndtr(-np.abs(z))
        return np.where(z < 0, self._gamma.ppf(tail), self._gamma.isf(tail))

    def _score(self, y: ArrayLike) -> Floats:
        lower = self._gamma.cdf(y)
        upper = self._gamma.sf(y)
        return np.where(lower < upper, special.ndtri(lower), -special.ndtri(upper))

    def ppf(self, q: ArrayLike) -> Floats:
        return self._response(self._latent.ppf(q))

    def cdf(self, y: ArrayLike) -> Floats:
        return self._latent.cdf(self._score(y))

    def logpdf(self, y: ArrayLike) -> Floats:
        z = self._score(y).clip(-40, 40)
        return self._latent.logpdf(z) - stats.norm.logpdf(z) + self._gamma.logpdf(y)

    def pdf(self, y: ArrayLike) -> Floats:
        return np.exp(self.logpdf(y))

    def mean(self) -> Floats:
        nodes, weights = special.roots_hermitenorm(40)
        z = self._latent.mean() + self._latent.std() * nodes[:, None]
        return np.average(self._response(z), axis=0, weights=weights)


def make_case(
    case: int, n_samples: int = 1000, *, random_state: int | np.random.Generator | None = None
) -> Simulation:
    """Simulate one of the three cases of Wenkel, Smith and Klein (2026).

    Parameters
    ----------
    case : {1, 2, 3}
        Friedman's function with additive normal noise (1), sent through a Gaussian
        copula to a gamma scale (2), or as the mean of a gamma response (3).
    n_samples : int, default=1000
        At least 2, because each covariate is scaled to the unit interval within the sample.
    random_state : int, Generator or None

    Returns
    -------
    Simulation

    Examples
    --------
    >>> make_case(2, 100, random_state=0).X.shape
    (100, 5)
    """
    if case not in (1, 2, 3):
        raise ValueError(f"case must be 1, 2 or 3; got {case!r}.")
    if not isinstance(n_samples, Integral) or n_samples < 2:
        raise ValueError(f"n_samples must be a whole number of at least 2; got {n_samples!r}.")
    rng = np.random.default_rng(random_state)
    lag = np.abs(np.subtract.outer(np.arange(_N_COVARIATES), np.arange(_N_COVARIATES)))
    X = rng.multivariate_normal(np.zeros(_N_COVARIATES), 0.3**lag, n_samples, method="cholesky")
    X = (X - X.min(axis=0)) / np.ptp(X, axis=0)
    x1, x2, x3, x4, x5 = X.T
    friedman = 10 * np.sin(np.pi * x1 * x2) + 20 * (x3 - 0.5) ** 2 + 10 * x4 + 5 * x5
    if case == 1:
        truth = stats.norm((friedman - 15) / _SIGNAL_SCALE, 2.0787)
    elif case == 2:
        truth = _GammaOfNormal((friedman - 15) / (2 * _SIGNAL_SCALE), 1.6)
    else:
        truth = stats.gamma(1 / 0.2601, scale=0.2601 * friedman / _SIGNAL_SCALE)
    return Simulation(X, truth.ppf(rng.random(n_samples)), truth)
