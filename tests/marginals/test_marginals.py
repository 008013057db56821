import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from sklearn.exceptions import NotFittedError

from cpbart import Marginal
from cpbart.marginals import KDE, Auto, Empirical, Parametric
from cpbart.testing import check_marginal
from helpers import fit, table
from own_code import Logistic

SHAPES = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "lognormal": lambda rng, n: rng.lognormal(0, 3, n),
    "pole": lambda rng, n: rng.gamma(0.2, size=n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "outlier": lambda rng, n: np.r_[rng.standard_normal(n - 1), 1e9],
    "clusters": lambda rng, n: rng.standard_normal(n) + 1e6 * (np.arange(n) % 3 == 0),
    "proportions": lambda rng, n: rng.beta(0.7, 0.7, n),
    "zeros": lambda rng, n: rng.lognormal(size=n) * (rng.random(n) < 0.3),
    "capped": lambda rng, n: np.minimum(rng.normal(5, 1, n), 6),
    "rounded": lambda rng, n: rng.standard_normal(n).round(1),
    "counts": lambda rng, n: rng.negative_binomial(2, 0.1, n).astype(float),
    "half stars": lambda rng, n: rng.integers(2, 11, n) / 2,
}
KINDS = [Auto, KDE, Empirical]
LEVELS = np.linspace(0.0137, 0.9871, 41)


def sample(shape, n=1000, seed=0):
    return SHAPES[shape](np.random.default_rng(seed), n)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", SHAPES)
def test_built_in_marginals_obey_the_rules_and_follow_the_data(kind, shape):
    y = sample(shape)
    check_marginal(kind(), y)
    if not (kind is KDE and shape in ("capped", "half stars")):
        distribution = kind().fit(y)
        mid_ranks = (stats.rankdata(y) - 0.5) / len(y)
        assert np.abs(distribution.cdf(y) - distribution.pmf(y) / 2 - mid_ranks).max() < 0.06


@pytest.mark.slow
@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    kind=st.sampled_from(KINDS),
    shape=st.sampled_from(sorted(SHAPES)),
    n=st.sampled_from([2, 3, 5, 30, 400]),
    unit=st.sampled_from([1e-9, 1e-3, 1, -1, 1e5, 1e12]),
    offset=st.sampled_from([0, 0, 1e3, -1e9]),
    seed=st.integers(0, 1000),
)
def test_any_response_just_works(kind, shape, n, unit, offset, seed):
    y = (sample(shape, n, seed) + offset) * unit
    X = np.random.default_rng(seed).random((n, 2))
    model = fit(X, y, marginal=kind(), n_trees=3, n_burn=10, n_draws=5, n_chains=1)
    dist = model.predict_dist(X[:20])
    quantiles = dist.ppf(LEVELS[:, None])
    assert np.isfinite(
        [dist.mean(), dist.std(), dist.crps(y[:20]), dist.logpdf(y[:20]), *quantiles]
    ).all()
    assert (np.diff(quantiles, axis=0) >= 0).all()
    assert (dist.cdf(quantiles + 4 * np.abs(np.spacing(quantiles))) >= LEVELS[:, None] - 1e-4).all()
    assert y.min() < 0 or quantiles.min() >= 0


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(
    kind=st.sampled_from(KINDS),
    shape=st.sampled_from(["normal", "cauchy", "outlier", "clusters"]),
    unit=st.sampled_from([1e-9, 7.3, 1e6]),
    offset=st.sampled_from([0, 1e4]),
)
def test_units_do_not_matter(kind, shape, unit, offset):
    y = sample(shape, 300)
    plain, moved = kind(bounds=None).fit(y), kind(bounds=None).fit((y + offset) * unit)
    assert_allclose(moved.cdf((y + offset) * unit), plain.cdf(y), atol=1e-4)


@pytest.mark.parametrize("kind", [KDE, Empirical])
def test_tails_are_heavy_and_have_a_variance(kind):
    distribution = kind().fit(sample("normal"))
    assert distribution.logpdf(1e6) - distribution.logpdf(1e5) == pytest.approx(
        -6 * np.log(10), rel=1e-4
    )
    assert_allclose(
        distribution.sf(distribution.isf([1e-3, 1e-20, 1e-200])), [1e-3, 1e-20, 1e-200], rtol=1e-9
    )
    y = np.sinh(np.linspace(-12, 12, 100_001))
    assert integrate.trapezoid(np.exp(distribution.logpdf(y)), y) == pytest.approx(1, abs=1e-6)
    assert integrate.trapezoid(y * y * np.exp(distribution.logpdf(y)), y) == pytest.approx(
        1, abs=0.2
    )


