"""The derivatives that are written by hand, beside finite differences."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import differentiate, optimize, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from cpbart._model.pooling import least_crps
from cpbart._noise.learnt_link import Ramps
from cpbart._noise.link import STANDARD_NORMAL, BrokenLineLink, LinearLink, TabulatedLink
from cpbart._response.transport import ResponseTable, Transport
from cpbart.copulas import Noise, StudentT
from cpbart.marginals import KDE, Auto, Empirical, Parametric


def slope_of(function, x, step=1e-6):
    """One central difference, since a wider stencil would reach over the knots of a spline."""
    return differentiate.derivative(function, x, order=2, maxiter=1, initial_step=step).df


def link_problem(scales_location):
    """A call of `improved`, and its objective row by row. Both take the weights and then λ."""
    rng = np.random.default_rng(0)
    corners = np.linspace(-4, 4, 33)
    ramps = Ramps(corners, np.exp(corners), np.array([-3.0, 0, 3]), np.empty((0, 3)))
    scores = rng.uniform(-2.9, 2.9, 60)
    location = scores + 0.1 * np.exp(scores) + rng.normal(0, 0.8, 60)
    counts = rng.integers(1, 4, 60).astype(float)
    precisions = counts * rng.uniform(0.5, 2, 60)
    start = np.append(ramps.start(1.0), 1.0)
    n_ramps = len(start) - 2
    # Each ramp's barrier counts as a quarter of a row. All the logs together count as the rows,
    # less the parameters and the two degrees of freedom of the prior.
    share = (counts.sum() - len(start) - 2) / (counts.sum() + n_ramps / 4)
    floor = np.array(ramps.link(0 * start[:-1]).forward(scores))

    def objective(theta):
        values, slopes = ramps.link(theta[:-1]).forward(scores) - floor
        logs = counts @ np.log(slopes) + np.log(theta[1:-1]).sum() / 4
        return share * logs - precisions @ (values - theta[-1] * location) ** 2 / 2

    def improved(theta):
        arguments = theta[:-1], scores, theta[-1] * location, precisions, counts
        weights, factor = ramps.improved(*arguments, scales_location=scales_location)
        return np.append(weights, factor * theta[-1])

    for _ in range(200):
        start = improved(start)
    return objective, improved, start


@pytest.mark.parametrize("scales_location", [False, True])
def test_the_learnt_link_settles_on_the_maximum_that_scipy_finds(scales_location):
    objective, _, settled = link_problem(scales_location)
    n_ramps = len(settled) - 2
    bounds = [(None, None), *[(1e-3, None)] * n_ramps, (0, 9) if scales_location else (1, 1)]
    start = np.r_[-3, np.ones(n_ramps), 1]
    best = optimize.minimize(
        lambda theta: -objective(theta), start, jac="3-point", bounds=bounds, tol=1e-15
    )
    assert_allclose(settled, best.x, rtol=1e-4)


@pytest.mark.parametrize("scales_location", [False, True])
def test_the_learnt_link_takes_two_newton_steps_of_finite_differences(scales_location):
    objective, improved, settled = link_problem(scales_location)
    # Near enough to the maximum that no step is cut short.
    start = settled * np.r_[np.random.default_rng(0).uniform(0.7, 1.05, len(settled) - 1), 1]
    free = np.s_[: len(start) - 1 + scales_location]
    theta = start.copy()
    for _ in range(2):
        gradient = approx_fprime(theta, objective, centered=True)
        curvature = -approx_hess(theta, objective, 1e-3 * np.abs(theta))
        curvature[-1, -1] += 10 / start[-1] ** 2  # the damping of λ
        theta[free] += np.linalg.solve(curvature[free, free], gradient[free])
    assert np.abs(theta / settled - 1).max() > 1e-4  # so the curvature still matters
    assert_allclose(improved(start), theta, rtol=1e-5)


def two_modes(noise):
    return np.logaddexp(stats.norm.logpdf(noise, -2, 0.3), stats.norm.logpdf(noise, 2, 0.3))


def t_link(df):
    return StudentT.noise.marginal(0.5, df=df)._link


def uneven_link():
    link = Noise(two_modes).marginal(0.1)._link
    assert link.is_uneven
    return link


LINKS = {
    "identity": lambda: STANDARD_NORMAL,
    "linear": lambda: LinearLink(1.7),
    "linear, by draw": lambda: LinearLink(np.array([[1.2], [3.0]])),
    "even table": lambda: t_link(-1.0),
    "even table, by draw": lambda: TabulatedLink(np.array([t_link(df).table for df in (-1, 1)])),
    "uneven table": uneven_link,
    "broken line": lambda: BrokenLineLink.through(np.arange(-3.0, 4), np.sinh(np.arange(-3.0, 4))),
}


@pytest.mark.parametrize("direction", ["forward", "inverse"])
@pytest.mark.parametrize("name", LINKS)
def test_a_links_slope_is_its_finite_difference(name, direction):
    function = getattr(LINKS[name](), direction)
    points = np.random.default_rng(0).uniform(-12, 12, (2, 200))  # also past the last knot
    points = points if name.endswith("by draw") else points[0]
    step = 1e-6 * np.maximum(np.abs(points), 1)
    expected = (function(points + step)[0] - function(points - step)[0]) / (2 * step)
    assert_allclose(np.broadcast_to(function(points)[1], points.shape), expected, rtol=1e-5)


def censored_on_both_sides(y):
    low, high = np.quantile(y, [0.2, 0.8])
    inside = y.clip(low, high)
    return Auto().fit_censored(
        np.where(y < low, -np.inf, inside), np.where(y > high, np.inf, inside)
    )


def even_quantiles(distribution):
    return distribution.ppf((np.arange(2000) + 0.5) / 2000)


MARGINALS = {
    "kde": lambda: KDE().fit(even_quantiles(stats.norm)),
    "kde with bounds": lambda: KDE().fit(even_quantiles(stats.beta(2, 3))),
    "pareto tails": lambda: KDE().fit(even_quantiles(stats.t(2))),
    "tilted tails": lambda: KDE().fit(even_quantiles(stats.lognorm(0.5))),
    "empirical": lambda: Empirical().fit(even_quantiles(stats.norm)),
    "an atom": lambda: Auto().fit(np.r_[np.zeros(500), even_quantiles(stats.gamma(3))]),
    "assumed tails": lambda: censored_on_both_sides(even_quantiles(stats.gamma(3))),
    "a family": lambda: Parametric(stats.gamma).fit(even_quantiles(stats.gamma(3))),
}


@pytest.mark.parametrize("name", MARGINALS)
def test_a_marginals_density_is_the_finite_difference_of_its_cdf(name):
    marginal = MARGINALS[name]()
    scores = np.random.default_rng(0).uniform(-5, 5, 400)  # also far past the data
    y = marginal.ppf(stats.norm.cdf(scores))
    is_smooth = marginal.pmf(y) == 0
    y, is_upper = y[is_smooth], scores[is_smooth] > 0
    step = 1e-5 * np.minimum(np.abs(y), np.abs(marginal.ppf(1) - y))
    expected = np.where(is_upper, -slope_of(marginal.sf, y, step), slope_of(marginal.cdf, y, step))
    assert_allclose(marginal.pdf(y), expected, rtol=1e-4)


@pytest.mark.parametrize("name", MARGINALS)
def test_a_marginals_density_has_no_ripples_between_its_knots(name):
    """A spline is a distribution for any slopes at its knots, but it ripples with wrong ones."""
    marginal = MARGINALS[name]()
    y = marginal.ppf(np.linspace(0.3, 0.7, 300))
    step = 0.03 * (y[-1] - y[0])  # so that a difference spans about one piece
    assert_allclose(marginal.pdf(y), slope_of(marginal.cdf, y, step), rtol=0.01)


def test_the_density_in_a_pareto_tail_has_no_ripples_between_its_knots():
    marginal = MARGINALS["pareto tails"]()
    y = marginal.isf(np.geomspace(0.03, 1e-4, 300))
    # On logs a power tail is straight, so that a wide difference is precise.
    rates = slope_of(lambda logs: -np.log(marginal.sf(np.exp(logs))), np.log(y), 0.1)
    assert_allclose(marginal.pdf(y), rates * marginal.sf(y) / y, rtol=1e-3)


def test_the_integrals_of_the_response_have_scipys_quantiles_as_their_slopes():
    gamma = stats.gamma(2)
    table = ResponseTable(Transport(gamma, 100))
    scores = np.random.default_rng(0).uniform(-4, 4, 100)
    expected = gamma.ppf(stats.norm.cdf(scores)) - gamma.median()
    for power in (1, 2):
        slopes = slope_of(lambda z, k=power: table.integrals(z, squares=True)[k], scores)
        # The table is a broken line, within a few millionths of a score.
        assert_allclose(slopes, expected**power, rtol=1e-5, atol=1e-5)


def test_a_stacks_newton_steps_reach_the_least_crps_that_scipy_finds():
    rng = np.random.default_rng(0)
    y = rng.standard_normal(25)
    models = [stats.norm(0.5, 0.5), stats.norm(-0.3, 2), stats.norm(0, 1), stats.norm(9, 1)]
    errors = np.array([m.ppf(np.linspace(0.1, 0.9, 8)) for m in models])[:, None] - y[:, None]
    row_weights = rng.uniform(0.2, 3, len(y))

    def crps(weights):
        masses = np.repeat(np.abs(weights), 8)
        pools = errors.swapaxes(0, 1).reshape(len(y), -1)
        return row_weights @ [stats.energy_distance(pool, [0], masses) ** 2 / 2 for pool in pools]

    ridge = 0.02 * min(map(crps, np.eye(4)))
    best = optimize.minimize(
        lambda weights: crps(weights) + ridge * weights @ weights,
        np.full(4, 0.25),
        bounds=optimize.Bounds(0, 1),
        constraints=optimize.LinearConstraint(np.ones(4), 1, 1),
        tol=1e-12,
    )
    no_bootstrap = SimpleNamespace(standard_exponential=np.ones)
    assert not ((best.x > 1e-6) & (best.x < 0.1)).any()  # or that model would be left out
    assert_allclose(least_crps(errors, row_weights, no_bootstrap), best.x, atol=1e-5)
