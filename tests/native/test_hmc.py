import numpy as np
import pytest
from scipy import special, stats

from cpbart._native.hmc import LogDensity, LogLeafVariance, leapfrog
from cpbart.copulas import HMC
from helpers import assert_means, fit, table

M, A, B = 5, 1.0, 0.4
RNG = np.random.default_rng(0)
Z, LEAVES = RNG.standard_normal(30), RNG.normal(0, 0.5, 9)
F = 1.2 * Z + RNG.normal(0, 0.7, 30)
TARGET = LogLeafVariance(M, len(Z), Z @ Z, Z @ F, len(LEAVES) / 2 + A, LEAVES @ LEAVES / 2 + B)


def log_posterior(t):
    """From the model's own densities, Jacobian included."""
    c = np.exp(t)
    s = (1 + M * c) ** -0.5
    rows, leaves = stats.norm.logpdf(Z, s * F, s), stats.norm.logpdf(LEAVES, 0, np.sqrt(c))
    return rows.sum() + leaves.sum() + stats.invgamma.logpdf(c, A, scale=B) + t


@pytest.mark.parametrize("t", [-4.0, -1.0, 0.3, 2.0])
def test_target_and_gradient(t):
    value, gradient = TARGET(t)
    assert value - TARGET(0)[0] == pytest.approx(log_posterior(t) - log_posterior(0))
    assert gradient == pytest.approx((TARGET(t + 1e-5)[0] - TARGET(t - 1e-5)[0]) / 2e-5, rel=1e-6)


@pytest.mark.parametrize("density", [TARGET, LogDensity(lambda x: (-(x**4), -4 * x**3))])
def test_leapfrog_is_reversible_and_of_second_order(density):
    end, momentum, _ = leapfrog(density, -0.5, 1.3, 0.05, 20)
    assert leapfrog(density, end, -momentum, 0.05, 20)[:2] == pytest.approx((-0.5, -1.3))

    def energy_error(n_steps):
        _, momentum, gain = leapfrog(density, -0.5, 1.3, 0.4 / n_steps, n_steps)
        return gain + (1.3**2 - momentum**2) / 2

    assert energy_error(50) / energy_error(100) == pytest.approx(4, rel=0.01)


def test_draws_match_quadrature():
    hmc, t, draws, acceptances = HMC(np.random.default_rng(0)), 3.0, [], []
    for k in range(41_000):
        t = hmc.step(TARGET, t, width=TARGET.width(), adapt=k < 1000)
        draws.append(t)
        acceptances.append(hmc.acceptance)
    grid = np.linspace(-6, 3, 600)
    probabilities = special.softmax([log_posterior(t) for t in grid])
    powers = np.arange(1, 4)
    assert_means(np.array(draws[1000:])[:, None] ** powers, probabilities @ grid[:, None] ** powers)
    assert 0.7 < np.mean(acceptances[1000:]) < 0.95


def test_step_size_is_tuned_only_while_adapting():
    memory = {}
    hmc = HMC(np.random.default_rng(0), memory)
    for _ in range(300):
        hmc.step(lambda x: (-0.5e6 * x * x, -1e6 * x), 0.001, adapt=True)
    tuned = memory["hmc"]
    hmc.step(lambda x: (-0.5e6 * x * x, -1e6 * x), 0.001)
    assert memory["hmc"] == tuned
    assert 3e-4 < np.exp(tuned[3]) < 3e-3


def test_a_start_without_density_is_refused():
    with pytest.raises(ValueError, match="log_density must be finite"):
        HMC(np.random.default_rng(0)).step(lambda x: (np.nan, 0), 0.0)


def test_c_can_be_held_fixed_and_follows_its_prior_settings():
    X, y = table()
    assert (fit(X, y, c=0.03).posterior_["c"] == 0.03).all()
    assert fit(X, y, a=1e6, b=2e4).posterior_["c"] == pytest.approx(0.02, rel=0.01)
