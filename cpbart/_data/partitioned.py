"""A Dask frame in training, whose columns of numbers never come together as floats.

Its partitions are read three times, wherever Dask runs them: for their rows, for a sketch of each
column from which its bins are learnt, and to be binned. A column of text is sent as each
partition's distinct cells and a small number for each row, and is then read like any other.
"""

import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cpbart._data import text
from cpbart._data.columns import Column, Numbers
from cpbart._data.number_bins import NumberBins, distinct_values
from cpbart._data.rows import Codes
from cpbart._data.table import Table, is_partitioned, is_partitioned_series, read_series, read_table
from cpbart._utils.memory import release_freed_memory
from cpbart._utils.types import Floats, Foreign, Mask

#: The most cells that are gathered as floats, for the terms and marginals that read them: 400 MB.
MAX_UNBINNED_CELLS = 50_000_000
# A column's sketch has this many values in all, which is 64 for each bin, and more than one for
# each bin from every partition. A table with no more rows gets the bins that it would in memory.
_SKETCHED_VALUES, _MIN_SKETCHED_VALUES = 2**14, 300
_OUTER_VALUES = 16  # at each end, where the bins look for sentinels
_FINGERPRINTED_ROWS = 16
# Codes are held twice as they arrive. So they come in batches, but in few, to keep a cluster busy.
_BYTES_IN_BATCH, _MAX_BATCHES = 2**26, 8
_KEEP_ORDER = (
    "Call persist() on the frame that X and y come from, or write it to Parquet and read that, so "
    "that its rows stay in order."
)


class _Sketch(NamedTuple):
    """One partition's column of numbers or times, as some of its values with weights."""

    kind: str
    origin: int
    values: Floats  # less the origin, and then NaN
    weights: Floats  # of the rows that hold each, or a value between it and the last


class _Cells(NamedTuple):
    """One partition's column of any other type."""

    distinct: Foreign  # a series
    of_row: np.ndarray  # positions in that


