import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.inspection import partial_dependence
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from cpbart import CPBART, scoring
from cpbart.datasets import make_case
from cpbart.marginals import KDE
from helpers import EXCUSED, SHORT, assert_follows, fit, table

X, Y = table()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:sample_weight holds whole numbers")
@parametrize_with_checks([CPBART(**SHORT)], expected_failed_checks=lambda _: EXCUSED)
def test_scikit_learn_rules(estimator, check):
    check(estimator)


def test_searches_pipelines_and_scorers():
    pipeline = make_pipeline(StandardScaler(), CPBART(marginal=KDE(), **SHORT))
    grid = {"cpbart__marginal__bandwidth": [0.02, 1]}
    search = GridSearchCV(pipeline, grid, scoring=scoring.log_score_scorer, cv=2).fit(X, Y)
    assert search.best_params_ == {"cpbart__marginal__bandwidth": 1}
    scorers = {
        "crps": scoring.crps_scorer,
        "pinball": scoring.pinball_scorer(0.9),
        "cover": scoring.coverage_scorer(),
    }
    halves = np.arange(200).reshape(2, 100)
    scores = cross_validate(CPBART(**SHORT), X, Y, scoring=scorers, cv=[halves])
    dist = fit(X[:100], Y[:100]).predict_dist(X[100:])
    low, upper, high = dist.ppf([[0.05], [0.9], [0.95]])
    assert scores["test_crps"] == pytest.approx(-dist.crps(Y[100:]).mean())
    assert scores["test_pinball"] == pytest.approx(-mean_pinball_loss(Y[100:], upper, alpha=0.9))
    assert scores["test_cover"] == np.mean((low <= Y[100:]) & (Y[100:] <= high))
    scaler, best = search.best_estimator_
    crps = best.predict_dist(scaler.transform(X)).crps(Y).mean()
    assert scoring.crps_scorer(search, X, Y) == pytest.approx(-crps)


def test_scores_agree_with_their_definitions():
    dist, levels = fit(X, Y).predict_dist(X), (np.arange(2000) + 0.5) / 2000
    assert 2 * scoring.pinball_loss(Y, dist, levels).mean() == pytest.approx(
        scoring.crps(Y, dist), rel=1e-4
    )
    assert scoring.interval_coverage(Y, dist, 0.5) == np.mean(
        np.abs(scoring.pit(Y, dist) - 0.5) <= 0.25
    )
    weights = np.r_[3, 1, np.zeros(198)]
    assert scoring.log_score(Y, dist, sample_weight=weights) == pytest.approx(
        -dist.logpdf(Y) @ weights / 4
    )
    with pytest.raises(ValueError, match="y has 3 values for the 200 rows"):
        scoring.crps(Y[:3], dist)


def test_partial_dependence_finds_the_slope():
    X, y = table(n=4000)
    curve = partial_dependence(fit(X, y, n_trees=30), X[:50], [0], grid_resolution=5)
    grid, average = curve["grid_values"][0], curve["average"][0]
    # Each point has an error of about 0.03.
    assert_allclose(average, grid + 0.5 * np.mean(X[:50, 1] > 0), atol=0.1)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_pickle_and_a_clone_go_on_to_the_draws_of_a_longer_run():
    model = fit(X, Y, marginal=stats.norm, copula="student_t")
    longer = clone(model).set_params(n_draws=65).fit(X, Y)
    copy = pickle.loads(pickle.dumps(model))
    assert_array_equal(copy.resume(5).predict(X), longer.predict(X))


