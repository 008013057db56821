"""Mixtures of normals, whose links and densities SciPy gives exactly."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from cpbart import CPBART
from cpbart._noise.noise import family_of, with_even_knots
from cpbart.copulas import Noise, draw_c
from cpbart.testing import check_copula
from helpers import assert_scores_better, fit, table

# The weights, the means and the standard deviations.
MIXTURES = {
    "even": ([0.5, 0.5], [-1, 1], [0.3, 0.3]),
    "a small far mode": ([0.95, 0.05], [0, 4], [0.4, 0.3]),
    "an empty valley": ([0.7, 0.3], [-0.6, 1.4], [0.08, 0.08]),
    "three": ([0.3, 0.4, 0.3], [-2, 0, 2], [0.2, 0.3, 0.2]),
    "a spike": ([0.5, 0.5], [0, 0], [1, 0.02]),
}


class Mixture:
    def __init__(self, weights, means, sds):
        self.weights, self.means, self.sds = np.array([weights, means, sds], float)
        self.noise = Noise(self.logpdf)

    def logs(self, e, signal=0.0):
        sds = np.sqrt(self.sds**2 + signal)
        return np.log(self.weights / sds) - ((e[..., None] - self.means) / sds) ** 2 / 2

    def logpdf(self, e):
        return special.logsumexp(self.logs(e), axis=-1)

    def steps(self):
        return [self.draw_trees, draw_c]

    def draw_trees(self, chain):
        v = chain.pseudo_response()
        logs = self.logs(v - chain.mean_forest.fitted)
        k = (logs + chain.rng.gumbel(size=logs.shape)).argmax(axis=1)
        copies = 1.0 if chain.weights is None else chain.weights
        chain.mean_forest.sweep(v - self.means[k], chain.c, copies / self.sds[k] ** 2)


def assert_as_precise_as_promised(distribution, weights, means, sds):
    exact = stats.Mixture(
        [stats.Normal(mu=mean, sigma=sd) for mean, sd in zip(means, sds, strict=True)],
        weights=weights,
    )
    v = np.linspace(min(means) - 5 * max(sds), max(means) + 5 * max(sds), 4001)
    v = v[np.abs(special.ndtri(exact.cdf(v))) < 5]
    assert_allclose(special.ndtri(distribution.cdf(v)), special.ndtri(exact.cdf(v)), atol=0.002)
    v = v[exact.logpdf(v) > -12]
    assert_allclose(distribution.logpdf(v), exact.logpdf(v), atol=0.02)
    assert_allclose(exact.cdf(distribution.ppf([0.01, 0.4, 0.97])), [0.01, 0.4, 0.97], atol=5e-4)


@pytest.mark.parametrize("name", MIXTURES)
def test_the_link_is_that_of_the_convolution(name):
    mixture = Mixture(*MIXTURES[name])
    for signal in (1e-5, 0.03, 0.4, 11.0):
        sds = np.sqrt(mixture.sds**2 + signal)
        distribution = mixture.noise.marginal(signal)
        assert_as_precise_as_promised(distribution, mixture.weights, mixture.means, sds)


def two_modes(e, gap):
    return np.logaddexp(-2 * (e - gap) ** 2, -2 * (e + gap) ** 2)


def gap_of(coordinate):
    return np.exp(coordinate / 2)


def test_modes_that_move_with_a_parameter_are_followed_between_the_nodes():
    noise = Noise(two_modes, shape={"gap": gap_of})
    for t in (-0.6, 1.37, 2.1):
        distribution = noise.marginal(0.01, gap=t)
        assert_as_precise_as_promised(
            distribution, [0.5] * 2, [-gap_of(t), gap_of(t)], [0.26**0.5] * 2
        )
    again = pickle.loads(pickle.dumps(noise)).marginal(0.01, gap=2.1)
    assert_array_equal(again.cdf([0.5, 2.0]), distribution.cdf([0.5, 2.0]))


@pytest.mark.slow
def test_a_fit_predicts_one_distribution_and_keeps_it(tmp_path, instruction_set):
    mixture = Mixture(*MIXTURES["even"])
    X, _ = table(n=900)
    rng = np.random.default_rng(1)
    y = X[:, 0] + rng.choice([-1, 1], 900) + 0.3 * rng.standard_normal(900)
    model = fit(X[:600], y[:600], copula=mixture, n_burn=300)
    losses = [-m.predict_dist(X[600:]).logpdf(y[600:]) for m in (model, fit(X[:600], y[:600]))]
    assert_scores_better(*losses)

    dist = model.predict_dist(X[:3])
    grid = np.linspace(-8, 8, 8001)[:, None]
    levels = np.linspace(0.001, 0.999, 200)[:, None]
    assert_allclose(dist.cdf(dist.ppf(levels)) - levels, 0, atol=1e-4)
    assert_allclose(np.trapezoid(grid * dist.pdf(grid), grid, axis=0), dist.mean(), atol=2e-4)

    model.save(tmp_path / "model", training_data=True)
    assert_array_equal(CPBART.load(tmp_path / "model").predict(X[:3]), dist.mean())
    loaded = CPBART.load(tmp_path / "model", copula=Mixture(*MIXTURES["even"]))
    assert_array_equal(loaded.resume(5).posterior_["c"], model.resume(5).posterior_["c"])


@pytest.mark.slow
def test_the_sampler_is_exact_with_two_modes():
    assert check_copula(Mixture([0.7, 0.3], [-0.6, 1.4], [0.4, 0.4]), n_sweeps=8000) is None


def test_what_cannot_be_tabulated_is_told_a_true_reason():
    with pytest.raises(ValueError, match="positive on the whole line"):
        Noise(stats.uniform(-1, 2).logpdf).marginal(1e-6)
    with pytest.raises(ValueError, match="too many modes"):
        Noise(lambda e: 3 * np.cos(150 * e) - e**2 / 2).marginal(1e-6)


def test_an_older_file_with_even_knots_knows_its_copula_again(tmp_path):
    parts = ([0.5, 0.5], [-1, 1], [0.38, 0.38])
    older = Mixture(*parts)
    with_even_knots(older.noise)
    assert family_of(Mixture(*parts).noise).is_uneven
    model = fit(*table(n=60), copula=older, n_burn=5, n_draws=3)
    model.save(tmp_path / "model")
    assert CPBART.load(tmp_path / "model", copula=Mixture(*parts)).summary()["Copula"] == "Mixture"
    with pytest.raises(ValueError, match="another noise"):
        CPBART.load(tmp_path / "model", copula=Mixture(*MIXTURES["even"]))


@pytest.mark.slow
def test_the_tables_that_a_model_keeps_include_those_of_a_split_cell():
    grid = family_of(Noise(two_modes, shape={"gap": gap_of})).grids["noise"]
    points = [[t] for t in (-0.6, 2.1, 3.1)]
    kept = grid.around(points)
    assert "split" in kept.to_saved()
    assert_array_equal([kept.at(point) for point in points], [grid.at(point) for point in points])


def test_tables_that_cannot_follow_a_parameter_say_so():
    noise = Noise(two_modes, shape={"gap": lambda t: 1.0 if t < 0.01 else 2.0})
    with pytest.warns(UserWarning, match="changes so abruptly"):
        family_of(noise).noise_link({"gap": 0.012})