@dataclass(frozen=True)
class PartitionedTable(Table):
    """Reading one of its columns gathers that column."""

    parts: list[Foreign] = field(default_factory=list)  # delayed pandas frames
    starts: list[int] = field(default_factory=list)  # the first row of each, and then the end
    fingerprints: list[int] = field(default_factory=list)  # of each
    is_numeric: list[bool] = field(default_factory=list)  # by column; times count too

    def survey(self, used: Mask, weights: Floats | None) -> tuple[dict[int, NumberBins], Table]:
        """The bins of the numeric columns, and a table from which the others can be read.

        The `weights` are those of the `used` rows.
        """
        all_weights: np.ndarray = used
        if weights is not None:
            all_weights = used.astype(float)
            all_weights[used] = weights
        arguments = [
            (
                self.is_numeric,
                own,
                max(-(-_SKETCHED_VALUES * len(own) // self.n_rows), _MIN_SKETCHED_VALUES),
            )
            for own in self._split(all_weights)
        ]
        by_column = list(zip(*self._each(_surveyed, arguments), strict=True))
        bins = {k: _bins_of(own) for k, own in enumerate(by_column) if self.is_numeric[k]}
        cells = {k: own for k, own in enumerate(by_column) if not self.is_numeric[k]}
        return bins, Table(self.names, self.n_rows, self.n_columns, lambda k: _joined(cells[k]))

    def binned(
        self, bins: dict[int, NumberBins], used: Mask, unbinned: Collection[int]
    ) -> Iterator[tuple[slice, Codes, dict[int, Floats]]]:
        """By partition: its place among the `used` rows, its codes, and the `unbinned` values."""
        import dask

        once = dask.delayed(_Opaque(bins), traverse=False)
        arguments = [(once, own, sorted(unbinned)) for own in self._split(used)]
        n_batches = min(1 + self.n_rows * len(bins) // _BYTES_IN_BATCH, _MAX_BATCHES)
        size = -(-len(arguments) // n_batches)
        start = 0
        for first in range(0, len(arguments), size):
            for codes, numbers in self._each(_binned, arguments, slice(first, first + size)):
                yield slice(start, start + codes.shape[1]), codes, numbers
                start += codes.shape[1]
            release_freed_memory()

    def _split(self, by_row: np.ndarray) -> list[np.ndarray]:
        return [by_row[start:end] for start, end in pairwise(self.starts)]

    def _each(
        self, function: Foreign, arguments: list[tuple], batch: slice = slice(None)
    ) -> list[Foreign]:
        import dask

        task = dask.delayed(_checked, pure=False)
        each = list(zip(self.parts, self.fingerprints, arguments, strict=True))[batch]
        tasks = [task(function, part, known, *own) for part, known, own in each]
        with warnings.catch_warnings():
            # Each row's weight must travel, so the user could not follow Dask's advice.
            warnings.filterwarnings("ignore", "Sending large graph")
            return [own.value for own in dask.compute(*tasks)]


class _Opaque:
    """Dask would take a collection or a data class apart, in search of tasks."""

    def __init__(self, value: Foreign) -> None:
        self.value = value


def read_partitioned(X: Foreign, others: dict[str, Foreign]) -> tuple[Table, list[Foreign]]:
    """X, and by name its other arguments, of which those of Dask are computed."""
    import dask
    from pandas import Index

    if fault := fault_of_order({"X": X, **others}):
        raise ValueError(fault)
    empty = read_table(X._meta)  # noqa: SLF001  (Dask documents it)
    parts = X.to_delayed()
    labels, fingerprints = zip(*dask.compute(*map(dask.delayed(_rows_of), parts)), strict=True)
    starts = np.cumsum([0, *map(len, labels)]).tolist()
    computed = []
    for name, given in others.items():
        own = given.compute() if dask.is_dask_collection(given) else given
        if isinstance(getattr(own, "index", None), Index):
            _check_order(np.concatenate(labels), _hashed(own.index), name)
        computed.append(own)
    is_numeric = [dtype.kind in "biufmM" for dtype in X.dtypes]
    read = partial(_gathered, X)
    details = (parts, starts, list(fingerprints), is_numeric)
    return PartitionedTable(empty.names, starts[-1], empty.n_columns, read, "X", *details), computed


def fault_of_order(arguments: dict[str, Foreign]) -> str | None:
    """X and y are computed apart, so a shuffle could pair them wrongly, and no index shows it."""
    for name, given in arguments.items():
        if is_partitioned(given) or is_partitioned_series(given):
            steps = (type(own).__name__ for own in given.optimize(fuse=False).expr.walk())
            if any("Shuffle" in step or "P2P" in step for step in steps):
                return (
                    f"{name} comes from a Dask merge, sort or shuffle, which may give its rows in "
                    f"another order each time. {_KEEP_ORDER}"
                )
    return None


def can_gather(table: Table, n_columns: int) -> bool:
    """Whether this many of its columns may be held as floats."""
    return not isinstance(table, PartitionedTable) or table.n_rows * n_columns <= MAX_UNBINNED_CELLS


def _gathered(X: Foreign, position: int) -> Column:
    return read_series(X[X.columns[position]].compute())


def _hashed(values: Foreign) -> np.ndarray:
    from pandas.util import hash_pandas_object

    return hash_pandas_object(values).to_numpy()


def _fingerprint(part: Foreign) -> int:
    """It differs if the rows or their order do."""
    some = part.iloc[:: len(part) // _FINGERPRINTED_ROWS + 1].astype(str)
    return hash((len(part), *_hashed(some).tolist()))


def _rows_of(part: Foreign) -> tuple[np.ndarray, int]:
    return _hashed(part.index), _fingerprint(part)


def _check_order(of_table: np.ndarray, of_other: np.ndarray, name: str) -> None:
    """Rows match by position, although Dask's own operations match them by the index."""
    if np.array_equal(of_table, of_other):
        return
    if np.array_equal(np.sort(of_table), np.sort(of_other)):
        raise ValueError(
            f"X and {name} have the same index, but in another order, and their rows are matched "
            "by position. Take both from one frame."
        )


def _checked(function: Foreign, part: Foreign, fingerprint: int, *arguments: Foreign) -> _Opaque:
    if _fingerprint(part) != fingerprint:
        raise ValueError(f"X gave other rows when it was read again. {_KEEP_ORDER}")
    return _Opaque(function(part, *arguments))


def _surveyed(
    part: Foreign, is_numeric: list[bool], weights: Floats | Mask, size: int
) -> list[_Sketch | _Cells]:
    table = read_table(part)
    found: list[_Sketch | _Cells] = []
    for k, is_number in enumerate(is_numeric):
        if not is_number:
            found.append(_cells_of(part.iloc[:, k], partial(table.column, k)))
        elif isinstance(column := table.column(k), Numbers):
            found.append(_sketch(column, weights.astype(float), size))
        else:
            raise TypeError(f"The {table.label(k)} holds text, but Dask lists it as numbers.")
    return found


def _cells_of(series: Foreign, read: Foreign) -> _Cells:
    try:
        numbered = series.factorize(use_na_sentinel=False)[0]
    except TypeError:
        read()  # which names the column, and says what it may hold
        raise
    _, first, of_row = np.unique(numbered, return_index=True, return_inverse=True)
    return _Cells(series.iloc[first], of_row.astype(np.min_scalar_type(len(first))))


def _joined(cells: tuple[_Cells, ...]) -> Column:
    import pandas as pd

    distinct = [own.distinct for own in cells if len(own.distinct)]
    if all(isinstance(own.dtype, pd.CategoricalDtype) for own in distinct):
        together = pd.Series(pd.api.types.union_categoricals(distinct))
    else:
        together = pd.concat(distinct)
    firsts = np.cumsum([0, *(len(own.distinct) for own in cells[:-1])])
    rows = [own.of_row.astype(np.intp) + first for own, first in zip(cells, firsts, strict=True)]
    return read_series(together.iloc[np.concatenate(rows)])


def _sketch(column: Numbers, weights: Floats, size: int) -> _Sketch:
    """Every distinct value, or of too many the outermost ones and those at even ranks."""
    origin = column.origin()
    values, weights = column.minus(origin)[weights > 0], weights[weights > 0]
    distinct, sizes = distinct_values(values, None if (weights == 1).all() else weights)
    if len(distinct) > size:
        running = np.cumsum(sizes)
        even = np.searchsorted(running, running[-1] * np.arange(1, size) / size)
        kept = np.unique(np.r_[:_OUTER_VALUES, even, len(sizes) - _OUTER_VALUES : len(sizes)])
        distinct, sizes = distinct[kept], np.add.reduceat(sizes, np.r_[0, kept[:-1] + 1])
    missing = weights[np.isnan(values)].sum()
    return _Sketch(column.kind, origin, np.append(distinct, np.nan), np.append(sizes, missing))


def _bins_of(sketches: tuple[_Sketch, ...]) -> NumberBins:
    seen = [own for own in sketches if len(own.values) > 1] or [sketches[0]]
    origin = sorted(own.origin for own in seen)[len(seen) // 2]
    values = np.concatenate([own.values + float(own.origin - origin) for own in sketches])
    weights = np.concatenate([own.weights for own in sketches])
    return NumberBins.of(seen[0].kind, origin, values, weights, text.Format())


def _binned(
    part: Foreign, bins: _Opaque, used: Mask, unbinned: list[int]
) -> tuple[Codes, dict[int, Floats]]:
    table = read_table(part)
    codes = np.empty((len(bins.value), used.sum()), np.uint8)
    numbers = {}
    for out, (k, own) in zip(codes, bins.value.items(), strict=True):
        values = own.read(table.column(k), table.label(k), None)[used]
        out[:] = own.bin(values)
        if k in unbinned:
            numbers[k] = values
    return codes, numbers
