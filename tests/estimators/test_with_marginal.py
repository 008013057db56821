import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy import stats
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from cpbart import CPBART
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
