"""Shapley values of a prediction, in the response's own units.

Against one background row, a coalition of columns is worth the prediction at a hybrid row, which
has those columns from the explained row and the others from the background. A column's value is
what it adds to the coalition before it, on average over the orders of the columns and over the
background.

The model is asked for each hybrid's own quantile, so any marginal, copula or term is allowed for.
To afford that, each background row has a few orders and a few draws of its own. What the sum then
misses of the full prediction is shared out among the columns.
"""

from dataclasses import dataclass
from math import comb, prod
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy import sparse
from scipy.special import ndtri

from cpbart._data.binner import Binner
from cpbart._data.columns import Levels
from cpbart._data.level_bins import LevelBins
from cpbart._data.rows import Rows
from cpbart._data.table import Table, read_other_table
from cpbart._estimators.base import BaseCPBART
from cpbart._estimators.choice import ChosenResponse
from cpbart._model.classes import competing_draws
from cpbart._predictive.densities import logs_by_set
from cpbart._utils import checks, parallel
from cpbart._utils.arrays import mixed
from cpbart._utils.public import public
from cpbart._utils.tables import NumberTable, rounded
from cpbart._utils.types import Floats, Foreign, Mask

_DRAWS_FOR_AN_ORDER = 8  # the draws and the orders then leave errors of about the same size
_FEW_COLUMNS = 5  # all their coalitions cost no more than two orders of sixteen columns
_HYBRIDS_AT_ONCE = 8192  # whose leaf indices stay in the cache
_CELLS_AT_ONCE = 2**22
_MANY_HYBRIDS = 1e8  # some minutes' work for the plainest model


@public("cpbart.inspection")
@dataclass(frozen=True, eq=False, repr=False)
class ShapleyValues:
    """What `shapley` found. For shap's plots, pass ``shap.Explanation(**vars(result))``.

    Attributes
    ----------
    values : ndarray of shape (n, n_columns)
        Each column's contribution to each row's prediction.
    base_values : ndarray of shape (n,)
        The background's mean prediction. With a row's `values` it adds up to its prediction.
    data : ndarray of shape (n, n_columns)
        The rows of ``X``. Levels and dates are text, in an array of objects.
    feature_names : list of str
        The columns, in the order of the training table.

    Examples
    --------
    >>> inspection.shapley(model, X[:5], X[5:15]).feature_names
    ['x0', 'x1', 'x2']
    """

    values: Floats
    base_values: Floats
    data: np.ndarray
    feature_names: list[str]

    def __repr__(self) -> str:
        sizes = np.abs(self.values).mean(axis=0)
        order = np.argsort(-sizes, kind="stable")
        table = NumberTable(
            {
                "column": [self.feature_names[k] for k in order],
                "mean |value|": sizes[order].tolist(),
            }
        )
        table.caption = (
            f"Shapley values of {len(self.values):,} row(s), about a base value of "
            f"{rounded(self.base_values[0])}."
        )
        return repr(table)


