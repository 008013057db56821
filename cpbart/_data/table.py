"""Any table becomes plain columns. The only module that knows about data frames."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Real

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from cpbart._utils.types import Floats, Foreign

_NUMBERS = (Real, Decimal, np.bool_)


@dataclass(frozen=True)
class Numbers:
    """Numbers, or times in seconds: `main + fraction`, with `main` kept in its exact type."""

    kind: str
    main: np.ndarray  # of the rows that are present
    present: NDArray[np.bool_] | None = None  # None: all rows, with NaN for a gap
    fraction: Floats | None = None

    def origin(self) -> int:
        """What to subtract so that float64 keeps the late digits."""
        if self.main.dtype.kind in "fb" or not len(self.main):
            return 0
        middle = np.sort(self.main)[len(self.main) // 2]
        is_large = 2**40 < abs(float(middle)) < np.inf
        return int(middle) if is_large or self.fraction is not None else 0

    def minus(self, origin: int) -> Floats:
        """By row, with NaN for a gap."""
        main = self.main
        if origin == 0:
            values = main.astype(float)
        elif main.dtype.kind == "O":
            values = np.array(
                [float(Fraction(v) - origin if np.isfinite(float(v)) else v) for v in main]
            )
        elif main.dtype.kind in "iu" and main.dtype.itemsize == 8:
            high, low = divmod(origin, 2**32)
            values = ((main >> 32).astype(float) - high) * 2.0**32
            values += (main & 0xFFFFFFFF).astype(float) - low
        else:
            values = main.astype(float) - float(origin) - (origin - int(float(origin)))
        if self.fraction is not None:
            values += self.fraction
        if self.present is None:
            return values
        full = np.full(len(self.present), np.nan)
        full[self.present] = values
        return full

    def as_levels(self) -> "Levels":
        values = np.full(len(self.main if self.present is None else self.present), None)
        values[slice(None) if self.present is None else self.present] = self.main.tolist()
        return _levels(values.tolist())


@dataclass(frozen=True)
class Levels:
    """Text or categories. `codes` index `names`, with -1 for a gap."""

    codes: NDArray[np.intp]
    names: list[str]
    ordered: bool = False
    declared: bool = False  # a categorical type, and not plain text


Column = Numbers | Levels


@dataclass(frozen=True)
class Table:
    names: list[Foreign] | None  # None for an array
    n_rows: int
    n_columns: int
    column: Callable[[int], Column]  # read on demand, so that one copy lives at a time

    def label(self, position: int) -> str:
        return f"column {position if self.names is None else self.names[position]!r} of X"


def _is_gap(value: Foreign) -> bool:
    if isinstance(value, str):
        return not value.strip()
    try:
        return value is None or value is np.ma.masked or bool(value != value)
    except TypeError:  # pandas.NA has no truth value
        return True


def _level_name(value: Foreign) -> str:
    """One name for 1, 1.0 and "1", so that a change of type does not lose a level."""
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    if isinstance(value, _NUMBERS):
        is_whole = isinstance(value, Integral) or float(value).is_integer()
        return str(int(value)) if is_whole else repr(float(value))  # type: ignore[arg-type]
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def _levels(
    values: Sequence[Foreign], order: Sequence[Foreign] | None = None, declared: bool = False
) -> Levels:
    name_of = {value: _level_name(value) for value in dict.fromkeys(values) if not _is_gap(value)}
    names = sorted(set(name_of.values())) if order is None else [_level_name(v) for v in order]
    position = {name: k for k, name in enumerate(names)}
    code_of = {value: position[name] for value, name in name_of.items()}
    codes = np.fromiter((code_of.get(value, -1) for value in values), np.intp, len(values))
    return Levels(codes, names, order is not None, declared)


def _times(values: np.ndarray, present: NDArray[np.bool_], zoned: bool = False) -> Numbers:
    is_date = values.dtype.kind == "M"
    seconds = values.astype("datetime64[s]" if is_date else "timedelta64[s]")
    kind = "durations" if not is_date else "dates with a time zone" if zoned else "dates"
    fraction = (values - seconds) / np.timedelta64(1, "s")
    return Numbers(kind, seconds.astype(np.int64), present, fraction)


def _from_objects(values: list[Foreign]) -> Column:
    for kind in set(map(type, values)):
        if issubclass(kind, list | tuple | set | dict | np.ndarray | complex):
            raise TypeError(
                f"its argument must be a string, a date or a real number, not {kind.__name__}"
            )
    distinct = [value for value in dict.fromkeys(values) if not _is_gap(value)]

    def holds(kinds: Foreign) -> bool:
        return all(isinstance(value, kinds) for value in distinct)

    if not holds((*_NUMBERS, datetime.date, datetime.timedelta, datetime.time, np.datetime64)):
        return _levels(values)
    present = np.array([not _is_gap(value) for value in values], bool)
    kept = [value for value, is_there in zip(values, present, strict=True) if is_there]
    if holds(datetime.timedelta | np.timedelta64) and distinct:
        return _times(np.array(kept, "timedelta64[us]"), present)
    if holds(_NUMBERS):
        plain = [value.item() if isinstance(value, np.generic) else value for value in kept]
        return Numbers("numbers", np.array(plain, float if holds(float) else object), present)
    if holds(datetime.time):
        seconds = [3600 * t.hour + 60 * t.minute + t.second + 1e-6 * t.microsecond for t in kept]
        return Numbers("times of day", np.array(seconds), present)
    zones = {getattr(value, "tzinfo", None) is not None for value in distinct}
    if not holds(datetime.date | np.datetime64) or len(zones) > 1:
        raise TypeError("it mixes numbers, durations, and dates with and without a time zone")
    if zones == {True}:
        kept = [value.astimezone(datetime.UTC).replace(tzinfo=None) for value in kept]
    return _times(np.array(kept, "datetime64[us]"), present, zones == {True})


def _from_array(values: np.ndarray, present: NDArray[np.bool_] | None = None) -> Column:
    kind = values.dtype.kind
    if np.ma.is_masked(values):
        return _from_objects(values.tolist())
    values = np.asarray(values)
    if kind == "c":
        raise ValueError("Complex data not supported")
    if kind in "biuf":
        return Numbers("numbers", values, present)
    if kind in "mM":
        return _times(values[~np.isnat(values)], ~np.isnat(values))
    return _from_objects(values.tolist())


def _from_series(series: Foreign) -> Column:
    dtype = series.dtype
    if dtype in (nw.Categorical, nw.Enum):
        # Older Polars calls any Categorical ordered, by first appearance.
        ordered = dtype == nw.Enum or (
            not series.implementation.is_polars() and nw.is_ordered_categorical(series)
        )
        order = series.cat.get_categories().to_list() if ordered else None
        return _levels(series.to_list(), order, declared=True)
    if dtype.is_float():
        return _from_array(series.cast(nw.Float64).to_numpy())
    if dtype.is_integer() or dtype in (nw.Boolean, nw.Datetime, nw.Duration):
        # With gaps, NumPy would get floats and lose the late digits.
        present = ~series.is_null().to_numpy()
        zoned = bool(getattr(dtype, "time_zone", None))
        kept = series.drop_nulls()
        if zoned:
            kept = kept.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        values = kept.to_numpy()
        if values.dtype.kind in "mM":
            return _times(values, present, zoned)
        if values.dtype.kind in "biu":
            return _from_array(values, present)
    return _from_objects(series.to_list())


def is_partitioned(X: Foreign) -> bool:
    return nw.dependencies.is_dask_dataframe(X)


def read_table(X: Foreign) -> Table:
    if issparse(X):
        raise TypeError("X is sparse, which is not supported: pass X.toarray().")
    try:
        frame = nw.from_native(X, pass_through=True)
    except nw.exceptions.DuplicateError as error:
        raise ValueError(f"X has columns with the same name. {error}") from error
    if isinstance(frame, nw.LazyFrame):
        raise TypeError("X is a lazy frame: collect or compute it first.")
    names = frame.columns if isinstance(frame, nw.DataFrame) else None
    if names is None:
        frame = _as_matrix(X)

    def column(position: int) -> Column:
        try:
            if names is None:
                return _from_array(frame[:, position])
            return _from_series(frame.get_column(names[position]))
        except (TypeError, ValueError, OverflowError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"Cannot read {table.label(position)}: {error}.") from error

    table = Table(names, frame.shape[0], frame.shape[1], column)
    if not table.n_columns:
        raise ValueError(
            f"X has 0 feature(s) (shape={frame.shape}) while a minimum of 1 is required."
        )
    return table


def _as_matrix(X: Foreign) -> np.ndarray:
    try:
        matrix = np.asanyarray(X) if isinstance(X, np.ma.MaskedArray) else np.asarray(X)
        if matrix.dtype.kind in "US" and not isinstance(X, np.ndarray):
            matrix = np.array(X, object)  # keep the numbers beside the text as numbers
    except ValueError as error:
        raise ValueError(f"X must have rows of one length: {error}") from error
    if matrix.ndim != 2:
        raise ValueError(
            f"X must be a 2D table; got shape {matrix.shape}. Reshape your data "
            "with X.reshape(-1, 1) for one column, or X.reshape(1, -1) for one row."
        )
    return matrix
