from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import helpers
from cpbart import ExtrapolationWarning, JointCPBART, scoring

fit = partial(helpers.fit, estimator=JointCPBART)
CORRELATION = np.array([[1, 0.7, -0.4], [0.7, 1, 0], [-0.4, 0, 1]])


def mixed_responses(n, seed):
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, (n, 3))
    latent = X + rng.multivariate_normal(np.zeros(3), CORRELATION, n)
    columns = {
        "real": latent[:, 0],
        "amount": np.maximum(latent[:, 1], 0) ** 2,
        "count": np.floor(2 * np.exp(latent[:, 2] / 2)),
    }
    return X, pd.DataFrame(columns)


X, Y = mixed_responses(900, 0)
X_NEW, Y_NEW = mixed_responses(400, 1)


@pytest.fixture(scope="module")
def model():
    return fit(X, Y.mask(np.random.default_rng(2).random(Y.shape) < 0.1), n_draws=150)


def test_the_correlation_is_learnt_from_mixed_kinds_with_missing_values(model):
    draws = model.posterior_["correlation"]
    assert draws.shape == (2, 150, 3, 3)
    assert (np.abs(draws.mean(axis=(0, 1)) - CORRELATION) <= 4 * draws.std(axis=(0, 1))).all()
    assert draws.std(axis=(0, 1)).max() < 0.06


def test_samples_follow_the_marginals_and_the_dependence(model):
    dist = model.predict_dist(X_NEW)
    samples = dist.rvs(300, random_state=0)
    assert samples.shape == (300, 400, 3)
    helpers.assert_follows(dist.marginals[0].cdf(samples[:10, :, 0]).ravel(), stats.uniform.cdf)
    gaps = samples[..., 0] - samples[..., 1]
    ranks = (gaps < (Y_NEW.real - Y_NEW.amount).to_numpy()).mean(axis=0)
    helpers.assert_follows(ranks, stats.uniform.cdf)
    assert_array_equal(model.predict(X_NEW[:5]), dist[:5].mean())


def test_the_joint_density_adds_up_to_the_marginal_ones(model):
    def densities(rows):
        return model.predict_dist(np.repeat(X[:1], len(rows), axis=0)).pdf(rows)

    one = model.predict_dist(X[:1])
    grid = np.linspace(-6, 6, 241)
    over_real = densities([[value, 0, np.nan] for value in grid])
    assert integrate.trapezoid(over_real, grid) == pytest.approx(one.marginals[1].pmf(0), rel=5e-3)
    over_counts = densities([[0.3, 0, count] for count in range(40)])
    assert over_counts.sum() == pytest.approx(densities([[0.3, 0, np.nan]]), rel=0.01)
    assert_allclose(densities([[0.3, np.nan, np.nan]]), one.marginals[0].pdf(0.3), rtol=1e-5)


def test_the_density_of_two_real_responses_adds_up_to_a_marginal_one():
    model = fit(
        X, X[:, :2] + np.random.default_rng(0).multivariate_normal([0, 0], CORRELATION[:2, :2], 900)
    )
    grid = np.linspace(-6, 6, 1201)
    dist = model.predict_dist(np.repeat(X[:1], len(grid), axis=0))
    densities = dist.pdf(np.c_[np.full(len(grid), 0.3), grid])
    assert integrate.trapezoid(densities, grid) == pytest.approx(
        dist.marginals[0][0].pdf(0.3), rel=1e-3
    )


def test_the_energy_score_of_one_response_is_its_crps(model):
    dist = model.predict_dist(X_NEW)
    first_only = Y_NEW.assign(amount=np.nan, count=np.nan)
    crps = scoring.crps(Y_NEW.real, dist.marginals[0])
    assert scoring.energy_score(first_only, dist) == pytest.approx(crps, rel=0.01)
    assert scoring.log_score(Y_NEW.iloc[:, ::-1], dist) == scoring.log_score(Y_NEW, dist)


def test_r2_names_a_response_that_no_row_has(model):
    with pytest.raises(ValueError, match="response 'count'"):
        model.score(X_NEW, Y_NEW.assign(count=np.nan))


def test_r2_of_one_row_is_undefined_as_in_scikit_learn(model):
    with pytest.warns(UserWarning, match="not well-defined"):
        assert np.isnan(model.score(X_NEW[:1], Y_NEW[:1]))


