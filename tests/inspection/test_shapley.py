"""Shapley values, beside those that shap finds by brute force."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shap
from numpy.testing import assert_allclose, assert_array_equal

from cpbart import CPBARTClassifier, JointCPBART, inspection
from cpbart.marginals import GLM
from cpbart.terms import Groups, Linear
from helpers import fit


def skewed(n_columns, n=400):
    """Three columns interact, the fourth sets the spread, and the rest add a little."""
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (n, n_columns))
    signal = X[:, 0] + 2 * (X[:, :3] > 0).prod(axis=1) + 0.3 * X[:, 4:].sum(axis=1)
    return X, np.exp((signal + np.exp(X[:, 3] - 1) * rng.standard_normal(n)) / 2)


def assert_agrees(result, predict, X, background):
    exact = shap.explainers.Exact(predict, background)(X, silent=True)
    assert np.corrcoef(result.values.ravel(), exact.values.ravel())[0, 1] > 0.98
    assert np.linalg.norm(result.values - exact.values) < 0.15 * np.linalg.norm(exact.values)
    assert_allclose(result.base_values, exact.base_values, 1e-6)
    assert_allclose(result.base_values + result.values.sum(axis=1), predict(X), 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_columns", "quantile", "settings"),
    [
        (5, 0.5, {}),
        (5, 0.5, {"copula": "auto"}),
        (5, 0.95, {"copula": "heteroscedastic"}),
        (5, 0.5, {"marginal": GLM("gamma"), "terms": [Linear()]}),
        (8, 0.5, {}),
    ],
)
def test_a_quantile_has_the_values_of_all_the_coalitions(n_columns, quantile, settings):
    X, y = skewed(n_columns)
    model = fit(X, y, **settings)
    result = inspection.shapley(model, X[:8], X[20:30], quantile=quantile)
    assert_agrees(result, lambda rows: model.predict_dist(rows).ppf(quantile), X[:8], X[20:30])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["binary", "ordered", "unordered"])
def test_a_class_has_the_values_of_its_probability(kind):
    X, y = skewed(5)
    thirds = pd.Series(pd.qcut(y, 3, labels=["low", "mid", "high"]))
    labels = {"binary": np.where(y > 1, "high", "low"), "ordered": thirds}
    model = fit(X, labels.get(kind, thirds.astype(str)), estimator=CPBARTClassifier)
    result = inspection.shapley(model, X[:8], X[20:30], response="low")
    position = list(model.classes_).index("low")
    assert_agrees(result, lambda rows: model.predict_proba(rows)[:, position], X[:8], X[20:30])


@pytest.mark.slow
def test_one_of_several_responses_has_its_own_values():
    X, y = skewed(5)
    Y = pd.DataFrame({"first": X[:, 3] + np.sin(99 * y), "second": y})
    model = fit(X, Y, estimator=JointCPBART)
    result = inspection.shapley(model, X[:8], X[20:30], response="second")
    assert_agrees(
        result, lambda rows: model.predict_dist(rows).marginals[1].median(), X[:8], X[20:30]
    )


X, Y = skewed(5)
FRAME = pd.DataFrame(X, columns=list("abcde"))
MIXED = FRAME.assign(
    b=FRAME.b.where(FRAME.b < 0.8),
    shop=[f"shop {k % 9}" for k in range(len(X))],
    day=pd.date_range("2024-01-01", periods=len(X)),
)


@pytest.fixture(scope="module")
def mixed():
    return fit(MIXED, Y, terms=[Groups("shop")], n_draws=20)


def test_a_column_that_equals_the_backgrounds_gets_nothing(mixed):
    result = inspection.shapley(mixed, MIXED[:9].assign(a=0.3), MIXED[20:25].assign(a=0.3))
    assert_array_equal(result.values[:, 0], 0)
    assert result.values[:, 1:].any(axis=0).all()


def test_a_row_has_the_same_values_alone_and_with_its_columns_in_any_order(mixed):
    whole = inspection.shapley(mixed, MIXED[:300], MIXED[20:25])
    alone = inspection.shapley(mixed, MIXED.iloc[[299], ::-1], MIXED[20:25])
    assert_allclose(alone.values, whole.values[[299]], atol=1e-6)
    assert alone.feature_names == list(MIXED)
    assert list(alone.data[0, -2:]) == ["shop 2", "2024-10-26"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning:shap", "ignore::FutureWarning")
@pytest.mark.parametrize("name", ["bar", "beeswarm", "heatmap", "waterfall", "scatter"])
def test_shaps_plots_take_the_result(mixed, name):
    explanation = shap.Explanation(**vars(inspection.shapley(mixed, MIXED[:30], MIXED[30:35])))
    parts = {"waterfall": explanation[0], "scatter": explanation[:, "a"]}
    getattr(shap.plots, name)(parts.get(name, explanation), show=False)
    ax = plt.gcf().axes[0]
    labels = [ax.get_xlabel(), *(tick.get_text() for tick in ax.get_yticklabels())]
    plt.close("all")
    assert any(label.split(" ")[-1] == "a" for label in labels)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": MIXED[:0]}, "X has no rows"),
        ({"background": MIXED[:0]}, "background has no rows"),
        ({"background": FRAME}, "background"),
        ({"quantile": 1}, "quantile"),
        ({"n_permutations": 0}, "n_permutations"),
        ({"response": 3}, "response must be"),
        ({"model": "model"}, "model must be a CPBART"),
    ],
)
def test_bad_arguments_are_named(mixed, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        inspection.shapley(**{"model": mixed, "X": MIXED[:2], "background": MIXED[:2], **arguments})
