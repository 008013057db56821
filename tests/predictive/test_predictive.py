"""The predictive's methods agree with one another, by quadrature, and with the formulas."""

import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from cpbart import scoring
from cpbart.marginals import Parametric
from helpers import COPULAS, assert_follows, assert_means, fit, mixture_at, quadrature, table

NEW = table(n=3, seed=1)[0]
LEVELS = np.array([1e-4, 0.05, 0.3, 0.5, 0.9, 0.9999])
every_copula = pytest.mark.parametrize("copula", COPULAS)
both_methods = pytest.mark.parametrize("method", ["full", "plugin"])


@cache
def model_of(kind, copula="gaussian", marginal="auto"):
    return fit(*table(kind), copula=copula, marginal=marginal)


def grid_over(dist):
    """Even steps in the middle, and the row's own quantiles into the tails."""
    quantiles = dist.ppf(special.ndtr(np.linspace(-7, 7, 6001)))
    return np.unique(np.r_[quantiles, np.linspace(*dist.interval(0.99999), 6001)])


@every_copula
@both_methods
@pytest.mark.parametrize(
    ("kind", "marginal"), [("normal", "kde"), ("skewed", "empirical"), ("zeros", "auto")]
)
def test_methods_agree_by_quadrature(copula, method, kind, marginal):
    dist = model_of(kind, copula, marginal).predict_dist(NEW, method)[0]
    y, atom = grid_over(dist), float(dist.pmf(0.0))
    y = np.r_[1e-12, y[y > 1e-12]] if atom else y
    pdf, cdf = dist.pdf(y), dist.cdf(y)
    assert (atom > 0) == (kind == "zeros")
    assert_allclose(atom + integrate.cumulative_trapezoid(pdf, y, initial=0), cdf, atol=1e-4)
    assert_allclose(cdf + dist.sf(y), 1, atol=1e-12)
    mean = integrate.trapezoid(y * pdf, y)
    assert dist.mean() == pytest.approx(mean, abs=2e-4 * dist.std())
    assert dist.var() == pytest.approx(
        integrate.trapezoid((y - mean) ** 2 * pdf, y) + atom * mean**2, rel=1e-3
    )
    for observed in y[np.searchsorted(cdf, [0.02, 0.7])]:
        below, above = y <= observed, y >= observed
        crps = integrate.trapezoid(cdf[below] ** 2, y[below]) + integrate.trapezoid(
            (1 - cdf[above]) ** 2, y[above]
        )
        assert dist.crps(observed) == pytest.approx(crps, rel=2e-4)
    levels = LEVELS[atom < LEVELS]
    assert_allclose(dist.cdf(dist.ppf(levels)), levels, atol=1e-5)
    sample = dist.rvs(4000, random_state=0)
    jitter = np.random.default_rng(1).random(4000)
    assert_follows(dist.cdf(sample) - jitter * dist.pmf(sample), "uniform")


@every_copula
def test_counts_agree_by_summation(copula):
    dist = model_of("counts", copula).predict_dist(NEW)
    k = np.arange(3000.0)[:, None]
    pmf, cdf = dist.pmf(k), dist.cdf(k)
    assert (pmf[:40] > 0).all()
    assert_allclose(np.cumsum(pmf, axis=0), cdf, atol=1e-9)
    assert_allclose(dist.mean(), (k * pmf).sum(axis=0), atol=1e-3)
    assert_allclose(dist.var(), ((k - dist.mean()) ** 2 * pmf).sum(axis=0), rtol=2e-3)
    assert_allclose(dist.crps(3), ((cdf - (k >= 3)) ** 2).sum(axis=0), atol=1e-3)
    assert_array_equal(dist.ppf(LEVELS[:, None]), (cdf[:, None] < LEVELS[:, None]).sum(axis=0))
    assert_array_equal(dist.pdf(2.5), 0)
    assert np.isfinite(dist.logpdf(1e7)).all()


