import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from helpers import COPULAS, fit, table


@pytest.mark.parametrize("kind", ["skewed", "zeros"])
@pytest.mark.parametrize("copula", [*COPULAS, "auto"])
def test_the_draws_average_to_the_predictive(copula, kind):
    X, y = table(kind)
    dist = fit(X, y, copula=copula).predict_dist(X[:7])
    draws = dist.draws
    y = y[:7]
    # A stack's draws are resampled to equal weights.
    error = 0.03 if copula == "auto" else 1e-5
    assert_allclose(draws.cdf(y).mean(axis=0), dist.cdf(y), atol=error)
    pooled = special.logsumexp(draws.logpdf(y), axis=0) - np.log(len(draws))
    assert_allclose(pooled, dist.logpdf(y), atol=3 * error)
    assert_allclose(draws.mean().mean(axis=0), dist.mean(), rtol=error, atol=5e-3)
    assert_allclose(
        np.quantile(draws.ppf(0.8), [0.025, 0.975], axis=0), dist.quantile_band(0.8), atol=0.02
    )
    assert_allclose(draws.ppf(0.8)[:, 3], dist[3].draws.ppf(0.8))


def test_the_draws_check_the_memory_first():
    X, y = table()
    with pytest.raises(MemoryError):
        fit(X, y, n_draws=4000).predict_dist(np.zeros((3_000_000, 3), np.int8)).draws.mean()


@pytest.mark.filterwarnings("ignore")
def test_arviz_ranks_copulas_by_leaving_one_out():
    import arviz

    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (600, 2))
    y = X[:, 0] + np.exp(1.5 * X[:, 1]) * rng.standard_normal(600)
    models = {name: fit(X, y, copula=name, n_draws=200).to_arviz(X, y) for name in COPULAS[:2]}
    assert arviz.compare(models).index[0] == "heteroscedastic"
    models["auto"] = fit(X, y, copula="auto").to_arviz(X, y)
    assert arviz.compare(models).index[-1] == "gaussian"
