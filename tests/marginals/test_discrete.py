"""Counts, prices and ratings."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from cpbart.marginals import Auto
from helpers import fit

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("sigma", [1.0, 1.6])
def test_long_tailed_counts_keep_their_tail_and_their_mean(sigma):
    rng = np.random.default_rng(0)
    y = rng.poisson(rng.lognormal(1, sigma, 3000)).astype(float)
    distribution = Auto().fit(y)
    cut = np.quantile(y, 0.98)
    assert distribution.sf(cut) == pytest.approx(np.mean(y > cut), abs=3 * np.sqrt(0.02 / len(y)))
    assert distribution.mean() == pytest.approx(y.mean(), abs=2 * stats.sem(y))


def test_a_chance_tie_gets_no_extra_mass_and_a_heap_does():
    rng = np.random.default_rng(0)
    prices = rng.normal(300, 60, 400).round()
    values, counts = np.unique(prices, return_counts=True)
    tied = values[counts > 1]
    distribution = Auto().fit(prices)
    assert (distribution.pmf(tied) / distribution.pmf(tied + 1)).max() < 1.3
    hours = np.where(rng.random(1000) < 0.3, 40, rng.normal(38, 9, 1000).round())
    assert Auto().fit(hours).pmf(40) == pytest.approx(np.mean(hours == 40), abs=0.02)


@pytest.mark.parametrize("step", [0.1, 0.5, 5.0])
def test_an_even_grid_behaves_as_whole_numbers_do(step):
    whole = np.random.default_rng(0).binomial(30, 0.4, 500).astype(float)
    distribution = Auto().fit(whole * step)
    points = np.arange(31.0)
    assert_allclose(
        distribution.pmf(np.cumsum(np.full(31, step)) - step), Auto().fit(whole).pmf(points)
    )
    assert distribution.pmf(12.5 * step) == 0
    assert_allclose(distribution.ppf([0.1, 0.9]), step * Auto().fit(whole).ppf([0.1, 0.9]))


def test_breaking_an_inferred_bound_is_reported():
    X = RNG.random((200, 1))
    dist = fit(X, RNG.exponential(size=200)).predict_dist(X[:1])
    assert dist.ppf(1e-9) >= 0
    with pytest.warns(UserWarning, match="past the bound of 0"):
        dist.logpdf(-0.01)


def test_a_family_that_would_take_hours_is_refused_by_name():
    with pytest.raises(ValueError, match="levy_stable, which is too slow"):
        fit(RNG.random((50, 1)), RNG.random(50), marginal=stats.levy_stable)


@pytest.mark.parametrize("family", [stats.yulesimon, stats.betanbinom])
def test_a_discrete_family_with_a_power_tail_predicts(family):
    rng = np.random.default_rng(0)
    y = stats.yulesimon(4).rvs(200, random_state=rng)
    dist = fit(rng.random((200, 1)), y, marginal=family).predict_dist([[0.5]])
    assert dist.mean() == pytest.approx(y.mean(), rel=0.25)


@pytest.mark.parametrize("counts", [(500, 500), (300, 700), (5000, 4000, 3000)])
def test_a_rating_that_was_never_given_has_almost_no_mass(counts):
    ratings = np.repeat(1.0 + np.arange(len(counts)), counts)
    assert 0 < Auto().fit(ratings).pmf(0) < 1 / len(ratings)
