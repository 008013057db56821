"""The learnt link, stacks, and the warning that names copula="auto"."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal, assert_equal
from scipy import integrate, stats

from cpbart import CPBART, ExtrapolationWarning, plot
from cpbart.copulas import Heteroscedastic, Stack
from cpbart.datasets import make_case
from cpbart.terms import Basis, Linear
from helpers import (
    assert_covers,
    assert_covers_on_average,
    assert_follows,
    assert_scores_better,
    coverage_and_width,
    fit,
    table,
    truth_of,
)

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
    X_new = separated_groups(300, 1)[0]
    dist = fit(*data, copula="auto", n_burn=600).predict_dist(X_new)
    assert_covers(dist, stats.lognorm(0.03, scale=10.0 ** (X_new[:, 0] + 1)), 300, widening=1.05)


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
    assert_covers(dists[0], stats.norm(np.exp(4 * X[600:, 0])), 600, widening=1.09)


def test_a_stack_has_a_proper_density_with_heavy_tails():
    model = fit(X, Y, copula="auto")
    row = model.predict_dist(X[:1])[0]
    grid = np.linspace(*row.interval(0.99), 4001)
    assert integrate.trapezoid(row.pdf(grid), grid) == pytest.approx(0.99, abs=1e-4)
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


def test_the_draws_and_the_samples_of_a_stack_follow_its_weights():
    y = 5 * X[:, 0] + Y
    model = fit(X, y, copula=Stack([{"c": 1e-6}, {}, {"c": 1e-6}]), n_draws=500, n_chains=3)
    flat = 1 - model.models_["weight"][1]
    assert 0.02 < flat < 0.3
    # A model without a signal puts this row's median near 0, and the other near 5.
    dist = model.predict_dist([[0.85, -0.5, 0]])[0]
    assert np.mean(dist.draws.ppf(0.5) < 2.5) == pytest.approx(flat, abs=2 / len(dist.draws))
    assert_follows(dist.rvs(20_000, random_state=0), dist.cdf)


def test_the_rows_that_weigh_most_choose_the_model():
    X, y = table(n=1000)
    # A twentieth of the weight lies on rows that have no signal.
    is_light = np.arange(1000) % 5 > 0
    y = np.where(is_light, np.roll(5 * X[:, 0] + y, 1), 5 * X[:, 0] + y)
    model = fit(X, y, np.where(is_light, 0.013, 1), copula=Stack([{"c": 1e-6}, {}]))
    assert model.models_["weight"][1] > 0.8


def test_only_a_model_with_no_weight_has_a_short_burn_in():
    rng = np.random.default_rng(0)
    X = rng.random((300, 2))
    y = 5 * X[:, 0] * X[:, 1] + 0.1 * rng.standard_normal(300)
    stack = Stack([{}, {"n_trees": 1, "max_depth": 1}])
    model = fit(X, y, copula=stack, n_burn=200)
    assert model.models_["weight"] == [1, 0]
    assert [own.spec.n_burn for own in model._model.models] == [200, 30]
    assert model.resume(5).posterior_["c"].shape == (2, 65)
    assert [name for name in model.to_arviz() if name.startswith("c ")] == ["c (model 0)"]
    assert len(plot.trace(model, ax=Figure().subplots()).lines) == 1


def test_every_model_runs_and_is_diagnosed_on_its_own():
    model = fit(X, Y, copula="auto", n_chains=1)
    assert model.models_["chains"] == [1] * 4
    assert len(np.unique(model.posterior_["c"], axis=0)) == 4
    assert {name.split(":")[0] for name in model.diagnostics().rhat} == {
        f"model {k}" for k, weight in enumerate(model.models_["weight"]) if weight
    }


def test_the_seed_alone_decides_a_stack():
    X, y = table(n=1200)
    settings = {"copula": "auto", "n_trees": 75, "n_burn": 30, "n_draws": 10}
    one, two = (fit(X, y, n_jobs=n_jobs, **settings) for n_jobs in (1, 2))
    assert_equal(one.posterior_, two.posterior_)
    assert_array_equal(one.predict(X[:300]), two.predict(X[:300]))


@pytest.mark.parametrize("n_rows", [1, 2, 9, 12])
def test_a_stack_takes_very_few_rows(n_rows):
    model = fit(X[:n_rows], Y[:n_rows], copula="auto")
    assert Y[:n_rows].min() - 1e-9 <= model.predict(X[:1]) <= Y[:n_rows].max() + 1e-9
    # Under ten rows leave none to hold out, so nothing tells the models apart.
    assert np.allclose(model.models_["weight"], 0.25) == (n_rows < 10)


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
    far = stats.norm(truth_of(X[is_far]).mean() + shift, 0.6)
    assert_covers(model.predict_dist(X[is_far]), far, is_far.sum(), widening=1.1)
    near = X[~is_far][:300]
    assert_covers(model.predict_dist(near), truth_of(near), 1200, widening=1.02)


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


@pytest.mark.parametrize(("n_rows", "widening"), [(30, 1.38), (80, 1.07)])
def test_a_learnt_link_keeps_its_noise_on_few_rows(n_rows, widening):
    X_new = table(n=100, seed=99)[0]
    found = []
    for seed in range(16):
        X, y = table("skewed", n_rows, seed)
        model = fit(X, y, link="learnt", n_trees=75, n_burn=1000, n_chains=1)
        found.append(coverage_and_width(model.predict_dist(X_new), truth_of(X_new, "skewed")))
    # The link, the marginal and the trees spend about half of so few degrees of freedom.
    assert_covers_on_average(found, n_rows / 2, widening)


class Peeking:
    """A term that has seen every training row's score, and so leaves those rows no noise."""

    columns = (0,)

    def learn(self, data):
        seen = data.weights > 0
        order = np.argsort(data.X[seen, 0])
        return {"x": data.X[seen, 0][order], "z": data.scores[seen][order]}

    def effects(self, constants, X):
        return {"peeking": Basis(np.interp(X, constants["x"], constants["z"]))}


