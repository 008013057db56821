import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.formula.api import mixedlm

from cpbart import CPBART, CPBARTClassifier, censored, plot, scoring
from cpbart.plot._held_out import simultaneous_band
from cpbart.terms import Groups, Linear
from helpers import assert_means, fit, table

NAMES = ["cost $x^$ in $", "_b", "kind"]


@pytest.fixture(scope="module", params=["normal", "zeros", "counts"])
def case(request):
    X, y = table(request.param)
    frame = pd.DataFrame(X, columns=NAMES).assign(kind=np.where(X[:, 2] > 0, "$a_$", "plain"))
    model = fit(frame, pd.Series(y, name="yield"), terms=[Linear()])
    return model, frame, y, model.predict_dist(frame)


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    figure.canvas.draw()  # bad mathematics in a label raises here
    plt.close(figure)


def curves(ax):
    return [
        line.get_data() for each in ax.figure.axes for line in each.lines if len(line.get_xdata())
    ]


def test_densities(case, ax):
    _, _, y, dist = case
    assert plot.densities(dist[3], labels=[NAMES[0]], ax=ax) is ax
    for x, height in curves(ax):
        assert_allclose(height, dist[3].pdf(x))
    bars = [bar for each in ax.figure.axes for bar in each.patches]
    assert bool(bars) == (0 in y)
    for bar in bars:
        assert bar.get_height() == pytest.approx(dist[3].pmf(round(bar.get_center()[0])))
    assert ax.get_xlabel() == "yield"
    with pytest.raises(ValueError, match="1 to 10 rows"):
        plot.densities(dist, ax=ax)


@pytest.mark.parametrize("column", [NAMES[0], 2])
def test_fan(case, ax, column):
    model, frame, _, _ = case
    x, medians = curves(plot.fan(model, frame, column, row=4, ax=ax))[0]
    varied = frame.iloc[[4] * len(x)].assign(
        **({"kind": ["$a_$", "plain"]} if column == 2 else {column: x})
    )
    assert_allclose(medians, model.predict_quantiles(varied, 0.5))


def test_calibration_and_pinball(case, ax):
    _, _, y, dist = case
    plot.pinball(y, {NAMES[0]: dist}, ax=plot.calibration(y, dist, ax=ax))
    (levels, shares), _, (quantile_levels, losses) = curves(ax)
    assert shares[100] == np.mean(scoring.pit(y, dist, random_state=0) <= levels[100])
    assert_array_equal(losses, scoring.pinball_loss(y, dist, quantile_levels))


def test_trace(case, ax):
    assert_array_equal([c for _, c in curves(plot.trace(case[0], ax=ax))], case[0].posterior_["c"])


def test_marginal(case, ax):
    model, _, y, _ = case
    assert curves(plot.marginal(model, y, ax=ax))
    for x, height in curves(ax):
        assert_allclose(height, np.exp(model.marginal_.logpdf(x)))


def test_importance(case, ax):
    plot.importance(case[0], top=2, ax=ax)
    assert_allclose(
        [bar.get_width() for bar in ax.patches], np.sort(case[0].feature_importances_)[1:]
    )
    assert r"cost \$x^\$ in \$" in [label.get_text() for label in ax.get_yticklabels()]


@pytest.mark.parametrize("n_rows", [60, 700])
def test_the_calibration_band_is_simultaneous(n_rows):
    low, high = simultaneous_band(n_rows)
    samples = np.sort(np.random.default_rng(1).random((2000, n_rows)))
    shares = np.array([np.searchsorted(own, np.linspace(0, 1, 201)) for own in samples]) / n_rows
    assert_means(((shares < low) | (shares > high)).any(axis=1), 0.05)


def test_observed(case, ax):
    _, _, y, dist = case
    plot.observed(y, dist, ax=ax)
    low, high = dist.interval(0.9)
    inside, outside = curves(ax)[:2]
    assert len(outside[0]) == np.sum((y < low) | (y > high)) == len(y) - len(inside[0])
    assert_allclose(np.sort(np.r_[inside[1], outside[1]]), np.sort(y), atol=0.13)


def test_a_binary_fan_shows_the_probability(ax):
    X, y = table()
    model = fit(X[:, :1], y > 0)
    x, probabilities = curves(plot.fan(model, X[:, :1], 0, ax=ax))[0]
    assert_allclose(probabilities, model.predict_dist(x[:, None]).pmf(1))


