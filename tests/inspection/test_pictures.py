"""The plot of a contrast, and fans of classes and of several responses."""

from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cpbart import CPBARTClassifier, JointCPBART, inspection, plot
from helpers import fit, table

NUMBERS, Y = table(n=120)
X = pd.DataFrame(NUMBERS, columns=list("abc")).assign(
    day=pd.date_range("2024-01-01", periods=120), shop=[f"shop {k % 3}" for k in range(120)]
)
THIRDS = pd.Series(pd.qcut(Y, 3, labels=["low", "mid", "high"]))


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def result():
    return inspection.contrast(fit(X, Y), X, "a", (-0.5, 0.5))


@pytest.mark.parametrize("along", [None, "b", "day", "shop"])
def test_every_row_is_drawn_with_its_interval(result, along):
    ax = plot.effects(result, along and X[along])
    assert_allclose(np.sort(ax.lines[0].get_ydata()), np.sort(result.estimate))
    ends = np.array(ax.collections[0].get_segments())[:, :, 1]
    assert_allclose(np.sort(ends, axis=0), np.sort(np.c_[result.low, result.high], axis=0))
    ax.figure.canvas.draw()
    boxes = [tick.get_window_extent() for tick in ax.get_xticklabels()]
    assert not any(left.overlaps(right) for left, right in pairwise(boxes))


def test_bad_arguments_are_named(result):
    with pytest.raises(ValueError, match="along must hold a value for each of the 120 rows"):
        plot.effects(result, X.a[:5])
    with pytest.raises(TypeError, match=r"result must come from inspection\.contrast"):
        plot.effects(result.draws)


def along(line):
    return X.iloc[[0] * len(line.get_xdata())].assign(a=line.get_xdata())


@pytest.mark.parametrize("labels", [THIRDS, THIRDS.astype(str)], ids=["ordered", "unordered"])
def test_a_fan_of_classes_has_their_probabilities(labels):
    model = fit(X, labels, estimator=CPBARTClassifier, n_draws=10)
    ax = plot.fan(model, X, "a", row=0)
    expected = pd.DataFrame(model.predict_proba(along(ax.lines[0])), columns=model.classes_)
    for line, name in zip(ax.lines, ax.get_legend().get_texts(), strict=True):
        assert_allclose(line.get_ydata(), expected[name.get_text()], atol=1e-6)


def test_a_fan_of_several_responses_has_a_panel_for_each():
    both = pd.DataFrame({"first": Y, "second": np.exp(X.c + np.sin(9 * Y))})
    model = fit(X, both, estimator=JointCPBART, n_draws=10)
    panels = plot.fan(model, X, "a", row=0)
    dist = model.predict_dist(along(panels[0].lines[0]))
    for panel, name, own in zip(panels, both, dist.marginals, strict=True):
        assert panel.get_ylabel() == name
        assert_allclose(panel.lines[0].get_ydata(), own.median())
