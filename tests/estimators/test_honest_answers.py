"""On ordinary data the intervals cover, or the call says why they may not."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from cpbart import ExtrapolationWarning
from helpers import (
    COPULAS,
    assert_covers,
    assert_covers_on_average,
    coverage_and_width,
    fit,
    table,
    truth_of,
)

LONGER = {"n_trees": 50, "n_burn": 400, "n_draws": 100}
X, Y = table(n=400)
X_NEW = table(n=500, seed=1)[0]
every_copula = pytest.mark.parametrize("copula", COPULAS)


@pytest.mark.parametrize("scale", [1e-4, 1, 3000])
def test_survey_weights_of_any_scale(scale):
    weights = scale * np.random.default_rng(2).lognormal(0, 1.2, 3000)
    dist = fit(*table(n=3000), weights, **LONGER).predict_dist(X_NEW)
    assert_covers(dist, truth_of(X_NEW), weights.sum() ** 2 / (weights @ weights), widening=1.03)


@every_copula
def test_copies_of_rows(copula):
    X, y = table(n=800)
    rows = np.random.default_rng(2).integers(800, size=2800)
    with pytest.warns(UserWarning, match="exact copies"):
        model = fit(X[rows], y[rows], copula=copula, **LONGER)
    copies = np.bincount(rows)
    n_rows = 2800**2 / (copies @ copies)
    assert_covers(model.predict_dist(X_NEW), truth_of(X_NEW), n_rows, widening=1.03)


def test_a_table_of_trials_keeps_all_its_information():
    dose = np.repeat(np.arange(4.0), 2)[:, None]
    trials = [450, 50, 350, 150, 200, 300, 50, 450]
    dist = fit(dose, [0, 1] * 4, trials, n_draws=1000).predict_dist(dose[::2])
    low, high = dist.density_band(1, level=0.9)
    rates = np.array([0.1, 0.3, 0.6, 0.9])
    errors = np.sqrt(rates * (1 - rates) / 500)
    assert (np.abs(dist.pmf(1) - rates) < 0.5 * errors).all()
    # The draws give the mean of the four widths to about 2%.
    assert np.mean((high - low) / (2 * 1.645 * errors)) == pytest.approx(1, abs=0.08)


@every_copula
def test_an_unseen_level_is_as_wide_as_the_spread_of_the_levels(copula):
    rng = np.random.default_rng(0)
    shop = np.arange(600) % 20
    effects = 2 * rng.standard_normal(20)
    frame = pd.DataFrame({"shop": [f"shop {k}" for k in shop]})
    model = fit(frame, effects[shop] + 0.3 * rng.standard_normal(600), copula=copula)
    with pytest.warns(UserWarning, match="unseen in fit"):
        dist = model.predict_dist(pd.DataFrame({"shop": ["new"]}))
    assert dist.std() == pytest.approx(np.hypot(effects.std(), 0.3), rel=0.15)
    # It is the mixture over the twenty shops, to within two shops' shares.
    points = np.linspace(-5, 3, 40)[:, None]
    mixture = stats.norm.cdf(points, effects, 0.3).mean(axis=1)
    assert np.abs(dist.cdf(points)[:, 0] - mixture).max() < 0.1


@every_copula
def test_a_first_missing_value_is_as_wide_as_not_knowing(copula):
    X, y = table(n=1600)
    model = fit(X, 5 * X[:, 0] + y, copula=copula, **LONGER)
    gapped = np.c_[np.full(len(X_NEW), np.nan), X_NEW[:, 1:]]
    # Without the first column, the noise is a uniform on (−6, 6) plus the normal.
    edges = np.linspace(-10, 10, 2001)
    density = np.subtract(*stats.norm.cdf(edges[1:] - 0.005, [[-6], [6]], 0.6))
    truth = stats.rv_histogram((density, edges), density=True)(loc=0.5 * (X_NEW[:, 1] > 0))
    # The values that stand in for the missing one add about as much error as the training rows.
    assert_covers(model.predict_dist(gapped), truth, len(y) / 2)
    assert_array_equal(model.predict(gapped[:70])[66], model.predict(gapped[66:67]))


def test_rows_far_out_of_range_get_one_warning_that_names_the_column():
    frame = pd.DataFrame({"x": X[:, 0], "day": pd.date_range("2024-01-01", periods=len(Y))})
    model = fit(frame[:200], Y[:200])
    with pytest.warns(ExtrapolationWarning, match="column 'day'") as caught:
        model.predict(frame[300:])
    assert len(caught) == 1
    assert "'x'" not in str(caught[0].message)


def test_a_useless_column_has_almost_no_importance_and_weights_count():
    assert fit(X, Y, **LONGER).feature_importances_[2] < 0.05
    is_first = np.arange(len(Y)) % 2 == 0
    y = 3 * np.where(is_first, X[:, 0], X[:, 2]) + 0.2 * Y
    assert fit(X, y, np.where(is_first, 0.01, 1), **LONGER).feature_importances_[2] > 0.9


def test_a_summary_names_what_was_found():
    summary = fit(
        pd.DataFrame(X, columns=list("abc")), np.maximum(Y, 0), copula="student_t"
    ).summary()
    assert "atom at 0" in summary["Marginal"]
    assert summary["Copula"] == "student_t"
    assert summary["Columns"].startswith("a ")
    assert len(str(summary).splitlines()) < 12


def test_a_signal_of_nothing_leaves_the_intervals_their_width():
    found = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X, y = rng.random((300, 2)), rng.standard_normal(200)
        dist = fit(X[:200], y, **LONGER).predict_dist(X[200:])
        found.append(coverage_and_width(dist, stats.norm()))
    assert_covers_on_average(found, 200, widening=1.01)


def test_importances_see_the_spread_and_not_pure_noise():
    noise = np.random.default_rng(5).standard_normal(len(Y))
    spread = fit(X, X[:, 0] + np.exp(X[:, 2]) * noise, copula="heteroscedastic", **LONGER)
    assert spread.feature_importances_[2] > 0.2 > 0.05 > spread.feature_importances_[1]
    nothing = fit(X, noise, **LONGER)
    assert not nothing.feature_importances_.any()
    assert nothing.summary()["Columns"] == "none stands out"
