"""Bad input to an estimator or a predictive gets an error or a warning that names it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.model_selection import GridSearchCV

import cpbart
from cpbart import CPBART, CPBARTClassifier, ExtrapolationWarning, JointCPBART, censored
from cpbart.copulas import Heteroscedastic, Noise, draw_c
from cpbart.terms import Linear
from helpers import SHORT, fit, table
from own_code import Variant, draw_trees

X, Y = table(n=120)
TINY = {"n_burn": 10, "n_draws": 10}
BOTH = np.c_[np.exp(Y), np.sin(9 * Y)]


@pytest.fixture(scope="module")
def model():
    return fit(X, Y, **TINY)


@pytest.fixture(scope="module")
def joint():
    return fit(X, BOTH, None, JointCPBART, **TINY)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.to_arviz(X), "both X and y"),
        (lambda m: setattr(m, "feature_names_in_", ["a", "b", "c"]), "only be set to None"),
        (lambda m: m.score(X, censored(Y, np.inf)), "no two rows whose order is known"),
        (lambda m: len(m.predict_dist(X)[0]), "one row's distribution"),
        (lambda m: m.predict_dist(X)[[[0, 1]]], "Index with a position"),
        (lambda m: m.predict_dist(X).cdf(np.datetime64("2026-01-01")), "y must.*dates"),
        (lambda m: m.predict_dist(X[:2]).cdf(np.ma.array([0.0, 1], mask=[0, 1])), "y contains NaN"),
    ],
)
def test_a_bad_question_is_named(model, call, message):
    with pytest.raises((TypeError, ValueError, IndexError), match=message):
        call(model)


def test_a_joint_model_names_responses_of_another_shape_or_past_a_bound(joint):
    with pytest.raises(ValueError, match="X has 5 rows and y has 120"):
        joint.score(X[:5], BOTH)
    with pytest.raises(ValueError, match=r"Y must have shape \(5, 2\)"):
        joint.predict_dist(X[:5]).logpdf(BOTH)
    with pytest.warns(UserWarning, match="past the bound of 0"):
        assert joint.predict_dist(X[:1]).logpdf([[-1.0, 0.0]]) == -np.inf


@pytest.mark.parametrize(
    ("low", "high", "message"),
    [
        ([0, np.nan], 1, "low contains NaN, at row 1"),
        (0, [1, 1e200], "high contains a value over"),
        ([0, 1], [1, 2, 3], "one value a row"),
    ],
)
def test_bad_intervals_are_named(low, high, message):
    with pytest.raises(ValueError, match=message):
        censored(low, high)


LEVELS = pd.DataFrame({"town": [f"t{k % 60}" for k in range(120)]})
FITS = {
    "boolean field for the event": (X, np.zeros(120, "f8,f8,f8"), {}),
    "no known value": (X, censored(np.full(120, -np.inf), np.inf), {}),
    "from -inf to -1 .row 0., which is outside the support": (
        X,
        censored(np.r_[-np.inf, BOTH[1:, 0]], np.r_[-1, BOTH[1:, 0]]),
        {"marginal": stats.expon()},
    ),
    "would turn 120 rows into 12,000,000": (
        X,
        Y.round(),
        {"sample_weight": np.full(120, 1e5), "weighting": "counts"},
    ),
    "at most 50 levels in a column, and 'town' has 60": (LEVELS, Y, {"terms": [Linear(["town"])]}),
    "response 1 of y has no known value": (X, np.c_[Y, Y * np.nan], {"estimator": JointCPBART}),
    "120 classes, and the limit": (X, np.arange(120), {"estimator": CPBARTClassifier}),
}


@pytest.mark.parametrize("message", FITS)
def test_a_fit_that_cannot_be_made_says_why(message):
    X, y, settings = FITS[message]
    with pytest.raises(ValueError, match=message):
        fit(X, y, **settings, **TINY)


def test_a_search_sets_the_arguments_of_a_copula():
    model = CPBART(copula=Heteroscedastic(), **{**SHORT, **TINY})
    search = GridSearchCV(model, {"copula__n_variance_trees": [3]}, cv=2).fit(X, Y)
    direct = fit(X, Y, copula=Heteroscedastic(n_variance_trees=3), **TINY)
    assert_array_equal(search.predict(X[:3]), direct.predict(X[:3]))
    assert model.copula == Heteroscedastic()
    with pytest.raises(ValueError, match="Invalid parameter 'trees'"):
        model.set_params(copula__trees=3)


def test_a_frame_of_no_rows_has_no_probabilities():
    frame = pd.DataFrame(X, columns=list("abc"))
    classifier = fit(frame, np.digitize(Y, [0, 1]), None, CPBARTClassifier, **TINY)
    assert classifier.predict_proba(frame[:0]).shape == (0, 3)


def test_a_linear_term_passes_over_a_column_that_is_never_known():
    with_empty = np.c_[X, np.full(120, np.nan)]
    draws = fit(with_empty, Y, terms=[Linear()], **TINY).posterior_["linear"]
    assert np.isfinite(draws).all() and draws[..., 0].mean() > 0


def test_what_is_predicted_prints_its_size(model, joint):
    dist = model.predict_dist(X[:5], "plugin")
    assert repr(dist) == "<Predictive for 5 rows, method='plugin'>"
    assert "one row" in repr(dist[0])
    assert repr(dist.draws) == "<20 draws for 5 rows>"
    assert repr(joint.predict_dist(X[:5])) == "<JointPredictive of 2 responses for 5 rows>"
    assert f"to {model.unique_times_[-1]:g}>" in repr(model.predict_survival_function(X[:1])[0])
    assert {*cpbart.__all__, "plot"} < set(dir(cpbart))
    assert cpbart.__version__[0].isdigit()


def test_a_restricted_mean_says_when_its_limit_is_past_the_last_event():
    dist = fit(X, censored(Y.clip(max=1), np.where(Y < 1, Y, np.inf)), **TINY).predict_dist(X[:2])
    with pytest.warns(ExtrapolationWarning, match="limit is past the last event"):
        dist.restricted_mean(3)


def test_a_mean_that_the_marginal_lacks_is_given_with_a_warning():
    """Each row's normal score has a variance below 1, so its tail is lighter than Cauchy's."""
    y = stats.cauchy.ppf(stats.norm.cdf(np.sqrt(3) * X[:, 0] * 0.97 + 0.2 * np.sin(99 * Y)))
    dist = fit(X, y, marginal=stats.cauchy()).predict_dist(X[:2])
    with pytest.warns(RuntimeWarning, match="The marginal has no finite mean"):
        assert_allclose(dist.draws.mean().mean(axis=0), dist.mean(), rtol=0.01)


def test_more_rows_than_a_leaf_can_count_are_refused(monkeypatch):
    monkeypatch.setattr("cpbart._sampler.limits.MAX_ROWS", 100)
    with pytest.raises(ValueError, match="X has 120 rows; the limit is 100"):
        fit(X, Y)


def test_a_date_that_was_a_level_is_found_without_its_midnight():
    days = pd.date_range("2025-06-11", periods=3)[np.arange(120) % 3]
    model = fit(pd.DataFrame({"day": pd.Categorical(days)}), Y + days.day, **TINY)
    written, kept = (
        pd.DataFrame({"day": own[:3]}) for own in (days.strftime("%Y-%m-%d"), pd.Categorical(days))
    )
    assert_array_equal(model.predict(written), model.predict(kept))


@pytest.mark.parametrize("copula", ["gaussian", "skew_normal"])
@pytest.mark.parametrize("settings", [{}, {"link": "learnt"}, {"terms": [Linear()]}])
def test_a_prior_that_pushes_c_out_of_its_range_stops_at_the_edge(copula, settings):
    c = fit(X, Y, copula=copula, b=1e11, **settings).posterior_["c"]
    assert 10 < np.log(SHORT["n_trees"] * c.max()) <= 16


def test_a_learnt_link_leaves_a_fixed_c_alone():
    assert (fit(X, Y, link="learnt", c=0.05).posterior_["c"] == 0.05).all()


def test_a_record_that_never_moves_has_converged():
    model = fit(X, Y, copula=Variant(Noise(), draw_trees, draw_c, lambda _: {"one": 1.0}), **TINY)
    assert (model.diagnostics().rhat["one"], model.diagnostics().ess["one"]) == (1, 20)


def test_an_empty_column_is_reported_without_values_and_an_empty_response_is_refused():
    columns = fit(np.c_[X, np.full(120, np.nan)], Y, **TINY).columns_
    assert [columns[key][-1] for key in ("kind", "gaps", "values")] == ["empty", 1, ""]
    with pytest.raises(ValueError, match="y has no rows"):
        fit(X, [])
