"""One column of a table, as numbers or as levels, whatever type it came in."""

import datetime
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Real

import numpy as np

from cpbart._utils.types import Floats, Foreign, Mask, Positions, RowIndex

_NUMBERS = (Real, Decimal, np.bool_)


@dataclass(frozen=True)
class Numbers:
    """Numbers, or times in seconds: `main + fraction`, with `main` kept in its exact type."""

    kind: str
    main: np.ndarray  # of the rows that are present
    present: Mask | None = None  # None: all rows, with NaN for a missing value
    fraction: Floats | None = None

    def origin(self) -> int:
        """What to subtract so that float64 keeps the late digits."""
        if self.main.dtype.kind in "fb" or not len(self.main):
            return 0
        middle = np.sort(self.main)[len(self.main) // 2]
        is_large = 2**40 < abs(float(middle)) < np.inf
        return int(middle) if is_large or self.fraction is not None else 0

    def minus(self, origin: int) -> Floats:
        """By row, with NaN for a missing value."""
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
        return levels_of(values.tolist())


@dataclass(frozen=True)
class Levels:
    """Text or categories. `codes` index `names`, with -1 for a missing value."""

    codes: Positions
    names: list[str]
    ordered: bool = False
    declared: bool = False  # a categorical type, and not plain text

    def take(self, rows: RowIndex) -> "Levels":
        """Some rows. Unordered levels that none of them holds are dropped."""
        codes = self.codes[rows]
        if self.ordered:
            return Levels(codes, self.names, True, self.declared)
        used = np.unique(codes[codes >= 0])
        codes = np.where(codes < 0, -1, np.searchsorted(used, codes))
        return Levels(codes, [self.names[k] for k in used], False, self.declared)

    def as_python_sorts(self) -> "Levels":
        """With capitals first, and categories that are all numbers by their value."""
        keys: list[Foreign] = list(self.names)
        with suppress(ValueError):
            keys = [float(name) for name in self.names] if self.declared else keys
        order = sorted(range(len(keys)), key=keys.__getitem__)
        codes = np.append(np.argsort(order), -1)[self.codes]
        return Levels(codes, [self.names[k] for k in order], self.ordered, self.declared)


Column = Numbers | Levels


def is_missing(value: Foreign) -> bool:
    if isinstance(value, str):
        return not value.strip()
    try:
        return value is None or value is np.ma.masked or bool(value != value)
    except TypeError:  # pandas.NA has no truth value
        return True


def level_name(value: Foreign) -> str:
    """One name for 1, 1.0 and "1", so that a change of type does not lose a level."""
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    if isinstance(value, _NUMBERS):
        is_whole = isinstance(value, Integral) or float(value).is_integer()
        return str(int(value)) if is_whole else repr(float(value))  # type: ignore[arg-type]
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def folded(text: str) -> str:
    """The same for texts that differ only in case, spacing or their Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def levels_of(
    values: Sequence[Foreign], order: Sequence[Foreign] | None = None, declared: bool = False
) -> Levels:
    name_of = {value: level_name(value) for value in dict.fromkeys(values) if not is_missing(value)}
    if order is None:
        names = sorted(set(name_of.values()), key=lambda name: (folded(name), name))
    else:
        names = [level_name(value) for value in order]
    position = {name: k for k, name in enumerate(names)}
    code_of = {value: position[name] for value, name in name_of.items()}
    codes = np.fromiter((code_of.get(value, -1) for value in values), np.intp, len(values))
    return Levels(codes, names, order is not None, declared)


def from_times(values: np.ndarray, present: Mask, zoned: bool = False) -> Numbers:
    is_date = values.dtype.kind == "M"
    seconds = values.astype("datetime64[s]" if is_date else "timedelta64[s]")
    kind = "durations" if not is_date else "dates with a time zone" if zoned else "dates"
    fraction = (values - seconds) / np.timedelta64(1, "s")
    return Numbers(kind, seconds.astype(np.int64), present, fraction)


def from_objects(values: list[Foreign]) -> Column:
    for kind in set(map(type, values)):
        if issubclass(kind, list | tuple | set | dict | np.ndarray | complex):
            raise TypeError(
                f"its argument must be a string, a date or a real number, not {kind.__name__}"
            )
        if hasattr(kind, "start_time"):  # a period of pandas counts as its first moment
            values = [value.start_time if type(value) is kind else value for value in values]
    distinct = [value for value in dict.fromkeys(values) if not is_missing(value)]

    def holds(kinds: Foreign) -> bool:
        return all(isinstance(value, kinds) for value in distinct)

    if not holds((*_NUMBERS, datetime.date, datetime.timedelta, datetime.time, np.datetime64)):
        return levels_of(values)
    present = np.array([not is_missing(value) for value in values], bool)
    kept = [value for value, is_there in zip(values, present, strict=True) if is_there]
    if holds(datetime.timedelta | np.timedelta64) and distinct:
        return from_times(np.array(kept, "timedelta64[us]"), present)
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
    return from_times(np.array(kept, "datetime64[us]"), present, zones == {True})


def from_array(values: np.ndarray, present: Mask | None = None) -> Column:
    kind = values.dtype.kind
    if np.ma.is_masked(values):
        return from_objects(values.tolist())
    values = np.asarray(values)
    if kind == "c":
        raise ValueError("Complex data not supported")
    if kind in "biuf":
        return Numbers("numbers", values, present)
    if kind in "mM":
        return from_times(values[~np.isnat(values)], ~np.isnat(values))
    return from_objects(values.tolist())


def missing_in(column: Column) -> Mask:
    return column.codes < 0 if isinstance(column, Levels) else np.isnan(column.minus(0))
