"""What a marginal refuses, and the name by which it says so."""

import numpy as np
import pytest
from scipy import stats

from cpbart import censored
from cpbart.marginals import KDE, Parametric
from helpers import fit, table

INF = np.inf
X, Y = table(n=40)


class NoCdf(stats.rv_continuous):
    def _cdf(self, x):
        return np.full(np.shape(x), np.nan)


class Wide(stats.rv_discrete):
    def _pmf(self, k):
        return np.full(np.shape(k), 1e-9)


@pytest.mark.parametrize(
    ("marginal", "error", "message"),
    [
        (KDE(atoms=[INF]), ValueError, "atoms must be finite"),
        (KDE(bounds=(0, 1, 2)), ValueError, "bounds must be 'auto', None or"),
        (Parametric("gamma"), TypeError, "distribution must be a SciPy distribution"),
        (Parametric(stats.norm([0, 1])), ValueError, "marginal must be a single distribution"),
        (Parametric(stats.norm(0, -1)), ValueError, "marginal must .* valid parameters"),
        (Parametric(NoCdf()()), ValueError, "marginal must .* valid parameters"),
        (Parametric(stats.poisson(INF)), ValueError, "marginal must .* valid parameters"),
        (Parametric(Wide(a=1, b=10**9)()), ValueError, "marginal is spread over too many"),
    ],
)
def test_a_bad_setting_is_named(marginal, error, message):
    with pytest.raises(error, match=message):
        marginal.fit(Y)


@pytest.mark.parametrize("size", [-1, 2.5, (2, "3")])
def test_a_bad_size_is_named(size):
    with pytest.raises((TypeError, ValueError), match="size must"):
        KDE().fit(Y).rvs(size)


@pytest.mark.parametrize(
    ("marginal", "low", "high", "message"),
    [
        (KDE(), [1, 3], [2, 2], "low not above high"),
        (KDE(), [1, 2], [1, 2, 3], "low and high must have one value a row"),
        (KDE(), [2, 2, 2], [2, 2, INF], "y has one value only, 2"),
        (KDE(), [-INF, -INF, 3, 4], [1, 2, INF, INF], "y says only which side"),
        (Parametric(stats.poisson), [1, 3, 2.2], [1, 3, 2.8], "poisson can hold all of y"),
    ],
)
def test_intervals_that_fit_no_distribution_are_refused(marginal, low, high, message):
    with pytest.raises(ValueError, match=message):
        marginal.fit_censored(low, high)


def test_a_class_is_no_marginal():
    with pytest.raises(TypeError, match=r"marginal must be an instance, such as KDE\(\)"):
        fit(X, Y, marginal=KDE)


@pytest.mark.parametrize(("method", "y"), [("fit", Y), ("fit_censored", censored(Y, Y + 1))])
def test_a_marginal_must_return_itself(method, y):
    forgetful = type("Forgetful", (KDE,), {method: lambda *_: None})
    with pytest.raises(TypeError, match=f"The marginal's {method} must return the marginal"):
        fit(X, y, marginal=forgetful())
