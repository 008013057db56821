"""Any table becomes plain columns."""

import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from cpbart._data.columns import Column, from_array, from_objects, from_times, levels_of
from cpbart._utils.types import Foreign

ColumnReader = Callable[[int], Column]


@dataclass(frozen=True)
class Table:
    """The user's table of any library, from which plain columns can be read."""

    names: list[Foreign] | None  # None for an array
    n_rows: int
    n_columns: int
    _read: ColumnReader
    argument: str = "X"  # what the user passed it as

    def label(self, position: int) -> str:
        name = position if self.names is None else self.names[position]
        return f"column {name!r} of {self.argument}"

    def column(self, position: int) -> Column:
        """Read on demand, so that one copy lives at a time."""
        try:
            return self._read(position)
        except (TypeError, ValueError, OverflowError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"Cannot read {self.label(position)}: {error}.") from error

    def with_column(self, position: int, column: Column) -> "Table":
        return replace(self, _read=lambda k: column if k == position else self._read(k))


def is_partitioned(X: Foreign) -> bool:
    return nw.dependencies.is_dask_dataframe(X)


def is_partitioned_series(values: Foreign) -> bool:
    frames = sys.modules.get("dask.dataframe")
    return frames is not None and isinstance(values, frames.Series)


def read_table(X: Foreign) -> Table:
    if isinstance(X, Table):
        return X
    table = _from_sparse(X) if sparse.issparse(X) else _from_frame(X) or _from_matrix(X)
    if not table.n_columns:
        raise ValueError(
            f"X has 0 feature(s) (shape=({table.n_rows}, 0)) while a minimum of 1 is required. "
            "If a file was read as one column, its separator is not a comma: name it, as in "
            "read_csv(path, sep=';')."
        )
    return table


def read_other_table(table: Foreign, argument: str) -> Table:
    """One that the user passed under another name than X."""
    if isinstance(table, int | float):
        raise ValueError(f"{argument} must be a table, such as some rows of X; got {table!r}.")
    try:
        return replace(read_table(table), argument=argument)
    except (TypeError, ValueError) as error:
        raise type(error)(re.sub(r"\bX\b", argument, str(error))) from None


def _as_series(values: Foreign) -> Foreign:
    pandas = sys.modules.get("pandas")
    arrow = sys.modules.get("pyarrow")
    if pandas is not None and isinstance(values, pandas.Categorical | pandas.CategoricalIndex):
        values = pandas.Series(values)
    if arrow is not None and isinstance(values, arrow.Array):
        values = arrow.chunked_array([values])
    return nw.from_native(values, series_only=True, pass_through=True)


def is_series(values: Foreign) -> bool:
    return isinstance(_as_series(values), nw.Series)


def only_column(values: Foreign) -> Foreign | None:
    """The series of a frame that has just one; None for anything else."""
    if getattr(values, "shape", ())[1:] != (1,) or is_partitioned(values):
        return None
    frame = nw.from_native(values, eager_only=True, pass_through=True)
    return frame[:, 0].to_native() if isinstance(frame, nw.DataFrame) else None


def read_series(values: Foreign) -> Column:
    """A single column: a series of any library, an array or a list."""
    if is_series(values):
        return _from_series(_as_series(values))
    return from_array(values if isinstance(values, np.ndarray) else np.array(values, object))


def _from_frame(X: Foreign) -> Table | None:
    if isinstance(X, np.ndarray) and X.dtype.names and X.ndim == 1:
        fields = list(X.dtype.names)
        return Table(fields, len(X), len(fields), lambda k: from_array(X[fields[k]]))
    if is_partitioned(X):
        raise TypeError(
            "X is a lazy frame: compute it first. A Dask frame is taken only by fit, and by the "
            "methods that predict numbers or classes."
        )
    arrow = sys.modules.get("pyarrow")
    if arrow is not None and isinstance(X, arrow.RecordBatch | arrow.RecordBatchReader):
        X = arrow.table(X)
    try:
        frame = nw.from_native(X, pass_through=True)
    except nw.exceptions.DuplicateError as error:
        raise ValueError(f"X has columns with the same name. {error}") from error
    if isinstance(frame, nw.LazyFrame):
        raise TypeError("X is a lazy frame: collect or compute it first.")
    if not isinstance(frame, nw.DataFrame):
        return None
    names = frame.columns
    return Table(names, *frame.shape, lambda k: _from_series(frame.get_column(names[k])))


