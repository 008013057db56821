"""The learnt link, stacks, and the warning that names copula="auto"."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal
from scipy import integrate

from cpbart import CPBART, ExtrapolationWarning
from cpbart.copulas import Heteroscedastic, Stack
from cpbart.datasets import make_case
from cpbart.terms import Linear
from helpers import assert_covers, assert_scores_better, fit, table

X, Y = table()


def separated_groups(n, seed):
    rng = np.random.default_rng(seed)
    group = rng.integers(3, size=n)
    return np.c_[group, rng.random(n)], 10.0 ** (group + 1) * rng.lognormal(0, 0.03, n)


def test_a_misfit_is_reported_once_and_auto_cures_it():
    data = separated_groups(300, 0)
    with pytest.warns(UserWarning, match="copula='auto'") as caught:
        CPBART(n_chains=2, n_draws=100, random_state=0).fit(*data)
    assert len(caught) == 1
    dist = fit(*data, copula="auto", n_burn=600).predict_dist([[1, 0.5]])
    assert np.ravel(dist.interval(0.8)) == pytest.approx([96.2, 103.9], rel=0.04)


@pytest.mark.parametrize("case", [1, 2])
def test_the_papers_simulations_raise_no_warning(case):
    data = make_case(case, 500, random_state=0)
    model = CPBART(n_draws=200, random_state=0).fit(data.X, data.y)
    assert "auto" not in model.diagnostics().advice[0]


def test_the_learnt_link_finds_noise_that_is_additive_in_y():
    rng = np.random.default_rng(0)
    X = rng.random((2000, 2))
    y = np.exp(4 * X[:, 0]) + rng.standard_normal(2000)
    dists = [
        fit(X[:600], y[:600], link=link, n_burn=500).predict_dist(X[600:])
        for link in ("learnt", "copula")
    ]
    assert_scores_better(*(-dist.logpdf(y[600:]) for dist in dists))
    assert_covers(dists[0], y[600:])


def test_a_stack_has_a_proper_density_with_heavy_tails():
    model = fit(X, Y, copula="auto")
    row = model.predict_dist(X[:1])[0]
    grid = np.linspace(*row.interval(0.99), 4001)
    assert integrate.trapezoid(row.pdf(grid), grid) == pytest.approx(0.99, abs=2e-3)
    assert row.logpdf(Y.mean() + 12 * Y.std()) > -30
    with pytest.warns(ExtrapolationWarning):
        far = model.predict(1e6 * X[:20])
    assert Y.min() < far.min() and far.max() < Y.max()


def test_the_better_model_gets_the_weight():
    rng = np.random.default_rng(0)
    X = rng.random((500, 2))
    y = 5 * X[:, 0] * X[:, 1] + 0.1 * rng.standard_normal(500)
    model = fit(X, y, copula=Stack([{"n_trees": 1, "max_depth": 1}, {"n_trees": 50}]), n_burn=400)
    assert model.models_["weight"][1] > 0.9


def test_every_model_runs_and_is_diagnosed_on_its_own():
    model = fit(X, Y, copula="auto", n_chains=1)
    assert set(model.models_["chains"]) == {1}
    assert sum(model.models_["weight"]) == pytest.approx(1)
    assert all(name.startswith("model ") for name in model.diagnostics().rhat)


def test_the_seed_alone_decides_a_stack():
    X, y = table(n=1200)
    settings = {"copula": "auto", "n_trees": 75, "n_burn": 30, "n_draws": 10}
    one, two = (fit(X, y, n_jobs=n_jobs, **settings) for n_jobs in (1, 2))
    assert_equal(one.posterior_, two.posterior_)
    assert_array_equal(one.predict(X[:300]), two.predict(X[:300]))


@pytest.mark.parametrize("n_rows", [1, 2, 9, 12])
def test_a_stack_takes_very_few_rows(n_rows):
    assert np.isfinite(fit(X[:n_rows], Y[:n_rows], copula="auto").predict(X[:1])).all()


@pytest.mark.parametrize(
    ("models", "message"), [([], "list of dict"), ([{"n_burn": 5}], "got 'n_burn'")]
)
def test_a_bad_stack_is_named(models, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(X, Y, copula=Stack(models))


@pytest.mark.parametrize("is_flagged", [True, False])
def test_a_small_far_mode_is_reported_if_a_column_marks_it(is_flagged):
    X, y = table(n=1200)
    is_far = np.arange(1200) % 80 == 0
    flag = is_far if is_flagged else np.roll(is_far, 1)
    advice = fit(np.c_[X, flag], y + 30 * is_far, n_burn=400, n_trees=40).diagnostics().advice[0]
    assert ("spills over the empty stretch" in advice) == is_flagged


@pytest.mark.parametrize("shift", [30, -15])
@pytest.mark.parametrize("settings", [{"copula": "auto"}, {"link": "learnt"}], ids=str)
def test_a_small_far_mode_is_kept_apart(settings, shift):
    X, y = table(n=1200)
    is_far = np.arange(1200) % 80 == 0
    X = np.c_[X, is_far]
    model = fit(X, y + shift * is_far, n_burn=600, n_trees=75, **settings)
    low, high = model.predict_dist(X[is_far]).interval(0.9)
    assert np.abs([low - shift, high - shift]).max() < 5


@pytest.mark.parametrize("seed", range(2))
def test_heavy_tails_stay_heavy_on_a_table_without_outliers(seed):
    rng = np.random.default_rng(seed)
    X = rng.random((1500, 2))
    y = 10 * X[:, 0] + 0.1 * rng.standard_normal(1500)
    settings = {"link": "learnt", "terms": [Linear()], "n_burn": 600}
    model = fit(X, y, copula=Heteroscedastic(heavy_tails=True), **settings)
    # Thirty standard deviations out, where Student's t with 8 degrees of freedom has −20.
    assert model.predict_dist([[0.3, 0.5]]).logpdf(6.0) > -23


def test_a_learnt_link_leaves_no_steps_in_the_density():
    X, y = table("skewed", 400)
    model = fit(X, y, link="learnt", n_chains=1, n_burn=400)
    grid = np.linspace(*np.quantile(y, [0.05, 0.95]), 3000)
    log_density = model.predict_dist(X[:1]).logpdf(grid[:, None])[:, 0]
    assert np.abs(np.diff(log_density)).max() < 0.2


@pytest.mark.parametrize("n_rows", [30, 80])
def test_a_learnt_link_keeps_its_noise_on_few_rows(n_rows):
    X, y = table("skewed", n_rows)
    X_new, y_new = table("skewed", 300, seed=1)
    model = fit(X, y, link="learnt", n_trees=75, n_burn=1000)
    # So few training rows move the coverage themselves.
    assert_covers(model.predict_dist(X_new), y_new, 0.9 - 2 * np.sqrt(0.09 / n_rows), 1)
