"""What the default takes weights and repeated rows to mean. Any warning here is an error."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.weightstats import DescrStatsW

from helpers import fit, table

TINY = {"n_trees": 3, "n_burn": 2, "n_draws": 2, "n_chains": 1}
X, Y = table(n=300)
RNG = np.random.default_rng(0)
ARM = RNG.integers(2, size=(300, 1))
SURVEY = RNG.integers(200, 3000, 300)


def rows(*data, **settings):
    return fit(*data, **TINY, **settings).summary()["Data"].rsplit(", ", 1)[0]


def kish(weights):
    return f"{len(weights):,} rows, {weights.sum() ** 2 / (weights @ weights):,.0f} effective rows"


@pytest.mark.parametrize(
    "y",
    [
        RNG.poisson(5 + 10 * ARM[:, 0]),
        (8 * ARM[:, 0] + Y).round(1),
        RNG.random(300) < 0.02,
        ARM[:, 0],
    ],
    ids=["counts", "rounded", "rare", "a function of the arm"],
)
def test_ties_by_chance_are_no_copies(y):
    assert rows(ARM, y) == "300 rows"


@pytest.mark.parametrize("y", [Y, Y > 0, Y.clip(0)], ids=["numbers", "binary", "zeros"])
def test_a_join_is_merged_with_one_warning_whose_advice_works(y):
    tripled = np.repeat(X, 3, axis=0), np.repeat(y, 3)
    with pytest.warns(UserWarning, match="weighting='counts'") as caught:
        assert rows(*tripled) == "900 rows, 300 effective rows"
    assert len(caught) == 1
    assert rows(*tripled, weighting="counts") == rows(*tripled, weighting="relative") == "900 rows"


def test_a_few_copies_are_merged_in_silence():
    chosen = np.r_[np.arange(300), np.arange(25)]
    assert rows(X[chosen], Y[chosen]) == "325 rows, 282 effective rows"


def test_copies_add_up_their_weights():
    weights = np.random.default_rng(1).lognormal(0, 1, (300, 3))
    with pytest.warns(UserWarning, match="exact copies"):
        found = rows(np.repeat(X, 3, axis=0), np.repeat(Y, 3), weights.ravel())
    assert found == kish(weights.sum(axis=1)).replace("300 rows", "900 rows")


def life_table(**columns):
    days = np.random.default_rng(1).geometric(0.01, 5000).clip(0, 365)
    people = pd.DataFrame({"arm": np.arange(5000) % 2, "days": days, **columns})
    return people.value_counts().reset_index()


def test_a_frequency_table_is_counted():
    tally = life_table()
    assert rows(tally[["arm"]], tally.days, tally["count"]).endswith(" 5,000 effective rows")
    relative = rows(tally[["arm"]], tally.days, tally["count"], weighting="relative")
    assert relative == kish(tally["count"].to_numpy())


def test_a_survey_of_distinct_rows_is_relative():
    assert rows(X, Y, SURVEY) == rows(X, Y > 0, SURVEY) == kish(SURVEY)


def test_weights_of_either_kind_bring_one_warning_that_names_both():
    tally = life_table(site=np.arange(5000) % 3)
    for data, reading in (
        ((tally[["arm"]], tally.days, tally["count"]), "counts"),
        ((ARM, Y > 0, SURVEY), "relative"),
    ):
        both = f"read as {reading}.*weighting='counts' or weighting='relative'"
        with pytest.warns(UserWarning, match=both) as caught:
            found = rows(*data)
        assert len(caught) == 1
        assert found == rows(*data, weighting=reading)


def test_the_marginal_is_that_of_the_weighted_responses():
    X, y = table(n=300)
    weights = np.exp(y)
    fitted = fit(X, y, weights, marginal=stats.norm, **TINY).marginal_.distribution_
    expected = DescrStatsW(y, weights)
    assert (fitted.mean(), fitted.std()) == pytest.approx((expected.mean, expected.std), rel=1e-4)
