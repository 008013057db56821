"""The table "Precision" of docs/predictions.md, where each row has its own marginal."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from cpbart.marginals import GLM
from helpers import assert_follows, fit, table
from own_marginals import Known, Line, hurdle

X, LATENT = table(n=300)
LEVELS = stats.norm.cdf(LATENT - X[:, 0], 0.25, 0.65)  # what the column 0 leaves
NEW = np.array([[-0.95, -0.5, 0], [0.1, -0.3, 0.5], [0.9, 0.8, -0.7]])


def counts(mean):
    return lambda x: stats.nbinom(3, 3 / (3 + mean * np.exp(x)))


def from_hurdle(x):
    zero = hurdle(x).pmf(0)
    return stats.gamma.ppf(((LEVELS - zero) / (1 - zero)).clip(0), 2, scale=np.exp(x / 2))


SMOOTH = {
    "normal": (GLM("normal", [0]), LATENT + 1e6),
    "gamma": (GLM("gamma", [0]), np.exp(LATENT)),
    "skewed gamma": (GLM("gamma", [0]), stats.gamma.ppf(LEVELS, 0.3) * np.exp(X[:, 0])),
    "own line": (Line(0), LATENT),
    "own lognormal": (Known(0, lambda x: stats.lognorm(1.5, scale=np.exp(x))), np.exp(2 * LATENT)),
    "own hurdle": (Known(0, hurdle), from_hurdle(X[:, 0])),
}
COUNTS = {
    f"{name} {mean}": (marginal, counts(mean)(X[:, 0]).ppf(LEVELS))
    for mean in (0.2, 4, 40, 900)
    for name, marginal in (("GLM", GLM("negative_binomial", [0])), ("own", Known(0, counts(mean))))
}
CASES = SMOOTH | COUNTS
every_case = pytest.mark.parametrize("case", CASES)
every_copula = pytest.mark.parametrize("copula", ["gaussian", "auto"])


def error_of(draws, case):
    """A GLM's draws carry samples of its coefficients' error, which the pool integrates out."""
    return stats.sem(draws) * isinstance(CASES[case][0], GLM)


@cache
def predicted(case, copula="gaussian"):
    marginal, y = CASES[case]
    return fit(X, y, marginal=marginal, copula=copula, n_draws=20).predict_dist(NEW)


def references(row, is_discrete, observed):
    """The mean, the variance, the CRPS and the restricted mean, from the row's cdf alone."""
    if is_discrete:
        y = np.arange(row.ppf(1 - 1e-11) + 1)
        masses, cdf = row.pmf(y), row.cdf(y)
        crps = np.sum((cdf - (y >= observed)) ** 2)
    else:
        edges = np.unique(np.r_[row.ppf(stats.norm.cdf(np.linspace(-7.5, 7.5, 20_001))), observed])
        y, cdf = np.r_[edges[0], (edges[1:] + edges[:-1]) / 2], row.cdf(edges)
        masses = np.diff(cdf, prepend=0)
        below, above = edges <= observed, edges >= observed
        crps = integrate.trapezoid(cdf[below] ** 2, edges[below])
        crps += integrate.trapezoid((1 - cdf[above]) ** 2, edges[above])
    mean = masses @ y / masses.sum()
    return mean, masses @ (y - mean) ** 2, crps, masses @ np.minimum(y, observed) / masses.sum()


@every_copula
@every_case
def test_the_integrals_are_those_of_the_cdf(case, copula):
    dist, is_discrete = predicted(case, copula), case in COUNTS
    y = dist.ppf(np.array([0.95, 0.9, 0.6]))
    mean, variance, crps, restricted = np.transpose(
        [references(row, is_discrete, own) for row, own in zip(dist, y, strict=True)]
    )
    allowed = (1e-3 if is_discrete else 2e-4) * np.sqrt(variance)
    assert (np.abs(dist.mean() - mean) < allowed).all()
    assert (np.abs(dist.restricted_mean(y) - restricted) < allowed).all()
    assert_allclose(dist.var(), variance, 2e-3)
    has_atoms = is_discrete or case == "own hurdle"
    assert_allclose(dist.crps(y), crps, 1e-3 if has_atoms else 2e-4)
    if copula == "gaussian":  # a stack's draws only round its weights
        means = dist.draws.mean()
        assert (np.abs(means.mean(axis=0) - mean) < 5 * allowed + error_of(means, case)).all()


