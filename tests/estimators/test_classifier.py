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
    low, high = model.predict_proba_band(X_NEW)
    assert_allclose(probabilities.sum(axis=1), 1)
    assert np.abs(probabilities - truth).mean() < 0.05
    assert np.mean((low <= truth) & (truth <= high)) > 0.75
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


def test_the_probabilities_of_competing_classes():
    means = np.array([0.3, -1, 1.2, 0])
    noise = np.random.default_rng(0).standard_normal((200_000, 4))
    wins = np.argmax(means + noise, axis=1)[:, None] == np.arange(4)
    helpers.assert_means(wins, class_probabilities(means))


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
