"""Burn-in on a doubling sample of the rows. The tests lower the sizes at which it begins."""

import gc
import pickle
import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cpbart import CPBART, CPBARTClassifier, JointCPBART, censored
from cpbart._model import fitting, sampling
from cpbart._sampler import chain_run, runner, warm_start
from cpbart.copulas import Noise, Stack, draw_c
from cpbart.terms import Forest, Groups, Linear, Monotone, Smooth
from helpers import assert_covers, fit, table, truth_of
from own_code import Variant, draw_trees

X, Y = table(n=1600)
X[:, 2] = np.arange(1600) % 200
X_NEW = table(n=500, seed=1)[0]
X_NEW[:, 2] = np.arange(500) % 200
CASES = {
    "plain": (CPBART, Y, {}),
    "atoms": (CPBART, Y.clip(0), {"copula": "student_t", "sparse": True}),
    "terms": (CPBART, Y, {"terms": [Groups(2), Linear(), Smooth()], "link": "learnt"}),
    "shaped": (CPBART, Y, {"terms": [Forest(1, n_trees=3), Monotone(0)]}),
    "variance": (
        CPBART,
        censored(Y, np.where(X[:, 2] < 9, np.inf, Y)),
        {"copula": "heteroscedastic"},
    ),
    "joint": (JointCPBART, np.c_[Y, Y + np.sin(99 * Y)], {}),
    "classes": (CPBARTClassifier, np.digitize(Y, [0, 0.7]), {}),
}


@pytest.fixture
def sizes(monkeypatch):
    """The numbers of rows that the chains move on to."""
    monkeypatch.setattr(sampling, "MIN_TABLE_ROWS", 400)
    monkeypatch.setattr(warm_start, "MIN_SAMPLE_ROWS", 100)
    seen = []
    move = warm_start.moved_to

    def watched(chain, given):
        seen.append(given.bins.n_rows)
        return move(chain, given)

    monkeypatch.setattr(warm_start, "moved_to", watched)
    return seen


def test_the_sample_doubles_and_the_fit_is_calibrated(sizes):
    model = fit(X, Y, n_chains=1)
    assert_allclose(sizes, [400, 800, 1600], rtol=0.15)
    assert_covers(model.predict_dist(X_NEW), truth_of(X_NEW), len(Y), widening=1.01)


def test_chains_share_a_sample_and_then_let_it_go(sizes, monkeypatch):
    move, tables = warm_start.moved_to, []

    def watched(chain, given):
        tables.append(given.bins)
        return move(chain, given)

    monkeypatch.setattr(warm_start, "moved_to", watched)
    fit(X, Y, n_chains=2, n_burn=32, n_draws=2)
    assert (len(tables), len(set(tables))) == (6, 3)
    whole = weakref.ref(tables[-1])
    tables.clear()
    gc.collect()
    assert whole() is None


def test_the_fitted_values_follow_the_trees_onto_more_rows(sizes, monkeypatch):
    move = warm_start.moved_to

    def checked(chain, given):
        moved = move(chain, given)
        assert np.isin(chain.location.fitted.round(2), moved.location.fitted.round(2)).mean() > 0.9
        assert np.corrcoef(moved.location.fitted, moved.scores)[0, 1] > 0.5
        return moved

    monkeypatch.setattr(warm_start, "moved_to", checked)
    fit(X, Y, terms=[Linear()], n_chains=1)
    assert len(sizes) == 3


def test_a_users_step_sees_every_row_from_the_start(sizes):
    fit(X, Y, copula=Variant(Noise(), draw_trees, draw_c))
    assert not sizes


@pytest.mark.parametrize("name", CASES)
def test_a_chain_may_travel_after_any_sweep(name, sizes, monkeypatch):
    estimator, y, settings = CASES[name]
    settings = {"n_burn": 32, "n_draws": 3, "n_chains": 1, "n_jobs": 1, **settings}
    settings["weighting"] = "relative"
    weights = 1 + np.arange(1600) % 3
    at_home = fit(X, y, weights, estimator, **settings)
    advance = chain_run.ChainRun.advance

    def after_a_journey(self, seconds):
        vars(self).update(vars(pickle.loads(pickle.dumps(self))))
        return advance(self, 0)

    monkeypatch.setattr(chain_run.ChainRun, "advance", after_a_journey)
    travelled = fit(X, y, weights, estimator, **settings)
    assert sizes[-1] >= 1600
    assert_array_equal(travelled.posterior_["c"], at_home.posterior_["c"])


def test_chains_and_models_share_a_terms_features(sizes, monkeypatch):
    made = []
    effects = Linear.effects

    def watched(self, constants, X):
        made.append(len(X))
        return effects(self, constants, X)

    monkeypatch.setattr(Linear, "effects", watched)
    # One sweep in a segment, so that the chains keep in step.
    monkeypatch.setattr(runner, "_SEGMENT_SECONDS", 0)
    monkeypatch.setattr(fitting, "stack_shares", lambda *_: ([0.5, 0.5], None))
    monkeypatch.setattr(fitting, "without_wrong_models", lambda fit, binner: fit)
    monkeypatch.setattr(fitting, "adjusted", lambda fit: fit)
    stack = Stack([{"copula": "gaussian"}, {"copula": "student_t"}])
    fit(X, Y, copula=stack, terms=[Linear()], n_chains=4, n_burn=32, n_draws=3)
    assert len(sizes) == 3 * 4
    assert_allclose(sorted(n for n in made if n > 100), [200, 400, 800, 1600], rtol=0.15)
