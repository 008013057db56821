import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

import enumeration
from cpbart import Copula, scoring
from cpbart._forest.priors import VariancePrior
from cpbart.copulas import (
    HMC,
    Gaussian,
    Heteroscedastic,
    Noise,
    SkewNormal,
    StudentT,
    draw_c,
    draw_shape,
    standard_gamma,
)
from cpbart.copulas._resolve import copy_of
from cpbart.testing import check_copula
from helpers import COPULAS, assert_follows, assert_means, fit, mixture_at, table
from own_code import Variant, draw_trees

VARIANTS = COPULAS[1:]


@pytest.fixture(scope="module")
def size_prior():
    """For the table and the tree prior that `check_copula` uses."""
    X = np.c_[np.arange(10) + 1, np.arange(10) % 3 + 1]
    return enumeration.size_prior(X, [False, True], lambda depth: 0.7 / (1 + depth))


@pytest.mark.slow
@pytest.mark.parametrize("name", COPULAS)
def test_the_sweep_keeps_the_joint_distribution(name, size_prior):
    copula, sizes = copy_of(name), []

    # A wrong tree move barely shifts the fitted values that `check_copula` watches.
    def note_sizes(chain):
        if not chain.adapting:
            sizes.append(chain.mean_forest._compiled.nodes.n_leaves())

    assert check_copula(Variant(copula.noise, *copula.steps(), note_sizes)) is None
    assert_means(np.equal.outer(sizes, np.arange(1, 5)).mean(axis=1), size_prior[1:5])


@pytest.mark.slow
def test_the_sweep_keeps_the_joint_distribution_without_atoms():
    assert check_copula("gaussian", atoms=False) is None


@pytest.mark.slow
def test_check_copula_names_what_drifts():
    def wrong_precisions(chain):
        v, df = chain.pseudo_response(), chain.shape["df"]
        rates = (df + (v - chain.mean_forest.fitted) ** 2) / 2
        chain.mean_forest.sweep(v, chain.c, standard_gamma(chain.rng, df + 1, len(v)) / rates)

    def wrong_c(chain):
        draw_c(chain)
        chain.c *= 0.9

    with pytest.raises(AssertionError, match="the variance of the noise drifts"):
        check_copula(Variant(StudentT.noise, wrong_precisions, draw_c, draw_shape), n_sweeps=4000)
    with pytest.raises(AssertionError, match="the mean of c drifts"):
        check_copula(Variant(Noise(), draw_trees, wrong_c), n_sweeps=4000)


def prior_noise(name, rng, n, coordinate):
    """Drawn from each variant's definition, with none of cpbart's tables."""
    e = rng.standard_normal(n)
    if name == "student_t":
        df = 2 + np.exp(2 + 1.2 * coordinate)
        return StudentT.noise, {"df": coordinate}, e / np.sqrt(rng.gamma(df / 2, 2 / df, n))
    if name == "skew_normal":
        delta = np.tanh(coordinate)
        noise = delta * np.abs(rng.standard_normal(n)) + np.sqrt(1 - delta**2) * e
        return SkewNormal.noise, {"delta": coordinate}, noise
    prior = VariancePrior(4, 2.0)
    precisions = rng.gamma(prior.shape, 1 / prior.rate, (4, n)).prod(axis=0)
    return (
        Heteroscedastic(n_variance_trees=4, variance_spread=2.0).noise,
        {},
        e / np.sqrt(precisions),
    )


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.parametrize(("signal", "coordinate"), [(0.05, -2.9), (1.7, 0.4), (60.0, 2.2)])
def test_under_the_prior_the_response_has_its_marginal(name, signal, coordinate):
    """y = F⁻¹(G(v)) follows F exactly when G(v) is uniform."""
    rng = np.random.default_rng(0)
    noise, coordinates, errors = prior_noise(name, rng, 200_000, coordinate)
    v = rng.normal(0, np.sqrt(signal), len(errors)) + errors
    assert_follows(v, noise.marginal(signal, **coordinates).cdf)


