"""The effects that `plot.term` shows are those of statsmodels, in units of the noise."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.formula.api import mixedlm, ols

from cpbart import JointCPBART, plot
from cpbart.terms import Groups, Linear
from helpers import fit


def shown(model, name):
    ax = plot.term(model, name)
    labels = [label.get_text() for label in ax.get_yticklabels()]
    plt.close(ax.figure)
    return pd.Series(ax.lines[0].get_xdata(), labels)


@pytest.mark.parametrize("copula", ["gaussian", "heteroscedastic"])
def test_a_linear_effect_is_the_least_squares_slope_over_the_noise(copula):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": 5 * rng.standard_normal(2000), "other": rng.random(2000)})
    y = 0.2 * frame.x + 2 * rng.standard_normal(2000)
    model = fit(frame, y, terms=[Linear(["x"])], marginal=stats.norm, copula=copula, n_burn=400)
    line = ols("y ~ x", frame.assign(y=y)).fit()
    unit = frame.x.std() / np.sqrt(line.scale)
    assert shown(model, "linear")["x"] == pytest.approx(
        line.params.x * unit, abs=2 * line.bse.x * unit
    )


def test_a_binary_slope_is_each_groups_difference_in_a_mixed_model():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"site": np.arange(3000) % 20, "dose": 10.0 * (rng.random(3000) < 0.2)})
    slopes = rng.standard_normal(20)
    y = slopes[frame.site] * frame.dose / 10 + rng.standard_normal(3000)
    terms = [Linear(["dose"]), Groups("site", slopes=["dose"])]
    found = shown(
        fit(frame, y, terms=terms, marginal=stats.norm, n_burn=400, n_draws=300), "site:dose"
    )
    data = frame.assign(y=y, treated=frame.dose / 10)
    mixed = mixedlm("y ~ treated", data, groups="site", re_formula="0 + treated").fit()
    expected = [
        mixed.random_effects[int(site)].treated / np.sqrt(mixed.scale) for site in found.index
    ]
    # A group's difference has a standard error of 0.2, and the two priors shrink it differently.
    assert_allclose(found - found.mean(), expected, atol=0.2)


def test_responses_whose_terms_differ_in_size_keep_their_draws_apart():
    class Sized(Linear):
        def learn(self, data):
            constants = super().learn(data)
            size = 1 + (np.corrcoef(data.X[:, 0], data.scores)[0, 1] < 0)
            return {k: v if k == "fences" else v[:size] for k, v in constants.items()}

    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 2))
    Y = X[:, :1] * [1, -1] + rng.standard_normal((60, 2))
    draws = fit(X, Y, None, JointCPBART, terms=[Sized()], n_burn=5, n_draws=3).posterior_
    assert [draws[f"linear (response {k})"].shape for k in (0, 1)] == [(2, 3, 1), (2, 3, 2)]