@public("cpbart.inspection")
def shapley(
    model: BaseCPBART,
    X: Foreign,
    background: Foreign,
    *,
    quantile: float = 0.5,
    response: Foreign = None,
    n_permutations: int = 40,
) -> ShapleyValues:
    """Each column's contribution to each row's predicted quantile, or to a class's probability.

    A row's contributions add up to its prediction less the background's mean prediction. A column
    that is left out of a coalition takes its value from a background row, whatever the other
    columns hold: these are the interventional values.

    Parameters
    ----------
    model : CPBART, JointCPBART or CPBARTClassifier
    X : table of shape (n, n_columns)
    background : table of shape (n_background, n_columns)
        The rows to compare with, such as 20 to 100 from the training table. The time grows with
        their number.
    quantile : float, default=0.5
    response : label or position, optional
        One of several responses, or a class. By default the last class, which of ordered classes
        is the highest. A class's position is that in ``classes_``.
    n_permutations : int, default=40
        The least number of orders of the columns, over the whole background. Each brings eight
        posterior draws, so four times as many halve the Monte Carlo error.

    Returns
    -------
    ShapleyValues

    Examples
    --------
    >>> result = inspection.shapley(model, X[:5], X[5:25], quantile=0.9)
    >>> np.allclose(result.base_values + result.values.sum(axis=1), dist[:5].ppf(0.9))
    True
    """
    chosen = ChosenResponse.of(model, response)
    quantile = checks.number(quantile, "quantile", 0, 1, strictly=True)
    if chosen.is_class and quantile != 0.5:
        raise ValueError("quantile does not apply to a classifier; pick a class with response.")
    n_permutations = checks.whole_number(n_permutations, "n_permutations", 1, 10**5)
    tables = [read_other_table(X, "X"), read_other_table(background, "background")]
    for table in tables:
        if not table.n_rows:
            raise ValueError(f"{table.argument} has no rows.")
    rows, others = (chosen.fitted.encode(table) for table in tables)
    prediction = Prediction(chosen, quantile)
    base = prediction.full(others).mean()
    totals = prediction.full(rows) - base

    values = _sampled(prediction, rows, others, n_permutations)
    # In proportion to the contributions, so that a column that does nothing is given nothing.
    sizes = np.abs(values)
    # As when the quantile is an atom, and no sampled draw leaves it.
    is_idle = np.flatnonzero(~sizes.any(axis=1))
    sizes[is_idle] = _differences(rows.take(is_idle), others)
    shares = sizes / np.maximum(sizes.sum(axis=1, keepdims=True), 1e-300)
    values += shares * (totals - values.sum(axis=1))[:, None]
    binner = chosen.fitted.binner
    data = _as_written(binner, tables[0])
    return ShapleyValues(values, np.full(len(rows), base), data, list(binner.labels.shown))


class Prediction(NamedTuple):
    """The quantity that is explained."""

    chosen: ChosenResponse
    quantile: float

    def full(self, rows: Rows) -> Floats:
        if self.chosen.is_class:
            return self.chosen.probabilities(rows)
        return self.chosen.predictive(rows).ppf(self.quantile)

    def thinned(self, rows: Rows, step: int, first: int) -> Floats:
        """From every `step`-th draw of each chain."""
        chosen = self.chosen
        if chosen.is_competing:
            blocks = competing_draws(chosen.fitted.responses, rows, step, first)
            return np.concatenate([own[:, :, chosen.position].mean(axis=0) for own in blocks])
        predicted = chosen.fit.at(rows, "full", 1)
        mixture = predicted.mixture_of_every(step, first)
        if chosen.is_class:
            scores = predicted.transport.scores(np.full(len(rows), float(chosen.position)))
            below = np.exp(logs_by_set(mixture, np.array([scores.low, scores.high]))[0])
            return below[1] - below[0]
        deviates = np.full((len(rows), 1), ndtri(self.quantile))
        return predicted.transport.response(mixture.quantile_scores(deviates)[:, 0])


class Coalitions(NamedTuple):
    """Some sets of columns, and how their worths make the Shapley values."""

    members: Mask  # (column, coalition)
    signs: sparse.csr_array  # (column, coalition): the values are this times the worths


def _all_coalitions(n_columns: int) -> Coalitions:
    """A column that joins s others has the weight s! (p − s − 1)! / p!."""
    members = (np.arange(2**n_columns) >> np.arange(n_columns)[:, None] & 1).astype(bool)
    weights = np.array([1 / (n_columns * comb(n_columns - 1, s)) for s in range(n_columns)])
    others = members.sum(axis=0) - members
    return Coalitions(members, sparse.csr_array(np.where(members, 1, -1) * weights[others]))


def _coalitions_of_orders(n_columns: int, n_pairs: int, key: int) -> Coalitions:
    """Each order comes with its reverse, which makes interactions of two columns exact."""
    columns = np.arange(n_columns)
    places = np.argsort(mixed(key, np.arange(n_pairs)[:, None], columns), axis=1)
    places = np.concatenate([places, n_columns - 1 - places])  # (order, column)
    members = np.hstack([own[:, None] < np.arange(n_columns + 1) for own in places])
    joins = (places + (n_columns + 1) * np.arange(len(places))[:, None]).ravel()
    of_column = np.tile(columns, len(places))
    signs = np.repeat([1, -1], len(joins)) / len(places)
    entries = (np.r_[of_column, of_column], np.r_[joins + 1, joins])
    return Coalitions(members, sparse.csr_array((signs, entries), members.shape))


