"""The coefficients of `Groups` and `Linear`, as the effects that a reader would take them for.

The trees take a share of any column that they see, and the marginal bends what is straight in the
location. So an effect is measured as in an experiment: the column is set in some made-up rows, and
each draw gives the change in their mean.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpbart._data.binner import Binner
from cpbart._data.level_bins import LevelBins
from cpbart._data.number_bins import NumberBins
from cpbart._data.rows import Rows
from cpbart._model.export import named_draws
from cpbart._model.made_up_rows import made_up_rows, quantiles_of, with_column_at
from cpbart._model.mean_curves import MeanCurves
from cpbart._model.model_fit import ModelFit
from cpbart._predictive.posterior import evaluate
from cpbart._response.transport import Transport
from cpbart._sampler.effects import has_normal_prior
from cpbart._sampler.terms import BoundTerm, Effect
from cpbart._utils.arrays import shuffled_levels
from cpbart._utils.coding import IS_MISSING, IS_VALUE
from cpbart._utils.types import Floats
from cpbart.terms import Groups, Linear
from cpbart.terms._groups import effect_names

_N_ROWS = 1024
_N_DRAWS = 250  # of each chain
_N_SHIFTS = 33  # at which the effect of a group is worked out, to be interpolated between


class Effects(NamedTuple):
    """Of one term's coefficients."""

    names: list[str]
    draws: Floats  # (draw, coefficient), for one unit of a numeric column; times are in seconds
    columns: list[int | None]  # the position of that column, and None for any other effect
    usual_steps: Floats  # (coefficient,): its standard deviation, or the gap of its only two values


