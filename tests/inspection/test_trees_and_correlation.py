"""The table of trees, read as a user would read it, and a dense Ω that is worked out from it."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from cpbart import CPBARTClassifier, JointCPBART, inspection
from cpbart.copulas import Stack
from cpbart.terms import Forest, Groups, Linear
from helpers import fit


def frame(n, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "price": rng.lognormal(8, 1, n),
            "gappy": np.where(rng.random(n) < 0.2, np.nan, rng.integers(9, size=n)),
            "colour": rng.choice(["red", "it's blue", "green", "grey"], n),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(900, size=n), "D"),
        }
    )
    signal = np.log(X.price) + X.gappy.fillna(12) / 4 + 2 * X.colour.isin(["red", "grey"])
    return X, (signal + 2 * (X.day.dt.year == 2021) + rng.standard_normal(n)).to_numpy()


X, Y = frame(300, 0)
NEW = frame(40, 1)[0]
FEW = {"n_trees": 8, "n_draws": 12, "thin": 5, "marginal": stats.norm(Y.mean(), Y.std())}


def meets(values, rule):
    rule, has_missing = rule.removesuffix(" or missing"), rule.endswith("missing")
    if rule.startswith("in "):
        found = values.isin(ast.literal_eval(rule[3:]))
    elif rule.startswith("<= "):
        found = values <= (pd.Timestamp if values.dtype.kind == "M" else float)(rule[3:])
    else:
        found = values.isna()
    return (found | (values.isna() & has_missing)).to_numpy()


def leaves(table, X, forest="mean"):
    """The node that each row reaches, and its value, by (tree, row)."""
    nodes, values = [], []
    for _, tree in pd.DataFrame(table).query("forest == @forest").groupby("tree"):
        at = np.zeros(len(X), int)
        for node in tree.query("left >= 0").itertuples():
            child = np.where(meets(X[node.column], node.rule), node.left, node.right)
            at = np.where(at == node.node, child, at)
        nodes.append(at)
        values.append(tree.set_index("node").value[at])
    return np.array(nodes), np.array(values)


def test_the_trees_give_each_draws_own_median_at_new_rows():
    model = fit(X, Y, **FEW)
    scores = (model.predict_dist(NEW).draws.ppf(0.5) - Y.mean()) / Y.std()
    scales = 1 / np.sqrt(1 + 8 * model.posterior_["c"].ravel())
    used = set()
    for draw, expected in enumerate(scores):
        table = inspection.trees(model, draw)
        assert_allclose(scales[draw] * leaves(table, NEW)[1].sum(axis=0), expected, atol=1e-5)
        used |= set(table["column"])
    assert used == {*X, None}


@pytest.mark.parametrize("copula", ["heteroscedastic", "student_t"])
def test_the_trees_rank_the_rows_as_the_draw_does_under_other_noise(copula):
    model = fit(X, Y, copula=copula, **FEW)
    medians = model.predict_dist(NEW).draws.ppf(0.5)
    for draw in (0, 17):
        table = inspection.trees(model, draw)
        sums = leaves(table, NEW)[1].sum(axis=0)
        assert (np.diff(medians[draw, np.argsort(sums)]) > -1e-5).all()
        assert ("variance" in table["forest"]) == (copula == "heteroscedastic")


def test_the_trees_of_a_stack_are_numbered_as_its_draws():
    model = fit(X, Y, copula=Stack([{"copula": "gaussian"}, {"copula": "student_t"}]), **FEW)
    medians = model.predict_dist(NEW).draws.ppf(0.5)
    for draw in range(0, len(medians), 5):
        sums = leaves(inspection.trees(model, draw), NEW)[1].sum(axis=0)
        assert (np.diff(medians[draw, np.argsort(sums)]) > -1e-5).all()
    with pytest.raises(ValueError, match=f"draw must .* {len(medians) - 1}"):
        inspection.trees(model, len(medians))


def dense_correlation(model, X, of_terms=lambda draw: 0, **which):
    matrices = []
    c = model.posterior_["c"]
    for draw, own in enumerate((c[..., which["response"]] if which else c).ravel()):
        nodes = leaves(inspection.trees(model, draw, **which), X)[0]
        E = np.hstack([pd.get_dummies(tree, dtype=float) for tree in nodes])
        covariance = own * E @ E.T + of_terms(draw) + np.eye(len(X))
        matrices.append(covariance / np.sqrt(np.outer(*[covariance.diagonal()] * 2)))
    return np.mean(matrices, axis=0)


def test_the_correlation_is_the_papers_dense_matrix():
    model = fit(X, Y, **FEW)
    assert_allclose(inspection.correlation(model, NEW), dense_correlation(model, NEW), atol=1e-6)


def test_one_of_several_responses_has_its_own_correlation():
    model = fit(X, np.c_[Y, np.sin(Y)], estimator=JointCPBART, terms=[], n_trees=4, n_draws=4)
    expected = dense_correlation(model, NEW, response=1)
    assert_allclose(inspection.correlation(model, NEW, response=1), expected, atol=1e-6)


def test_rows_of_one_group_are_as_correlated_as_in_a_mixed_model():
    rng = np.random.default_rng(0)
    groups = np.arange(1000) % 100
    X = pd.DataFrame({"x": rng.random(1000), "group": groups.astype(str).astype(object) + "g"})
    y = rng.standard_normal(100)[groups] + rng.standard_normal(1000)
    mixed = sm.MixedLM(y, np.ones(1000), groups).fit()
    within = mixed.cov_re.item() / (mixed.cov_re.item() + mixed.scale)
    new = pd.DataFrame({"x": 0.5, "group": ["1g", "1g", "new", "new"]})
    found = inspection.correlation(fit(X, y, terms=[Groups("group")]), new)
    error = within * (1 - within) * np.sqrt(2 / 100)  # the mixed model's own
    assert_allclose([found[0, 1], found[2, 3], found[0, 2]], [within, within, 0], atol=1.5 * error)


@pytest.mark.parametrize("terms", [[], [Linear(), Groups("colour", slopes=["price"])]])
def test_it_is_a_correlation_matrix_for_a_classifier_too(terms):
    model = fit(X, Y > 12, estimator=CPBARTClassifier, terms=terms, n_draws=5)
    found = inspection.correlation(model, NEW)
    assert_allclose(found, found.T)
    assert_allclose(found.diagonal(), 1)
    assert np.linalg.eigvalsh(found).min() > 0


def test_what_has_no_correlation_matrix_is_refused_by_name():
    with pytest.raises(ValueError, match="needs one model with copula='gaussian'"):
        inspection.correlation(fit(X, Y, copula="student_t", **FEW), NEW)
    with (
        pytest.raises(ValueError, match="At row 0, the column 'colour'"),
        pytest.warns(match="pink"),
    ):
        inspection.correlation(fit(X, Y, **FEW), NEW.assign(colour="pink"))


T = np.random.default_rng(1).normal(50, 10, 300)
WITH_TIMES = X.assign(t=T, arm=np.where(np.arange(300) % 3, "old", "new"))
FORESTS = [Forest("t", n_trees=3), Forest("arm", n_trees=4), Forest(columns=["price"], n_trees=2)]


def test_the_trees_of_forests_give_each_draws_own_median():
    model = fit(WITH_TIMES, Y + (T - 50) * X.gappy.fillna(0) / 100, terms=FORESTS, **FEW)
    rows = WITH_TIMES[:40]
    scores = (model.predict_dist(rows).draws.ppf(0.5) - Y.mean()) / Y.std()
    for draw in (0, 7, 23):
        table = inspection.trees(model, draw)
        centre = float(re.search(r"by t less (\S+)\.", table.caption)[1])
        assert "-0.5 where arm is 'new', and by 0.5 where it is 'old'" in table.caption
        times = {"mean": 1, "price": 1, "t": rows.t - centre, "arm": (rows.arm == "old") - 0.5}
        location = sum(t * leaves(table, rows, name)[1].sum(axis=0) for name, t in times.items())
        variances = [own.flat[draw] ** 2 for k, own in model.posterior_.items() if "scale" in k]
        signal = 8 * model.posterior_["c"].flat[draw] + sum(variances)
        assert_allclose(location / np.sqrt(1 + signal), scores[draw], atol=1e-5)


def test_a_forest_adds_its_shared_leaves_to_the_correlation():
    model = fit(WITH_TIMES, Y, terms=FORESTS[:1], **FEW)
    rows, times = WITH_TIMES[:20], ((T - T.mean()) / T.std())[:20]

    def of_forest(draw):
        nodes = leaves(inspection.trees(model, draw), rows, "t")[0]
        trees, common = (model.posterior_[k].flat[draw] ** 2 for k in ("t_scale", "t_common_scale"))
        shared = (nodes[:, :, None] == nodes[:, None]).mean(axis=0)
        return np.outer(times, times) * (trees * shared + common)

    expected = dense_correlation(model, rows, of_forest)
    assert_allclose(inspection.correlation(model, rows), expected, atol=1e-6)