@pytest.mark.parametrize("copula", COPULAS)
def test_a_fit_to_no_data_predicts_the_marginal(copula):
    dist, y = stats.gamma(2), np.array([[0.3], [1.0], [2.5], [6.0]])
    with pytest.warns(UserWarning, match="sample_weight adds up"):
        model = fit(
            *table("skewed", 9),
            np.full(9, 1e-9),
            marginal=dist,
            copula=copula,
            weighting="counts",
            a=5.0,
            b=0.3,
            n_draws=4000,
            n_chains=1,
        )
    mixture = mixture_at(model, np.zeros((1, 3)))
    cdfs = np.hstack([special.ndtr(mixture.draw_deviates(z)) for z in special.ndtri(dist.cdf(y))])
    assert_means(cdfs, dist.cdf(y[:, 0]))


@pytest.mark.parametrize("signal", [1e-4, 0.3, 5.0, 3000.0])
def test_numerical_marginals_match_closed_forms(signal):
    levels, sd = special.ndtr(np.linspace(-5, 5, 21)), np.sqrt(1 + signal)
    for coordinate in (-3.1, 0.2, 1.5):
        delta = np.tanh(coordinate) / sd
        exact = stats.skewnorm(delta / np.sqrt(1 - delta**2), scale=sd)
        dist = SkewNormal.noise.marginal(signal, delta=coordinate)
        assert_allclose(
            special.ndtri(exact.cdf(dist.ppf(levels))), special.ndtri(levels), atol=2e-3
        )
        assert_allclose(dist.logpdf(dist.ppf(levels)), exact.logpdf(dist.ppf(levels)), atol=1e-2)
    v, tau = Noise(lambda e: -np.abs(e)).marginal(signal).ppf(levels), np.sqrt(signal)
    left, right = (
        np.exp(signal / 2 + s * v + special.log_ndtr(-s * v / tau - tau)) for s in (1, -1)
    )
    assert_allclose(
        special.ndtri(special.ndtr(v / tau) + (left - right) / 2), special.ndtri(levels), atol=2e-3
    )


def test_a_heavy_tailed_marginal_matches_quadrature():
    dist, df = StudentT.noise.marginal(4.0, df=-3.0), 2 + np.exp(2 - 3.6)
    for level in (1e-9, 1e-3, 0.3):
        v = dist.ppf(level)
        exact = integrate.quad(
            lambda u, v=v: stats.t.cdf(v - 2 * u, df) * stats.norm.pdf(u), -9, 9, epsabs=0
        )[0]
        assert exact == pytest.approx(level, rel=2e-3)


def simulate(kind, n, rng):
    X = rng.uniform(-1, 1, (n, 2))
    noise = {
        "heteroscedastic": np.exp(X[:, 1]) * rng.standard_normal(n),
        "student_t": rng.standard_t(2.5, n),
        "skew_normal": 1.5 * stats.skewnorm.rvs(8, size=n, random_state=rng),
    }[kind]
    return X, 4 * X[:, 0] + noise


@pytest.mark.parametrize("copula", VARIANTS)
def test_a_variant_wins_on_its_own_kind_of_noise(copula):
    rng = np.random.default_rng(0)
    train, (X, y) = simulate(copula, 1500, rng), simulate(copula, 4000, rng)
    models = [
        fit(*train, copula=name, n_burn=500, n_draws=200, n_chains=1)
        for name in (copula, "gaussian")
    ]
    gain = np.subtract(*(model.predict_dist(X).logpdf(y) for model in models))
    assert gain.mean() > 3.1 * stats.sem(gain)
    draws = models[0].posterior_
    assert copula != "student_t" or np.median(draws["df"]) < 6
    assert copula != "skew_normal" or np.median(draws["delta"]) > 0.8


@pytest.mark.parametrize("copula", ["student_t", "skew_normal"])
def test_whole_weights_on_latent_rows_are_exactly_copies(copula):
    X, y = table("zeros")
    copies, dist = np.arange(len(y)) % 3, stats.norm()
    weighted = fit(X, y, copies, copula=copula, marginal=dist, weighting="counts")
    repeated = fit(
        np.repeat(X, copies, axis=0),
        np.repeat(y, copies),
        copula=copula,
        marginal=dist,
        weighting="counts",
    )
    assert_array_equal(weighted.predict(X), repeated.predict(X))