def test_the_bandwidth_adapts_to_skew_clusters_and_outliers():
    fresh = np.random.default_rng(1)
    for shape, distribution, points in (
        ("lognormal", stats.lognorm(3), fresh.lognormal(0, 3, 2000)),
        ("outlier", stats.norm(), fresh.standard_normal(2000)),
    ):
        assert np.mean(distribution.logpdf(points) - KDE().fit(sample(shape)).logpdf(points)) < 0.06
    clusters = KDE().fit(sample("clusters"))
    assert clusters.cdf(1e6 - 10) - clusters.cdf(10) < 1e-4
    assert np.isfinite(clusters.logpdf(5e5))


@pytest.mark.parametrize(
    ("shape", "atoms", "support", "words"),
    [
        ("normal", [], (-np.inf, np.inf), "no atoms"),
        ("lognormal", [], (0, np.inf), "from 0 up (inferred bound)"),
        ("proportions", [], (0, 1), "from 0 to 1"),
        ("zeros", [0], (0, np.inf), "an atom at 0"),
        ("capped", [6], (0, 6), "an atom at 6"),
    ],
)
def test_auto_reads_the_response(shape, atoms, support, words):
    y = sample(shape)
    distribution = Auto().fit(y)
    assert_array_equal(np.unique(y[distribution.pmf(y) > 0]), atoms)
    assert_allclose(distribution.pmf(atoms), [np.mean(y == atom) for atom in atoms], rtol=1e-3)
    assert_array_equal(distribution.ppf([0, 1]), support)
    assert words in repr(distribution) and "\n" not in repr(distribution)


def test_counts_have_whole_quantiles_and_unseen_ones_have_mass():
    y = sample("counts")
    distribution, k = Auto().fit(y[y != 7]), np.arange(400.0)
    assert repr(distribution).startswith("Whole numbers")
    assert (distribution.pmf(k) > 0).all() and distribution.pmf(-1) == distribution.pmf(2.5) == 0
    assert_array_equal(distribution.ppf(distribution.cdf(k)), k)
    assert_array_equal(distribution.ppf(LEVELS) % 1, 0)
    assert_array_equal(Auto().fit([0, 1, 1, 0, 1]).ppf([0, 1]), [0, 1])


def test_named_atoms_and_bounds():
    distribution = Auto(atoms=[1.5], bounds=(-10, None)).fit(np.r_[sample("normal", 99), 1.5])
    assert distribution.pmf(1.5) == pytest.approx(0.01)
    assert distribution.ppf(0) == -10 and distribution.logpdf(-10.1) == -np.inf
    assert KDE(atoms=[9]).fit(sample("normal")).pmf(9) > 0


def test_duplicated_rows_and_weights_are_not_atoms():
    y = sample("normal", 100)
    assert not Auto().fit(np.repeat(y, 5)).pmf(y).any()
    assert not Auto().fit(y, np.r_[500, np.ones(99)]).pmf(y).any()


@pytest.mark.parametrize("marginal", [Auto(), KDE(), Empirical(), Parametric(stats.gamma)])
def test_a_weight_counts_copies(marginal):
    y = np.random.default_rng(0).gamma(3, size=300)
    copies = np.digitize(y, [1, 3])
    expected = marginal.fit(np.repeat(y, copies)).cdf(y)
    assert_allclose(marginal.fit(y, copies).cdf(y), expected, atol=2e-3)


@pytest.mark.parametrize("marginal", ["auto", "kde", "empirical"])
@pytest.mark.parametrize("n", [1, 50])
def test_a_constant_response_is_a_point_mass(marginal, n):
    X = table(n=n)[0]
    dist = fit(X, np.full(n, 2.5), marginal=marginal).predict_dist(X[:1])
    assert (dist.mean(), dist.var(), dist.ppf(0.01), dist.pmf(2.5)) == (2.5, 0, 2.5, 1)
    assert dist.crps(4.0) == pytest.approx(1.5)


@pytest.mark.parametrize(
    "truth",
    [
        stats.gamma(3, scale=1e-9),
        stats.gamma(0.5, scale=1e12),
        stats.gamma(4, loc=1e6),
        stats.lognorm(1.2),
        stats.t(4, 1e9, 3),
        stats.beta(2, 5),
        stats.uniform(2, 3),
        stats.poisson(4),
        stats.nbinom(2.5, 0.2),
        stats.binom(12, 0.6),
    ],
    ids=lambda distribution: distribution.dist.name,
)
def test_a_family_is_fitted_by_maximum_likelihood(truth):
    y = truth.rvs(800, random_state=0)
    distribution = Parametric(truth.dist).fit(y)
    assert distribution.logpdf(y).sum() >= Parametric(truth).fit(y).logpdf(y).sum() - 1e-6
    assert np.abs(distribution.cdf(y) - truth.cdf(y)).max() < 0.05
    check_marginal(truth.dist, y)