def test_each_response_may_have_its_own_marginal():
    marginals = fit(X[:200], Y[:200], marginal=[stats.norm, "auto", stats.nbinom]).marginals_
    assert [type(each).__name__ for each in marginals] == ["Parametric", "Auto", "Parametric"]


@pytest.mark.parametrize(
    ("responses", "settings", "message"),
    [
        (Y.assign(twice=2 * Y.real), {}, "'twice' of y is a copy"),
        (Y.assign(count=np.nan), {}, "'count' of y"),
        (Y, {"marginal": ["auto"]}, "1 entries for 3"),
        (Y[:5], {}, "900 rows and y has 5"),
    ],
)
def test_bad_input_is_named(responses, settings, message):
    with pytest.raises(ValueError, match=message):
        fit(X, responses, **settings)


@pytest.mark.parametrize("is_weighted", [False, True])
def test_a_response_that_is_missing_at_random_keeps_its_mean(is_weighted):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((800, 2))
    Y = 0.6 * X[:, :1] + rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 800)
    is_missing = rng.logistic(1.5 * Y[:, 0]) > 0
    seen = np.where(is_missing[:, None] & [False, True], np.nan, Y)
    weights = rng.uniform(0.5, 1.5, 800) if is_weighted else None
    model = fit(X, seen, weights, n_burn=500)
    # Least squares on the first response is the textbook's estimate, with an error of 0.035.
    line = np.polyfit(Y[~is_missing, 0], Y[~is_missing, 1], 1)
    expected = np.polyval(line, Y[:, 0].mean())
    assert model.predict(X)[:, 1].mean() == pytest.approx(expected, abs=0.08)
    assert model.marginals_[1].mean() == pytest.approx(expected, abs=0.08)
    assert model.summary()["Data"].startswith("800 rows")


def test_a_total_beside_its_parts_brings_a_warning():
    X, parts = np.split(np.random.default_rng(0).standard_normal((100, 4)), 2, axis=1)
    with pytest.warns(UserWarning, match="response 2 of y is a weighted sum"):
        fit(X, np.c_[parts, parts.sum(axis=1)], n_burn=2)


@pytest.mark.parametrize(
    ("by_column", "words"), [(True, "every row where 'x0' is 1"), (False, "lie past the values")]
)
def test_missing_entries_that_nothing_seen_resembles_bring_a_warning(by_column, words):
    rng = np.random.default_rng(0)
    X = rng.integers(2, size=(400, 1))
    Y = rng.multivariate_normal([0, 0], [[1, 0.97], [0.97, 1]], 400)
    is_missing = X[:, 0] == 1 if by_column else Y[:, 0] > 0
    with pytest.warns(ExtrapolationWarning, match=words):
        fit(X, np.where(is_missing[:, None] & [False, True], np.nan, Y), n_burn=500)


@pytest.fixture(scope="module")
def errors_of_skewed_quantiles():
    """Of the quartiles and the 90% quantile of log y, on average over four tables."""
    levels = np.array([0.25, 0.5, 0.75, 0.9])
    found = []
    for rng in map(np.random.default_rng, range(4)):
        Y = rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 2000)
        seen = np.c_[Y[:, 0], np.where(Y[:, 0] > 0.2, np.nan, np.exp(Y[:, 1]))]
        found.append(fit(rng.random((2000, 1)), seen, n_burn=600).marginals_[1].ppf(levels))
    return np.log(found).mean(axis=0) - stats.norm.ppf(levels)


def test_a_skewed_response_that_is_missing_at_random_keeps_its_quartiles(
    errors_of_skewed_quantiles,
):
    # The seen rows alone are off by 0.3 to 0.55.
    assert_allclose(errors_of_skewed_quantiles[:3], 0, atol=0.17)


@pytest.mark.xfail(strict=True, reason="The filled tail is too short, by about 0.17 here.")
def test_a_skewed_response_that_is_missing_at_random_keeps_its_tail(errors_of_skewed_quantiles):
    # One table's estimate has a standard error of 0.07.
    assert abs(errors_of_skewed_quantiles[3]) < 2 * 0.07 / np.sqrt(4)
