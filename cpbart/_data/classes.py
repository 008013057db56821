"""Reads class labels of any type."""

import numpy as np
from sklearn.exceptions import DataConversionWarning

from cpbart._data.columns import Levels, is_gap
from cpbart._data.table import is_series, read_series
from cpbart._utils.checks import warn
from cpbart._utils.types import Foreign, Positions


def sorted_order(labels: np.ndarray) -> Positions:
    """By value, or by text where the values cannot be compared."""
    try:
        return np.argsort(labels, kind="stable")
    except TypeError:
        return np.argsort([str(label) for label in labels], kind="stable")


def read_classes(y: Foreign, n_rows: int) -> tuple[np.ndarray, Positions, bool]:
    """The classes in their order, each row's position among them, and whether that order counts."""
    if y is None:
        raise ValueError("The classifier requires y to be passed, but the target y is None.")
    labels = np.asarray(y)
    if labels.dtype.kind == "U" and isinstance(y, list) and not all(isinstance(v, str) for v in y):
        labels = np.array(y, object)
    if labels.shape[1:] == (1,):
        message = "A column-vector y was passed when a 1d array was expected; it is read as one."
        warn(message, DataConversionWarning)
        labels = labels[:, 0]
    if labels.ndim != 1:
        raise ValueError(f"y should be a 1d array, one label a row; got shape {labels.shape}.")
    if len(labels) != n_rows:
        raise ValueError(f"X has {n_rows:,} rows and y has {len(labels):,}: they are inconsistent.")

    position_of: dict[object, int] = {}
    codes = np.array([position_of.setdefault(label, len(position_of)) for label in labels.tolist()])
    first_rows = np.unique(codes, return_index=True)[1]
    for label, row in zip(position_of, first_rows, strict=True):
        if is_gap(label) or label in (np.inf, -np.inf):
            raise ValueError(f"y contains NaN, infinity or a missing label, first at row {row}.")
    column = read_series(y) if is_series(y) else None
    is_declared = isinstance(column, Levels) and column.declared
    if labels.dtype.kind in "fc" and not is_declared and (labels != np.round(labels)).any():
        raise ValueError(
            "Unknown label type: y is continuous. Use CPBART, or give y a categorical type."
        )

    is_ordered = isinstance(column, Levels) and column.ordered
    if isinstance(column, Levels) and is_ordered:
        order = np.argsort(column.codes[first_rows])
    else:
        order = sorted_order(labels[first_rows])
    return labels[first_rows[order]], np.argsort(order)[codes], is_ordered
