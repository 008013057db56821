"""Mistakes in a user's own copula, term or marginal are named by `fit`, and not passed over."""

from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cpbart.copulas import HMC, MeanForest, Noise, StudentT, draw_c
from cpbart.terms import Basis, Groups, Linear
from cpbart.testing import check_copula
from helpers import fit, table
from own_code import Logistic, Variant, Wave, draw_trees

X, Y = table(n=60)
TINY = {"n_burn": 4, "n_draws": 4}


def with_step(step, noise=None):
    return Variant(noise or Noise(), draw_trees, draw_c, step)


def of_each_chain(record):
    """A step whose record is the same within a chain, and differs between them."""
    numbers = count(1)
    return lambda chain: record(chain.memory.setdefault("number", next(numbers)))


def setting(name, value):
    return lambda chain: setattr(chain, name, value)


STEPS = {
    "may not record 'c'": with_step(lambda chain: {"c": 1.0}),
    "record 'x' as numbers": with_step(lambda chain: {"x": [[1], [1, 2]]}),
    "same names at every sweep: 'x": with_step(lambda chain: {f"x{chain.n_sweeps}": 1.0}),
    "same names at every sweep.": with_step(of_each_chain(lambda k: {f"x{k}": 1.0})),
    "'y' as numbers of one shape": with_step(of_each_chain(lambda k: {"y": np.ones(k)})),
    "coordinates must be": with_step(setting("coordinates", {"nu": 0.0}), StudentT.noise),
    "between -4 and 4": with_step(setting("coordinates", {"df": 9.0}), StudentT.noise),
}


@pytest.mark.parametrize("message", STEPS)
def test_a_step_that_cannot_be_kept_is_named(message):
    with pytest.raises(ValueError, match=message):
        fit(X, Y, copula=STEPS[message], **TINY)


def test_resume_refuses_a_step_that_records_other_names():
    model = fit(X, Y, copula=with_step(lambda chain: {f"x{chain.n_sweeps // 8}": 1.0}), **TINY)
    with pytest.raises(ValueError, match="other names than they did in fit"):
        model.resume(4)


def test_a_step_reads_its_noise_and_may_replace_its_memory():
    noise = Noise()

    def count_sweeps(chain):
        chain.memory = {**chain.memory, "n": chain.memory.get("n", 0) + (chain.noise is noise)}
        return {"n": chain.memory["n"]}

    model = fit(X, Y, copula=with_step(count_sweeps, noise), **TINY).resume(2)
    assert_array_equal(model.posterior_["n"], [np.arange(5, 11)] * 2)


def effect_with(**changes):
    """A term whose effect is a sound one but for these."""

    def effects(self, constants, X):
        sound = Basis(X)
        parts = {name: getattr(sound, name) for name in ("size", "variances", "draw", "values")}
        return {"wave": SimpleNamespace(**{**parts, **{k: f(X) for k, f in changes.items()}})}

    return type("Faulty", (Wave,), {"effects": effects})(0)


def term_with(**methods):
    return type("Faulty", (Wave,), methods)(0)


TERMS = {
    "a variance for each of the rows": effect_with(variances=lambda X: np.ones(2)),
    "prior variance of 0": effect_with(variances=lambda X: np.zeros(len(X))),
    "wrong shapes": effect_with(draw=lambda X: lambda *_: (np.zeros(1), np.zeros(3))),
    "finite value for each draw": effect_with(values=lambda X: lambda c, s: np.zeros(len(X))),
    "learn must give numbers": term_with(learn=lambda self, data: {"centre": object()}),
    "is no Effect": term_with(effects=lambda self, constants, X: {"wave": X}),
    "features must be .n_rows": term_with(effects=lambda self, c, X: {"wave": Basis(X[:, 0])}),
    "must be finite": term_with(effects=lambda self, c, X: {"wave": Basis(X * np.nan)}),
    "a column to group by": Groups([]),
}


@pytest.mark.parametrize("message", TERMS)
def test_a_faulty_term_is_named(message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(X, Y, terms=[TERMS[message]], **TINY)


def test_a_term_and_a_noise_may_not_share_a_name():
    named_df = term_with(effects=lambda self, constants, X: {"df": Basis(X)})
    with pytest.raises(ValueError, match="both have a 'df'"):
        fit(X, Y, copula="student_t", terms=[named_df], **TINY)


def test_terms_that_cannot_be_compared_say_so_themselves():
    def refuse(self, other):
        raise ValueError("no order")

    with pytest.raises(ValueError, match="no order"):
        fit(X, Y, terms=[term_with(__eq__=refuse)] * 2 + [Linear()], copula="auto", **TINY)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"logpdf": lambda self, y: np.zeros(2)}, "logpdf gave 2 values for"),
        ({"ppf": lambda self, q: -self.dist.ppf(q)}, "ppf falls as the level rises"),
    ],
)
def test_a_faulty_marginal_is_named(methods, message):
    with pytest.raises(ValueError, match=message):
        fit(X, Y, marginal=type("Faulty", (Logistic,), methods)(), **TINY)


def test_a_ppf_that_gives_out_near_its_median_has_no_mean():
    def ppf(self, q):
        return self.dist.ppf(q) * np.where(np.abs(q - 0.5) < 0.2, 1, 1e200)

    model = fit(X, Y, marginal=type("Faulty", (Logistic,), {"ppf": ppf})(), **TINY)
    with pytest.raises(ValueError, match="not finite and rising around its median"):
        model.predict(X[:2])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Noise("normal"), "logpdf must be a function"),
        (lambda: Noise(shape={"df": np.exp}), "shape must map"),
        (lambda: Noise(lambda e: np.full(e.shape, -np.inf)).marginal(1.0), "finite at 0"),
        (lambda: HMC(np.random.RandomState(0)), "rng must be"),
        (lambda: MeanForest(np.empty((0, 2))), "no rows"),
        (lambda: check_copula("auto"), "one copula is needed"),
    ],
)
def test_a_piece_of_a_copula_checks_its_arguments(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
