from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.utils.estimator_checks import parametrize_with_checks

import helpers
from cpbart import CPBARTClassifier
from cpbart._predictive.classes import class_probabilities

fit = partial(helpers.fit, estimator=CPBARTClassifier, n_draws=300)  # bands need draws
X, LATENT = helpers.table(n=900)
X_NEW = helpers.table(n=300, seed=1)[0]
MEANS = X_NEW[:, 0] + 0.5 * (X_NEW[:, 1] > 0)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:sample_weight holds whole numbers")
@parametrize_with_checks(
    [CPBARTClassifier(n_trees=10, n_burn=40, n_draws=20, n_chains=1, random_state=0)],
    expected_failed_checks=lambda _: helpers.EXCUSED,
)
def test_scikit_learn_rules(estimator, check):
    check(estimator)


def assert_probabilities(model, truth):
    probabilities = model.predict_proba(X_NEW)
    assert_allclose(probabilities.sum(axis=1), 1)
    assert np.abs(probabilities - truth).mean() < 0.05
    assert_array_equal(model.predict(X_NEW), model.classes_[probabilities.argmax(axis=1)])


def test_two_classes():
    above = stats.norm.sf(0, MEANS, 0.6)
    assert_probabilities(fit(X, LATENT > 0), np.c_[1 - above, above])


def test_ordered_classes():
    model = fit(X, pd.Series(pd.cut(LATENT, [-9, 0, 0.7, 9], labels=["low", "mid", "high"])))
    truth = np.diff(stats.norm.cdf([-9, 0, 0.7, 9], MEANS[:, None], 0.6))
    assert list(model.classes_) == ["high", "low", "mid"]
    assert model.summary()["Classes"] == "low < mid < high"
    assert_probabilities(model, truth[:, [2, 0, 1]])


def test_unordered_classes():
    rng = np.random.default_rng(3)
    labels = np.array(list("abc"))[np.argmax(2 * X + rng.standard_normal(X.shape), axis=1)]
    assert_probabilities(fit(X, labels), class_probabilities(2 * X_NEW))


def classes_of(kind, X, rng):
    """Labels for these rows, and the true probabilities from which they were drawn."""
    if kind == "unordered":
        truth = class_probabilities(2 * X)
    else:
        cuts = [-9, 0, 9] if kind == "two" else [-9, 0, 0.7, 9]
        truth = np.diff(helpers.truth_of(X).cdf(np.array(cuts)[:, None]).T)
    codes = (rng.random((len(X), 1)) > truth.cumsum(axis=1)[:, :-1]).sum(axis=1)
    return pd.Series(pd.Categorical(codes, ordered=kind == "ordered")), truth


def judged_bands(kind, n_tables, n_new, n_draws):
    """The coverage of 95% bands, and the error that they claim over the error that is made."""
    found = []
    for seed in range(n_tables):
        rng = np.random.default_rng(seed)
        X = rng.uniform(-1, 1, (900 + n_new, 3))
        labels, truth = classes_of(kind, X, rng)
        model = fit(X[:900], labels[:900], n_draws=n_draws)
        low, high = model.predict_proba_band(X[900:])
        is_inside = (low <= truth[900:]) & (truth[900:] <= high)
        errors = model.predict_proba(X[900:]) - truth[900:]
        found.append([is_inside.mean(), np.mean(((high - low) / 3.92) ** 2), np.mean(errors**2)])
    coverage, claimed, made = np.mean(found, axis=0)
    return coverage, np.sqrt(claimed / made)


@pytest.mark.parametrize("kind", ["two", "ordered"])
def test_bands_cover_and_are_as_wide_as_the_errors(kind):
    coverage, width = judged_bands(kind, n_tables=16, n_new=200, n_draws=500)
    # From one table to the next, they vary by 0.05 and 0.25.
    assert coverage == pytest.approx(0.95, abs=3.3 * 0.05 / 4)
    assert width == pytest.approx(1.1, abs=3.3 * 0.25 / 4)


def test_bands_of_unordered_classes_err_on_the_wide_side():
    coverage, width = judged_bands("unordered", n_tables=8, n_new=50, n_draws=150)
    # The true utilities are straight lines, and the bands allow for trees on top of them.
    assert coverage > 0.95
    assert 1 < width < 1.9


@pytest.mark.parametrize("kind", ["two", "unordered"])
def test_bands_of_large_groups_have_the_binomial_width(kind):
    groups = np.array([[-0.4, 0, 0], [0, -0.3, 0.2], [0.1, 0.3, 0]])
    X = np.repeat(groups, 400, axis=0)
    labels = classes_of(kind, X, np.random.default_rng(0))[0]
    low, high = fit(X, labels, n_draws=1000).predict_proba_band(groups, level=0.9)
    shares = pd.crosstab(X[:, 0], labels, normalize="index").to_numpy()
    errors = np.sqrt(shares * (1 - shares) / 400)
    assert (np.abs((low + high) / 2 - shares) < errors).all()
    # The draws give the mean of the widths to about 2.5%.
    assert np.mean((high - low) / (2 * 1.645 * errors)) == pytest.approx(1, abs=0.08)


def test_the_probabilities_of_competing_classes():
    means = np.array([0.3, -1, 1.2, 0])
    noise = np.random.default_rng(0).standard_normal((200_000, 4))
    wins = np.argmax(means + noise, axis=1)[:, None] == np.arange(4)
    helpers.assert_means(wins, class_probabilities(means))


@pytest.mark.parametrize("weighting", ["auto", "counts", "relative"])
def test_class_weights_multiply_the_odds_of_weighted_rows(weighting):
    rng = np.random.default_rng(0)
    is_above = LATENT > 0.5
    weights = rng.uniform(0.5, 1.5, 900) * np.where(is_above, 0.5, 1)
    model = fit(X, is_above, weights, class_weight={True: 6}, weighting=weighting)
    tilted = weights * np.where(is_above, 6, 1)
    share = np.average(model.predict_proba(X)[:, 1], weights=tilted)
    # The fit has seen these very rows, so only the draws' error of about 0.001 is left.
    assert share == pytest.approx(np.average(is_above, weights=tilted), abs=0.005)


@pytest.mark.parametrize("n_common", [1, 2])
@pytest.mark.parametrize("n_rare", [1, 9])
def test_a_rare_class_keeps_its_share(n_rare, n_common):
    labels = np.where(np.arange(900) < n_rare, 9, (LATENT > 0) * (n_common - 1))
    share = fit(X, labels).predict_proba(X)[:, -1].mean()
    assert 0.5 * n_rare < 900 * share < 1.5 * n_rare + 2


@pytest.mark.parametrize(
    ("labels", "message"),
    [(["a"] * 900, "one class"), (LATENT, "continuous"), ([None, 1, 2] * 300, "missing label")],
)
def test_bad_labels_are_named(labels, message):
    with pytest.raises(ValueError, match=message):
        fit(X, labels)