@pytest.mark.parametrize("copula", ["gaussian", Heteroscedastic(variance_spread=0.05)])
def test_weights_give_the_posterior_of_repeated_rows(copula):
    X, y = table("zeros", 40)
    copies, settings = (
        np.arange(40) % 4,
        {"copula": copula, "n_trees": 4, "n_draws": 6000, "n_chains": 1},
    )
    # Firm priors keep the trees from fitting the copies exactly, where no chain mixes.
    settings |= {"a": 50.0, "b": 10.0, "max_depth": 2, "weighting": "counts"}
    rows, dist = np.repeat(np.arange(40), copies), Censored()
    traces = []
    for model in (
        fit(X, y, copies, marginal=dist, **settings),
        fit(X[rows], y[rows], marginal=dist, **settings),
    ):
        mixture = mixture_at(model, X[:3])
        traces.append(np.c_[np.log(model.posterior_["c"][0]), mixture.draw_scores(1.0)])
    assert_means(traces[0] - traces[1], 0)


class Censored:
    """max(Z, 0), for a standard normal Z."""

    def fit(self, y, sample_weight=None):
        return self

    def cdf(self, y):
        return np.where(y < 0, 0, special.ndtr(y))

    def ppf(self, q):
        return np.maximum(special.ndtri(q), 0)

    def pmf(self, y):
        return 0.5 * (y == 0)

    def logpdf(self, y):
        return np.where(y < 0, -np.inf, stats.norm.logpdf(y))


def test_a_zero_weight_is_no_row():
    X, y = table()
    weights = (np.arange(len(y)) % 2).astype(float)
    dropped = fit(X[weights > 0], y[weights > 0])
    assert_array_equal(fit(X, np.where(weights, y, 1e9), weights).predict(X), dropped.predict(X))


def test_weights_that_would_multiply_the_rows_are_refused():
    X, y = table()
    with pytest.raises(ValueError, match=r"into 20,000,000, and the limit is 1,000,000"):
        fit(X, y, np.full(len(y), 1e5), copula="student_t", weighting="counts")


def test_the_dirichlet_prior_finds_the_useful_columns():
    rng = np.random.default_rng(0)
    X = rng.random((900, 200))
    y = 2 * X[:, :5].sum(axis=1) + 0.5 * rng.standard_normal(900)
    settings = {"n_trees": 40, "n_burn": 1500, "n_draws": 200, "n_chains": 10}
    sparse, dense = (fit(X[:300], y[:300], sparse=flag, **settings) for flag in (True, False))
    assert set(np.argsort(-sparse.feature_importances_)[:5]) == set(range(5))
    gain = np.subtract(*(model.predict_dist(X[300:]).crps(y[300:]) for model in (dense, sparse)))
    assert gain.mean() > 3.1 * stats.sem(gain)


def test_a_users_steps_are_run_recorded_and_remembered():
    def own_parameter(chain):
        start = chain.memory.get("x", 0.0)
        step = HMC(chain.rng, chain.memory).step
        chain.memory["x"] = step(lambda x: (-x * x / 2, -x), start, adapt=chain.adapting)
        return {"x": chain.memory["x"], "first_rows": chain.mean_forest.fitted[:2]}

    X, y = table()
    copula = Variant(Noise(), draw_trees, own_parameter, draw_c)
    assert isinstance(copula, Copula)
    model = fit(X, y, copula=copula, n_draws=40).resume(20)
    assert model.posterior_["first_rows"].shape == (2, 60, 2)
    assert_array_equal(model.posterior_["x"], fit(X, y, copula=copula).posterior_["x"])
    same = fit(X, y, copula=Variant(Noise(), draw_trees, draw_c))
    assert scoring.crps(y, same.predict_dist(X)) == scoring.crps(
        y, fit(X, y, copula=Gaussian()).predict_dist(X)
    )


@pytest.mark.parametrize(
    ("copula", "message"),
    [
        ("clayton", "copula must be one of"),
        (Gaussian, "an instance"),
        (object(), "`noise` must be a Noise"),
        (Variant(Noise()), "list of functions"),
        (Variant(Noise(), lambda chain: 3), "mapping or None"),
        (Variant(Noise(), lambda chain: {"name": "text"}), "numbers of one shape"),
        (Variant(Noise(), lambda chain: setattr(chain, "c", np.nan), draw_trees), "c times"),
        (Variant(Noise(), lambda chain: chain.memory.update(a=[None])), "chain.memory"),
        (Variant(Noise(lambda e: np.where(e > 0, -e, -np.inf)), draw_trees), "logpdf"),
        (Variant(Noise(lambda e: e * np.nan), draw_trees), "logpdf"),
        (Heteroscedastic(variance_spread=-1), "variance_spread"),
    ],
)
def test_a_faulty_copula_gets_a_clear_error(copula, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(*table(), copula=copula)