def test_seeds():
    def draws(random_state):
        return fit(X, Y, random_state=random_state).posterior_["c"]

    first = draws(1)
    assert first.shape == (2, 60) and first[0, -1] != first[1, -1]
    assert_array_equal(draws(1), first)
    assert not np.array_equal(draws(2), first) and not np.array_equal(draws(None), draws(None))
    for make in (np.random.default_rng, np.random.RandomState):
        assert_array_equal(draws(make(3)), draws(make(3)))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_trees", 0), ("n_trees", 2.5), ("n_trees", 10_001), ("n_burn", -1), ("n_draws", 0),
        ("n_chains", True), ("thin", 0), ("tree_prior", "flat"), ("alpha", 1), ("beta", -1),
        ("max_depth", 64), ("min_samples_leaf", 0), ("sparse", "yes"), ("a", 0), ("b", np.nan),
        ("c", -1), ("c", 1e30), ("informed_moves", 2), ("n_jobs", 0), ("random_state", -1),
        ("progress", "loud"), ("marginal", "normal"), ("copula", "t"),
    ],
)  # fmt: skip
def test_impossible_settings_are_named(name, value):
    with pytest.raises(ValueError, match=f"^{name} must"):
        fit(X, Y, **{name: value})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((X[:, 0], Y), "X must be a 2D table"),
        ((X[:0], Y[:0]), "X has no rows"),
        ((X, Y[:5]), "X has 200 rows and y has 5"),
        ((X, np.c_[Y, Y]), "y should be a 1d array"),
        ((X, np.r_[Y[:-1], np.nan]), "y contains NaN.*row 199"),
        ((X, np.r_[np.inf, Y[1:]]), "y contains infinity.*row 0"),
        ((X, ["high"] * 200), "y must hold real numbers"),
        ((X, Y, -np.ones(200)), "sample_weight must not be negative"),
        ((X, Y, np.zeros(200)), "sample_weight is zero"),
        ((X, Y, np.ones(3)), "sample_weight has 3 values"),
    ],
)
def test_bad_data_is_named_and_an_earlier_fit_survives(arguments, message):
    model = fit(X, Y, n_burn=5, n_draws=5)
    before = model.predict(X)
    with pytest.raises(ValueError, match=message):
        model.fit(*arguments)
    assert_array_equal(model.predict(X), before)


def test_bad_requests_for_predictions():
    with pytest.raises(NotFittedError):
        CPBART().predict(X)
    model = fit(X, Y)
    for call, message in [
        (lambda: model.predict_quantiles(X, [5, 95]), "quantiles must lie between 0 and 1"),
        (lambda: model.predict_quantiles(X, []), "quantiles must be a list"),
        (lambda: model.predict_dist(X, method="exact"), "method must be one of"),
        (lambda: model.predict(X[:, :2]), "X has 2 features"),
        (lambda: model.predict(X[:0]), "X has no rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_what_cannot_fit_in_memory_is_refused_at_once():
    with pytest.raises(MemoryError, match=r"n_draws=1,000,000,000 .* needs about [\d,.]+ GB"):
        fit(X, Y, n_draws=10**9)
    model = fit(X, Y)
    with pytest.raises(MemoryError, match="GB"):
        model.resume(10**9)
    with pytest.raises(MemoryError, match="GB"):
        model.predict_dist(X).rvs((10**11, 200))


@pytest.mark.parametrize("copula", ["gaussian", "heteroscedastic"])
def test_a_response_without_noise_stays_finite(copula):
    x = (np.arange(300) % 3)[:, None]
    model = fit(x, x[:, 0] * 1.7, marginal="kde", copula=copula, n_burn=3000, n_chains=1)
    assert model.predict(x[:3]) == pytest.approx([0, 1.7, 3.4], abs=0.01)


@pytest.mark.parametrize("case", [1, 2, 3])
def test_simulated_cases_know_their_truth(case):
    data = make_case(case, 4000, random_state=0)
    assert_array_equal([data.X.min(axis=0), data.X.max(axis=0)], [[0] * 5, [1] * 5])
    x = data.X.T
    f = 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]
    # The formulas of docs/reproduction.md.
    cdf = {
        1: stats.norm.cdf(data.y, (f - 15) / 5.5**0.5, 2.0787),
        2: stats.norm.cdf(stats.norm.ppf(stats.gamma.cdf(2 * data.y, 3)), (f - 15) / 22**0.5, 1.6),
        3: stats.gamma.cdf(data.y / (0.2601 * f / 5.5**0.5), 1 / 0.2601),
    }[case]
    assert_follows(cdf, "uniform")
    assert_allclose(data.truth.cdf(data.y), cdf, atol=1e-5)
    truth = make_case(case, 3, random_state=0).truth
    levels = (np.arange(20_000)[:, None] + 0.5) / 20_000
    assert_allclose(truth.ppf(levels).mean(axis=0), truth.mean(), atol=2e-3)
    y = truth.ppf(0.3)
    assert_allclose(truth.cdf(y), 0.3)
    assert_allclose(truth.pdf(y), (truth.cdf(y + 1e-6) - truth.cdf(y - 1e-6)) / 2e-6, rtol=1e-5)
