"""`check_marginal` against the mistakes that an author is likely to make."""

import numpy as np
import pytest
from scipy import optimize, stats

from cpbart import censored
from cpbart.marginals import Auto
from cpbart.testing import check_marginal
from helpers import fit, table

RNG = np.random.default_rng(0)
AMOUNTS = RNG.lognormal(1, 0.5, 300)
COUNTS = RNG.poisson(3, 300).astype(float)
ZEROS = AMOUNTS * (RNG.random(300) < 0.7)


class Lognormal:
    y = AMOUNTS

    def fit(self, y, sample_weight=None):
        self.mean = np.average(np.log(y), weights=sample_weight)
        self.sd = np.average((np.log(y) - self.mean) ** 2, weights=sample_weight) ** 0.5
        return self

    def fit_censored(self, low, high):
        def loss(point):
            dist = stats.norm(point[0], np.exp(point[1]))
            return -np.where(low == high, dist.logpdf(np.log(low)), dist.logsf(np.log(low))).sum()

        self.mean, log_sd = optimize.minimize(loss, [0, 0]).x
        self.sd = np.exp(log_sd)
        return self

    @property
    def dist(self):
        return stats.lognorm(self.sd, scale=np.exp(self.mean))

    def cdf(self, y):
        return self.dist.cdf(y)

    def ppf(self, q):
        return self.dist.ppf(q)

    def logpdf(self, y):
        return self.dist.logpdf(y)


class Steps:
    """A Poisson distribution that does not declare its atoms."""

    y = COUNTS

    def fit(self, y):
        self.dist = stats.poisson(y.mean())
        return self

    def cdf(self, y):
        return self.dist.cdf(y)

    def ppf(self, q):
        return self.dist.ppf(q)

    def logpdf(self, y):
        return self.dist.logpmf(y)


class Poisson(Steps):
    def pmf(self, y):
        return self.dist.pmf(y)


class Hurdle:
    y = ZEROS

    def fit(self, y):
        self.zeros, self.dist = np.mean(y == 0), stats.expon(scale=y[y > 0].mean())
        return self

    def cdf(self, y):
        return self.zeros * (y >= 0) + (1 - self.zeros) * self.dist.cdf(y)

    def ppf(self, q):
        return self.dist.ppf(np.maximum(q - self.zeros, 0) / (1 - self.zeros))

    def logpdf(self, y):
        return np.log1p(-self.zeros) + self.dist.logpdf(y)

    def pmf(self, y):
        return self.zeros * (y == 0)


def with_variance_for_sd(self, y, sample_weight=None):
    Lognormal.fit(self, y, sample_weight).sd **= 2
    return self


def with_unweighted_sd(self, y, sample_weight=None):
    Lognormal.fit(self, y, sample_weight).sd = np.log(y).std()
    return self


def only_once(self, y):
    return self if hasattr(self, "dist") else Steps.fit(self, y)


def on_the_class(self, y):
    type(self).dist = stats.poisson(y.mean())
    return self


def in_place(self, y):
    y /= np.exp(self.mean)
    return stats.lognorm.cdf(y, self.sd)


# Each is a sound marginal, the methods that replace its own, and a word of the rule that is
# broken.
MISTAKES = {
    "no pmf": (Steps, {}, "declared by pmf"),
    "a hurdle with no atom": (Hurdle, {"pmf": lambda s, y: 0 * y}, "declared by pmf"),
    "a strict cdf": (
        Poisson,
        {"cdf": lambda s, y: s.dist.cdf(y) - s.pmf(y)},
        "inverse of cdf",
    ),
    "a pmf that rounds": (Poisson, {"pmf": lambda s, y: s.dist.pmf(y.round())}, "pmf is 0"),
    "a pmf off by one": (Poisson, {"pmf": lambda s, y: s.dist.pmf(y + 1)}, "pmf"),
    "a density as pmf": (Lognormal, {"pmf": lambda s, y: s.dist.pdf(y)}, "pmf"),
    "no Jacobian": (
        Lognormal,
        {"logpdf": lambda s, y: s.dist.logpdf(y) + np.log(abs(y))},
        "slope",
    ),
    "no log": (Lognormal, {"logpdf": lambda s, y: s.dist.pdf(y)}, "slope"),
    "no share of the rest": (Hurdle, {"logpdf": lambda s, y: s.dist.logpdf(y)}, "slope"),
    "a mirrored density": (
        Lognormal,
        {"logpdf": lambda s, y: s.dist.logpdf(abs(y))},
        "flat",
    ),
    "a clipped cdf": (
        Lognormal,
        {"cdf": lambda s, y: s.dist.cdf(y).clip(1e-3, 0.999)},
        "inverse",
    ),
    "sf with the atom": (Poisson, {"sf": lambda s, y: s.dist.sf(y - 1)}, "sf is"),
    "isf as ppf": (Lognormal, {"isf": Lognormal.ppf}, "isf"),
    "sorted results": (
        Lognormal,
        {"cdf": lambda s, y: s.dist.cdf(np.sort(y))},
        "other points",
    ),
    "work in place": (Lognormal, {"cdf": in_place}, "leaves its argument"),
    "a variance for sd": (Lognormal, {"fit": with_variance_for_sd}, "finds the distribution"),
    "a fit that sticks": (Poisson, {"fit": only_once}, "forgets"),
    "state on the class": (Poisson, {"fit": on_the_class}, "other copies"),
    "no weights": (
        Lognormal,
        {"fit": lambda s, y, sample_weight=None: Lognormal.fit(s, y)},
        "sample_weight",
    ),
    "an unweighted spread": (Lognormal, {"fit": with_unweighted_sd}, "sample_weight"),
    "limits as values": (Lognormal, {"fit_censored": lambda s, a, b: s.fit(a)}, "fit_censored"),
    "censored rows dropped": (
        Lognormal,
        {"fit_censored": lambda s, a, b: s.fit(a[a == b])},
        "fit_censored",
    ),
}


