"""`check_copula` against mistakes in a prior that is not normal, and in a term's own trees."""

import runpy

import numpy as np
import pytest

from cpbart import plot
from cpbart.terms import Trees
from cpbart.testing import check_copula
from helpers import ROOT, fit, table

EXAMPLE = runpy.run_path(ROOT / "examples" / "horseshoe.py")
SparseSlopes, Horseshoe = EXAMPLE["SparseSlopes"], EXAMPLE["Horseshoe"]


def with_effect(make):
    term = Horseshoe([0, 1])
    term.effects = lambda constants, X: {"mine": make(X - constants["mean"])}
    return term


class TooSure(SparseSlopes):
    def draw(self, coefficients, residual, precisions, scale, rng):
        return super().draw(coefficients, residual, precisions, scale / 2, rng)


class LacksItsConstant(SparseSlopes):
    def log_prior(self, coefficients, scale):
        return -np.log1p((coefficients[self.p :] / scale) ** 2).sum()


class CannotBeSampled(SparseSlopes):
    sample_prior = property()


class GivesAnArray(SparseSlopes):
    def log_prior(self, coefficients, scale):
        return -np.abs(coefficients) / scale


@pytest.mark.slow
@pytest.mark.parametrize(
    ("effect", "words"),
    [
        (TooSure, "the coefficients of 'mine'"),
        (LacksItsConstant, "the scale of 'mine'"),
        (CannotBeSampled, "'mine' has a log_prior, so it needs sample_prior"),
        (lambda X: Trees(X[:, 0] - X[:, 0].mean()), "other values beside other rows"),
    ],
)
def test_a_mistake_is_named(effect, words):
    with pytest.raises(AssertionError, match=words):
        check_copula("gaussian", terms=[with_effect(effect)], n_sweeps=2000)


def test_a_log_prior_that_is_no_number_is_refused_by_name():
    with pytest.raises(ValueError, match="log_prior of the term 'mine' must give one number"):
        fit(*table(), terms=[with_effect(GivesAnArray)])


def test_the_horseshoe_shrinks_what_is_null_and_spares_what_is_not():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 30))
    y = 2 * X[:, 0] + rng.standard_normal(100)
    model = fit(X, y, terms=[Horseshoe(range(30))], link="learnt", n_burn=300, n_draws=200)
    slopes = np.diff(model.predict(np.r_[np.zeros((1, 30)), np.tril(np.ones(30)) / 10])) * 10
    least_squares = np.linalg.lstsq(np.c_[X, np.ones(100)], y)[0][:30]
    assert np.std(slopes[1:]) < np.std(least_squares[1:]) / 2
    assert len(plot.term(model, top=60).get_yticks()) == 30  # and none of the local scales
    assert slopes[0] == pytest.approx(2, abs=3 / np.sqrt(100))
