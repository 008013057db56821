"""The checks on marginals and copulas that are unusual, whether sound or not."""

import numpy as np
import pytest
from scipy import stats
from sklearn.frozen import FrozenEstimator

from cpbart.copulas import Noise, draw_c
from cpbart.testing import check_copula, check_marginal
from own_code import Exponential, Variant, draw_trees

AMOUNTS = np.random.default_rng(0).exponential(2, 300)


class TakesOneNumber(Exponential):
    def cdf(self, y):
        return 0.0 if y < 0 else 1 - np.exp(-y / self.scale)


class IgnoresCensoring(Exponential):
    def fit_censored(self, low, high):
        return self.fit(low)


class NeedsALongTail(Exponential):
    def fit(self, y):
        if stats.skew(y) < 1:
            raise ValueError("y is not skewed enough")
        return super().fit(y)


@pytest.mark.parametrize(
    ("marginal", "rule"),
    [
        (TakesOneNumber(), "cdf takes an array"),
        (IgnoresCensoring(), "fit_censored finds the distribution again"),
        (FrozenEstimator(TakesOneNumber().fit(AMOUNTS)), "cdf takes an array"),
    ],
)
def test_a_mistake_is_named(marginal, rule):
    with pytest.raises(AssertionError, match=rule):
        check_marginal(marginal, AMOUNTS)


def test_a_frozen_marginal_is_not_fitted_again():
    frozen = FrozenEstimator(NeedsALongTail().fit(AMOUNTS))
    assert check_marginal(frozen, np.linspace(1, 2, 50)) is None


def test_a_marginal_may_refuse_a_sample_that_does_not_suit_it():
    assert check_marginal(NeedsALongTail(), AMOUNTS) is None


def test_a_copula_may_skip_the_trees_in_some_sweeps():
    def at_random(chain):
        if chain.rng.random() < 0.7:
            draw_trees(chain)

    assert check_copula(Variant(Noise(), at_random, draw_c), n_sweeps=1000) is None