@pytest.mark.parametrize("case", ["normal", "gamma", "own line", "own lognormal"])
def test_with_no_trees_the_prediction_is_scipys_marginal(case):
    marginal, y = CASES[case]
    model = fit(X, y, marginal=marginal, n_trees=1, c=2e-7)
    dist, truth = model.predict_dist(NEW), model.marginal_.given(NEW[:, :1])
    levels = np.array([[0.001], [0.4], [0.999]])
    assert_allclose(truth.cdf(dist.ppf(levels)), levels + np.zeros(3), atol=1e-4)
    assert_allclose(dist.logpdf(truth.ppf(levels)), truth.logpdf(truth.ppf(levels)), atol=1e-3)
    assert (np.abs(dist.mean() - truth.mean()) < 2e-4 * truth.std()).all()
    assert_allclose(dist.var(), truth.var(), 2e-3)


@every_case
def test_densities_quantiles_and_samples_agree_with_the_cdf(case):
    dist = predicted(case)
    levels = np.array([[0.02], [0.5], [0.97]])
    y = dist.ppf(levels)
    mass = dist.pmf(y)
    assert ((dist.cdf(y) > levels - 1e-5) & (dist.cdf(y) - mass < levels + 1e-5)).all()
    step = np.where(mass > 0, 0.5, 1e-5 * np.minimum(np.abs(y), 1))
    rise = dist.cdf(y + step * (mass == 0)) - dist.cdf(y - step)
    assert_allclose(dist.pdf(y), np.where(mass > 0, rise, rise / (2 * step)), 1e-4)
    of_draws = np.exp(dist.draws.logpdf(y[1]))
    assert_allclose(of_draws.mean(axis=0), dist.pdf(y[1]), 1e-6, error_of(of_draws, case).max())
    samples = dist.rvs((1000, 3), 1)
    jitter = np.random.default_rng(0).random(samples.shape) * dist.pmf(samples)
    assert_follows((dist.cdf(samples) - jitter).ravel(), "uniform")


@pytest.mark.parametrize("case", ["gamma", "own hurdle", "GLM 40", "own 4"])
def test_a_row_is_the_same_alone_and_in_any_block(case):
    marginal, y = CASES[case]
    dist = fit(X, y, marginal=marginal, n_draws=20, n_jobs=2).predict_dist(np.tile(NEW, (400, 1)))
    for method, arguments in {"mean": (), "crps": (2.0,), "ppf": (0.7,), "logpdf": (2.0,)}.items():
        whole = getattr(dist, method)(*arguments)
        assert_allclose(whole, np.tile(getattr(dist[:3], method)(*arguments), 400), 1e-9)
        assert getattr(dist[4], method)(*arguments) == pytest.approx(whole[4], 1e-9)
    assert dist[4].cdf(np.ones((2, 5))).shape == (2, 5)
    assert np.shape(dist[4].logpdf(1.0)) == ()
    assert dist[:0].mean().shape == dist[:0].cdf(1.0).shape == (0,)
    assert_array_equal(dist[:3].cdf([[-np.inf], [np.inf]]), [[0] * 3, [1] * 3])
    assert_array_equal(dist[:3].ppf([[0], [1]]), [[0] * 3, [np.inf] * 3])
    with pytest.raises(ValueError, match=r"y has shape .* does not broadcast"):
        dist.cdf([1.0, 2.0])


def test_only_the_rows_whose_tail_is_too_heavy_lack_a_variance():
    marginal = Known(0, lambda x: stats.t(np.where(x > 0.5, 1.5, 30)))
    dist = fit(X, LATENT, marginal=marginal, n_trees=1, c=2e-7).predict_dist(NEW)
    with pytest.warns(RuntimeWarning, match="1 of the predictions have no finite variance"):
        assert_allclose(dist.var(), [30 / 28, 30 / 28, np.inf], 2e-3)
