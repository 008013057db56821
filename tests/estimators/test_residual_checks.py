"""What `fit` and `summary` say of the residuals, and that their advice works."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from cpbart import CPBART, ExtrapolationWarning, JointCPBART, censored
from cpbart._model.column_misfit import Residuals, _noise_ratio
from cpbart._model.missing import _warn_of_drift
from cpbart._noise.link import STANDARD_NORMAL
from cpbart.copulas import Stack
from cpbart.terms import Linear
from helpers import assert_covers, fit, table

SETTINGS = {"n_trees": 30, "n_burn": 300, "n_draws": 100, "n_chains": 2, "random_state": 0}


def trial(ratio, n=1200, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"age": rng.normal(size=n), "arm": rng.choice(["control", "treated"], n)})
    return X, 0.5 * X.age + np.where(X.arm == "treated", ratio, 1) * rng.normal(size=n)


def trust(*data, **settings):
    return fit(*data, **{**SETTINGS, **settings}).summary()["Trust"]


@pytest.mark.parametrize("ratio", [0.5, 1.3, 3])
def test_the_ratio_of_two_spreads_is_recovered(ratio):
    normals = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    levels = [stats.norm.cdf(scale * normals)[None] for scale in (0.8, 0.8 * ratio)]
    means = [Residuals.of(u, u, np.ones(4000)).means[1].mean() for u in levels]
    assert _noise_ratio(np.array(means)) == pytest.approx(ratio, rel=1e-3)


@pytest.mark.parametrize("is_censored", [False, True])
def test_a_spread_that_depends_on_a_column_is_named_and_auto_mends_it(is_censored):
    X, y = trial(2.2)
    seen = censored(y.clip(upper=0.8), np.where(y < 0.8, y, np.inf)) if is_censored else y
    with pytest.warns(UserWarning, match="as large where 'arm' is 'treated'.*copula='auto'"):
        CPBART(**SETTINGS).fit(X, seen)
    model = CPBART(copula="auto", **SETTINGS).fit(X, seen)
    assert "fits badly" not in model.summary()["Trust"]
    if not is_censored:
        X_new = trial(2.2, seed=1)[0]
        is_treated = X_new.arm == "treated"
        dist = model.predict_dist(X_new)
        truth = stats.norm(0.5 * X_new.age[is_treated], 2.2)
        assert_covers(dist[is_treated.to_numpy()], truth, len(y) / 2)
        # The stack's models of one spread keep some weight, which widens the calm arm.
        assert 1.5 < dist.std()[is_treated].mean() / dist.std()[~is_treated].mean() < 2.4


@pytest.mark.parametrize("ratio", [2.2, 10])
def test_auto_gives_each_arm_intervals_of_its_own_width(ratio):
    X, y = trial(ratio)
    model = CPBART(copula="auto", **SETTINGS).fit(X, y)
    for arm, sd in (("control", 1), ("treated", ratio)):
        own = X[X.arm == arm]
        truth = stats.norm(0.5 * own.age, sd)
        assert_covers(model.predict_dist(own), truth, len(own), widening=1.02)


def test_a_mild_difference_shows_only_in_the_summary():
    model = CPBART(**SETTINGS).fit(*trial(1.3, n=2000))
    assert "only roughly" in model.summary()["Trust"]
    assert "copula='auto'" in model.summary()["Trust"]


@pytest.mark.parametrize("kind", ["normal", "zeros", "counts", "skewed"])
def test_a_right_model_is_not_accused(kind):
    assert "fits" not in trust(*table(kind, 1500))


def test_a_shape_that_depends_on_a_column_is_named():
    X, y = trial(1, n=2000)
    skewed = np.where(X.arm == "treated", np.random.default_rng(1).exponential(size=2000) - 1, y)
    assert "another shape where 'arm'" in trust(X, skewed)


def test_stacks_and_several_responses_are_checked_too():
    X, y = trial(2.2)
    stack = Stack([{"n_trees": 20}, {"copula": "student_t"}])
    assert "No model of the stack mends that" in trust(X, y, copula=stack)
    Y = pd.DataFrame({"calm": trial(1, seed=1)[1], "wild": y})
    assert "for the response 'wild'" in trust(X, Y, estimator=JointCPBART)


def test_a_stack_that_is_still_burning_in_says_so():
    X, _ = table(n=1500)
    stack = Stack([{"link": "learnt"}, {"copula": "heteroscedastic"}])
    assert "still climbing" in trust(X, np.sin(5 * X).sum(axis=1), copula=stack, n_burn=5)


def test_only_what_was_checked_is_claimed():
    longer = {"n_draws": 600, "n_burn": 200}
    assert "chains agree" in trust(*table(), **longer)
    assert "chains agree" not in trust(*table(), copula=Stack([{}, {"beta": 1}]), **longer)
    assert "were not checked" in trust(*table(n=40), n_draws=2500)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_trend_that_the_marginal_bends_warns_and_the_remedy_works():
    X = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=640)})
    y = 0.05 * np.arange(640) + np.random.default_rng(0).normal(size=640)
    with pytest.warns(UserWarning, match="bend along 'day'.*scipy.stats.norm"):
        named = CPBART(terms=[Linear(["day"])], **{**SETTINGS, "n_burn": 900}).fit(X[:600], y[:600])
    for model in (named, fit(X[:600], y[:600], terms=[Linear()])):
        with pytest.warns(ExtrapolationWarning, match="scipy.stats.norm"):
            model.predict(X[601:602])
    straight = CPBART(terms=[Linear(["day"])], marginal=stats.norm, **SETTINGS)
    means = straight.fit(X[:600], y[:600]).predict(X[600:])
    assert means == pytest.approx(0.05 * np.arange(600, 640), abs=0.35)  # 4 standard errors


def test_a_spread_that_goes_with_a_missing_value_is_named():
    X, y = trial(3)
    X = X.assign(arm=np.where(X.arm == "treated", np.nan, 1.0))
    assert "as large where 'arm' is missing as where it is known" in trust(X, y)


def test_a_response_without_noise_is_reported():
    X = np.random.default_rng(0).random((80, 2))
    assert "almost no residual" in trust(X, X.sum(axis=1), n_trees=75, n_burn=500)


def test_a_pool_whose_spread_is_badly_wrong_keeps_only_its_variance_forests(monkeypatch):
    monkeypatch.setattr("cpbart._model.fitting.stack_shares", lambda *_: ([0.1, 0.9], None))
    stack = Stack([{"copula": "heteroscedastic"}, {"copula": "gaussian"}])
    model = fit(*trial(4), copula=stack, **SETTINGS)
    assert model.models_["weight"] == [1, 0]
    assert not any(name.startswith("model 1") for name in model.diagnostics().rhat)


def test_a_trend_in_a_column_that_is_never_known_has_no_residuals_to_bend():
    X, y = trial(1, n=200)
    assert "bend" not in trust(X.assign(dose=np.nan), y, terms=[Linear(["age", "dose"])])


def test_filled_entries_that_still_drift_are_reported_and_steady_ones_are_not():
    steady = np.random.default_rng(0).standard_normal((2, 10, 400))
    _warn_of_drift(STANDARD_NORMAL, steady[0], steady[1], 0.8, "'y'")
    with pytest.warns(ConvergenceWarning, match="'y', which is missing in 80%.*Raise n_burn"):
        _warn_of_drift(STANDARD_NORMAL, steady[0], steady[1] + 0.5, 0.8, "'y'")
