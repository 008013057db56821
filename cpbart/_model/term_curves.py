"""The effect of `Monotone` or of a term's trees along one column, in units of the noise.

Like a coefficient, it is measured as in an experiment: the column is set in some made-up rows, and
each draw gives their mean. So it includes what other terms took of the same effect.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpbart._data.binner import Binner
from cpbart._data.level_bins import LevelBins
from cpbart._data.rows import Rows
from cpbart._model.made_up_rows import made_up_rows, one_value_a_bin, quantiles_of, with_column_at
from cpbart._model.model_fit import ModelFit
from cpbart._predictive.posterior import Posterior, evaluate
from cpbart._sampler.terms import BoundTerm
from cpbart._utils.arrays import even_levels, shuffled_levels
from cpbart._utils.coding import DAY
from cpbart._utils.types import Floats
from cpbart.terms import Forest, Groups, Monotone

_N_ROWS, _N_DRAWS, _N_POINTS = 64, 200, 60  # the draws are of each chain; a plot takes a second


class Curve(NamedTuple):
    """A term's effect at some values of a column."""

    column: int | None  # None if its trees have nothing to split
    values: Floats  # (point,): as the column's bins read them
    draws: Floats  # (draw, point)


def step_of_times(bound: BoundTerm, binner: Binner) -> float:
    """What a `Forest`'s slope is for: one unit, one day, or from its first level to its second."""
    bins = binner.columns[bound.columns.reserved[0]]
    if isinstance(bins, LevelBins):
        return float(np.ptp(bound.constants["ends"]))
    return 1.0 if bins.kind == "numbers" else DAY


def has_times(bound: BoundTerm) -> bool:
    return isinstance(bound.term, Forest) and bound.term.times is not None


def common_slopes(bound: BoundTerm, posterior: Posterior) -> Floats:
    """Of a `Forest` with times, by (chain, draw), for one of its own units."""
    return posterior.records[bound.names[f"{bound.constants['name']}_common"]][:, :, 0]


def curve_of(
    model: ModelFit, binner: Binner, bound: BoundTerm, name: str, column: int | None
) -> Curve:
    """By default along the column that moves it most. With `times` it is the slope."""
    posterior = model.posterior
    # A group's own slope is no part of a column's common effect.
    common = tuple(own for own in posterior.terms if not isinstance(own.term, Groups))
    posterior = replace(posterior, terms=common)
    step = max(posterior.shape[1] // _N_DRAWS, 1)
    rows = made_up_rows(binner, {k for own in common for k in own.columns.own}, _N_ROWS)

    def location(own: Rows) -> Floats:
        return evaluate(posterior, own, step)[0].reshape(-1, len(own)).astype(float)

    def effect(own: Rows) -> Floats:
        if has_times(bound):
            times, ends = bound.columns.reserved[0], bound.constants["ends"]
            low, high = (location(with_column_at(own, binner, times, end)) for end in ends)
            return (high - low) * step_of_times(bound, binner) / np.ptp(ends)
        if isinstance(bound.term, Forest | Monotone):
            return location(own)
        return _sum_of_trees(model, name, own, step)

    if isinstance(bound.term, Monotone):
        column, values = bound.columns.own[0], bound.constants["knots"]
        if isinstance(binner.columns[column], LevelBins):
            values = _points(binner, column)
    else:
        column = _leading_column(model, binner, bound, name) if column is None else column
        values = np.zeros(1) if column is None else _points(binner, column)
    settings = [
        rows if column is None else with_column_at(rows, binner, column, own) for own in values
    ]
    draws = np.transpose([effect(own).mean(axis=1) for own in settings])
    if isinstance(bound.term, Forest | Monotone) and not has_times(bound):
        usual = values
        if column is not None:
            usual = quantiles_of(binner.columns[column], even_levels(1000), with_missing=False)
        draws -= np.array([[np.interp(usual, values, own).mean()] for own in draws])
    log_variance = evaluate(posterior, rows, step)[1]
    if log_variance is not None:
        draws *= np.exp(-0.5 * log_variance.mean(axis=2).reshape(-1, 1))
    return Curve(column, values, draws)


def _points(binner: Binner, column: int) -> Floats:
    bins = binner.columns[column]
    if isinstance(bins, LevelBins):
        return np.unique(quantiles_of(bins, even_levels(10_000), with_missing=False))
    values = one_value_a_bin(bins)
    values = values[np.isfinite(values)]
    return values[np.unique(np.linspace(0, len(values) - 1, _N_POINTS).round().astype(int))]


def _sum_of_trees(model: ModelFit, name: str, rows: Rows, step: int) -> Floats:
    """By (draw, row)."""
    chains = model.posterior.forests[name]
    sums = np.empty((len(chains), len(range(0, chains[0].n_draws, step)), len(rows)), np.float32)
    for forest, out in zip(chains, sums, strict=True):
        forest.evaluate(rows.codes, out, 0, step)
    return sums.reshape(-1, len(rows)).astype(float)


def _leading_column(model: ModelFit, binner: Binner, bound: BoundTerm, name: str) -> int | None:
    """That whose shuffling most changes the posterior mean of the trees."""
    rows = made_up_rows(binner, [], 4 * _N_ROWS)
    others = np.argsort(shuffled_levels(len(rows), 2**31))
    step = max(model.posterior.shape[1] // 20, 1)
    before = _sum_of_trees(model, name, rows, step).mean(axis=0)
    changes = {
        k: _sum_of_trees(model, name, rows.with_column_from(k, others), step).mean(axis=0) - before
        for k in bound.columns.split
        if np.ptp(rows.codes[k])
    }
    return max(changes, key=lambda k: changes[k] @ changes[k], default=None)
