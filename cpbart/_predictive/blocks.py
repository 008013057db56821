"""Broadcasts arguments against the rows, and works through the rows in blocks on threads."""

from collections.abc import Callable
from functools import cached_property
from math import prod

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import ArrayLike

from cpbart._predictive.mixture import Mixture, Source
from cpbart._utils import memory, parallel
from cpbart._utils.types import Floats

_BLOCK_VALUES = 2**20  # draws times rows held at once by each thread


class Blocks:
    """`shape` is (n_rows,), or () for a single row that has lost its axis."""

    def __init__(
        self, source: Source, method: str, shape: tuple[int, ...], n_jobs: int | None
    ) -> None:
        self.source = source
        self.method = method
        self.shape = shape
        self.n_jobs = n_jobs

    def __reduce__(self) -> tuple:
        return Blocks, (self.source, self.method, self.shape, self.n_jobs)

    @cached_property
    def _only_block(self) -> Mixture:
        return self.source.mixture(self.method)

    def map(
        self,
        compute: Callable[..., ArrayLike],
        name: str,
        *arrays: Floats,
        n_results: int = 1,
    ) -> Floats:
        """`compute(mixture, *arrays)` sees the arrays as (set, row), and answers in that shape.

        The result has a first axis of `n_results`, and then the shape of the broadcast. `name`
        is the user's name for the arrays.
        """
        n_rows = self.source.n_rows
        shape = self._broadcast_shape(np.shape(arrays[0]) if arrays else (), name)
        size = prod(shape)
        what = f"A result of shape {shape if n_results == 1 else (n_results, *shape)}"
        memory.check_memory(8.0 * size * n_results, what, f"Pass less of {name}, or fewer rows.")
        result = np.empty((n_results, size // max(n_rows, 1), n_rows))
        if not size:
            return result.reshape(n_results, *shape)
        sets = [np.broadcast_to(array, shape).reshape(-1, n_rows) for array in arrays]

        def fill(rows: slice) -> None:
            mixture = self.source.take(rows).mixture(self.method)
            result[:, :, rows] = compute(mixture, *(array[:, rows] for array in sets))

        block = 64 * min(max(_BLOCK_VALUES // 64 // self.source.n_draws, 1), 16)
        if n_rows <= block:
            result[:] = compute(self._only_block, *sets)
        else:
            blocks = [slice(start, start + block) for start in range(0, n_rows, block)]
            n_threads = min(parallel.n_threads(self.n_jobs), len(blocks))
            Parallel(n_threads, backend="threading")(delayed(fill)(rows) for rows in blocks)
        return result.reshape(n_results, *shape)

    def map_sets(
        self, compute: Callable[..., Floats], name: str, *arrays: Floats, n_results: int
    ) -> Floats:
        """As `map`, where `compute` takes one value a row and gives (n_results, row)."""

        def each_set(mixture: Mixture, *sets: Floats) -> Floats:
            each = zip(*sets, strict=True) if sets else [()]
            return np.stack([compute(mixture, *values) for values in each], axis=1)

        return self.map(each_set, name, *arrays, n_results=n_results)

    def of_all_draws(self) -> "Blocks":
        return (
            self if self.method == "full" else Blocks(self.source, "full", self.shape, self.n_jobs)
        )

    def _broadcast_shape(self, given: tuple[int, ...], name: str) -> tuple[int, ...]:
        try:
            return np.broadcast_shapes(given, self.shape)
        except ValueError:
            raise ValueError(
                f"{name} has shape {given}, which does not broadcast against the "
                f"{self.source.n_rows:,} rows. For every value at every row, pass {name}[:, None]."
            ) from None
