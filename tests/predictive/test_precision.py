"""Each line of the table "Precision" in docs/predictions.md, for stacks and learnt links.

The probabilities are held to sums over the draws in NumPy. Quantiles, moments and the CRPS come
from other code, and are held to those probabilities by inversion and by quadrature.
"""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import interpolate, special, stats

from cpbart.copulas import Heteroscedastic
from helpers import assert_follows, fit, mixture_at, quadrature, table

MODELS = {
    "auto": {"copula": "auto"},
    "learnt": {"link": "learnt", "n_chains": 3},
    "student_t": {"copula": "student_t", "link": "learnt"},
    "heavy": {"copula": Heteroscedastic(heavy_tails=True), "link": "learnt"},
}
NEW = np.array([[-0.95, -0.5, 0], [0.1, -0.3, 0.5], [0.9, 0.8, -0.7]])
every_model = pytest.mark.parametrize("name", MODELS)
every_kind = pytest.mark.parametrize("kind", ["normal", "skewed", "zeros", "counts"])


@cache
def model_of(name, kind):
    return fit(*table(kind), **MODELS[name])


def scores_of(marginal, y):
    below, above = marginal.cdf(y), marginal.sf(y)
    return np.where(below < above, special.ndtri(below), -special.ndtri(above))


def shares_of_parts(model):
    """A chain with a learnt link is a part of its own, with an equal share of its model."""
    shares = []
    models = model.models_
    for weight, n_chains, link in zip(*map(models.get, ("weight", "chains", "link")), strict=True):
        n_parts = n_chains if link == "learnt" else 1
        shares += [weight / n_parts] * n_parts * (weight > 0)
    return shares


def noise_at(part, z):
    """The noise that gives the score z, and its slope in z, by (draw, row)."""
    if hasattr(part.link, "corners"):
        line = interpolate.make_interp_spline(*part.link.corners, k=1)
        value, slope = line(z), line(z, nu=1)
    else:
        value, slope = part.link.forward(np.full(len(NEW), z))
    rate = 1 if part.inverse_scale is None else part.inverse_scale.astype(float)
    return (value - part.location.astype(float)) * rate, slope * rate


def summed_over_draws(model, y):
    """At one response: the cdf, the survival function, and the density unless y is an atom."""
    z = float(scores_of(model.marginal_, y))
    if z == -np.inf:
        return np.outer([0, 1, 0], np.ones(len(NEW)))
    total = 0
    for share, part in zip(shares_of_parts(model), mixture_at(model, NEW).parts, strict=True):
        noise, slope = noise_at(part, z)
        e, noise_slope = part.noise.inverse(noise)
        density = np.exp((z**2 - e**2) / 2 + model.marginal_.logpdf(y)) * slope * noise_slope
        total += share * np.mean([special.ndtr(e), special.ndtr(-e), density], axis=1)
    return total


@every_model
@every_kind
def test_probabilities_are_sums_over_the_draws(name, kind):
    model = model_of(name, kind)
    dist = model.predict_dist(NEW)
    # The factor keeps a point off the link's corners, where the density has two values.
    points = dist[1].ppf([1e-6, 1e-3, 0.1, 0.5, 0.9, 0.999, 1 - 1e-6]) * 1.001
    for y in np.unique(points.round() if kind == "counts" else points):
        cdf, sf, pdf = summed_over_draws(model, y)
        is_atom = kind == "counts" or y == 0
        if is_atom:
            cdf_before, sf_before, _ = summed_over_draws(model, y - 1)
            pdf = np.where(cdf < 0.5, cdf - cdf_before, sf_before - sf)
        assert_allclose([dist.cdf(y), dist.sf(y), dist.pdf(y)], [cdf, sf, pdf], rtol=1e-10)
        assert_allclose(dist.pmf(y), is_atom * pdf, rtol=1e-10)


@pytest.mark.parametrize("name", ["student_t", "heavy"])
def test_heavy_tails_are_those_of_scipys_t(name):
    model = model_of(name, "skewed")
    dist = model.predict_dist(NEW)
    chains = list(zip(mixture_at(model, NEW).parts, model.posterior_["df"], strict=True))
    for y in dist[1].ppf([1e-4, 0.1, 0.5, 0.9, 1 - 1e-4]):
        z = float(scores_of(model.marginal_, y))
        tails = [stats.t.sf(noise_at(part, z)[0], df[:, None]) for part, df in chains]
        assert_allclose(dist.sf(y), np.mean(tails, axis=(0, 1)), rtol=2e-3)


