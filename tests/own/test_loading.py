"""`load` puts a user's own objects back where they stood in the arguments."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

from cpbart import CPBART, JointCPBART
from cpbart.copulas import Noise, Stack, draw_c
from cpbart.terms import Linear
from helpers import fit, table
from own_code import LearnsOntoItself, Logistic, Variant, Wave, draw_trees

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
X, Y = table()
TINY = {"n_burn": 10, "n_draws": 5}
NORMAL = Variant(Noise(), draw_trees, draw_c)


def assert_refits_the_same(model, path, y=Y, **own):
    model.save(path)
    refitted = clone(type(model).load(path, **own)).fit(X, y)
    assert_array_equal(refitted.predict(X[:5]), model.predict(X[:5]))


@pytest.mark.parametrize("shared", [None, [Linear(), Wave(2)]])
def test_a_stack_keeps_its_models(shared, tmp_path):
    stack = Stack([{"terms": [Wave(1)]}, {"copula": NORMAL, "n_trees": 5, "terms": [Wave(0)]}])
    model = fit(X, Y, copula=stack, terms=shared, **TINY)
    terms = [Wave(0), Wave(2), Wave(1)]
    for copula in (NORMAL, stack):
        assert_refits_the_same(model, tmp_path / "model", copula=copula, terms=terms)
    assert_refits_the_same(model, tmp_path / "model", copula=stack, terms=shared)


def test_save_says_that_a_term_with_state_cannot_be_restored(tmp_path):
    model = fit(X, Y, terms=[LearnsOntoItself(0)], **TINY)
    with pytest.warns(UserWarning, match="keep nothing on itself"):
        model.save(tmp_path / "model")


def test_one_copula_cannot_stand_for_two(tmp_path):
    other = type("Other", (Variant,), {})(Noise(), draw_trees, draw_c)
    fit(X, Y, copula=Stack([{"copula": NORMAL}, {"copula": other}]), **TINY).save(tmp_path / "m")
    with pytest.raises(ValueError, match="pass the whole Stack"):
        CPBART.load(tmp_path / "m", copula=NORMAL)


def test_a_list_of_marginals_keeps_the_others(tmp_path):
    both = np.c_[Y, table(seed=1)[1]]
    model = fit(X, both, estimator=JointCPBART, marginal=["kde", Logistic()], **TINY)
    assert_refits_the_same(model, tmp_path / "model", both, marginal=model.marginals_[1])
