"""The exact posterior of a tiny problem, from the prior and the dense copula density.

It shares no code with cpbart. A rule is (column, the values that go left), and a tree is the set
of its leaves' paths, each a tuple of (rule, went left).
"""

from functools import cache
from itertools import combinations, product

import numpy as np
from scipy import special, stats

MISSING = 0  # values are 1, 2, ..., or this


def rules_at(column, values, is_set, path):
    """Each rule's left values and its prior probability, given the variable."""
    levels = sorted(set(values))
    if is_set:
        subsets = [s for size in range(len(levels) + 1) for s in combinations(levels, size)]
        return [
            (frozenset(s), 0.5 / len(subsets) + 0.5 / len(levels) * (len(s) == 1)) for s in subsets
        ]
    reachable = set(levels) - {MISSING}
    for (on, left), went_left in path:
        if on == column:
            reachable = reachable & left if went_left else reachable - left
    lefts = [frozenset(range(1, cut + 1)) for cut in sorted(reachable)[:-1]]
    if MISSING in levels:
        lefts += [left | {MISSING} for left in lefts] + [frozenset({MISSING})]
    return [(left, 1 / len(lefts)) for left in lefts]


def rows_in(path, X):
    inside = np.ones(len(X), bool)
    for (column, left), went_left in path:
        inside &= np.isin(X[:, column], list(left)) == went_left
    return inside


def trees(X, is_set, split_probability, min_rows, path=()):
    """Every valid tree below `path`, with its prior but for the choice of variables."""
    if rows_in(path, X).sum() < min_rows:
        return []
    probability = split_probability(len(path))
    found = [(frozenset({path}), 1 - probability)]
    for column in range(X.shape[1] if probability else 0):
        for left, prior in rules_at(column, X[:, column], is_set[column], path):
            sides = [
                trees(X, is_set, split_probability, min_rows, (*path, ((column, left), s)))
                for s in (True, False)
            ]
            found += [(a | b, probability * prior * p * q) for (a, p), (b, q) in product(*sides)]
    return found


def size_prior(X, is_set, split_probability):
    """A tree's prior probability of 0, 1, 2, ... leaves, where there are too many trees to list."""
    columns = X.T.tolist()

    @cache
    def masses(rows, cuts, depth):
        """Of the subtrees over these rows. `cuts` are the ancestors' splits of ordered columns."""
        probability, by_size = split_probability(depth), np.zeros(len(X) + 1)
        by_size[1] = 1 - probability
        for column, values in enumerate(columns):
            for left, prior in rules_at(column, values, is_set[column], cuts):
                left_rows = frozenset(i for i in rows if values[i] in left)
                if not left_rows or left_rows == rows:
                    continue
                left_cuts = right_cuts = cuts
                if not is_set[column]:
                    left_cuts, right_cuts = (cuts | {((column, left), s)} for s in (True, False))
                both = np.convolve(
                    masses(rows - left_rows, right_cuts, depth + 1),
                    masses(left_rows, left_cuts, depth + 1),
                )
                by_size += probability * prior / len(columns) * both[: len(by_size)]
        return by_size

    whole = masses(frozenset(range(len(X))), frozenset(), 0)
    return whole / whole.sum()


def split_columns(tree):
    nodes = {(path[:depth], path[depth][0][0]) for path in tree for depth in range(len(path))}
    return [column for _, column in nodes]


def variables_prior(forest, n_columns, sparse):
    counts = np.bincount([c for tree in forest for c in split_columns(tree)], minlength=n_columns)
    if not sparse:
        return float(n_columns) ** -counts.sum()
    share = stats.beta(0.5, 1).ppf((np.arange(100) + 0.5) / 100)
    theta = n_columns * share / (1 - share)
    each = special.poch(theta[:, None] / n_columns, counts).prod(axis=1)
    return np.mean(each / special.poch(theta, counts.sum()))


def log_copula_density(z, shared_leaves, c, n_trees):
    """The paper's density, with the correlation matrix (c E Eᵀ + I) / (1 + m c)."""
    correlation = (c * shared_leaves + np.eye(len(z))) / (1 + n_trees * c)
    solved = np.linalg.solve(
        correlation, np.broadcast_to(z[:, None], (len(correlation), len(z), 1))
    )
    return -0.5 * (np.linalg.slogdet(correlation)[1] + solved[..., 0] @ z - z @ z)


def posterior(X, z, is_set, n_trees, split_probability, min_rows, c_values, sparse=False):
    """The forests, and their joint probabilities with each of the equally likely `c_values`."""
    single = trees(X, is_set, split_probability, min_rows)
    shared = {
        tree: sum(np.outer(*[rows_in(path, X)] * 2) * 1.0 for path in tree) for tree, _ in single
    }
    forests, log_priors = [], []
    for members in product(single, repeat=n_trees):
        forests.append(tuple(tree for tree, _ in members))
        prior = np.prod([p for _, p in members]) * variables_prior(forests[-1], X.shape[1], sparse)
        log_priors.append(np.log(prior))
    logs = np.array(log_priors)[:, None] + np.zeros(len(c_values))
    if z is not None:
        matrices = np.array([sum(shared[tree] for tree in forest) for forest in forests])
        logs += np.transpose([log_copula_density(z, matrices, c, n_trees) for c in c_values])
    return forests, special.softmax(logs)
