"""Columns as standardised numbers: indicators for levels, and the mean where missing."""

from typing import Protocol

import numpy as np

from cpbart._utils.types import Constants, Floats

# Where a coded column comes from, if it is not the indicator of a level.
IS_VALUE = -1
IS_MISSING = -2
DAY = 86_400.0  # in seconds, as times are read; their slopes are reported for a day
# Of the indicators that a term takes unasked. More would cost several times as much as the trees.
_MAX_INDICATORS = 2000
# From the median, in distances to the 5% or the 95% point: 3.6 standard deviations of a normal.
_FENCE = 2.2
_NO_FENCES = np.array([-np.inf, np.inf])


class Columns(Protocol):
    """Some columns at the training rows, as `TermData` describes them."""

    @property
    def X(self) -> Floats: ...

    @property
    def names(self) -> list[str]: ...

    @property
    def levels(self) -> list[list[str] | None]: ...

    @property
    def weights(self) -> Floats: ...


def _affordable_levels(data: Columns, max_levels: int) -> int:
    """The limit on a column's levels, lowered until the columns within it have few in all."""
    sizes = np.array([len(levels) for levels in data.levels if levels is not None], int)
    while max_levels > 2 and sizes[(sizes > 2) & (sizes <= max_levels)].sum() > _MAX_INDICATORS:
        max_levels -= 1
    return max_levels


def learn_coding(data: Columns, max_levels: int, *, is_named: bool, term: str) -> Constants:
    """A coded column for each number, then for each level, then for each with missing values.

    A column with too many levels is left out, or refused if the user named it.
    """
    max_levels = max_levels if is_named else _affordable_levels(data, max_levels)
    numbers = []
    indicators = []
    missing = []
    for k, levels in enumerate(data.levels):
        if levels is None:
            numbers.append((k, IS_VALUE))
        elif len(levels) <= max_levels:
            indicators += [(k, level) for level in range(len(levels) == 2, len(levels))]
        elif is_named:
            raise ValueError(
                f"{term} takes at most {max_levels} levels in a column, and {data.names[k]!r} "
                f"has {len(levels):,}. Use Groups for it."
            )
        else:
            continue
        if np.isnan(data.X[:, k]).any():
            missing.append((k, IS_MISSING))
    sources = np.array(numbers + indicators + missing, int).reshape(-1, 2)

    summaries = np.zeros((4, len(sources)))
    for j, (column, level) in enumerate(sources):
        values = _raw(data.X[:, column], level)
        known = np.isfinite(values)
        if not data.weights[known].any():
            continue
        mean = np.average(values[known], weights=data.weights[known])
        spread = np.abs(values[known] - mean).max()
        sd = spread * np.sqrt(
            np.average(((values[known] - mean) / (spread or 1)) ** 2, weights=data.weights[known])
        )
        # An indicator keeps its own scale, so that a rare level is shrunk more than a common one.
        unit = sd if level == IS_VALUE else 0.5
        is_constant = values[known].min() == values[known].max() or sd == 0
        summaries[:, j] = (
            mean,
            0 if is_constant else 1 / unit,
            values[known].min(),
            values[known].max(),
        )
    return dict(zip(("means", "factors", "least", "most"), summaries, strict=True), sources=sources)


def fences_of(data: Columns) -> Floats:
    """By (side, column): where the outliers of a long-tailed column begin."""
    fences = [
        _fences(column, data.weights) if levels is None else _NO_FENCES
        for column, levels in zip(data.X.T, data.levels, strict=True)
    ]
    return np.transpose(fences).reshape(2, -1)


def _fences(column: Floats, weights: Floats) -> Floats:
    """Where a column is cut off, on each side on which it has outliers.

    Normal scores have none, so a straight line through a long-tailed column would give its far
    rows scores that no response has. The trees see what is cut off.
    """
    is_known = np.isfinite(column)
    if not weights[is_known].any():
        return _NO_FENCES
    values = column[is_known]
    low, median, high = np.quantile(
        values, [0.05, 0.5, 0.95], weights=weights[is_known], method="inverted_cdf"
    )
    fences = median + _FENCE * (np.array([low, high]) - median)
    has_outliers = np.array([values.min() < fences[0] < median, median < fences[1] < values.max()])
    return np.where(has_outliers, fences, _NO_FENCES)


def _raw(column: Floats, level: int) -> Floats:
    if level == IS_VALUE:
        return column
    if level == IS_MISSING:
        return np.isnan(column).astype(float)
    return np.where(column >= 0, column == level, np.nan)


def coded(
    constants: Constants, X: Floats, *, within_range: bool, dtype: type = np.float32
) -> np.ndarray:
    """By (row, coded column). An infinite value always counts as the end of the range."""
    result: np.ndarray = np.empty((len(X), len(constants["sources"])), dtype)
    for j, (column, level) in enumerate(constants["sources"].tolist()):
        values = _raw(X[:, column], level)
        if "fences" in constants and level == IS_VALUE:
            values = values.clip(*constants["fences"][:, column])
        inside = values.clip(constants["least"][j], constants["most"][j])
        values = inside if within_range else np.where(np.isinf(values), inside, values)
        standardised = (values - constants["means"][j]) * constants["factors"][j]
        result[:, j] = np.where(np.isnan(standardised), 0, standardised.clip(-1e6, 1e6))
    return result
