"""The marginals of censored responses, beside SciPy's estimates and the true distributions."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from sklearn.exceptions import ConvergenceWarning

from cpbart.marginals import KDE, Auto, Empirical, _turnbull
from cpbart.marginals._turnbull import Intervals, turnbull


def stopped(times, ends):
    return np.minimum(times, ends), np.where(times <= ends, times, np.inf)


def kaplan_meier(low, high):
    return stats.ecdf(stats.CensoredData.right_censored(low, high == np.inf)).sf.evaluate


def share_above(estimate, points):
    body = estimate.body
    covered = 1 - estimate.below - estimate.above
    return estimate.above + covered * ((body.values > points[:, None]) @ body.shares)


def visits(n, seed=0):
    """Each row is looked at twice, so that the intervals overlap in every way."""
    rng = np.random.default_rng(seed)
    times, (first, second) = rng.gamma(3, size=n), np.sort(rng.uniform(0, 8, (2, n)), axis=0)
    stage = (times > first).astype(int) + (times > second)
    return np.choose(stage, [0, first, second]), np.choose(stage, [first, second, np.inf])


@pytest.mark.parametrize("n", [30, 100_000])
@pytest.mark.parametrize("decimals", [0, 8])
def test_right_censoring_gives_kaplan_and_meiers_curve(n, decimals):
    rng = np.random.default_rng(0)
    times = np.where(rng.random(n) < 0.3, rng.exponential(5, n), 1e9)  # the rest are cured
    low, high = stopped(times.round(decimals), rng.exponential(20, n).round(decimals))
    points = np.r_[np.quantile(low, [0.1, 0.5, 0.9], method="lower"), 0.999 * low.max()]
    expected = kaplan_meier(low, high)(points)
    assert_allclose(share_above(turnbull(Intervals.of(low, high, None)), points), expected)
    mirrored = turnbull(Intervals.of(-high, -low, None))
    assert_allclose(1 - share_above(mirrored, -points - 1e-9), expected)


def test_overlapping_intervals_reach_the_greatest_likelihood():
    rng = np.random.default_rng(0)
    first = np.r_[np.arange(12), rng.integers(0, 12, 80)]
    stop = np.minimum(first + np.r_[np.ones(12, int), rng.integers(1, 7, 80)], 12)
    shares = rng.dirichlet(np.r_[np.full(12, 0.1), np.ones(80)])
    covers = (first[:, None] <= np.arange(12)) & (np.arange(12) < stop[:, None])

    def loss(masses):
        return -shares @ np.log(covers @ masses)

    direct = optimize.minimize(lambda logits: loss(special.softmax(logits)), np.zeros(12), tol=1e-9)
    masses = _turnbull._likeliest_masses(first, stop, shares)
    assert loss(masses) < direct.fun + 1e-7
    assert_allclose(masses, special.softmax(direct.x), atol=1e-3)


def test_many_overlapping_intervals_give_the_true_distribution():
    dist, points = Auto().fit_censored(*visits(20_000)), np.arange(1.0, 7)
    # The error falls as the cube root of the rows, and is about 0.012 here.
    assert_allclose(dist.cdf(points), stats.gamma(3).cdf(points), atol=0.03)


def test_an_estimate_that_stops_short_says_so(monkeypatch):
    monkeypatch.setattr(_turnbull, "_MAX_STEPS", 2)
    with pytest.warns(ConvergenceWarning, match="Turnbull's estimate"):
        Auto().fit_censored(*visits(500))


def test_a_life_table_keeps_its_steps():
    low, high = stopped(np.random.default_rng(0).geometric(0.2, 20_000).astype(float), 6)
    rows, counts = np.unique([low, high], axis=1, return_counts=True)
    years = np.arange(7.0)
    dist = Auto().fit_censored(*rows, sample_weight=counts)
    assert_allclose(dist.sf(years), kaplan_meier(low, high)(years), atol=2e-3)
    assert dist.ppf(0.9) == pytest.approx(stats.geom(0.2).ppf(0.9), abs=1)


def test_a_top_code_holds_its_own_value():
    counts = np.random.default_rng(0).poisson(4, 2000).astype(float)
    dist = Auto().fit_censored(np.minimum(counts, 5), np.where(counts >= 5, np.inf, counts))
    assert dist.sf(4) == pytest.approx(np.mean(counts >= 5), abs=2e-3)
    assert dist.pmf(5) == pytest.approx(stats.poisson(4).pmf(5), abs=0.05)


@pytest.mark.parametrize("kind", [Auto, KDE, Empirical])
@pytest.mark.parametrize("dist", [stats.norm(0.4, 1), stats.norm(100, 10), stats.lognorm(1.0)])
def test_the_tail_below_a_limit_of_detection_follows_the_data(kind, dist):
    y, limit = dist.rvs(4000, random_state=0), dist.ppf(0.4)
    fitted = kind().fit_censored(np.where(y < limit, -np.inf, y), np.maximum(y, limit))
    levels = np.array([0.02, 0.1, 0.3])
    # In normal scores. The slope rests on 1,200 rows, and is carried out 1.8 scores.
    assert_allclose(stats.norm.ppf(dist.cdf(fitted.ppf(levels))), stats.norm.ppf(levels), atol=0.25)


@pytest.mark.parametrize("dist", [stats.norm(600, 100), stats.expon(scale=3)])
def test_the_tail_above_a_cap_follows_the_data(dist):
    fitted = KDE().fit_censored(*stopped(dist.rvs(4000, random_state=0), dist.ppf(0.7)))
    assert fitted.mean() == pytest.approx(dist.mean(), abs=0.08 * dist.std())


@pytest.mark.parametrize("kind", [KDE, Empirical])
@pytest.mark.parametrize("limit", [0.0, 1.0])
def test_one_event_on_the_last_limit_has_an_ordinary_density(kind, limit):
    y = np.r_[limit - 0.3 + stats.norm.ppf((np.arange(400) + 0.5) / 400), limit]
    fitted = kind().fit_censored(np.minimum(y, limit), np.where(y > limit, np.inf, y))
    near = limit - np.array([0.05, 0.0])
    assert_allclose(fitted.logpdf(near), stats.norm.logpdf(near, limit - 0.3), atol=0.7)
    # The last two values may lie very close together, which must not carry into the tail.
    crowded = np.r_[y, limit - 1e-4]
    fitted = kind().fit_censored(
        np.minimum(crowded, limit), np.where(crowded > limit, np.inf, crowded)
    )
    past = limit + np.array([0.01, 0.1])
    assert_allclose(fitted.logpdf(past), stats.norm.logpdf(past, limit - 0.3), atol=0.3)
    assert fitted.cdf(np.nextafter(limit, 2)) - fitted.cdf(limit) < 1e-9


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(
    kind=st.sampled_from([Auto, KDE, Empirical]),
    n=st.sampled_from([3, 8, 40, 400]),
    decimals=st.sampled_from([0, 1, 9]),
    skew=st.sampled_from([0, 1, 4]),
    unit=st.sampled_from([1e-9, 1, -1, 1e9]),
    levels=st.tuples(st.sampled_from([0, 0.3, 0.9]), st.sampled_from([0.1, 0.6, 1])),
    is_strict=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_any_censoring_gives_a_distribution(kind, n, decimals, skew, unit, levels, is_strict, seed):
    normal = np.random.default_rng(seed).standard_normal(n)
    y = unit * (np.exp(skew * normal) if skew else 3 * normal).round(decimals)
    floor, cap = np.quantile(y, sorted(levels), method="nearest")
    is_below, is_above = (y < floor, y > cap) if is_strict else (y <= floor, y >= cap)
    is_exact = ~is_below & ~is_above
    assume(is_exact.any() and floor < cap)
    dist = kind().fit_censored(
        np.where(is_below, -np.inf, y.clip(floor, cap)),
        np.where(is_above, np.inf, y.clip(floor, cap)),
    )
    quantiles = dist.ppf(np.linspace(0.001, 0.999, 50))
    assert np.isfinite([*quantiles, *dist.logpdf(y[is_exact]), dist.mean()]).all()
    assert (np.diff(quantiles) >= 0).all()
    assert dist.sf(cap) + dist.pmf(cap) * (not is_strict) >= is_above.mean() - 0.1
