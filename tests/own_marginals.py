"""Marginals as a user would write them: by row, or with only one of cdf and ppf."""

from types import SimpleNamespace

import numpy as np
from scipy import special, stats


class Line:
    """A straight trend in one column, with noise from any SciPy family of location and scale."""

    def __init__(self, column, noise=stats.logistic):
        self.columns = [column]
        self.noise = noise

    def fit(self, y, X, sample_weight=None):
        weights = np.ones(len(y)) if sample_weight is None else sample_weight
        self.line = np.polyfit(X[:, 0], y, 1, w=np.sqrt(weights))
        variance = np.average((y - np.polyval(self.line, X[:, 0])) ** 2, weights=weights)
        self.scale = np.sqrt(variance / self.noise.var())
        return self

    def __repr__(self):
        return f"Line({self.columns[0]!r})"

    def given(self, X):
        return self.noise(np.polyval(self.line, X[:, 0]), self.scale)


class Known:
    """Whatever `distribution(column)` gives, with nothing to fit."""

    def __init__(self, column, distribution):
        self.columns = [column]
        self.distribution = distribution

    def fit(self, y, X):
        return self

    def given(self, X):
        return self.distribution(X[:, 0])


def hurdle(x):
    """An atom at 0 and a gamma distribution beyond, with no ppf."""
    zero, rest = special.expit(-x), stats.gamma(2, scale=np.exp(x / 2))
    return SimpleNamespace(
        cdf=lambda y: np.where(y < 0, 0, zero + (1 - zero) * rest.cdf(y)),
        pmf=lambda y: zero * (y == 0),
        logpdf=lambda y: np.log1p(-zero) + rest.logpdf(y),
    )


class Mixture:
    """Two normal distributions, with no ppf."""

    def fit(self, y):
        return self

    def cdf(self, y):
        return 0.7 * stats.norm.cdf(y) + 0.3 * stats.norm.cdf(y, 6, 0.5)

    def logpdf(self, y):
        return np.logaddexp(
            np.log(0.7) + stats.norm.logpdf(y), np.log(0.3) + stats.norm.logpdf(y, 6, 0.5)
        )


class GAndH:
    """Tukey's, which has only a quantile function."""

    g, h = 0.4, 0.1

    def fit(self, y):
        self.centre = np.median(y)
        self.scale = stats.iqr(y) / np.diff(self.standard(np.array([0.25, 0.75])))[0]
        return self

    def standard(self, q):
        z = special.ndtri(q)
        return np.expm1(self.g * z) / self.g * np.exp(self.h * z**2 / 2)

    def ppf(self, q):
        return self.centre + self.scale * self.standard(q)