@pytest.mark.parametrize("sound", [Lognormal, Poisson, Hurdle])
def test_a_sound_marginal_passes(sound):
    assert check_marginal(sound(), sound.y) is None


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_is_named(mistake):
    sound, methods, rule = MISTAKES[mistake]
    with pytest.raises(AssertionError, match=rule):
        check_marginal(type("Mistaken", (sound,), methods)(), sound.y)


@pytest.mark.parametrize("unit", [1e-6, 1e3, 1e6, 1e9])
def test_a_density_as_pmf_is_named_in_any_unit(unit):
    assert check_marginal(Lognormal(), AMOUNTS * unit) is None
    mistaken = type("Mistaken", (Lognormal,), MISTAKES["a density as pmf"][1])
    with pytest.raises(AssertionError, match="pmf"):
        check_marginal(mistaken(), AMOUNTS * unit)


@pytest.mark.parametrize("mean", [1e4, 1e6])
def test_small_atoms_are_checked_too(mean):
    class Wide(Poisson):
        def fit(self, y):
            self.dist = stats.geom(1 / y.mean())
            return self

    y = stats.geom(1 / mean).rvs(300, random_state=0)
    assert check_marginal(Wide(), y) is None
    halved = type("Mistaken", (Wide,), {"pmf": lambda s, y: s.dist.pmf(y) / 2})
    with pytest.raises(AssertionError, match="pmf"):
        check_marginal(halved(), y)


def test_decimals_that_were_once_single_floats_raise_no_alarm():
    y = AMOUNTS.round(1).astype(np.float32).astype(float)
    assert check_marginal(Auto(), y) is None


def test_a_thin_density_between_a_few_atoms_raises_no_alarm():
    assert check_marginal(Auto(), np.repeat([152.0, 174, 201, 227, 258], 79)) is None


def test_the_default_sample_suits_a_marginal_for_overdispersed_counts():
    def by_moments(self, y):
        share = y.mean() / y.var()
        self.dist = stats.nbinom(y.mean() * share / (1 - share), share)
        return self

    assert check_marginal(type("NegativeBinomial", (Poisson,), {"fit": by_moments})()) is None


def test_atoms_without_a_pmf_bring_a_warning_wherever_a_marginal_comes_in():
    X, y = table("counts")
    with pytest.warns(UserWarning, match=r"jumps by 0\.2.* pmf"):
        fit(X, y, marginal=Steps())
    model = fit(X, y, marginal=Poisson())
    for arguments in ([Steps(), y], [Steps().fit(y)]):
        with pytest.warns(UserWarning, match="pmf"):
            model.with_marginal(*arguments)


def test_a_family_does_not_collapse_onto_a_shared_limit():
    y = stats.t(4, 10, 3).rvs(600, random_state=0)
    is_lost = (y > 9) & (np.arange(600) % 2 == 0)
    low, high = np.where(is_lost, 9, y), np.where(is_lost, np.inf, y)
    dist = fit(table(n=600)[0], censored(low, high), marginal=stats.t).marginal_
    data = stats.CensoredData(y[~is_lost], right=low[is_lost])
    expected = stats.t(*stats.t.fit(data, 4, loc=10, scale=3))
    np.testing.assert_allclose(dist.cdf(y), expected.cdf(y), atol=1e-3)


def test_a_positive_family_names_rows_that_are_censored_at_zero():
    X, y = table("zeros")
    amounts = censored(np.where(y == 0, -np.inf, y), y)
    with pytest.raises(ValueError, match=r"censored at or below 0.*scipy\.stats\.norm"):
        fit(X, amounts, marginal=stats.gamma)
    dist = fit(X, amounts, marginal=stats.norm).marginal_
    data = stats.CensoredData(y[y > 0], left=y[y == 0])
    np.testing.assert_allclose(dist.cdf(y), stats.norm(*stats.norm.fit(data)).cdf(y), atol=1e-3)