def quantile_errors(model, n_rows):
    """Each row's worst, in probability. A level that falls within an atom has none."""
    dist = model.predict_dist(table(n=n_rows, seed=1)[0])
    levels = np.r_[1e-4, np.linspace(0.01, 0.99, 50), 1 - 1e-4][:, None]
    quantiles = dist.ppf(levels)
    cdf = dist.cdf(quantiles)
    return np.maximum(levels - cdf, cdf - dist.pmf(quantiles) - levels).max(axis=0)


@every_model
@every_kind
def test_quantiles_invert_the_cdf(name, kind):
    errors = quantile_errors(model_of(name, kind), 60)
    assert np.quantile(errors, 0.9) < 1e-5
    assert errors.max() < (1e-5 if name in ("learnt", "student_t") else 1e-4)


def test_no_row_of_many_errs_by_more_under_a_variance_forest():
    models = [model_of("heavy", kind) for kind in ("normal", "skewed", "zeros")]
    assert max(quantile_errors(model, 1500).max() for model in models) < 1e-4


def integrals(dist, kind, observed):
    """The mean, the variance and the CRPS of each observed value, from the two tails."""
    if kind == "counts":
        # The tails are flat between whole numbers, so the midpoint rule is exact.
        y, weights = np.arange(0.5, 5000)[:, None], np.ones(5000)
    else:
        y, weights = quadrature(0.3, breaks=observed)
    cdf, sf = dist.cdf(y), dist.sf(y)
    tail = np.where(y > 0, sf, -cdf)
    mean = weights @ tail
    crps = [weights @ np.where(y < value, cdf, sf) ** 2 for value in observed]
    return mean, weights @ (2 * y * tail) - mean**2, np.array(crps)


@every_model
@every_kind
@pytest.mark.parametrize("method", ["full", "plugin"])
def test_moments_and_the_crps_are_integrals_of_the_cdf(name, kind, method):
    dist = model_of(name, kind).predict_dist(NEW, method)
    observed = np.array([1.0, 3.0, 8.0])
    mean, var, crps = integrals(dist, kind, observed)
    error = 1e-3 if kind == "counts" else 2e-4
    assert_allclose((dist.mean() - mean) / np.sqrt(var), 0, atol=error)
    assert_allclose(dist.var(), var, rtol=2e-3)
    assert_allclose(dist.crps(observed[:, None]), crps, rtol=error)


@pytest.mark.parametrize("name", ["learnt", "student_t"])
def test_the_crps_of_a_zero_is_an_integral_of_the_cdf(name):
    dist = model_of(name, "zeros").predict_dist(table(n=40, seed=1)[0])
    assert_allclose(dist.crps(0), integrals(dist, "zeros", [0])[2][0], rtol=1e-3)


@every_model
@every_kind
def test_samples_follow_the_cdf(name, kind):
    dist = model_of(name, kind).predict_dist(NEW)
    sample = dist.rvs((3000, 3), random_state=0)
    jitter = np.random.default_rng(1).random(sample.shape)
    assert_follows((dist.cdf(sample) - jitter * dist.pmf(sample)).ravel(), "uniform")


@every_model
def test_no_draw_is_dropped(name):
    model = model_of(name, "normal")
    chains = np.compress(np.array(model.models_["weight"]) > 0, model.models_["chains"])
    parts = mixture_at(model, NEW).parts
    assert sum(len(part.location) for part in parts) == chains.sum() * model.n_draws


@pytest.mark.parametrize("copula", ["student_t", "skew_normal"])
def test_a_mean_from_enough_draws_to_be_guided_is_as_precise(copula):
    model = fit(*table("skewed", n=100), copula=copula, n_trees=5, n_draws=2000, n_chains=1)
    dist = model.predict_dist(NEW)
    y, weights = quadrature(0.3)
    mean = weights @ np.where(y > 0, dist.sf(y), -dist.cdf(y))
    assert_allclose((dist.mean() - mean) / dist.std(), 0, atol=2e-4)


def test_a_first_missing_value_is_predicted_alike_alone_and_among_many_rows():
    X = table(n=300, seed=1)[0]
    X[:, 0] = np.nan
    model = model_of("auto", "normal")
    alone, among = (model.predict(rows, quantiles=[0.1, 0.9])[0] for rows in (X[:1], X))
    assert_allclose(alone, among, atol=1e-4)
