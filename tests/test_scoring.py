"""The scores of baselines against closed forms, the scorers in searches, and bad input."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from cpbart import CPBART, censored, scoring
from cpbart.marginals import Parametric
from helpers import fit, table
from own_code import Exponential

X, Y = table(n=60)
MEANS = X[:, 0]
AMOUNTS = np.exp(Y)
COUNTS = table("counts", n=60)[1]
NORMAL = stats.norm(MEANS, 0.7)
TINY = {"n_trees": 5, "n_burn": 10, "n_draws": 5, "random_state": 0}


def normal_crps(y, mean, sd):
    z = (y - mean) / sd
    return sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)


def exponential_crps(y, mean):
    return y + 2 * mean * np.exp(-y / mean) - 1.5 * mean


def count_crps(y, dist):
    counts = np.arange(100)[:, None]
    return np.square(dist.cdf(counts) - (y <= counts)).sum(axis=0)


POISSON = stats.poisson(3 * np.exp(MEANS))
BASELINES = {
    "one for each row": (Y, NORMAL, normal_crps(Y, MEANS, 0.7)),
    "newer": (Y, stats.Normal(mu=MEANS, sigma=0.7), normal_crps(Y, MEANS, 0.7)),
    "one for all": (Y, stats.norm(0.2, 2), normal_crps(Y, 0.2, 2)),
    "marginal": (Y, Parametric(stats.norm).fit(Y), normal_crps(Y, Y.mean(), Y.std())),
    "own": (AMOUNTS, Exponential().fit(AMOUNTS), exponential_crps(AMOUNTS, AMOUNTS.mean())),
    "counts": (COUNTS, POISSON, count_crps(COUNTS, POISSON)),
}


@pytest.mark.parametrize("baseline", BASELINES)
def test_the_crps_of_a_baseline_is_its_closed_form(baseline):
    y, dist, expected = BASELINES[baseline]
    weights = np.arange(60.0)
    # The score is a sum over 2,000 levels, which places a jump of the quantiles only so finely.
    rtol = 1 / 2000 if baseline == "counts" else 1e-4
    assert_allclose(scoring.crps(y, dist), expected.mean(), rtol)
    assert_allclose(
        scoring.crps(y, dist, sample_weight=weights), np.average(expected, weights=weights), rtol
    )


@pytest.mark.parametrize(("y", "dist"), [(Y, NORMAL), (COUNTS, POISSON)])
@pytest.mark.parametrize("level", [0.5, 0.8])
def test_the_intervals_of_a_baseline_are_those_of_scipy(y, dist, level):
    low, high = dist.interval(level)
    assert scoring.interval_coverage(y, dist, level) == np.mean((low <= y) & (y <= high))


@pytest.mark.parametrize(
    "marginal", [Exponential(), Parametric(stats.expon(scale=AMOUNTS.mean()))], ids=["cdf", "sf"]
)
def test_a_marginal_scores_a_censored_row_by_its_tail(marginal):
    y = censored(np.minimum(AMOUNTS, 2), np.where(AMOUNTS < 2, AMOUNTS, np.inf))
    mean = AMOUNTS.mean()
    expected = np.minimum(AMOUNTS, 2) / mean + np.log(mean) * (AMOUNTS < 2)
    assert_allclose(scoring.log_score(y, marginal.fit(AMOUNTS)), expected.mean())


def test_a_scorer_reaches_the_model_in_a_frozen_pipeline():
    model = fit(-X, Y, **TINY)
    frozen = FrozenEstimator(make_pipeline(FunctionTransformer(np.negative), model))
    expected = mean_pinball_loss(Y, model.predict_quantiles(-X, 0.8), alpha=0.8)
    assert_allclose(scoring.pinball_scorer(0.8)(frozen, X, Y), -expected)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_search_hands_its_weights_to_the_scorers_in_a_dictionary():
    weights = np.linspace(0.5, 1.5, 60)
    train, test = next(KFold(2).split(X))
    scorers = {"pinball": scoring.pinball_scorer(0.8)}
    search = GridSearchCV(CPBART(**TINY), {}, scoring=scorers, refit=False, cv=[(train, test)])
    search.fit(X, Y, sample_weight=weights)
    quantiles = (
        CPBART(**TINY).fit(X[train], Y[train], weights[train]).predict_quantiles(X[test], 0.8)
    )
    expected = mean_pinball_loss(Y[test], quantiles, alpha=0.8, sample_weight=weights[test])
    assert_allclose(search.cv_results_["mean_test_pinball"], -expected)


ENDS_AT_ONE = censored(np.minimum(Y, 1), np.where(Y < 1, Y, np.inf))
BAD_CALLS = [
    (scoring.crps, (NORMAL, Y), TypeError, "dist must .* follow y; got ndarray"),
    (scoring.crps, (Y, stats.norm(MEANS, -1)), ValueError, "dist must have valid parameters"),
    (scoring.crps, (Y, stats.norm(X, 1)), ValueError, "dist must .* one member for each row"),
    (scoring.pinball_loss, (Y, NORMAL, [0.5, 1]), ValueError, "q must lie strictly"),
    (scoring.energy_score, (X, NORMAL), TypeError, "dist must come from JointCPBART"),
    (scoring.integrated_brier_score, (Y, NORMAL, [0]), ValueError, "times must be at least two"),
    (scoring.integrated_brier_score, (Y, NORMAL, [1, 0]), ValueError, "times must .* rising"),
    (
        scoring.integrated_brier_score,
        (censored(Y, Y + 1), NORMAL, [0, 1]),
        ValueError,
        "y to be exact or censored on the right",
    ),
    (
        scoring.integrated_brier_score,
        (ENDS_AT_ONE, NORMAL, [0, 2]),
        ValueError,
        r"times must end before the last censoring, at 1\.",
    ),
    (scoring.crps_scorer, (LinearRegression(), X, Y), TypeError, "estimator must be a CPBART"),
]


@pytest.mark.parametrize(("score", "arguments", "error", "message"), BAD_CALLS)
def test_a_bad_argument_is_named(score, arguments, error, message):
    with pytest.raises(error, match=message):
        score(*arguments)