def test_a_stack_says_when_its_intervals_miss_the_held_out_rows():
    stack = Stack([{}, {"n_trees": 5}])
    trust = fit(X, Y, copula=stack, terms=[Peeking()]).summary()["Trust"]
    assert "held-out" in trust and "covered only" in trust
    assert "held-out" not in fit(X, Y, copula=stack).summary()["Trust"]


def test_few_rows_of_noise_lean_to_the_plainest_model():
    stack = Stack([{"link": "learnt"}, {}])
    plain = [
        fit(X[:40], noise, copula=stack, n_burn=50, n_draws=20).models_["weight"][1]
        for noise in np.random.default_rng(0).standard_normal((9, 40))
    ]
    assert np.median(plain) > 0.65


@pytest.mark.parametrize(("n_rows", "share"), [(40, 0.74), (200, 0.5)])
def test_few_rows_lean_to_the_plainest_model(n_rows, share, monkeypatch):
    """Where the held-out rows cannot tell the two apart."""
    monkeypatch.setattr("cpbart._model.stacking.least_crps", lambda *_: np.array([0.5, 0.5]))
    stack = Stack([{"link": "learnt"}, {}])
    model = fit(X[:n_rows], Y[:n_rows], copula=stack, n_burn=50, n_draws=20)
    assert model.models_["weight"][1] == pytest.approx(share)


def test_a_model_that_spills_between_two_modes_loses_its_weight(monkeypatch):
    monkeypatch.setattr("cpbart._model.fitting.stack_shares", lambda *_: ([0.5, 0.5], None))
    X, y = table(n=1200)
    is_far = np.arange(1200) % 80 == 0
    stack = Stack([{"link": "learnt"}, {}])
    model = fit(np.c_[X, is_far], y + 30 * is_far, copula=stack, n_burn=600, n_trees=75)
    assert model.models_["weight"] == [1, 0]
