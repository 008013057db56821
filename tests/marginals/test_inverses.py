"""A marginal that gives only cdf or ppf gets the rest, and they are SciPy's."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from cpbart import CPBART
from cpbart.marginals import Marginal
from cpbart.marginals._resolve import as_fitted
from cpbart.testing import check_marginal
from helpers import fit, table
from own_marginals import GAndH, Mixture

LEVELS = np.r_[1e-12, 1e-6, np.linspace(0.013, 0.987, 41), 1 - 1e-6]
SMOOTH = {
    "normal": stats.norm(3, 2),
    "tiny": stats.norm(-1e-9, 1e-10),
    "huge": stats.gamma(0.7, scale=1e12),
    "bounded": stats.uniform(-1, 3),
    "heavy": stats.t(2),
}


def with_only(dist, *names):
    methods = {name: staticmethod(getattr(dist, name)) for name in names}
    return type("Partial", (), {"fit": lambda self, y: self, **methods})()


@pytest.mark.parametrize("dist", SMOOTH.values(), ids=SMOOTH)
def test_a_cdf_gives_scipys_quantiles_and_support(dist):
    own = as_fitted(with_only(dist, "cdf", "sf", "logpdf"))
    spread = np.diff(dist.interval(0.5))[0]
    assert_allclose(own.ppf(LEVELS), dist.ppf(LEVELS), 1e-7, 1e-12 * spread)
    assert_allclose(own.isf(LEVELS), dist.isf(LEVELS), 1e-7, 1e-12 * spread)
    assert_allclose(own.ppf(np.array([0.0, 1.0])), dist.support(), atol=1e-12 * spread)


@pytest.mark.parametrize("methods", [("ppf",), ("ppf", "isf")])
@pytest.mark.parametrize("dist", SMOOTH.values(), ids=SMOOTH)
def test_a_ppf_gives_scipys_cdf_and_density(dist, methods):
    own = as_fitted(with_only(dist, *methods))
    y = dist.ppf(LEVELS[1:])
    assert_allclose(own.cdf(y), dist.cdf(y), 1e-7)
    assert_allclose(own.logpdf(y), dist.logpdf(y), atol=1e-5)


@pytest.mark.parametrize("dist", [stats.poisson(4), stats.binom(6, 0.4), stats.nbinom(2, 0.001)])
def test_inverses_land_exactly_on_atoms(dist):
    counts = dist.ppf(LEVELS)
    assert_array_equal(as_fitted(with_only(dist, "cdf", "pmf")).ppf(LEVELS), counts)
    assert_allclose(as_fitted(with_only(dist, "ppf", "pmf")).cdf(counts), dist.cdf(counts), 1e-9)


def test_past_a_bound_a_ppf_gives_no_density():
    own = as_fitted(with_only(stats.uniform(), "ppf"))
    assert_array_equal(own.cdf(np.array([-1.0, 2.0])), [0, 1])
    assert_array_equal(own.logpdf(np.array([-1.0, 2.0])), -np.inf)


@pytest.mark.parametrize("marginal", [Mixture(), GAndH()])
def test_it_passes_the_check_and_is_left_as_it_was(marginal):
    check_marginal(marginal)
    assert not isinstance(marginal, Marginal)


@pytest.mark.parametrize("methods", [("cdf", "logpdf"), ("ppf",)])
def test_the_predictions_are_those_of_the_whole_distribution(methods):
    X, y = table("skewed")
    dist = stats.lognorm(0.9, scale=1.3)
    whole = fit(X, y, marginal=dist)
    found, expected = (
        own.predict_dist(X[:9]) for own in (whole.with_marginal(with_only(dist, *methods)), whole)
    )
    assert_allclose(found.mean(), expected.mean(), 1e-5)
    assert_allclose(found.interval(0.9), expected.interval(0.9), 1e-9)
    assert_allclose(found.logpdf(y[:9]), expected.logpdf(y[:9]), atol=1e-6)


def test_it_is_saved_and_pickled(tmp_path):
    X, y = table("skewed")
    model = fit(X, y, marginal=GAndH())
    assert isinstance(model.marginal_, GAndH)
    model.save(tmp_path / "model")
    loaded = CPBART.load(tmp_path / "model", marginal=GAndH().fit(y))
    for copy in (loaded, pickle.loads(pickle.dumps(model))):
        assert_array_equal(copy.predict_dist(X).cdf(y), model.predict_dist(X).cdf(y))


def test_what_cannot_be_worked_out_is_named():
    @dataclass(slots=True)
    class Slotted:
        def fit(self, y):
            return self

        def ppf(self, q):
            return q

    for marginal, message in (
        (with_only(stats.norm(), "logpdf"), "lacks cdf or ppf"),
        (with_only(stats.norm(), "cdf"), "lacks logpdf"),
        (Slotted(), "__slots__"),
    ):
        with pytest.raises(TypeError, match=message):
            fit(*table(), marginal=marginal)
    careless = with_only(stats.norm(), "logpdf")
    careless.cdf = lambda y: stats.norm.cdf(np.log(y - 1))
    with pytest.raises(ValueError, match="cdf gave nan at 0"):
        fit(*table(), marginal=careless)