class Experiment:
    """One model at some made-up rows. Without a transport, effects are in units of the noise."""

    def __init__(
        self,
        model: ModelFit,
        binner: Binner,
        transport: Transport | None = None,
        limit: float = np.inf,
    ) -> None:
        self._model = model
        self._binner = binner
        posterior = model.posterior
        self._step = max(posterior.shape[1] // _N_DRAWS, 1)
        unbinned = {k for bound in posterior.terms for k in bound.columns.own}
        self._rows = made_up_rows(binner, unbinned, _N_ROWS)
        # The groups' own slopes are no part of a column's common effect, so they stay as they are.
        common = tuple(bound for bound in posterior.terms if not isinstance(bound.term, Groups))
        self._common = replace(posterior, terms=common)
        self._of_groups = {
            effect_names(bound)[0]: self._group_values(bound)
            for bound in posterior.terms
            if isinstance(bound.term, Groups)
        }
        self._location = self._location_at(self._rows)
        parts = self._common.components(self._rows, step=self._step)
        by_part = np.split(self._location.astype(np.float32), len(parts))
        parts = [replace(part, location=own) for part, own in zip(parts, by_part, strict=True)]
        if transport is None:
            self._mean = MeanCurves.in_noise_units(parts)
        else:
            self._mean = MeanCurves.in_response_units(parts, transport, limit)

    def of(self, bound: BoundTerm, name: str) -> Effects:
        """`name` is one of the term's `effect_names`."""
        if isinstance(bound.term, Groups):
            return self._groups(bound, name)
        if isinstance(bound.term, Linear):
            return self._linear(bound)
        # Of any other term, only the coefficients themselves are known.
        draws = self._thinned(named_draws(self._model)[name]) * self._rise()
        shown = list(range(draws.shape[1]))
        effect = bound.effects(self._rows)[name]
        if isinstance(effect, Effect) and not has_normal_prior(effect):
            # Any local scales of its prior are no effects, and move no row.
            values = effect.values(np.eye(effect.size), np.ones(effect.size))
            shown = np.flatnonzero(np.any(values, axis=1)).tolist() or shown
        size = len(shown)
        return Effects(list(map(str, shown)), draws[:, shown], [None] * size, np.ones(size))

    def _rise(self) -> Floats:
        """Of the mean for one unit of the location, by (draw, 1)."""
        rises = self._mean(self._location + 0.5) - self._mean(self._location - 0.5)
        return rises.mean(axis=1, keepdims=True)

    def _thinned(self, draws: Floats) -> Floats:
        return draws[:, :: self._step].reshape(-1, *draws.shape[2:])

    def _group_values(self, bound: BoundTerm) -> Floats:
        """By (draw, row), with the rows dealt out among the known groups."""
        X = self._rows.matrix(bound.columns.own)
        labels = bound.constants["labels"]
        levels = shuffled_levels(_N_ROWS, len(self._binner.columns) + bound.columns.groups[-1])
        X[:, : labels.shape[1]] = labels[(levels * len(labels)).astype(int)]
        records = self._model.posterior.records
        values = [
            effect.values(self._thinned(records[name]), self._thinned(records[f"{name}_scale"]))
            for name, effect in bound.effects_at(X).items()
            if isinstance(effect, Effect)
        ]
        return np.sum(values, axis=0)

    def _location_at(self, rows: Rows) -> Floats:
        location = evaluate(self._common, rows, self._step)[0].reshape(-1, len(rows))
        return location.astype(float) + sum(self._of_groups.values())

    def _means_with(self, column: int, values: Floats | float) -> Floats:
        """By (draw, row), once the column is set."""
        rows = with_column_at(self._rows, self._binner, column, values)
        return self._mean(self._location_at(rows))

    def _groups(self, bound: BoundTerm, name: str) -> Effects:
        constants = bound.constants
        own_bins = [self._binner.columns[k] for k in bound.columns.groups]
        names = ["/".join(map(_written, own_bins, label)) for label in constants["labels"]]
        coefficients = self._thinned(named_draws(self._model)[name]).astype(float)
        position = effect_names(bound).index(name)
        if not position:
            # Against a group whose coefficient is 0.
            others = self._location - self._of_groups[name]
            reach = max(np.abs(coefficients).max(), 1e-6)
            shifts = np.linspace(-reach, reach, _N_SHIFTS)
            means = np.transpose([self._mean(others + shift).mean(axis=1) for shift in shifts])
            changes = MeanCurves(-reach, shifts[1] - shifts[0], means - means[:, [_N_SHIFTS // 2]])
            return Effects(names, changes(coefficients), [None] * len(names), np.ones(len(names)))

        k = np.flatnonzero(constants["factors"])[position - 1]
        column, step = self._unit_of(bound, k, len(bound.columns.groups))
        draws = coefficients * constants["factors"][k] * self._rise()
        return Effects(names, draws, [column] * len(names), np.full(len(names), step))

    def _unit_of(self, bound: BoundTerm, k: int, first_column: int) -> tuple[int | None, float]:
        """A coded column's entries in `columns` and `usual_steps`."""
        constants = bound.constants
        own, level = constants["sources"][k].tolist()
        column = bound.columns.own[first_column + own]
        bins = self._binner.columns[column]
        if level != IS_VALUE or not isinstance(bins, NumberBins):
            return None, 1.0
        gap = constants["most"][k] - constants["least"][k]
        return column, 1 / constants["factors"][k] if len(bins.edges) > 1 else gap

    def _linear(self, bound: BoundTerm) -> Effects:
        constants = bound.constants
        varying = np.flatnonzero(constants["factors"])
        owns, levels = constants["sources"][varying].T
        draws = np.empty((len(self._location), len(varying)))
        names = []
        for at, (k, own, level) in enumerate(zip(varying, owns, levels, strict=True)):
            column = bound.columns.own[own]
            bins = self._binner.columns[column]
            first, second = (
                quantiles_of(bins, shuffled_levels(_N_ROWS, key), with_missing=False)
                for key in (column, 2**31 + column)
            )
            name = self._binner.labels.shown[column]
            if level == IS_VALUE:
                ends = constants["least"][k], constants["most"][k]
                draws[:, at] = self._slope(column, first, second, ends)
            elif level == IS_MISSING:
                change = self._means_with(column, np.nan) - self._means_with(column, first)
                draws[:, at], name = change.mean(axis=1), f"{name}: {_written(bins, np.nan)}"
            else:
                draws[:, at] = self._means_with(column, level).mean(axis=1)
                name = f"{name}: {_written(bins, level)}"
            names.append(name)
        # The second of two levels is against the first, and each of more against their mean.
        for own in np.unique(owns[levels >= 0]):
            alike = (owns == own) & (levels >= 0)
            base = (
                draws[:, alike] if alike.sum() > 1 else self._means_with(bound.columns.own[own], 0)
            )
            draws[:, alike] -= base.mean(axis=1, keepdims=True)
        columns, steps = zip(*(self._unit_of(bound, k, 0) for k in varying.tolist()), strict=True)
        return Effects(names, draws, list(columns), np.array(steps))

    def _slope(self, column: int, first: Floats, second: Floats, ends: tuple) -> Floats:
        """Least squares on each row's change from its first value to its second."""
        first, second = first.clip(*ends), second.clip(*ends)
        if not (first != second).any():  # any other value is too rare for the sample
            first, second = (np.full(_N_ROWS, end) for end in ends)
        change = self._means_with(column, second) - self._means_with(column, first)
        steps = (second - first) / (ends[1] - ends[0])
        return change @ steps / (steps @ steps) / (ends[1] - ends[0])


def _written(bins: NumberBins | LevelBins, value: float) -> str:
    if np.isnan(value):
        return "a missing value"
    return bins.names[int(value)] if isinstance(bins, LevelBins) else bins.written(value)
