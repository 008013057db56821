import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from cpbart._forest.forests import _binned
from cpbart._forest.priors import VariancePrior
from cpbart._predictive.posterior import evaluate
from cpbart._sampler.state import ChainState
from cpbart.copulas import MeanForest, VarianceForest
from helpers import assert_means, fit, table


def mixed_table(n=700):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((n, 2)), columns=["a", "b"])
    X["gaps"] = np.where(rng.random(n) < 0.2, np.nan, rng.random(n))
    X["level"] = pd.Categorical(rng.integers(40, size=n))
    y = 6 * np.sin(9 * X.a) * np.cos(7 * X.b) + 3 * X.gaps.isna() + X.level.cat.codes % 3
    return X, y.to_numpy() + rng.standard_normal(n) * (0.3 + X.a.to_numpy())


def route(nodes, codes):
    """Each row's leaf node in each tree, from the rules alone."""
    at = np.repeat(np.arange(nodes["tree"].max() + 1)[:, None], codes.shape[1], axis=1)
    while (inner := nodes["left"][at] >= 0).any():
        left = nodes["left_bins"][at, codes[nodes["column"][at], np.arange(codes.shape[1])]]
        at = np.where(inner, np.where(left, nodes["left"][at], nodes["right"][at]), at)
    return at


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("kind", ["mean", "deep", "weighted", "variance"])
def test_caches_match_a_recomputation_after_a_long_run(kind):
    X, y = mixed_table()
    weights = np.random.default_rng(1).gamma(1, size=len(y)) if kind == "weighted" else None
    make = VarianceForest if kind == "variance" else MeanForest
    forest = make(X, n_trees=2 if kind == "deep" else 10, random_state=0)
    for _ in range(64 * 30 + 63):  # ends as far from a rebuild as can be
        forest.sweep(y) if kind == "variance" else forest.sweep(
            y * (10 if kind == "deep" else 1), 9.0, weights
        )
    nodes, compiled = forest.nodes, forest._compiled
    leaves = route(nodes, _binned(X)[0].take(slice(None)))
    assert_array_equal(forest.leaf_indices, nodes["leaf"][leaves])
    assert_allclose(forest.fitted, nodes["value"][leaves].sum(axis=0), atol=2e-4)
    sizes = np.concatenate([np.bincount(labels) for labels in forest.leaf_indices])
    assert_array_equal(compiled.nodes.leaves()[1], sizes)
    assert sizes.min() >= 1
    split = nodes["column"][nodes["left"] >= 0]
    assert_array_equal(
        compiled.nodes.count_splits(X.shape[1]), np.bincount(split, None, X.shape[1])
    )
    assert kind != "deep" or compiled.nodes.n_leaves().max() == 64


@pytest.mark.usefixtures("instruction_set")
def test_replayed_draws_end_at_the_chains_last_state():
    X, y = mixed_table()
    model = fit(X, y, copula="heteroscedastic", thin=3, n_chains=1)
    run = model._fitted.models[0]
    chain = ChainState.from_saved(run.chains[0], run.input)
    assert list(chain.forests) == ["mean", "variance"]
    replayed = evaluate(run.posterior, run.input.rows(slice(None)))
    for values, forest in zip(replayed, chain.forests.values(), strict=True):
        assert_allclose(values[0, -1], forest.fitted, atol=1e-4)


def test_importance_is_the_share_of_variation_explained():
    rng = np.random.default_rng(0)
    X = rng.integers(2, size=(2000, 3))
    y = 2 * X[:, 0] + X[:, 1] + 0.3 * rng.standard_normal(2000)
    model = fit(X, y, marginal=stats.norm, n_trees=1)
    assert_allclose(model.feature_importances_, [0.8, 0.2, 0], atol=0.02)


def test_variance_leaves_follow_their_conjugate_posterior():
    rng = np.random.default_rng(0)
    target, weights = rng.normal(0, 2, 12), rng.integers(1, 4, 12)
    forest = VarianceForest(np.zeros((12, 1)), n_trees=1, variance_spread=0.5, random_state=0)
    draws = []
    for _ in range(8000):
        forest.sweep(target, weights)
        draws.append(forest.fitted[0])
    prior = VariancePrior(1, 0.5)
    assert special.polygamma(1, prior.shape) == pytest.approx(0.5)
    posterior = stats.gamma(
        prior.shape + weights.sum() / 2, scale=1 / (prior.rate + weights @ target**2 / 2)
    )
    assert_means(np.exp(-np.array(draws)), posterior.mean())


def test_arrays_are_read_only_and_detached():
    X, y = table()
    forest = MeanForest(X, n_trees=3, random_state=0)
    forest.sweep(y, 1.0)
    fitted, before = forest.fitted, forest.fitted.copy()
    for array in (fitted, forest.nodes, forest.leaf_indices):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = array[1]
    labels = forest.leaf_indices
    labels.flags.writeable = True
    labels[:] = 255
    forest.sweep(y, 1.0)
    assert_array_equal(fitted, before)
    assert forest.leaf_indices.max() < 64


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ((np.zeros(5), 1.0), "target"),
        ((np.zeros((200, 1)), 1.0), "target"),
        ((np.full(200, np.nan), 1.0), "target"),
        ((np.full(200, 1e300), 1.0), "target"),
        ((None, 1.0), "target"),
        ((["a"] * 200, 1.0), "target"),
        ((np.zeros(200), 0.0), "c "),
        ((np.zeros(200), np.nan), "c "),
        ((np.zeros(200), 1.0, -np.ones(200)), "weights"),
        ((np.zeros(200), 1.0, np.full(200, np.inf)), "weights"),
        ((np.zeros(200), 1.0, np.ones(3)), "weights"),
        ((np.zeros(200), 1.0, -1.0), "weight"),
    ],
)
def test_misuse_is_an_error_and_leaves_the_forest_usable(arguments, name):
    X, y = table()
    forest = MeanForest(X, n_trees=3, random_state=0)
    with pytest.raises(ValueError, match=name):
        forest.sweep(*arguments)
    forest.sweep(y, 1.0)
    assert np.isfinite(forest.fitted).all()


@pytest.mark.parametrize("size", [0.0, 1e-12, 1e12])
def test_extreme_input_stays_finite(size):
    X, y = table()
    mean, variance = MeanForest(X, n_trees=5, random_state=0), VarianceForest(X, random_state=0)
    for k in range(100):
        weights = np.where(X[:, k % 3] > 0, size, 1.0)
        mean.sweep(y * size, 10.0 ** (k % 29 - 14), weights)
        variance.sweep(y * size, weights)
    assert np.isfinite([mean.fitted, variance.fitted]).all()


def test_a_forest_in_mid_sweep_refuses_another_thread():
    X, y = table(n=50_000)
    forest = MeanForest(X, random_state=0)
    outcomes = []

    def sweep_until_one_is_refused():
        while "refused" not in outcomes and len(outcomes) < 5000:
            try:
                forest.sweep(y, 0.1)
                outcomes.append("swept")
            except RuntimeError:
                outcomes.append("refused")

    threads = [threading.Thread(target=sweep_until_one_is_refused) for _ in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert "refused" in outcomes
    assert forest._compiled.n_sweeps == outcomes.count("swept")
