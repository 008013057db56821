"""Reads the response, which may be text such as $1,234.50."""

import numpy as np

from cpbart._data import hints, text
from cpbart._data.columns import Column, Levels
from cpbart._data.table import Table, read_series, read_table
from cpbart._utils import checks
from cpbart._utils.types import Floats, Foreign


def name_of(y: Foreign) -> str | None:
    if isinstance(y, np.ndarray) and y.dtype.names:  # of events and times, the times
        times = [field for field in y.dtype.names if y.dtype[field].kind != "b"]
        return times[0] if len(times) == 1 else None
    name = getattr(y, "name", None)
    return name if isinstance(name, str) and name else None


def read_numbers(y: Foreign, argument: str = "y") -> Floats:
    """An array of any shape, with NaN for a gap."""
    try:
        return checks.floats(y, argument)
    except ValueError:
        cells = np.asarray(y, object)
        if not cells.ndim or not any(isinstance(cell, str) for cell in cells.flat):
            raise
    return _as_numbers(read_series(cells.ravel()), name_of(y), argument).reshape(cells.shape)


def read_responses(
    Y: Foreign, names: list[str | None] | None = None
) -> tuple[list[str | None], Floats]:
    """The names of several responses, and their values. Known `names` decide their order."""
    if Y is None:
        raise ValueError("JointCPBART requires y to be passed, but the target y is None.")
    try:
        table = read_table(Y)
    except ValueError as error:
        raise ValueError("y must be a table, with one column for each response.") from error
    found = [
        name if isinstance(name, str) else None for name in table.names or [None] * table.n_columns
    ]
    positions = list(range(table.n_columns))
    if names is not None and None not in (*names, *found):
        if set(found) != set(names):
            raise ValueError(f"y must have the columns {names}; got {found}.")
        positions = [found.index(name) for name in names]
    columns = [_as_numbers(table.column(k), found[k], "y", allows_gaps=True) for k in positions]
    return [found[k] for k in positions], np.transpose(columns)


def _as_numbers(
    column: Column, name: str | None, argument: str, *, allows_gaps: bool = False
) -> Floats:
    if not isinstance(column, Levels):
        if column.kind != "numbers":
            raise ValueError(
                f"{argument} must hold real numbers: convert {column.kind} to numbers first."
            )
        return column.minus(0)
    subject = argument if name is None else f"{argument} (column {name!r})"
    try:
        reading = text.read_as(column, "numbers", text.Format())
    except text.UnclearTextError as error:
        raise ValueError(f"{subject} {error}.") from None
    values = reading.numbers.minus(0)
    is_unread = np.isnan(values) & (column.codes >= 0)
    if allows_gaps:
        is_unread &= np.isin(column.codes, [column.names.index(cell) for cell in reading.strays])
    unread = np.flatnonzero(is_unread)
    if unread.size:
        cell = column.names[column.codes[unread[0]]]
        raise ValueError(
            f"{subject} must hold real numbers, but holds {cell!r} at row {unread[0]}."
            + hints.cell_hint(cell, name)
        )
    return values


def check_against_table(y: Floats, table: Table) -> None:
    """Look for rows that are no data: empty ones, and totals."""
    is_gap = np.isnan(y)
    if is_gap.any() and (empty := np.flatnonzero(is_gap & hints.empty_rows(table))).size:
        raise ValueError(
            f"y contains NaN, and the whole of row {empty[0]} is empty. {hints.EMPTY_ROWS}"
        )
    if np.isfinite(y).all() and (hint := hints.totals_hint(y)):
        checks.warn(hint)
