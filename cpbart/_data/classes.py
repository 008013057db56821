"""Reads class labels of any type."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from sklearn.exceptions import DataConversionWarning

from cpbart._data.columns import Column, Levels, is_missing, level_name
from cpbart._data.table import is_series, only_column, read_series
from cpbart._utils.checks import MAX_WEIGHT, number, warn
from cpbart._utils.types import Floats, Foreign, Positions


def sorted_order(labels: np.ndarray) -> Positions:
    """By value, or by text where the values cannot be compared."""
    try:
        return np.argsort(labels, kind="stable")
    except TypeError:
        return np.argsort([str(label) for label in labels], kind="stable")


def _read_labels(y: Foreign, n_rows: int) -> tuple[np.ndarray, Column | None]:
    """One label a row; and y as a column, if it is a series and so may declare its classes."""
    if y is None:
        raise ValueError("The classifier requires y to be passed, but the target y is None.")
    if hasattr(y, "compute"):  # of Dask
        y = y.compute()
    series = only_column(y)
    labels = np.asarray(y if series is None else series)
    if labels.dtype.names:
        raise ValueError("y is censored or has several fields, and the classifier needs labels.")
    if np.ma.is_masked(y):
        labels = np.where(np.ma.getmaskarray(y), np.array(None), labels)
    if labels.dtype.kind == "U" and isinstance(y, list) and not all(isinstance(v, str) for v in y):
        labels = np.array(y, object)
    if series is not None or labels.shape[1:] == (1,):
        message = "A column-vector y was passed when a 1d array was expected; it is read as one."
        warn(message, DataConversionWarning)
        labels = labels.ravel()
    if labels.ndim != 1:
        raise ValueError(f"y should be a 1d array, one label a row; got shape {labels.shape}.")
    if len(labels) != n_rows:
        raise ValueError(f"X has {n_rows:,} rows and y has {len(labels):,}: they are inconsistent.")
    y = y if series is None else series
    with suppress(TypeError):  # labels such as tuples make no column
        return labels, read_series(y) if is_series(y) else None
    return labels, None


def _distinct(labels: np.ndarray) -> tuple[Positions, Positions]:
    """Each row's position among the distinct labels, and the first row of each of those."""
    position_of: dict[object, int] = {}
    try:
        codes = [position_of.setdefault(label, len(position_of)) for label in labels.tolist()]
    except TypeError as error:
        raise ValueError(f"y must hold one label a row: {error}.") from error
    first_rows = np.unique(codes, return_index=True)[1]
    for label, row in zip(position_of, first_rows, strict=True):
        if is_missing(label) or label in (np.inf, -np.inf):
            raise ValueError(f"y contains NaN, infinity or a missing label, first at row {row}.")
    return np.array(codes, np.intp), first_rows


def positions_among(classes: np.ndarray, y: Foreign, n_rows: int) -> Positions:
    """Each row's position among a model's classes, or -1. As in a column, 1 and "1" are one."""
    labels = _read_labels(y, n_rows)[0]
    if labels.dtype.kind in "mM" and labels.dtype.kind == classes.dtype.kind:
        labels = labels.astype(classes.dtype)
    codes, first_rows = _distinct(labels)
    by_value = {label: k for k, label in enumerate(classes.tolist())}
    by_name = {level_name(label): k for label, k in by_value.items()}
    found = [
        by_value.get(label, by_name.get(level_name(label), -1))
        for label in labels[first_rows].tolist()
    ]
    # One new class is a rare one. Several, and none that is known, are another coding.
    if len(found) > 1 and max(found) < 0:
        raise ValueError(
            f"y holds {labels[first_rows[:3]].tolist()}, and none of the classes that fit saw, "
            f"such as {classes[:3].tolist()}."
        )
    return np.array(found, np.intp)[codes]


def read_classes(y: Foreign, n_rows: int) -> tuple[np.ndarray, Positions, bool]:
    """The classes in their order, each row's position among them, and whether that order counts."""
    labels, column = _read_labels(y, n_rows)
    codes, first_rows = _distinct(labels)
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


def class_factors(class_weight: Foreign, classes: np.ndarray, sizes: Floats) -> Floats:
    """The factor of each class, by scikit-learn's rules. `sizes` are the classes' total weights."""
    if isinstance(class_weight, str) and class_weight == "balanced":
        return sizes.sum() / np.count_nonzero(sizes) / np.where(sizes > 0, sizes, np.inf)
    if not isinstance(class_weight, Mapping):
        raise ValueError(
            f"class_weight must be 'balanced' or a dictionary by label; got {class_weight!r}."
        )
    labels = list(classes)
    unweighted = [label for label in labels if label not in class_weight]
    # A fold may lack a class. But a class without a weight, beside a stray key, is a misspelling.
    if unweighted and len(labels) - len(unweighted) < len(class_weight):
        raise ValueError(
            f"class_weight has the labels {list(class_weight)[:10]}, and y has the classes "
            f"{classes[:10].tolist()}."
        )
    factors = np.array(
        [number(class_weight.get(label, 1), "A class_weight", 0, MAX_WEIGHT) for label in labels]
    )
    if np.count_nonzero(factors * sizes) < 2 <= np.count_nonzero(sizes):
        raise ValueError("class_weight must be above 0 for at least two classes.")
    return factors
