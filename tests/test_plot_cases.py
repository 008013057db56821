"""The plots of unusual models, and their bad arguments."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.metrics import mean_pinball_loss

from cpbart import censored, plot
from cpbart.terms import Groups, Linear
from helpers import fit, table
from own_code import Wave

X, Y = table(n=80)
FRAME = pd.DataFrame(X, columns=["a", "b", "c"])
TINY = {"n_burn": 20, "n_draws": 10}


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    figure.canvas.draw()
    plt.close(figure)


@pytest.fixture(scope="module")
def model():
    return fit(FRAME, Y, terms=[], **TINY)


@pytest.fixture(scope="module")
def limited():
    """Only the responses from −0.5 to 1 are seen."""
    y = censored(
        np.where(Y < -0.5, -np.inf, Y.clip(None, 1)), np.where(Y > 1, np.inf, Y.clip(-0.5))
    )
    return fit(FRAME, y, **TINY)


SEEN = Y[(Y >= -0.5) & (Y <= 1)]


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def ticks_of(ax):
    return [text.get_text() for text in ax.get_yticklabels()]


@pytest.mark.parametrize("mean", [30, 3000, 30_000_000])
def test_many_counts_are_drawn_as_the_mean_probability_of_a_count_in_each_bin(mean, ax):
    counts = stats.nbinom(4, 4 / (4 + mean))
    y = counts.rvs(80, random_state=0)
    plot.marginal(fit(X, y, marginal=counts, **TINY), y, ax=ax)
    data, marginal = (patch.get_data() for patch in ax.patches)
    assert_array_equal(data.edges % 1, 0.5)
    assert_allclose(data.values, np.histogram(y, data.edges, density=True)[0])
    assert_allclose(marginal.values, np.diff(counts.cdf(data.edges)) / np.diff(data.edges))


def test_survival_shades_the_times_past_the_last_event(limited, ax):
    dist = limited.predict_dist(FRAME)[0]
    plot.survival(dist, [3, 0, 0.5], ax=ax)
    (shade,) = ax.patches
    assert_allclose([shade.get_x(), shade.get_x() + shade.get_width()], [SEEN.max(), 3])
    assert_allclose(ax.lines[0].get_data(), [[0, 0.5, 3], 1 - dist.cdf([0, 0.5, 3])])
    assert legend_of(ax) == ["row 0", "past the last event"]


def test_a_fan_marks_the_ends_of_what_was_seen(limited, ax):
    heights = {
        line.get_label(): line.get_ydata()[0] for line in plot.fan(limited, FRAME, 0, ax=ax).lines
    }
    assert_allclose([heights["least measured"], heights["last event"]], [SEEN.min(), SEEN.max()])


def test_a_fan_leaves_an_empty_column_empty(model, ax):
    x, medians = plot.fan(model, FRAME.assign(b=0.5, c=np.nan), "a", ax=ax).lines[0].get_data()
    expected = model.predict_quantiles(pd.DataFrame({"a": x, "b": 0.5, "c": np.nan}), 0.5)
    assert_allclose(medians, expected)


@pytest.mark.parametrize("labels", [[2, 1, 0], [10, 20, 30]])
def test_a_fan_finds_a_column_by_a_label_that_is_a_number(labels, ax):
    frame = pd.DataFrame(X, columns=labels)
    plot.fan(fit(frame, Y, **TINY), frame, labels[0], ax=ax)
    assert ax.get_xlabel() == str(labels[0])
    assert np.isin(ax.lines[0].get_xdata(), X[:, 0]).all()


def test_a_fan_finds_an_arrays_column_by_the_name_that_it_shows(ax):
    assert plot.fan(fit(X, Y, **TINY), X, "x1", ax=ax).get_xlabel() == "x1"


def test_two_values_are_observed_without_intervals(ax):
    y = (Y > 0.3).astype(float)
    dist = fit(X, y, **TINY).predict_dist(X)
    plot.observed(y, dist, ax=ax)
    assert legend_of(ax) == ["observed", "mean of a tenth"]
    predicted, shown = ax.lines[0].get_data()
    assert_allclose(predicted, dist.pmf(1), atol=1e-3)
    assert_array_equal(shown.round(), y)


def test_the_pinball_loss_of_one_distribution_needs_no_legend(model, ax):
    levels, losses = plot.pinball(Y, model.predict_dist(FRAME), ax=ax).lines[0].get_data()
    quantiles = model.predict_quantiles(FRAME, levels[70])
    assert_allclose(losses[70], mean_pinball_loss(Y, quantiles, alpha=levels[70]))
    assert ax.get_legend() is None


def test_the_chains_of_a_stack_are_named_after_their_models(ax):
    stack = fit(X, Y, copula="auto", n_trees=5, n_burn=10, n_draws=5)
    plot.trace(stack, ax=ax)
    models = np.repeat(np.arange(len(stack.models_["chains"])), stack.models_["chains"])
    assert models.max() > 0
    assert legend_of(ax) == [f"model {k}" for k in models]
    assert_array_equal([line.get_ydata() for line in ax.lines], stack.posterior_["c"])


def test_importance_says_when_no_column_has_any(ax):
    plot.importance(fit(np.ones((80, 2)), Y, **TINY), ax=ax)
    assert [bar.get_width() for bar in ax.patches] == [0, 0]
    assert ax.texts[0].get_text().startswith("no column")
    assert ax.get_xlim() == (0, 1)


def test_the_coefficient_of_a_missing_value_is_named(ax):
    is_missing = X[:, 2] > 0.3
    frame = FRAME.assign(a=FRAME.a.mask(is_missing))
    plot.term(fit(frame, Y - 5 * is_missing, terms=[Linear(["a"])], **TINY), ax=ax)
    assert ticks_of(ax) == ["a: a missing value", "a"]


def test_the_group_of_a_missing_value_is_named(ax):
    group = np.arange(80) % 4
    frame = FRAME.assign(g=np.array(["u", None, "v", "w"])[group])
    plot.term(fit(frame, Y + 3 * group, terms=[Groups("g")], **TINY), ax=ax)
    assert ticks_of(ax) == ["u", "a missing value", "v", "w"]


def test_the_coefficients_of_an_own_term_are_numbered(ax):
    angle = 3 * (X[:, 2] - X[:, 2].mean())
    y = Y + 2 * np.sin(angle) - 2 * np.cos(angle)
    plot.term(fit(FRAME, y, terms=[Wave("c")], **TINY), ax=ax)
    assert ticks_of(ax) == ["1", "0"]
    assert_array_equal(np.sign(ax.lines[0].get_xdata()), [-1, 1])


BAD_CALLS = [
    (lambda m, d: plot.densities(stats.norm()), TypeError, "dist must come from CPBART"),
    (lambda m, d: plot.densities(d, labels=["a"]), ValueError, "labels must .* the 2 rows"),
    (lambda m, d: plot.densities(d, Y[:3]), ValueError, "y must .* the 2 rows"),
    (lambda m, d: plot.observed(Y[:3], d), ValueError, "y has 3 values for the 2 rows"),
    (lambda m, d: plot.pinball(Y, {}), ValueError, "dists must hold at least one"),
    (lambda m, d: plot.fan(m, FRAME, "d"), ValueError, "column must be one of .*got 'd'"),
    (lambda m, d: plot.fan(m, FRAME.assign(a=np.nan), "a"), ValueError, "'a' of X has no values"),
    (lambda m, d: plot.term(m), ValueError, "model has no term"),
]


@pytest.mark.parametrize(("call", "error", "message"), BAD_CALLS)
def test_a_bad_argument_is_named(model, call, error, message):
    with pytest.raises(error, match=message):
        call(model, model.predict_dist(FRAME[:2]))
