import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy import stats
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from cpbart import CPBART, censored
from cpbart.marginals import KDE
from helpers import COPULAS, fit, table

X, Y = table()
LEVELS = [0.1, 0.5, 0.9]


@pytest.mark.parametrize("copula", [*COPULAS, "auto"])
def test_each_row_keeps_its_place_among_the_responses(copula, tmp_path):
    model = fit(X, Y, copula=copula)
    before = model.predict_quantiles(X[:5], LEVELS)
    swapped = model.with_marginal(stats.gamma(3))
    expected = stats.gamma(3).ppf(model.marginal_.cdf(before))
    assert_allclose(swapped.predict_quantiles(X[:5], LEVELS), expected, rtol=1e-6)
    assert_array_equal(model.predict_quantiles(X[:5], LEVELS), before)
    assert_equal(swapped.posterior_, model.posterior_)
    swapped.save(tmp_path / "model")
    assert_array_equal(CPBART.load(tmp_path / "model").predict(X[:5]), swapped.predict(X[:5]))


def test_y_fits_the_new_marginal():
    counts = table("counts", 500)[1]
    dist = fit(X, Y).with_marginal("auto", counts).predict_dist(X)
    assert_array_equal(dist.median() % 1, 0)
    assert dist.mean().mean() == pytest.approx(counts.mean(), rel=0.1)


def test_a_marginal_that_is_not_fitted_needs_y():
    with pytest.raises(ValueError, match="let y fit it"):
        fit(X, Y).with_marginal("kde")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_frozen_marginal_survives_clone_and_a_file(tmp_path):
    larger = KDE().fit(table(n=5000, seed=1)[1])
    model = clone(fit(X, Y, marginal=FrozenEstimator(larger))).fit(X[:80], Y[:80])
    model.save(tmp_path / "model")
    for each in (model, CPBART.load(tmp_path / "model").fit(X[:50], Y[:50])):
        assert_array_equal(each.marginal_.ppf(LEVELS), larger.ppf(LEVELS))


def assert_follows_on_average(model, X, y, points):
    """Over the training rows, to within what the sample's own cdf is known to."""
    predicted = model.predict_dist(X).cdf(points[:, None]).mean(axis=1)
    error = np.abs(predicted - (y <= points[:, None]).mean(axis=1)).max()
    assert error < stats.kstwo.isf(0.05, len(y))


@pytest.mark.parametrize("copula", ["gaussian", "student_t", "auto"])
@pytest.mark.parametrize(
    "coarse",
    [lambda y: np.maximum(y, 0.3), lambda y: np.minimum(y, 0), lambda y: np.digitize(y, [0, 1])],
    ids=["floor", "ceiling", "classes"],
)
def test_a_learnt_link_follows_a_marginal_that_parts_its_atoms(copula, coarse):
    X, y = table(n=500)
    model = fit(X, coarse(y), copula=copula, link="learnt", n_burn=300)
    swapped = model.with_marginal("kde", y)
    assert_follows_on_average(swapped, X, y, np.quantile(y, np.linspace(0.05, 0.95, 19)))
    back = swapped.with_marginal(FrozenEstimator(model.marginal_))
    assert_allclose(*(m.predict_dist(X[:9]).cdf(coarse(y[:9])) for m in (back, model)), atol=1e-6)


def test_a_swap_is_the_same_after_a_file_and_stays_after_resume(tmp_path):
    X, y = table(n=1000)
    model = fit(X, np.maximum(y, 1), link="learnt")
    model.save(tmp_path / "model")
    swapped, loaded = (m.with_marginal("kde", y) for m in (model, CPBART.load(tmp_path / "model")))
    assert_array_equal(loaded.predict(X[:5]), swapped.predict(X[:5]))
    assert_follows_on_average(swapped.resume(60), X, y, np.quantile(y, np.linspace(0.05, 0.95, 19)))


def test_a_link_that_made_up_for_censoring_follows_a_marginal_of_whole_responses():
    X, y = table(n=1000)
    y = y + 2 * (X[:, 2] > 0)
    ends = np.where(X[:, 2] > 0, np.random.default_rng(1).uniform(0, 3, 1000), np.inf)
    model = fit(X, censored(np.minimum(y, ends), np.where(y < ends, y, np.inf)), n_burn=300)
    assert model.models_["link"] == ["learnt"]
    assert_follows_on_average(model.with_marginal("kde", y), X, y, np.quantile(y, [0.2, 0.5, 0.7]))


def test_a_learnt_link_follows_a_new_marginal_past_the_last_event():
    X, y = table("skewed", n=500)
    end = np.quantile(y, 0.3)
    model = fit(X, censored(np.minimum(y, end), np.where(y < end, y, np.inf)), link="learnt")
    distribution = stats.weibull_min(1.5)
    sample = distribution.ppf((np.arange(500) + 0.5) / 500)
    assert_follows_on_average(
        model.with_marginal(distribution), X, sample, distribution.ppf([0.2, 0.5, 0.7, 0.95])
    )


def test_the_copulas_link_says_when_it_cannot_follow_and_its_advice_works():
    X, y = table(n=600)
    y = np.where(X[:, 2] > -0.2, 0, np.exp(y))
    distribution = stats.poisson(3)
    with pytest.warns(UserWarning, match="do not follow the new marginal.*link='learnt'"):
        fit(X, y).with_marginal(distribution)
    sample = distribution.ppf((np.arange(600) + 0.5) / 600)
    assert_follows_on_average(
        fit(X, y, link="learnt").with_marginal(distribution), X, sample, np.arange(7)
    )
