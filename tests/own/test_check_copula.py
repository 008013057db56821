"""`check_copula` against the mistakes that an author is likely to make."""

import random

import numpy as np
import pytest

from cpbart.copulas import MeanForest, Noise, StudentT, draw_c, draw_shape, standard_gamma
from cpbart.terms import Basis
from cpbart.testing import check_copula
from helpers import fit, table
from own_code import LearnsOntoItself, Variant, Wave, draw_trees

N_SWEEPS = 2000
NORMAL = Noise()
T4 = Noise(lambda e: -2.5 * np.log1p(e**2 / 4))


def copies(chain):
    return 1.0 if chain.weights is None else chain.weights


def t_step(shape=2.5, rng=lambda chain: chain.rng, weigh=copies):
    def step(chain):
        v = chain.pseudo_response()
        rates = 2 + (v - chain.mean_forest.fitted) ** 2 / 2
        precisions = standard_gamma(rng(chain), shape, len(v)) / rates
        chain.mean_forest.sweep(v, chain.c, weigh(chain) * precisions)

    return step


def t_copula(**changes):
    return Variant(T4, t_step(**changes), draw_c)


def normal_copula(step):
    return Variant(NORMAL, step, draw_c)


class KeepsAGenerator:
    noise = T4

    def __init__(self):
        self.rng = np.random.default_rng(0)

    def steps(self):
        return [t_step(rng=lambda _: self.rng), draw_c]


class CountsItsSweeps:
    noise = NORMAL
    count = 0

    def steps(self):
        return [draw_trees, self.now_and_then]

    def now_and_then(self, chain):
        self.count += 1
        if self.count % 7 == 0:
            draw_c(chain)


def without_row_latents(copula):
    copula.has_row_latents = False
    return copula


def ignores_a_fixed_c(chain):
    if chain.c_prior is None:
        chain.c = 0.2
    draw_c(chain)


def keeps_a_forest(chain):
    chain.memory.setdefault("tau", MeanForest(chain.X, n_trees=2, random_state=0))


def records_its_splits(chain):
    return {"columns": chain.mean_forest.nodes["column"]}


COPULAS = {
    "NumPy's global generator": (
        t_copula(rng=lambda _: np.random.default_rng(np.random.randint(2**30))),  # noqa: NPY002
        "np.random",
    ),
    "Python's generator": (
        t_copula(rng=lambda _: np.random.default_rng(random.getrandbits(30))),
        "one seed",
    ),
    "a generator on the copula": (KeepsAGenerator(), "resumed"),
    "a count on the copula": (CountsItsSweeps(), "resumed"),
    "a fixed c that moves": (Variant(NORMAL, draw_trees, ignores_a_fixed_c), "held fixed"),
    "a forest in memory": (Variant(NORMAL, draw_trees, draw_c, keeps_a_forest), "'tau'"),
    "a ragged record": (Variant(NORMAL, draw_trees, draw_c, records_its_splits), "'columns'"),
    "the same draws each sweep": (t_copula(rng=lambda _: np.random.default_rng(5)), "drifts"),
    "a wrong gamma shape": (t_copula(shape=5), "drifts"),
    "no weights": (t_copula(weigh=lambda _: 1.0), "weights"),
    "squared weights": (t_copula(weigh=lambda chain: copies(chain) ** 2), "weights"),
    "the root of the weights": (t_copula(weigh=lambda chain: copies(chain) ** 0.5), "weights"),
    "no step for c": (Variant(NORMAL, draw_trees), "of c drifts, as no step moves it"),
    "no step for the shape": (Variant(StudentT.noise, *StudentT().steps()[:2]), "of df"),
    "a shape that is not used": (Variant(StudentT.noise, t_step(), draw_c, draw_shape), "drifts"),
    "no variance forest's step": (Variant(Noise(n_variance_trees=3), draw_trees, draw_c), "forest"),
    "scores for the pseudo-response": (
        normal_copula(lambda c: c.mean_forest.sweep(c.scores, c.c, c.weights)),
        "drifts",
    ),
    "the root of c": (
        normal_copula(lambda c: c.mean_forest.sweep(c.pseudo_response(), c.c**0.5, c.weights)),
        "drifts",
    ),
    "undeclared row latents": (without_row_latents(t_copula()), "a variable for each row"),
}


