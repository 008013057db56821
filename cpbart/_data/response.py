"""Reads the response, which may be text such as $1,234.50."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cpbart._data import hints, text
from cpbart._data.columns import Column, Levels
from cpbart._data.labels import Labels
from cpbart._data.number_bins import check_no_point
from cpbart._data.table import Table, only_column, read_series, read_table
from cpbart._data.text import Format
from cpbart._utils import checks
from cpbart._utils.types import Floats, Foreign


def name_of(y: Foreign) -> str | None:
    if isinstance(y, np.ndarray) and y.dtype.names:  # of events and times, the times
        times = [field for field in y.dtype.names if y.dtype[field].kind != "b"]
        return times[0] if len(times) == 1 else None
    name = getattr(y if (column := only_column(y)) is None else column, "name", None)
    return name if isinstance(name, str) and name else None


def _as_text(y: Foreign) -> np.ndarray | None:
    """The cells, if any is text."""
    if getattr(getattr(y, "dtype", None), "kind", "O") not in "OTU":
        return None
    cells = np.asarray(y, object)
    return cells if cells.ndim and any(isinstance(cell, str) for cell in cells.flat) else None


def format_of(y: Foreign) -> Format:
    """How a response that can be read was written, so that later rows are read in the same way."""
    cells = _as_text(y)
    return Format() if cells is None else _format_of_column(read_series(cells.ravel()))


def formats_of(Y: Foreign) -> list[Format]:
    table = _table_of_responses(Y)
    return [_format_of_column(table.column(k)) for k in range(table.n_columns)]


def _format_of_column(column: Column) -> Format:
    with suppress(text.UnclearTextError):  # NumPy may read what we do not
        if isinstance(column, Levels):
            return text.read_as(column, "numbers", Format()).format
    return Format()


def read_numbers(y: Foreign, known: Format | None = None) -> Floats:
    """An array of any shape, with NaN where missing. `known` is how training wrote it."""
    known = known or Format()
    if known.style != "comma":  # in which NumPy would misread 2.195
        with suppress(ValueError):
            return checks.floats(y, "y")
    cells = _as_text(y)
    if cells is None:
        values = checks.floats(y, "y")
        check_no_point(values, "y")
        return values
    return _as_numbers(read_series(cells.ravel()), name_of(y), known).reshape(cells.shape)


def read_responses(
    Y: Foreign, names: list[str | None] | None = None, formats: list[Format] | None = None
) -> tuple[list[str | None], Floats]:
    """The names of several responses, and their values. Known `names` decide their order."""
    table = _table_of_responses(Y)
    labels = Labels.of(table)
    unnamed = [str(k) for k in range(table.n_columns)]  # what pandas calls an array's columns
    found: list[str | None] = [None] * table.n_columns
    if labels.texts is not None and (labels.are_names or labels.texts != unnamed):
        found = list(labels.texts)
    positions = list(range(table.n_columns))
    if names is not None:
        known = [str(k) if name is None else name for k, name in enumerate(names)]
        if None not in (*names, *found) or set(labels.texts or ()) == set(known):
            positions = Labels(len(names), known, True).positions(table)
        elif len(names) != table.n_columns:
            raise ValueError(f"y has {table.n_columns} responses, and fit saw {len(names)}.")
    columns = [
        _as_numbers(table.column(k), found[k], written, allows_missing=True)
        for k, written in zip(positions, formats or [Format()] * len(positions), strict=True)
    ]
    return [found[k] for k in positions], np.transpose(columns)


def _table_of_responses(Y: Foreign) -> Table:
    if Y is None:
        raise ValueError("JointCPBART requires y to be passed, but the target y is None.")
    first = Y[0] if isinstance(Y, list | tuple) and Y else Y
    if _are_censored(first):
        raise ValueError(
            "y is censored, and JointCPBART takes exact responses only. Use CPBART. If its two "
            "fields are two responses, pass them as a data frame."
        )
    try:
        return replace(read_table(Y), argument="y")
    except (TypeError, ValueError) as error:
        reason = re.sub(r"\bX\b", "y", str(error))
        message = f"y must be a table, with one column for each response. {reason}"
        raise type(error)(message) from error


def _are_censored(values: Foreign) -> bool:
    """Whether a structured array holds intervals, or events and times, and not responses."""
    fields: Foreign = getattr(getattr(values, "dtype", None), "names", None) or ()
    if len(fields) != 2:
        return False
    has_flag = any(values.dtype[field].kind == "b" for field in fields)
    return fields == ("low", "high") or has_flag or bool(np.isin(values[fields[0]], (0, 1)).all())


def _as_numbers(
    column: Column, name: str | None, known: Format, *, allows_missing: bool = False
) -> Floats:
    if not isinstance(column, Levels):
        if column.kind != "numbers":
            raise ValueError(f"y must hold real numbers: convert {column.kind} to numbers first.")
        return column.minus(0)
    subject = "y" if name is None else f"y (column {name!r})"
    try:
        reading = text.read_as(column, "numbers", known)
    except text.UnclearTextError as error:
        raise ValueError(f"{subject} {error}.") from None
    values = reading.numbers.minus(0)
    is_unread = np.isnan(values) & (column.codes >= 0)
    if allows_missing and is_unread.any():
        is_unread &= np.isin(column.names, reading.strays)[column.codes]
    unread = np.flatnonzero(is_unread)
    if unread.size:
        cell = column.names[column.codes[unread[0]]]
        raise ValueError(
            f"{subject} must hold real numbers, but holds {cell!r} at row {unread[0]}."
            + hints.stray_hint(cell, name)
        )
    return values


def check_against_table(y: Floats, table: Table) -> None:
    """Look for rows that are no data: empty ones, and totals."""
    is_missing = np.isnan(y)
    if is_missing.any() and (empty := np.flatnonzero(is_missing & hints.empty_rows(table))).size:
        raise ValueError(
            f"y contains NaN, and the whole of row {empty[0]} is empty. {hints.EMPTY_ROWS}"
        )
    if np.isfinite(y).all() and (hint := hints.totals_hint(y)):
        checks.warn(hint)
