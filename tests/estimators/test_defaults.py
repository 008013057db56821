"""`summary()` names the defaults that depend on the data, and what it names is what was fitted."""

import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cpbart import CPBART, CPBARTClassifier, JointCPBART, censored
from cpbart.terms import Linear
from helpers import fit, table

X, Y = table(n=100)
TINY = {"n_burn": 10, "n_draws": 10}
KINDS = {
    "one exact response": (CPBART, Y),
    "a censored response": (CPBART, censored(Y, np.where(np.arange(100) % 4, Y, np.inf))),
    "classes": (CPBARTClassifier, Y > 0),
    "several responses": (JointCPBART, np.c_[Y, np.sin(9 * Y)]),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_defaults_that_it_names_give_the_same_draws_when_passed(kind):
    estimator, y = KINDS[kind]
    model = fit(X, y, None, estimator, **TINY)
    summary = model.summary()
    assert (kind in summary.get("Default", "")) == (kind != "one exact response")
    a, scale = re.search(r"a=(\S+) and b=(\S+)/n_trees \(the default", summary["Prior"]).groups()
    named = {"a": float(a), "b": float(scale) / model.n_trees}
    named["terms"] = [Linear()] if "Default" in summary else []
    spelt_out = fit(X, y, None, estimator, **TINY, **named)
    assert_array_equal(spelt_out.posterior_["c"], model.posterior_["c"])
    assert "Default" not in spelt_out.summary()


def test_a_prior_of_ones_own_is_not_called_the_default():
    summary = fit(X, Y, a=2, b=0.1, **TINY).summary()
    assert summary["Prior"] == "c is inverse gamma with a=2 and b=1.5/n_trees"
    assert fit(X, Y, c=0.02, **TINY).summary()["Prior"] == "c is held at 0.02"


def test_a_stack_names_each_prior_once():
    prior = fit(X, Y, copula="auto", **TINY).summary()["Prior"]
    assert re.findall(r"b=(\S+)/n_trees", prior) == ["0.1", "0.03"]


def test_a_wide_table_says_that_it_has_no_linear_term():
    wide = np.random.default_rng(0).random((100, 501))
    summary = fit(wide, Y > 0, None, CPBARTClassifier, **TINY).summary()
    assert summary["Terms"] == "none"
    assert "over 500 columns" in summary["Default"]


def test_a_default_that_was_set_after_the_fit_is_not_claimed():
    model = fit(X, Y > 0, None, CPBARTClassifier, terms=[], **TINY).set_params(terms=None)
    assert "Default" not in model.summary()