@pytest.mark.slow
@pytest.mark.parametrize("mistake", COPULAS)
def test_a_mistake_in_a_copula_is_named(mistake):
    copula, words = COPULAS[mistake]
    n_sweeps = 10 * N_SWEEPS if mistake.startswith("a shape that") else N_SWEEPS
    with pytest.raises(AssertionError, match=words):
        check_copula(copula, n_sweeps=n_sweeps)


def term_with(**methods):
    effect = type("Mistaken", (Basis,), methods)
    term = Wave("x")
    term.effects = lambda constants, X: {"wave": effect(np.c_[X, X**2])}
    return term


class CentresEachBatch(Wave):
    def effects(self, constants, X):
        return super().effects({"centre": X.mean()}, X)


class LearnsAtRandom(Wave):
    def learn(self, data):
        return {"centre": np.random.default_rng().random()}


TERMS = {
    "state on the term": (LearnsOntoItself("x"), "keep nothing on the term"),
    "values that are scaled twice": (
        term_with(values=lambda self, b, s: Basis.values(self, b, s) * s[:, None]),
        "differ from those that `draw` gave",
    ),
    "a centre from the batch": (CentresEachBatch("x"), "beside other rows"),
    "a generator of its own in learn": (LearnsAtRandom("x"), "data.rng"),
    "a generator of its own in draw": (
        term_with(draw=lambda self, *a: Basis.draw(self, *a[:-1], np.random.default_rng())),
        "one seed",
    ),
    "a variance for the scale": (
        term_with(draw=lambda self, b, r, p, s, rng: Basis.draw(self, b, r, p, s * s, rng)),
        "drifts",
    ),
    "squared precisions": (
        term_with(draw=lambda self, b, r, p, s, rng: Basis.draw(self, b, r, p * p, s, rng)),
        "drifts",
    ),
    "unit variances": (
        term_with(variances=property(lambda self: np.full(len(self._variances), 4.0))),
        "values of 'wave'",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("mistake", TERMS)
def test_a_mistake_in_a_term_is_named(mistake):
    term, words = TERMS[mistake]
    with pytest.raises(AssertionError, match=words):
        check_copula("gaussian", terms=[term], n_sweeps=N_SWEEPS)


@pytest.mark.slow
def test_the_same_parts_pass_without_their_mistakes():
    assert check_copula(t_copula(), terms=[term_with()], n_sweeps=N_SWEEPS) is None


def test_the_table_can_be_predicted_at_and_has_three_groups():
    seen = []

    class Areal(Wave):
        def learn(self, data):
            seen.append((set(data.X[:, 0]), data.levels))
            return super().learn(data)

    def compare(chain):
        if chain.n_sweeps < 20:
            np.testing.assert_allclose(
                chain.mean_forest.predict(chain.X), chain.mean_forest.fitted, atol=1e-5
            )

    check_copula(Variant(NORMAL, draw_trees, draw_c, compare), n_sweeps=1000)
    check_copula("gaussian", terms=[Areal("g")], n_sweeps=1000)
    assert seen[0] == ({0, 1, 2}, [["0", "1", "2"]])


@pytest.mark.parametrize(("step", "most"), [(keeps_a_forest, 1), (records_its_splits, 60)])
def test_fit_refuses_at_once_what_it_could_not_keep(step, most):
    sweeps = []
    copula = Variant(NORMAL, draw_trees, step, lambda chain: sweeps.append(1))
    with pytest.raises(ValueError, match="numbers"):
        fit(*table(), copula=copula, n_burn=50, n_draws=500, n_chains=1)
    assert len(sweeps) <= most
