"""The correlation of the copula process between any rows.

Given a draw's trees, with their leaves and the terms' coefficients integrated out, the
pseudo-responses are normal with the covariance

    Σᵢⱼ = c · #{trees with i and j in one leaf} + Σ over the terms' covariances + δᵢⱼ

and Ω is its correlation matrix. Without terms, every variance is 1 + m c.
"""

from collections.abc import Callable, Iterator

import numpy as np

from cpbart._data.rows import Codes, Rows
from cpbart._data.table import read_table
from cpbart._estimators.base import BaseCPBART
from cpbart._estimators.choice import ChosenResponse
from cpbart._forest.priors import MEAN_FOREST
from cpbart._native.draws import ForestDraws
from cpbart._predictive.posterior import Posterior
from cpbart._sampler.effects import has_normal_prior
from cpbart._sampler.term_trees import Trees
from cpbart._sampler.terms import Effect
from cpbart._utils import memory
from cpbart._utils.public import public
from cpbart._utils.types import Floats, Foreign
from cpbart.inspection._moves import GROW, PRUNE, bins_on_the_left
from cpbart.terms._group_effects import CorrelatedEffect, GroupEffect, in_own_units
from cpbart.terms._local import LocalEffect

#: An effect's prior covariance between the rows, from a draw's coefficients and its scale.
Covariance = Callable[[Floats, Floats], Floats]


@public("cpbart.inspection")
def correlation(model: BaseCPBART, X: Foreign, *, response: Foreign = None) -> Floats:
    """The posterior mean of the copula's correlation matrix Ω, between the rows of ``X``.

    Two rows are correlated as far as they share the leaves of the trees, and the effects of any
    terms. This is the dependence that the process gives to responses that are yet to be seen, with
    no leaf value known. It needs one model with the Gaussian copula, and terms with normal priors.

    Parameters
    ----------
    model : CPBART, JointCPBART or CPBARTClassifier
    X : table of shape (n, n_columns)
        The time grows with n² times the number of draws.
    response : label or position, optional
        One of several responses, or of unordered classes. By default the last class.

    Returns
    -------
    ndarray of shape (n, n)

    Examples
    --------
    >>> inspection.correlation(model, X[:4]).diagonal()
    array([1., 1., 1., 1.])
    """
    chosen = ChosenResponse.of(model, response)
    posterior = chosen.fit.models[0].posterior
    if len(chosen.fit.models) > 1 or posterior.has_variance_forest or posterior.grids:
        raise ValueError(
            "correlation needs one model with copula='gaussian'. A stack, or any other noise, has "
            "no correlation matrix that describes its dependence."
        )
    rows = chosen.fitted.encode(read_table(X))
    for bound in posterior.terms:
        effects = bound.effects_at(bound.probe_rows).values()
        if not all(has_normal_prior(own) or isinstance(own, LocalEffect) for own in effects):
            raise ValueError(
                f"correlation needs normal priors, and the term {type(bound.term).__name__} has "
                "another, under which no correlation matrix describes the dependence."
            )
    if rows.unknown:
        name = chosen.fitted.binner.labels.shown[rows.unknown[0].column]
        raise ValueError(
            f"At row {rows.unknown[0].rows.argmax()}, the column {name!r} of X holds a level that "
            "fit did not see, or its first missing value. Such a row is in no one leaf, so "
            "leave it out."
        )
    n_rows = len(rows)
    memory.check_memory(48.0 * n_rows**2, f"A matrix for {n_rows:,} rows", "Pass fewer rows of X.")

    total = np.zeros((n_rows, n_rows))
    for covariance in _covariances(posterior, rows):
        scales = 1 / np.sqrt(covariance.diagonal() + 1)
        covariance *= scales
        covariance *= scales[:, None]
        total += covariance
    total = (total + total.T) / (2 * posterior.records["c"].size)
    np.fill_diagonal(total, 1)
    return total


def _covariances(posterior: Posterior, rows: Rows) -> Iterator[Floats]:
    """Of the location, in one draw after another."""
    records = posterior.records
    effects = {name: own for bound in posterior.terms for name, own in bound.effects(rows).items()}
    of_terms = {}
    of_trees = {}  # tᵢ tⱼ / m′, since a leaf has the variance scale² / m′
    for name, effect in effects.items():
        if isinstance(effect, Trees):
            of_trees[name] = np.outer(effect.times, effect.times / effect.n_trees)
        else:
            of_terms[name] = _covariance_of(effect, len(rows))
    for chain, forest in enumerate(posterior.forests[MEAN_FOREST]):
        shared = {k: _shared_leaves(posterior.forests[k][chain], rows.codes) for k in of_trees}
        for draw, counts in enumerate(_shared_leaves(forest, rows.codes)):
            covariance = np.multiply(counts, records["c"][chain, draw], dtype=float)
            for name, of_term in of_terms.items():
                scale = records[f"{name}_scale"][chain, draw]
                covariance += of_term(records[name][chain, draw], scale)
            for name, products in of_trees.items():
                scale = records[f"{name}_scale"][chain, draw]
                covariance += scale**2 * products * next(shared[name])
            yield covariance


def _shared_leaves(forest: ForestDraws, codes: Codes) -> Iterator[np.ndarray]:
    """In each draw, the number of trees in which two rows share a leaf. One array is reused."""
    moves, n_moves, _ = forest.arrays()
    n_rows = codes.shape[1]
    labels = np.zeros((forest.n_trees, n_rows), np.uint8)
    n_leaves = [1] * forest.n_trees
    counts = np.full((n_rows, n_rows), forest.n_trees, np.float32)
    for own_moves in np.split(moves, n_moves)[:-1]:
        # A split parts each row on its left from each on its right, and its undoing joins them.
        lefts, rights = [], []
        for move in own_moves:
            tree, left, right = int(move["tree"]), move["left"], move["right"]
            own = labels[tree]
            if move["kind"] != GROW:
                lefts.append(np.float32(1) * (own == left))
                rights.append(own == right)
                own[rights[-1]] = left
                n_leaves[tree] -= 1
            if move["kind"] == PRUNE:
                own[own == n_leaves[tree]] = right
                continue
            own[(own == left) & ~bins_on_the_left(move)[codes[move["variable"]]]] = right
            n_leaves[tree] += 1
            lefts.append(np.float32(-1) * (own == left))
            rights.append(own == right)
        if lefts:
            counts += np.array(lefts + rights, np.float32).T @ np.array(rights + lefts, np.float32)
        yield counts


def _covariance_of(effect: Effect, n_rows: int) -> Covariance:
    # The rows of a new group share an effect too, which no coefficient stands for.
    if isinstance(effect, CorrelatedEffect):
        is_same = effect.keys[:, None] == effect.keys

        def of_slopes(coefficients: Floats, scale: Floats) -> Floats:
            of_group = in_own_units(coefficients, np.asarray(scale), effect.moments)[1]
            return is_same * (effect.features @ of_group @ effect.features.T)

        return of_slopes
    if isinstance(effect, GroupEffect):
        slopes = np.ones(n_rows) if effect.slopes is None else effect.slopes
        unit = (effect.keys[:, None] == effect.keys) * np.outer(slopes, slopes)
    elif isinstance(effect, LocalEffect):
        unit = effect.covariance()
    else:
        features = effect.values(np.eye(effect.size), np.ones(effect.size))
        unit = features.T @ features
    return lambda _, scale: scale**2 * unit