@pytest.mark.parametrize(
    "dist", [stats.gamma(4), stats.Normal(mu=2, sigma=2), stats.poisson(3), stats.expon(0, 3)]
)
def test_a_frozen_distribution_is_used_as_it_is(dist):
    check_marginal(dist)
    X, y = table("counts")
    model = fit(
        X,
        y + (dist.cdf(0) == 0 and dist.logpdf(0) == -np.inf),
        marginal=dist,
    )
    assert_array_equal(model.marginal_.cdf([1.0, 4.0]), dist.cdf([1.0, 4.0]))
    assert np.isfinite(model.predict(X[:3])).all()


def broken(**methods):
    return type("Broken", (Logistic,), methods)()


def test_a_users_marginal_is_copied_and_equals_its_scipy_twin():
    X, y = table()
    own = Logistic()
    check_marginal(own)
    model = fit(X, y, marginal=own)
    assert isinstance(own, Marginal) and vars(own) == {}
    twin = fit(X, y, marginal=model.marginal_.dist)
    precise = broken(sf=lambda self, y: self.dist.sf(y))
    assert_allclose(fit(X, y, marginal=precise).predict(X[:5]), twin.predict(X[:5]), atol=1e-6)
    assert_allclose(
        model._fitted.models[0].input.scores.high,
        twin._fitted.models[0].input.scores.high,
    )
    assert np.isfinite(model.predict_dist(X[:5]).logpdf(500.0)).all()
    with pytest.raises(ValueError, match="no sample_weight argument"):
        fit(X, y, np.ones(len(y)), marginal=own)


@pytest.mark.parametrize(
    ("marginal", "rule"),
    [
        (broken(fit=lambda self, y: None), "fit returns"),
        (broken(cdf=lambda self, y: self.dist.sf(y)), "cdf never falls"),
        (broken(cdf=lambda self, y: 2 * self.dist.cdf(y)), "between 0 and 1"),
        (broken(cdf=lambda self, y: y * np.nan), "NaN"),
        (broken(ppf=lambda self, q: self.dist.ppf(q) + 0.1), "inverse"),
        (broken(logpdf=lambda self, y: self.dist.logpdf(y) + 0.05), "slope of cdf"),
        (broken(sf=lambda self, y: self.dist.cdf(y)), "sf is"),
        (broken(isf=lambda self, q: self.dist.ppf(q)), "isf"),
        (broken(pmf=lambda self, y: y * 0 + 0.1), "pmf"),
        (broken(fit=lambda self, y, sample_weight=None: Logistic.fit(self, y)), "sample_weight"),
        (object(), "lacks fit"),
    ],
)
def test_check_marginal_names_the_broken_rule(marginal, rule):
    with pytest.raises(AssertionError, match=rule):
        check_marginal(marginal)


@pytest.mark.parametrize(
    ("marginal", "message"),
    [
        (stats.gamma(2), "outside the support"),
        (stats.poisson, "must be whole numbers"),
        (stats.norm(0, -1), "valid parameters"),
        (stats.norm(1e6), "on y's scale"),
        (KDE(bounds=(0, None)), "outside the bounds"),
        (KDE(bounds=(3, 1)), "bounds must"),
        (KDE(bandwidth=0), "bandwidth"),
        (Auto(atoms="zero"), "atoms"),
        (broken(cdf=lambda self, y: y * np.nan), "cdf gave nan"),
        (broken(cdf=lambda self, y: self.dist.sf(y)), "cdf falls"),
        (broken(ppf=lambda self, q: q * np.nan), "ppf gave nan"),
    ],
)
def test_a_marginal_that_cannot_serve_is_refused(marginal, message):
    with pytest.raises(ValueError, match=message):
        fit(*table(), marginal=marginal)


def test_responses_that_cannot_be_fitted_are_refused():
    X, y = table("zeros")
    with pytest.raises(ValueError, match="y is tied at its least value, 0"):
        fit(X, y, marginal=stats.gamma)
    with pytest.raises(ValueError, match="y is constant"):
        fit(X, y * 0, marginal=stats.norm)
    with pytest.raises(ValueError, match="y spans less than 1e-150"):
        fit(X, y * 1e-300)


def test_a_ppf_that_gives_out_in_the_far_tail_still_has_a_mean():
    def ppf(self, q):
        if q.min() < 1e-100:
            raise OverflowError
        return self.dist.ppf(q)

    X, y = table()
    expected = fit(X, y, marginal=Logistic()).predict(X[:5])
    assert_allclose(fit(X, y, marginal=broken(ppf=ppf)).predict(X[:5]), expected, atol=1e-6)
    assert np.isfinite(fit(*table("skewed"), marginal=stats.invgauss).predict(X[:5])).all()


def test_an_unfitted_marginal_says_so():
    with pytest.raises(NotFittedError):
        KDE().cdf(0)
