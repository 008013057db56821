"""`summary()` names the defaults that depend on the data, and what it names is what was fitted."""

import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cpbart import CPBART, CPBARTClassifier, JointCPBART, censored
from cpbart.copulas import Noise, draw_c
from cpbart.terms import Linear
from helpers import fit, table
from own_code import Variant, draw_trees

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
    assert spelt_out.summary() == summary


def test_a_prior_of_ones_own_is_not_called_the_default():
    summary = fit(X, Y, a=2, b=0.1, **TINY).summary()
    assert summary["Prior"] == "the leaf variance c is inverse gamma with a=2 and b=0.1"
    assert fit(X, Y, c=0.02, **TINY).summary()["Prior"].endswith("c is held at 0.02")


def test_a_stack_names_each_prior_once():
    prior = fit(X, Y, copula="auto", **TINY).summary()["Prior"]
    found = re.findall(r"b=(\S+)/n_trees .*? in models? ([\d, ]+)", prior)
    assert found == [("0.1", "0, 1, 2"), ("0.03", "3")]
    assert fit(X, Y, copula="auto", b=0.003, **TINY).summary()["Prior"].endswith("and b=0.003")


def test_a_wide_table_says_that_it_has_no_linear_term():
    wide = np.random.default_rng(0).random((100, 501))
    summary = fit(wide, Y > 0, None, CPBARTClassifier, **TINY).summary()
    assert summary["Terms"] == "none"
    assert "over 500 columns" in summary["Default"]


@pytest.mark.parametrize(("fitted_with", "set_later"), [([], None), (None, [])])
def test_the_summary_is_of_the_fit_whatever_is_set_later(fitted_with, set_later):
    model = fit(X, Y > 0, None, CPBARTClassifier, terms=fitted_with, **TINY)
    assert ("Default" in model.set_params(terms=set_later).summary()) == (fitted_with is None)


def test_a_copula_of_ones_own_is_told_to_learn_its_link_where_censoring_needs_it():
    X, y = table(n=400)
    limits = np.where(X[:, 0] > 0, 0.0, 5.0)
    seen = censored(np.minimum(y, limits), np.where(y < limits, y, np.inf))
    own = Variant(Noise(), draw_trees, draw_c)
    with pytest.warns(UserWarning, match="Pass link='learnt'"):
        assert "learns" not in fit(X, seen, copula=own, **TINY).summary()["Censoring"]
    built_in = fit(X, seen, **TINY)
    assert "learns the link" in built_in.summary()["Censoring"]
    advised = fit(X, seen, copula=own, link="learnt", **TINY)
    assert_array_equal(advised.posterior_["c"], built_in.posterior_["c"])
