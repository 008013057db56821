import numpy as np
import pytest
from scipy import stats

from cpbart.marginals import KDE, Auto, Empirical
from helpers import fit

LONG = {"lognormal": stats.lognorm(1.8), "pareto": stats.lomax(1.6), "counts": stats.zipf(2.3)}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("n", [300, 20_000])
@pytest.mark.parametrize(
    ("kind", "name"), [*((Auto, name) for name in LONG), (Empirical, "pareto")]
)
def test_the_marginal_has_the_samples_mean(kind, name, n, sign):
    y = sign * LONG[name].rvs(n, random_state=1)
    assert kind().fit(y).mean() == pytest.approx(y.mean(), rel=0.02)


def test_the_far_tail_is_that_of_scipys_generalised_pareto_fit():
    y = stats.lomax(2).rvs(20_000, random_state=0)
    threshold = np.quantile(y, 0.98)
    shape, _, scale = stats.genpareto.fit(y[y > threshold] - threshold, floc=0)
    levels = np.array([1e-3, 1e-4, 2e-5])
    expected = threshold + stats.genpareto(shape, 0, scale).isf(levels / 0.02)
    # On 400 rows the shape has a standard error of (1 + shape) / 20, which grows with the reach.
    errors = (1 + shape) / 20 * np.log(0.02 / levels)
    assert (np.abs(np.log(KDE().fit(y).isf(levels) / expected)) < errors).all()


def test_a_cluster_in_the_tail_stays_where_it_is():
    y = np.random.default_rng(0).standard_normal(1200) + 30 * (np.arange(1200) < 12)
    dist = KDE().fit(y)
    assert dist.sf([5, 20]) == pytest.approx(0.01, rel=0.05)


@pytest.mark.parametrize("copula", ["gaussian", "student_t"])
def test_predicted_amounts_add_up_to_the_total(copula):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1500, 2))
    y = rng.lognormal(0.5 * X[:, 0], 1.7) * (rng.logistic(X[:, 1]) > 0)
    assert fit(X, y, copula=copula, n_burn=400).predict(X).sum() == pytest.approx(y.sum(), rel=0.07)