@pytest.mark.usefixtures("instruction_set")
def test_gaussian_formulas_of_the_model():
    distribution = stats.gamma(2)
    model = fit(*table("skewed"), marginal=distribution)
    dist, y = model.predict_dist(NEW), np.array([0.4, 1.0, 3.0])
    f = mixture_at(model, NEW).parts[0].location.astype(float)
    c, z = model.posterior_["c"].reshape(-1, 1), special.ndtri(distribution.cdf(y))
    s = (1 + model.n_trees * c) ** -0.5
    densities = stats.norm.pdf(z / s - f) * distribution.pdf(y) / (s * stats.norm.pdf(z))
    assert_allclose(dist.cdf(y), special.ndtr(z / s - f).mean(axis=0), rtol=1e-10)
    assert_allclose(dist.sf(y), special.ndtr(f - z / s).mean(axis=0), rtol=1e-10)
    assert_allclose(dist.pdf(y), densities.mean(axis=0), rtol=1e-10)
    assert_allclose(dist.density_band(y, 0.8), np.quantile(densities, [0.1, 0.9], axis=0))
    quantiles = distribution.ppf(special.ndtr(s * (f + special.ndtri(0.3))))
    assert_allclose(
        dist.quantile_band(0.3), np.quantile(quantiles, [0.025, 0.975], axis=0), rtol=1e-3
    )
    nodes, weights = special.roots_hermitenorm(20)
    means = np.average(
        distribution.isf(special.ndtr(-s * (f + nodes[:, None, None]))), axis=0, weights=weights
    )
    assert_allclose(dist.mean(), means.mean(axis=0), rtol=1e-5)
    assert_allclose(dist.mean_band(), np.quantile(means, [0.025, 0.975], axis=0), rtol=1e-3)
    plugin = distribution.ppf(
        special.ndtr((f.mean(axis=0) + special.ndtri(0.3)) / np.sqrt(1 + model.n_trees * c.mean()))
    )
    assert_allclose(model.predict_dist(NEW, "plugin").ppf(0.3), plugin, rtol=1e-6)


@every_copula
def test_a_band_of_one_draw_is_that_draw(copula):
    dist = fit(*table("zeros"), copula=copula, n_chains=1, n_draws=1).predict_dist(NEW)
    y = np.array([[0.0], [0.7]])
    assert_allclose(dist.density_band(y), [dist.pdf(y)] * 2)
    assert_allclose(dist.quantile_band(0.9), [dist.ppf(0.9)] * 2, atol=1e-4)
    assert_allclose(dist.mean_band(), [dist.mean()] * 2, atol=1e-3)


@every_copula
@both_methods
def test_a_row_does_not_depend_on_the_others(copula, method):
    X, y = table("zeros", n=1100, seed=2)
    model = model_of("zeros", copula)
    together = model.predict_dist(X, method)
    for compute in (
        lambda d, y: d.mean(),
        lambda d, y: d.ppf(0.8),
        lambda d, y: d.logpdf(y),
        lambda d, y: d.crps(y),
    ):
        everything = compute(together, y)
        for rows in ([1050], [7, 1099, 3]):
            assert_allclose(
                compute(model.predict_dist(X[rows], method), y[rows]), everything[rows], rtol=1e-12
            )


def test_quantiles_never_cross_and_agree_between_calls():
    model, levels = (
        model_of("skewed"),
        np.sort(np.r_[np.linspace(0, 1, 201), 0.5 + np.arange(9) * 1e-16]),
    )
    quantiles = model.predict_quantiles(NEW, levels)
    assert (np.diff(quantiles) >= 0).all()
    assert_array_equal(quantiles[:, [0, -1]], [[0, np.inf]] * 3)
    assert_array_equal(model.predict_quantiles(NEW, levels[[150, 20]]), quantiles[:, [150, 20]])


@every_copula
def test_far_tails(copula):
    dist = model_of("normal", copula).predict_dist(NEW)
    assert np.isfinite(dist.logpdf(np.array([-1e300, -1e6, 1e3, 1e300])[:, None])).all()
    assert_allclose(np.log(dist.cdf(dist.ppf(1e-30))), np.log(1e-30), rtol=1e-3)
    ends = np.array([[-np.inf], [np.inf]])
    assert_array_equal(dist.cdf(ends), [[0] * 3, [1] * 3])
    assert_array_equal([dist.pdf(ends), 1 / dist.crps(ends)], 0)
    assert_allclose(dist.crps(1e9), 1e9, rtol=1e-6)


def test_shapes_follow_scipy():
    dist = model_of("normal").predict_dist(NEW)
    assert dist.ppf(LEVELS[:, None]).shape == (6, 3)
    assert dist.cdf(np.zeros((2, 4, 1))).shape == (2, 4, 3)
    assert dist.quantile_band(LEVELS[:, None])[0].shape == (6, 3)
    assert dist.interval([0.5, 0.8, 0.9])[0].shape == dist.rvs().shape == dist.std().shape == (3,)
    assert dist.rvs(size=(100, 3), random_state=0).shape == (100, 3)
    assert (len(dist), len(dist[1:]), len(dist[[True, False, True]]), len(list(dist))) == (
        3,
        2,
        2,
        3,
    )
    assert (
        np.shape(dist[-1].mean())
        == np.shape(dist[0].interval(0.9)[0])
        == np.shape(dist[0].rvs())
        == ()
    )
    assert dist[1].pdf(np.zeros(7)).shape == dist[:1].pdf(np.zeros(7)).shape == (7,)
    assert dist[:0].mean().shape == (0,)
    assert dist[2].median() == dist.median()[2]
    assert_array_equal(pickle.loads(pickle.dumps(dist)).mean(), dist.mean())