def _from_sparse(X: Foreign) -> Table:
    if X.ndim != 2:
        raise ValueError(f"X must be a 2D table; got shape {X.shape}.")
    matrix = sparse.csc_array(X)

    def read(position: int) -> Column:
        entries = slice(*matrix.indptr[position : position + 2])
        values = np.zeros(matrix.shape[0], matrix.dtype)
        np.add.at(values, matrix.indices[entries], matrix.data[entries])  # entries may repeat
        return from_array(values)

    return Table(None, matrix.shape[0], matrix.shape[1], read)


def _from_matrix(X: Foreign) -> Table:
    matrix = _as_matrix(X)
    return Table(None, matrix.shape[0], matrix.shape[1], lambda k: from_array(matrix[:, k]))


def _from_series(series: Foreign) -> Column:
    dtype = series.dtype
    if dtype in (nw.Categorical, nw.Enum):
        return _from_categories(series)
    if dtype.is_float():
        return from_array(series.cast(nw.Float64).to_numpy())
    is_machine_integer = dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128)
    if is_machine_integer or dtype in (nw.Boolean, nw.Datetime, nw.Duration):
        # With missing values, NumPy would get floats and lose the late digits.
        present = ~series.is_null().to_numpy()
        zoned = bool(getattr(dtype, "time_zone", None))
        kept = series.drop_nulls()
        if zoned:
            kept = kept.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        values = kept.to_numpy()
        if values.dtype.kind in "mM":
            return from_times(values, present, zoned)
        if values.dtype.kind in "biu":
            return from_array(values, present)
    return from_objects(series.to_list())


def _from_categories(series: Foreign) -> Column:
    native = series.to_native()
    if series.implementation.is_pandas_like():
        if hasattr(native.dtype, "pyarrow_dtype"):
            chunks = sys.modules["pyarrow"].chunked_array(native.array.__arrow_array__())
            return _from_categories(nw.from_native(chunks, series_only=True))
        # By their codes: beside a NaN, pandas turns whole numbers and intervals into floats.
        categories = native.cat.categories.tolist()
        padded = [*categories, None]
        values = [padded[code] for code in native.cat.codes.tolist()]
        return levels_of(values, categories if native.cat.ordered else None, declared=True)
    # Older Polars calls any Categorical ordered, by first appearance.
    ordered = series.dtype == nw.Enum or (
        not series.implementation.is_polars() and nw.is_ordered_categorical(series)
    )
    order = series.cat.get_categories().to_list() if ordered else None
    return levels_of(series.to_list(), order, declared=True)


def _as_matrix(X: Foreign) -> np.ndarray:
    if hasattr(X, "to_frame") and len(X.shape) == 1:
        raise ValueError("X must be a 2D table; got a series. Reshape your data with X.to_frame().")
    try:
        matrix = np.asanyarray(X) if isinstance(X, np.ma.MaskedArray) else np.asarray(X)
        if matrix.dtype.kind in "US" and not isinstance(X, np.ndarray):
            matrix = np.array(X, object)  # keep the numbers beside the text as numbers
    except ValueError as error:
        raise ValueError(f"X must have rows of one length: {error}") from error
    if matrix.ndim < 2 and matrix.size and isinstance(matrix.flat[0], Mapping):
        raise ValueError(
            "X must be a table, and not a dictionary or a list of them. Make one first, as with "
            "pandas.DataFrame(X)."
        )
    if matrix.ndim != 2:
        raise ValueError(
            f"X must be a 2D table; got shape {matrix.shape}. Reshape your data "
            "with X.reshape(-1, 1) for one column, or X.reshape(1, -1) for one row."
        )
    return matrix