def _sampled(prediction: Prediction, rows: Rows, others: Rows, n_permutations: int) -> Floats:
    """By (row, column). The orders and the draws depend on the background alone."""
    n_columns = len(rows.codes)
    n_pairs = -(-n_permutations // (2 * len(others)))
    n_coalitions = 2 * n_pairs * (n_columns + 1)
    is_exact = n_columns <= _FEW_COLUMNS or 2**n_columns <= n_coalitions
    n_coalitions = 2**n_columns if is_exact else n_coalitions
    if (n_hybrids := len(rows) * len(others) * n_coalitions) > _MANY_HYBRIDS:
        checks.warn(
            f"shapley must predict {n_hybrids:,} hybrid rows, which may take many minutes. The "
            "time goes with the rows of X and of background, where 20 to 100 are enough."
        )
    shapes = [model.posterior.shape for model in prediction.chosen.fit.models]
    n_draws = min(shape[1] for shape in shapes)
    step = min(max(sum(map(prod, shapes)) // (2 * n_pairs * _DRAWS_FOR_AN_ORDER), 1), n_draws)
    size = max(min(_HYBRIDS_AT_ONCE, _CELLS_AT_ONCE // n_columns) // n_coalitions, 1)

    def of_block(start: int, against: range) -> Floats:
        block = rows.take(slice(start, start + size))
        total = np.zeros((len(block), n_columns))
        for k in against:
            own = (
                _all_coalitions(n_columns)
                if is_exact
                else _coalitions_of_orders(n_columns, n_pairs, k)
            )
            # From each block's rows and then the background row, by (column, coalition, row).
            sources = np.where(own.members[:, :, None], np.arange(len(block)), len(block))
            hybrids = block.followed_by(others.take([k])).assembled(sources.reshape(n_columns, -1))
            worths = prediction.thinned(hybrids, step, k * step // len(others))
            worths = worths.reshape(-1, len(block))
            total += (own.signs @ (worths - worths[0])).T
        return total

    # Halves of the background, so that even a few rows keep two threads busy.
    halves = [range(k, len(others), 2) for k in (0, 1)]
    jobs = [(start, half) for start in range(0, len(rows), size) for half in halves]
    n_threads = min(parallel.n_threads(prediction.chosen.n_jobs), len(jobs))
    with parallel.one_blas_thread():
        found = Parallel(n_threads, backend="threading")(delayed(of_block)(*job) for job in jobs)
    values = (np.concatenate(found[::2]) + np.concatenate(found[1::2])) / len(others)
    return np.where(_differences(rows, others) > 0, values, 0)


def _differences(rows: Rows, others: Rows) -> Floats:
    """The share of the background from which each cell differs, by (row, column)."""
    shares = np.empty(rows.codes.shape[::-1])
    for k in range(len(rows.codes)):
        own, theirs = (each.numbers.get(k, each.codes[k]) for each in (rows, others))
        theirs = np.sort(theirs)
        n_equal = np.searchsorted(theirs, own, "right") - np.searchsorted(theirs, own, "left")
        shares[:, k] = 1 - n_equal / len(others)
    # An unseen level and a missing value share a bin, but not a prediction.
    for cells in (*rows.unknown, *others.unknown):
        shares[:, cells.column] = np.maximum(shares[:, cells.column], 1 / len(others))
    return shares


def _as_written(binner: Binner, table: Table) -> np.ndarray:
    """By (row, training column): floats, or objects if any column holds levels or dates."""
    columns: list[np.ndarray] = []
    for bins, place in zip(binner.columns, binner.labels.positions(table), strict=True):
        column = table.column(place)
        if isinstance(bins, LevelBins):
            column = column if isinstance(column, Levels) else column.as_levels()
            columns.append(np.array([*column.names, "missing"], object)[column.codes])
            continue
        values = bins.read(column, table.label(place), None)
        if bins.kind.startswith("dates"):
            columns.append(np.array([bins.describe(value) for value in values], object))
        else:
            columns.append(values + float(bins.origin))
    return np.column_stack(columns)
