"""The sampler's frequencies of forests and of c match the exact posterior."""

import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import enumeration
from helpers import assert_means, fit

A, B, N_DRAWS = 3.0, 2.0, 120_000
# Columns with one, three and two cuts; the last has missing values, and "levels" splits by sets.
COLUMNS = {
    "two": [1, 1, 2, 2, 1, 2, 2, 1],
    "four": [1, 2, 3, 4, 1, 2, 3, 4],
    "gaps": [1, 0, 2, 0, 2, 1, 3, 1],
    "levels": [1, 2, 3, 3, 2, 1, 1, 2],
    "levels_with_missing": [1, 0, 2, 3, 0, 3, 1, 2],
}
Z = np.array([-1.5, -0.3, 1.1, 1.9, -0.8, 0.1, 0.4, -0.9])
CASES = {
    "plain moves": (["two", "four"], {"informed_moves": 0, "max_depth": 3}),
    "informed moves": (["two", "four"], {"informed_moves": 1, "max_depth": 3}),
    "geometric prior": (["two", "four"], {"tree_prior": "geometric", "alpha": 0.7, "max_depth": 3}),
    "two trees": (["two", "four"], {"n_trees": 2}),
    "fixed c": (["two", "four"], {"n_trees": 2, "c": 0.8}),
    "least rows": (["two", "four", "gaps"], {"min_samples_leaf": 2}),
    "missing values, plain": (["two", "gaps"], {"informed_moves": 0}),
    "missing values, informed": (["two", "gaps"], {"informed_moves": 1}),
    "sets, plain": (["four", "levels"], {"informed_moves": 0}),
    "sets, informed": (["four", "levels"], {"informed_moves": 1}),
    "sets with missing values": (["two", "levels_with_missing"], {}),
    "weights": (["two", "four", "levels"], {"sample_weight": [1, 3, 1, 1, 1, 2, 2, 1]}),
    "no data": (["two", "four", "gaps"], {"sample_weight": [1e-9] * 8}),
    "dirichlet prior": (["two", "four"], {"sparse": True, "max_depth": 3, "n_draws": 40_000}),
}


def as_frame(names):
    columns = {name: np.array([v or np.nan for v in COLUMNS[name]]) for name in names}
    return pd.DataFrame({n: pd.Categorical(v) if "levels" in n else v for n, v in columns.items()})


def sampled_forests(model, X):
    """Replay the kept moves: each tree is a list of its leaves' paths, by label."""
    moves, ends, _ = model._fitted.models[0].posterior.forests["mean"][0].arrays()
    present = [set(column.tolist()) for column in X.T]
    forest, rules = [[()] for _ in range(model.n_trees)], {}
    fields = moves[["tree", "kind", "left", "right", "variable", "is_set", "low", "high"]].tolist()
    for start, end in pairwise([0, *ends.tolist()]):
        for k in range(start, end):
            tree, kind, left, right, column, is_set, low, high = fields[k]
            paths, key = forest[tree], (fields[k][4:], moves["levels"][k, 0])
            if key not in rules:
                inside = [
                    v for v in present[column] if (key[1] >> v & 1 if is_set else low <= v <= high)
                ]
                rules[key] = column, frozenset(inside)
            parent = paths[left] if kind == 0 else paths[left][:-1]
            if kind == 1:
                paths[left] = parent
                paths[right] = paths[-1]
                paths.pop()
            else:
                paths.extend([()] * (right + 1 - len(paths)))
                paths[left], paths[right] = (
                    (*parent, (rules[key], side)) for side in (True, False)
                )
        yield tuple(frozenset(paths) for paths in forest)


def classes_of(forests, probabilities):
    """Indicators by (forest, class): the likeliest forests, and the first tree's size and root."""
    sizes = np.array([len(forest[0]) for forest in forests])
    roots = [hash(tuple(rule for rule, _ in next(iter(forest[0]))[:1])) for forest in forests]
    classes = [np.arange(len(forests)) == k for k in np.argsort(-probabilities)[:15]]
    classes += [np.equal(labels, label) for labels in (sizes, roots) for label in np.unique(labels)]
    return np.transpose([members for members in classes if probabilities[members].sum() > 0.005])


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_frequencies_match_the_exact_posterior(case):
    names, settings = CASES[case]
    settings = {
        "n_trees": 1,
        "max_depth": 2,
        "alpha": 0.8,
        "beta": 0.5,
        "informed_moves": 0.5,
        **settings,
    }
    settings = {
        "weighting": "counts",
        "a": A,
        "b": B,
        "n_chains": 1,
        "n_burn": 1000,
        "n_draws": N_DRAWS,
        **settings,
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "sample_weight adds up")
        model = fit(as_frame(names), Z, marginal=stats.norm(), **settings)

    def split_probability(depth):
        probability = (
            model.alpha ** (depth + 1)
            if model.tree_prior == "geometric"
            else model.alpha / (1 + depth) ** model.beta
        )
        return probability * (depth < model.max_depth)

    X, copies = (
        np.transpose([COLUMNS[name] for name in names]),
        np.ceil(settings.get("sample_weight", 1)).astype(int),
    )
    c_prior = stats.invgamma(A, scale=B)
    c_values = [model.c] if model.c else c_prior.ppf((np.arange(400) + 0.5) / 400)
    forests, joint = enumeration.posterior(
        np.repeat(X, copies, axis=0),
        None if case == "no data" else np.repeat(Z, copies),
        ["levels" in name for name in names],
        model.n_trees,
        split_probability,
        model.min_samples_leaf,
        c_values,
        model.sparse,
    )
    position = {forest: k for k, forest in enumerate(forests)}
    visited = [position[forest] for forest in sampled_forests(model, X)]
    classes = classes_of(forests, joint.sum(axis=1))
    observed, expected = classes[visited], joint.sum(axis=1) @ classes
    if not model.c:
        cuts = c_prior.ppf([0.25, 0.5, 0.75])
        observed = np.c_[observed, model.posterior_["c"][0, :, None] < cuts]
        expected = np.r_[expected, joint.sum(axis=0) @ (c_values[:, None] < cuts)]
    assert_means(observed, expected)
