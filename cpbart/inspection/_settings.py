"""A table with one column set to each of the two values of a contrast."""

from collections.abc import Mapping, Set
from typing import NamedTuple

import numpy as np

from cpbart._data.columns import Column, from_objects, missing_in
from cpbart._data.level_bins import LevelBins
from cpbart._data.rows import Rows
from cpbart._data.table import Table, read_series
from cpbart._model.estimator_fit import EstimatorFit
from cpbart._model.made_up_rows import one_value_a_bin
from cpbart._utils import checks
from cpbart._utils.types import Floats, Foreign
from cpbart.terms import Groups

_STEP_RATIO = 1.4  # a slope that is off by less is within its own error, more often than not


class Setting(NamedTuple):
    """One side of a contrast."""

    rows: Rows
    values: Floats  # (row,): of the column, as its bins read them
    text: str | None  # the value as the user would write it; None if it differs from row to row


def read_settings(
    fitted: EstimatorFit, table: Table, column: int, values: Foreign
) -> tuple[Setting, Setting]:
    is_pair = hasattr(values, "__len__") and not isinstance(values, str | bytes | Set | Mapping)
    if not is_pair or getattr(values, "ndim", 1) == 0 or len(values) != 2:
        raise ValueError(f"values must be a pair, such as (0, 1); got {values!r:.200}.")
    before, after = (_setting(fitted, table, column, own) for own in values)
    is_binned = column not in before.rows.numbers
    differs = (before.values != after.values) & ~(np.isnan(before.values) & np.isnan(after.values))
    if is_binned and differs.any() and (before.rows.codes == after.rows.codes)[column].all():
        checks.warn(
            f"The trees cannot tell the two values of {fitted.binner.labels.shown[column]!r} "
            "apart, since training had no cut between them, and so every effect is 0. Choose "
            "values that are further apart, and within the training range."
        )
    elif is_binned or not any(column in bound.columns.hidden for bound in fitted.terms):
        _warn_of_small_steps(fitted, column, before, after)
    return before, after


def _warn_of_small_steps(
    fitted: EstimatorFit, column: int, before: Setting, after: Setting
) -> None:
    """The trees round a value to one that training had, which spoils a slope from a small step."""
    bins = fitted.binner.columns[column]
    if isinstance(bins, LevelBins) or bins.extent is None or not before.rows.codes[column].any():
        return
    asked = np.array([before.values, after.values])
    asked = asked[:, ((bins.extent.least <= asked) & (asked <= bins.extent.most)).all(axis=0)]
    usual = one_value_a_bin(bins)
    stand_ins = usual[np.searchsorted(bins.edges, asked)]
    # An outermost bin may hold a long tail, and its flatness is no matter of rounding.
    asked = asked.clip(usual[0], usual[-1])
    step, taken = (np.abs(own[1] - own[0]).sum() for own in (asked, stand_ins))
    if step and not 1 / _STEP_RATIO < taken / step < _STEP_RATIO:
        checks.warn(
            f"The trees round the values of {fitted.binner.labels.shown[column]!r} to those of "
            f"training, and so their part of the effect is for {taken / step:.0%} of the step "
            "that values asks for. Take a larger step, or one between values that training had."
        )


def _setting(fitted: EstimatorFit, table: Table, column: int, value: Foreign) -> Setting:
    name = fitted.binner.labels.shown[column]
    bins = fitted.binner.columns[column]
    given = _column_of(value, table.n_rows)
    values = bins.read(given, f"the column {name!r} that values sets", name)
    _check_known(fitted, column, values, value)
    text = None
    if np.isnan(values).all():
        text = "a missing value"
    elif (values == values[0]).all():
        is_level = isinstance(bins, LevelBins)
        text = bins.names[int(values[0])] if is_level else bins.describe(values[0])  # type: ignore[union-attr]
    if isinstance(value, bool | np.bool_):
        text = str(value)
    place = fitted.binner.labels.positions(table)[column]
    return Setting(fitted.encode(table.with_column(place, given)), values, text)


def _column_of(value: Foreign, n_rows: int) -> Column:
    try:
        if np.ndim(value) == 0:
            return from_objects([value[()] if isinstance(value, np.ndarray) else value] * n_rows)
        column = read_series(value) if np.ndim(value) == 1 else None
    except (TypeError, ValueError) as error:
        raise ValueError(f"Cannot read values: {error}.") from None
    if column is None or len(missing_in(column)) != n_rows:
        raise ValueError(
            f"Each of the two values must be one value, or one for each of the {n_rows:,} rows of "
            f"X; got the shape {np.shape(value)}."
        )
    return column


def _check_known(fitted: EstimatorFit, column: int, values: Floats, given: Foreign) -> None:
    """The model would take an unknown value for any one of the known ones, and hide the mistake."""
    name = fitted.binner.labels.shown[column]
    bins = fitted.binner.columns[column]
    if np.isnan(values).all() and bins.shares is not None and not bins.shares[0]:
        raise ValueError(f"values holds a missing value, and in fit the column {name!r} had none.")
    known = None
    if isinstance(bins, LevelBins):
        positions = np.arange(len(bins.names))
        has_rows = bins.shares is None or np.pad(bins.shares, (0, 256))[bins.bins] > 0
        known = positions[np.broadcast_to(has_rows, positions.shape)]
        shown = [bins.names[k] for k in known[:10]]
    else:
        for bound in fitted.terms:
            if isinstance(bound.term, Groups) and column in bound.columns.groups:
                known = np.unique(bound.constants["labels"][:, bound.columns.groups.index(column)])
                shown = [bins.written(label) for label in known[:10]]
    if known is not None and (is_unseen := ~np.isin(values, known) & ~np.isnan(values)).any():
        example = given if np.ndim(given) == 0 else list(given)[is_unseen.argmax()]
        raise ValueError(
            f"values holds {example!r}, which fit did not see in the column {name!r}. It saw "
            f"{shown}{' and more' * (len(known) > 10)}."
        )
