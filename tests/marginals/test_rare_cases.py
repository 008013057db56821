"""The marginals' small methods and their fits to awkward samples, against SciPy and others."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from sklearn.exceptions import NotFittedError
from sklearn.isotonic import IsotonicRegression
from sklearn.utils.validation import check_is_fitted

from cpbart.marginals import KDE, Parametric, _turnbull
from helpers import assert_follows

Y = np.random.default_rng(0).exponential(size=40)
GAMMA = stats.gamma(3, scale=2)


def test_draws_follow_the_distribution():
    marginal = Parametric(GAMMA).fit(Y)
    assert_follows(marginal.rvs(2000, random_state=0), GAMMA.cdf)
    assert_array_equal(marginal.rvs(5, random_state=1), marginal.rvs(5, random_state=1))


@pytest.mark.parametrize("size", [None, 0, 3, (2, 3)])
def test_draws_have_the_shape_of_those_of_scipy(size):
    assert np.shape(KDE().fit(Y).rvs(size)) == np.shape(GAMMA.rvs(size))


@pytest.mark.parametrize(
    ("dist", "mean"), [(GAMMA, 6), (stats.Normal(mu=2, sigma=3), 2), (stats.pareto(1), np.inf)]
)
def test_the_mean_of_a_scipy_distribution_is_exact(dist, mean):
    assert Parametric(dist).fit(Y).mean() == mean


def test_scikit_learn_can_tell_whether_it_is_fitted():
    with pytest.raises(NotFittedError):
        check_is_fitted(KDE())
    assert check_is_fitted(KDE().fit(Y)) is None


def test_a_notebook_shows_the_summary_in_place_of_a_diagram():
    bundle = Parametric(stats.norm).fit([1.0, 3.0])._repr_mimebundle_(include=None)
    assert bundle == {"text/plain": "SciPy's norm(loc=2, scale=1), fitted by maximum likelihood"}


def test_a_table_of_values_is_used_as_it_is():
    die = stats.rv_discrete(name="die", values=([1, 2, 6], [0.2, 0.3, 0.5]))
    marginal = Parametric(die).fit(Y)
    assert repr(marginal) == "SciPy's die, as given"
    assert_allclose(marginal.cdf([0, 1, 5, 6]), [0, 0.2, 0.5, 1])


def test_a_constant_response_has_all_the_mass():
    assert_array_equal(KDE().fit([2.0, 2.0]).logpdf([1, 2, 3]), [-np.inf, 0, -np.inf])


def test_censored_rows_leave_a_frozen_distribution_as_it_is():
    marginal = Parametric(GAMMA).fit_censored(Y, np.where(Y > 1, np.inf, Y))
    assert_allclose(marginal.cdf(Y), GAMMA.cdf(Y))


def test_censored_rows_keep_to_given_bounds():
    low, high = np.minimum(Y, 1.5), np.where(Y > 1.5, np.inf, Y)
    assert_array_equal(KDE(bounds=(0, 10)).fit_censored(low, high).ppf([0, 1]), [0, 10])
    open_above = KDE(bounds=(-1, None)).fit_censored(low, high)
    assert_allclose(open_above.sf([-1, 1.5]), [1, np.mean(Y > 1.5)])


def test_a_tail_starts_from_a_limit_that_holds_every_event():
    low = np.r_[np.full(90, 5.0), np.linspace(1, 4, 10)]
    high = np.r_[low[:80], np.full(20, np.inf)]
    marginal = KDE(atoms=[5]).fit_censored(low, high)
    expected = stats.ecdf(stats.CensoredData(low[:80], right=low[80:])).sf
    assert_allclose(marginal.sf([4.99, 5]), expected.evaluate([4.99, 5]), atol=0.01)
    quantiles = marginal.isf([0.1, 0.05, 0.01])
    assert 5 < quantiles[0] < quantiles[1] < quantiles[2] < 50


def test_turnbull_keeps_a_sound_estimate_that_misses_its_tolerance(monkeypatch):
    # With one inspection a row, the estimate is an isotonic regression.
    times = np.repeat(np.arange(1.0, 9), 25)
    has_failed = np.random.default_rng(0).gamma(4, size=200) < times
    low, high = np.where(has_failed, 0, times + 0.01), np.where(has_failed, times, np.inf)
    monkeypatch.setattr(_turnbull, "_TOLERANCE", -1)
    monkeypatch.setattr(_turnbull, "_MAX_STEPS", 100)
    estimate = _turnbull.turnbull(_turnbull.Intervals.of(low, high, None))
    shares = (1 - estimate.below - estimate.above) * estimate.body.shares
    found = (estimate.body.values <= times[:, None]) @ shares
    assert_allclose(found, IsotonicRegression().fit_transform(times, has_failed), atol=1e-6)


@pytest.mark.parametrize("family", [stats.semicircular, stats.anglit])
def test_a_bounded_family_is_fitted_where_scipy_leaves_rows_out(family):
    def loss(point):
        return min(family.nnlf(point, Y), 1e9)

    best = optimize.differential_evolution(loss, [(0, 6), (1, 12)], seed=0, tol=1e-6, polish=False)
    assert_allclose(-Parametric(family).fit(Y).logpdf(Y).sum(), best.fun, rtol=1e-5)


def test_a_family_with_no_density_near_its_origin_is_shifted_to_hold_a_zero():
    y = np.r_[0, Y]
    expected = stats.levy(*stats.levy.fit(y))
    assert_allclose(Parametric(stats.levy).fit(y).cdf(y), expected.cdf(y), atol=1e-3)


def test_quantiles_are_tabulated_although_the_far_tails_of_a_cdf_fail():
    class Patchy(stats.rv_continuous):
        def _cdf(self, x):
            return np.where(np.abs(x) > 10, np.nan, stats.logistic.cdf(x))

    levels = [0.001, 0.3, 0.99]
    assert_allclose(Parametric(Patchy()()).fit(Y).ppf(levels), stats.logistic.ppf(levels), 1e-5)
