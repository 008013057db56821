"""Samples of all the rows together, beside the totals of statsmodels' linear and mixed models."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from cpbart import CPBART, JointCPBART
from cpbart.marginals import GLM
from cpbart.terms import Groups, Linear
from helpers import COPULAS, FALSE_ALARM, assert_follows, fit, table

LIMIT = stats.norm.isf(FALSE_ALARM / 2)
N_DRAWS = 600
# Of the log of a standard deviation. Over 2 N_DRAWS draws, at least a quarter are effective.
LOG_ERROR = 1 / np.sqrt(2 * (2 * N_DRAWS / 4))


def grouped(seed, n_rows, n_groups, first=0):
    rng = np.random.default_rng([seed, first])
    groups, x = np.arange(n_rows) % n_groups, rng.uniform(-1, 1, n_rows)
    y = x + rng.standard_normal(n_groups)[groups] + rng.standard_normal(n_rows)
    return pd.DataFrame({"x": x, "group": [f"g{first + k}" for k in groups]}), y


@pytest.mark.parametrize(
    "settings",
    [
        {"terms": [Linear()], "marginal": stats.norm},
        {"marginal": GLM("normal")},
        {"marginal": GLM("normal"), "n_trees": 1, "c": 1e-6},
    ],
    ids=["a term", "a GLM", "a GLM alone"],
)
def test_a_total_is_as_unsure_as_least_squares_finds(settings):
    rng = np.random.default_rng(0)
    X, new = rng.uniform(-1, 1, (400, 2)), rng.uniform(-1, 1, (3000, 2))
    y = X @ [1, -0.5] + rng.standard_normal(400)
    totals = fit(X, y, n_draws=N_DRAWS, **settings).predict_dist(new).draws.rvs(0).sum(axis=1)
    line, sums = sm.OLS(y, sm.add_constant(X)).fit(), sm.add_constant(new).sum(axis=0)
    sd = np.sqrt(sums @ line.cov_params() @ sums + len(new) * line.scale)
    assert abs(np.log(totals.std() / sd)) < LIMIT * LOG_ERROR
    assert abs(totals.mean() - sums @ line.params) < sd / 2


@pytest.mark.parametrize("n_responses", [1, 2])
def test_a_total_allows_for_a_marginal_that_is_wrong(n_responses, tmp_path):
    """A symmetric family misses the mean of a skewed response, and the draws do not know it."""
    rng = np.random.default_rng(0)
    X, y = rng.random((300, 2)), rng.lognormal(0, 0.8, (300, n_responses)).squeeze()
    estimator = CPBART if n_responses == 1 else JointCPBART
    fit(X, y, estimator=estimator, marginal=stats.logistic, n_draws=N_DRAWS).save(
        tmp_path / "model"
    )
    draws = estimator.load(tmp_path / "model").predict_dist(rng.random((3000, 2))).draws
    means = draws.rvs(0).mean(axis=1)
    # The sample's mean is as far from them as Student's interval expects the true one to be.
    assert (np.abs(means.mean(axis=0) - y.mean(axis=0)) < 1.5 * means.std(axis=0)).all()
    assert (np.log(means.std(axis=0) / stats.sem(y)) > -LIMIT * LOG_ERROR).all()


@pytest.mark.parametrize("n_new_groups", [1, 10])
def test_the_total_of_new_groups_is_as_unsure_as_a_mixed_model_finds(n_new_groups):
    (X, y), (new, _) = grouped(0, 800, 80), grouped(0, 500, n_new_groups, first=100)
    model = fit(X, y, terms=[Groups("group")], marginal=stats.norm, n_draws=N_DRAWS)
    totals = model.predict_dist(new).draws.rvs(0).sum(axis=1)
    mixed = sm.MixedLM(y, sm.add_constant(X.x.to_numpy()), X.group).fit()
    sums = np.array([len(new), new.x.sum()])
    variance = sums @ mixed.cov_params()[:2, :2] @ sums + len(new) * mixed.scale
    variance += mixed.cov_re.item() * len(new) ** 2 / n_new_groups
    assert abs(np.log(totals.std() / np.sqrt(variance))) < LIMIT * LOG_ERROR


@pytest.mark.slow
@pytest.mark.parametrize("has_new_groups", [False, True])
def test_the_true_total_is_like_any_of_its_samples(has_new_groups):
    ranks = []
    for seed in range(60):
        if has_new_groups:
            (X, y), (new, y_new) = grouped(seed, 300, 30), grouped(seed, 600, 4, first=100)
        else:
            (X, y), (new, y_new) = table("skewed", 150, seed), table("skewed", 1500, 100 + seed)
        model = fit(X, y, terms=[Groups("group")] * has_new_groups, n_draws=100)
        ranks.append(np.mean(model.predict_dist(new).draws.rvs(seed).sum(axis=1) < y_new.sum()))
    assert_follows(ranks, "uniform")
    n_covered = np.sum(np.abs(np.subtract(ranks, 0.5)) < 0.45)
    assert stats.binomtest(int(n_covered), len(ranks), 0.9).pvalue > FALSE_ALARM


@pytest.mark.parametrize("kind", ["skewed", "zeros", "counts"])
@pytest.mark.parametrize("copula", [*COPULAS, "auto"])
def test_each_sample_comes_from_its_own_draw(copula, kind):
    X, y = table(kind)
    draws = fit(X, y, copula=copula, n_draws=20).predict_dist(X[:40]).draws
    samples = draws.rvs(0)
    assert samples.shape == (len(draws), 40)
    rng, ranks = np.random.default_rng(0), []
    for line in range(0, len(draws), len(draws) // 20):
        high, low = (draws.cdf(samples[line] - step)[line] for step in (0, 1e-9))
        ranks.append(rng.uniform(np.minimum(low, high), high))
    assert_follows(np.ravel(ranks), "uniform")


def test_batches_with_seeds_of_their_own_add_up_as_one_call_does():
    (X, y), (new, _) = grouped(0, 300, 30), grouped(0, 600, 2, first=100)
    model = fit(X, np.exp(y / 2), terms=[Groups("group")], n_draws=N_DRAWS)
    whole = model.predict_dist(new).draws.rvs(0).sum(axis=1)
    batches = [model.predict_dist(new[k::3]).draws.rvs(k + 1).sum(axis=1) for k in range(3)]
    # Only the rows' own noise differs, and that is under a tenth of a total's spread.
    assert np.corrcoef(whole, sum(batches))[0, 1] > 0.98


def test_a_seed_gives_the_same_samples_on_any_number_of_threads():
    X, y = table()
    model = fit(X, y, n_jobs=1)
    new = np.tile(X, (20, 1))
    samples = model.predict_dist(new).draws.rvs(3)
    assert_array_equal(model.set_params(n_jobs=2).predict_dist(new).draws.rvs(3), samples)
    assert len(np.unique(samples)) == samples.size
    assert not np.isin(model.predict_dist(new).draws.rvs(4), samples).any()


@pytest.mark.parametrize("kind", ["skewed", "zeros"])
@pytest.mark.parametrize("copula", ["gaussian", "auto"])
def test_a_draws_restricted_mean_is_the_area_under_its_survival_curve(copula, kind):
    X, y = table(kind)
    dist = fit(X, y, copula=copula, n_draws=10).predict_dist(X[:3])
    grid = np.linspace(min(dist.ppf(1e-9).min(), 0), 1.5, 601)
    curves = np.array([dist.draws.sf(point) for point in grid])
    assert_allclose(curves[300], 1 - dist.draws.cdf(grid[300]), atol=1e-12)
    areas = grid[0] + integrate.simpson(curves, x=grid, axis=0)
    assert_allclose(dist.draws.restricted_mean(1.5), areas, atol=2e-3)
