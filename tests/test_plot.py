import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cpbart import plot, scoring
from helpers import fit, table

NAMES = ["cost $x^$ in $", "_b", "kind"]


@pytest.fixture(scope="module", params=["normal", "zeros", "counts"])
def case(request):
    X, y = table(request.param)
    frame = pd.DataFrame(X, columns=NAMES).assign(kind=np.where(X[:, 2] > 0, "$a_$", "plain"))
    model = fit(frame, y)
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
    assert any(dist[3].pmf(x).any() for x, _ in curves(ax)) == (0 in y)
    with pytest.raises(ValueError, match="1 to 10 rows"):
        plot.densities(dist, ax=ax)


@pytest.mark.parametrize("column", [NAMES[0], 2])
def test_fan(case, ax, column):
    model, frame, _, _ = case
    x, medians = curves(plot.fan(model, frame, column, row=4, ax=ax))[0]
    varied = frame.iloc[[4] * len(x)].assign(
        **({"kind": ["$a_$", "plain"]} if column == 2 else {column: x})
    )
    assert_array_equal(medians, model.predict_quantiles(varied, 0.5))


def test_calibration_and_pinball(case, ax):
    _, _, y, dist = case
    plot.pinball(y, {NAMES[0]: dist}, ax=plot.calibration(y, dist, ax=ax))
    (levels, shares), (quantile_levels, losses) = curves(ax)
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


def test_a_missing_extra_says_what_to_install(case, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plot.trace(case[0])
