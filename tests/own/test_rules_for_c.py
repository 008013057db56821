"""A user's own move of c must allow for terms and for a learnt link, or be refused."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cpbart.copulas import Noise, Stack, draw_c
from cpbart.terms import Linear
from cpbart.testing import check_copula
from helpers import fit, table
from own_code import Variant, draw_trees

X, Y = table()
MODELS = {"terms": {"terms": [Linear()]}, "link": {"link": "learnt"}}


def blind(chain):
    chain.c *= np.exp(0.01 * chain.rng.standard_normal())


def only_reads_the_kind(chain):
    assert chain.link_kind
    blind(chain)


def blind_after_burn_in(chain):
    (draw_c if chain.adapting else blind)(chain)


def walks_on_the_likelihood(chain):
    (a, b), (n_leaves, squares) = chain.c_prior, chain.mean_forest.leaf_sums()

    def log_posterior(c):  # of log c
        return chain.log_likelihood(c=c) - (a + n_leaves / 2) * np.log(c) - (b + squares / 2) / c

    proposal = chain.c * np.exp(0.3 * chain.rng.standard_normal())
    if np.log(chain.rng.random()) < log_posterior(proposal) - log_posterior(chain.c):
        chain.c = proposal


def conjugate_under_a_learnt_link(chain):
    if chain.link_kind != "learnt":
        raise NotImplementedError
    (a, b), (n_leaves, squares) = chain.c_prior, chain.mean_forest.leaf_sums()
    chain.c = (b + squares / 2) / chain.rng.standard_gamma(a + n_leaves / 2)


def copula(*steps):
    return Variant(Noise(), draw_trees, *steps)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("rule", [blind, only_reads_the_kind, blind_after_burn_in])
def test_a_rule_that_cannot_know_the_model_is_refused(rule, model):
    with pytest.raises(ValueError, match="moves c by a rule of its own"):
        fit(X, Y, copula=copula(rule), **MODELS[model])


def test_it_is_refused_in_a_stack_and_by_the_check_but_not_for_the_trees_alone():
    with pytest.raises(ValueError, match="moves c by a rule of its own"):
        fit(X, Y, copula=Stack([{}, {"copula": copula(blind), "link": "learnt"}]))
    with pytest.raises(ValueError, match="moves c by a rule of its own"):
        check_copula(copula(blind), terms=[Linear()])
    assert np.ptp(fit(X, Y, copula=copula(blind)).posterior_["c"]) > 0


@pytest.mark.parametrize(
    ("rule", "model"),
    [
        (lambda chain: draw_c(chain), "terms"),
        (lambda chain: draw_c(chain), "link"),
        (conjugate_under_a_learnt_link, "link"),
    ],
)
def test_the_trial_leaves_the_draws_of_a_right_rule_as_they_are(rule, model):
    own, usual = (fit(X, Y, copula=copula(step), **MODELS[model]) for step in (rule, draw_c))
    assert_array_equal(own.posterior_["c"], usual.posterior_["c"])


@pytest.mark.slow
def test_a_walk_on_the_likelihood_is_allowed_and_is_right():
    def unless_fixed(chain):
        if chain.c_prior is not None:
            walks_on_the_likelihood(chain)

    assert check_copula(copula(unless_fixed), terms=[Linear()], n_sweeps=4000) is None


def test_steps_that_leave_c_alone_are_allowed():
    assert (fit(X, Y, copula=copula(), c=0.05, terms=[Linear()]).posterior_["c"] == 0.05).all()