def test_samples_of_each_row_are_independent_and_seeded():
    dist = model_of("normal").predict_dist(NEW[[0, 0, 1]])
    sample = dist.rvs((8000, 3), random_state=0)
    assert_array_equal(sample, dist.rvs((8000, 3), random_state=0))
    centred = sample - dist.mean()
    assert_means(np.c_[centred, centred[:, 0] * centred[:, 1]], 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.ppf(1.5), "q must lie between 0 and 1"),
        (lambda d: d.ppf(np.nan), "q must lie between"),
        (lambda d: d.cdf([1, 2]), r"y has shape \(2,\)"),
        (lambda d: d.logpdf(np.nan), "y contains NaN"),
        (lambda d: d.crps("high"), "y must hold real numbers"),
        (lambda d: d.interval(90), "confidence"),
        (lambda d: d.mean_band(level=95), "level"),
        (lambda d: d.rvs(100), "size must end in the number of rows"),
        (lambda d: d.rvs(random_state="a"), "random_state"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(model_of("normal").predict_dist(NEW))


def test_moments_that_do_not_exist_are_not_made_up():
    rng = np.random.default_rng(0)
    X, y = rng.random((200, 2)), stats.levy.rvs(size=200, random_state=rng)
    dist = fit(X, y, marginal=stats.levy()).predict_dist(X[:2])
    for moment in (dist.mean, dist.var, lambda: dist.mean_band()[1]):
        with pytest.warns(RuntimeWarning, match="no finite"):
            assert_array_equal(moment(), np.inf)
    both_ways = fit(X, stats.t(0.5).rvs(200, rng), marginal=stats.t(0.5)).predict_dist(X[:2])
    with pytest.warns(RuntimeWarning, match="no finite mean"):
        assert np.isnan(both_ways.mean()).all()
    assert np.isfinite(dist.median()).all()


def test_heavy_noise_under_a_strong_signal_has_a_sound_variance():
    rng = np.random.default_rng(0)
    X = rng.integers(12, size=(150, 2))
    y = np.exp(X[:, 0] / 3) * (1 + 0.01 * rng.standard_t(4, 150))
    dist = fit(X, y, copula="student_t", n_burn=600, n_draws=300).predict_dist(X[:3])
    for row in dist:
        low, median, high = row.ppf([0.25, 0.5, 0.75])
        offsets, weights = quadrature(high - low)
        tail = np.where(offsets > 0, row.sf(median + offsets), -row.cdf(median + offsets))
        var = weights @ (2 * offsets * tail) - (weights @ tail) ** 2
        assert_allclose(row.var(), var, rtol=2e-3)


def test_a_ppf_that_stops_at_a_constant_does_not_hide_a_missing_mean():
    class Clamped(Parametric):
        def isf(self, q):
            return np.minimum(super().isf(q), 1e50)

    X, y = np.zeros((50, 1)), stats.levy.rvs(size=50, random_state=0)
    with pytest.warns(RuntimeWarning, match="no finite mean"):
        assert fit(X, y, marginal=Clamped(stats.levy()), c=1e-4).predict(X[:1]) == np.inf


def test_a_heavy_tail_with_a_mean_is_integrated_far_enough():
    distribution = stats.pareto(1.3)
    model = fit(
        np.zeros((50, 1)), distribution.rvs(50, 0), marginal=distribution, c=1e-7, n_draws=2
    )
    assert model.predict([[0.0]]) == pytest.approx(distribution.mean(), rel=0.01)


@pytest.mark.parametrize("kind", ["skewed", "zeros", "counts"])
def test_held_out_rows_are_calibrated(kind):
    model = fit(*table(kind, n=4000), n_trees=30, n_burn=300)
    X, y = table(kind, n=2000, seed=1)
    dist = model.predict_dist(X)
    assert_follows(scoring.pit(y, dist, random_state=0), "uniform")
    surprise = (y == 0) - dist.pmf(0)
    assert_means(np.c_[surprise, surprise * X[:, 0]], 0)
    assert dist.ppf(1e-9).min() >= 0