def test_censored_responses(ax):
    X, times = table("skewed")
    y = censored(np.minimum(times, 3), np.where(times < 3, times, np.inf))
    model = fit(X, y)
    dist = model.predict_dist(X)
    x, probabilities = curves(plot.survival(dist[:2], ax=ax))[1]
    assert_allclose(probabilities, dist[1].sf(x))
    assert x.max() <= 3
    plot.observed(y, dist, ax=ax)
    plot.marginal(model, y, ax=ax)
    x, probabilities = curves(ax)[-1]
    assert_allclose(probabilities, model.marginal_.sf(x), atol=1e-12)


def test_group_effects_carry_their_labels(ax):
    X, y = table()
    shops = np.arange(200) % 40
    frame = pd.DataFrame({"shop": [f"shop {k}" for k in shops], "x": X[:, 0]})
    plot.term(fit(frame, y + 5 * (shops == 7) - 5 * (shops == 23), terms=[Groups("shop")]), ax=ax)
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert (labels[0], labels[-1], len(labels)) == ("shop 23", "shop 7", 30)


def test_link(case, ax):
    model, frame, y, _ = case
    with pytest.raises(ValueError, match="no learnt link"):
        plot.link(model, ax=ax)
    _, values = curves(plot.link(fit(frame, y, link="learnt"), ax=ax))[0]
    assert (np.diff(values) > 0).all()


def test_a_plot_of_one_response_refuses_a_classifier():
    X, y = table()
    with pytest.raises(TypeError, match="got CPBARTClassifier"):
        plot.link(fit(X, y > 0, estimator=CPBARTClassifier))


def test_a_missing_extra_says_what_to_install(case, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plot.trace(case[0])


@pytest.mark.filterwarnings("ignore:The MLE may be on the boundary")
def test_a_fan_shows_a_new_group_and_no_arbitrary_one(ax):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"who": np.arange(300) % 15, "day": np.arange(300) // 15})
    y = np.where(frame.who == 7, -1, 1) * frame.day / 5 + rng.standard_normal(300)
    terms = [Linear(["day"]), Groups("who", slopes=["day"])]
    model = fit(frame, y, terms=terms, n_burn=1000, n_draws=500)
    days, medians = curves(plot.fan(model, frame, "day", ax=ax))[0]
    mixed = mixedlm("y ~ day", frame.assign(y=y), groups="who", re_formula="~day").fit()
    # Over seeds the rise has a standard deviation of 0.06, and the priors shrink it by about 0.1.
    assert medians[-1] - medians[0] == pytest.approx(mixed.params["day"] * np.ptp(days), abs=0.4)
    assert ax.get_title() == "for a new who"


def test_a_term_is_the_same_without_its_training_table(ax, tmp_path):
    model = fit(*table(), terms=[Linear()])
    model.save(tmp_path / "model")
    plot.term(model, ax=ax)
    plot.term(CPBART.load(tmp_path / "model"), ax=ax)
    assert_allclose(ax.lines[2].get_xdata(), ax.lines[0].get_xdata())


def test_a_fan_follows_a_trend_past_the_data(ax):
    days = np.arange(120.0)[:, None]
    y = 0.1 * days[:100, 0] + table(n=100)[1]
    model = fit(days[:100], y, terms=[Linear([0])], marginal=stats.norm)
    x, medians = curves(plot.fan(model, days[105:], 0, ax=ax))[0]
    assert_array_equal(x, days[105:, 0])
    assert_allclose(medians, model.predict_quantiles(days[105:], 0.5))


def test_the_marginal_is_drawn_over_the_weighted_data(ax):
    counts, weights = np.arange(4.0), np.array([50, 30, 15, 5])
    model = fit(np.zeros((4, 1)), counts, weights, weighting="counts")
    plot.marginal(model, counts, sample_weight=weights, ax=ax)
    assert_allclose([bar.get_height() for bar in ax.patches], weights / 100)
    y = censored(counts, [0, np.inf, 2, 3])
    ax.clear()
    plot.marginal(model, y, sample_weight=weights, ax=ax)
    assert_allclose(curves(ax)[0][1], [1, 0.5, 0.125, 0, 0], atol=1e-12)
