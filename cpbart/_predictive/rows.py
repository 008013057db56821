"""The rows that are predicted: arguments broadcast against them, and threads take their blocks."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from math import prod
from typing import Self

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import ArrayLike

from cpbart._data.rows import Rows
from cpbart._data.text import Format
from cpbart._predictive.mixture import Mixture, evenly_weighted
from cpbart._predictive.moments import Moments
from cpbart._predictive.posterior import Posterior
from cpbart._response.transport import Transport
from cpbart._utils import checks, memory, parallel
from cpbart._utils.arrays import hashed_deviates
from cpbart._utils.types import Floats, RowIndex

_BLOCK_VALUES = 2**20  # draws times rows held at once by each thread


@dataclass(eq=False)
class PredictedRows:
    """New rows, with all that their distributions need. They are worked through in blocks.

    A computation takes the `mixture` and the `transport` from the block that it is given, so that
    either may differ from row to row.
    """

    rows: Rows
    transport: Transport  # at these rows
    posteriors: list[Posterior]  # of the models that have a share
    shares: list[float]  # of those models; they add up to 1
    name: str | None  # of the response
    format: Format  # how the response was written, if it was text
    method: str  # "full", "plugin", or "draws" where each draw is read on its own
    n_jobs: int | None
    is_one_row: bool = False  # which has lost its axis
    level_error: float = 0.0  # as in `ResponseFit`

    def __post_init__(self) -> None:
        self._mixture: Mixture | None = None  # a cached_property would lock out the other threads

    def __reduce__(self) -> tuple:
        return partial(
            type(self), **{own.name: getattr(self, own.name) for own in fields(self)}
        ), ()

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.is_one_row else (len(self),)

    @property
    def n_draws(self) -> int:
        return sum(prod(posterior.shape) for posterior in self.posteriors)

    @property
    def mixture(self) -> Mixture:
        """It holds every draw at every row, so ask only a block for it."""
        if self._mixture is None:
            self._mixture = self.mixture_of_every(1)
        return self._mixture

    def mixture_of_every(self, step: int, first: int = 0) -> Mixture:
        """From every `step`-th draw. A model's share is divided among its sets of components."""
        method = "plugin" if self.method == "plugin" else "full"
        parts = [
            part
            for own in self.posteriors
            for part in own.components(self.rows, method, step, first)
        ]
        if method == "full" and (drifts := self.transport.drifts):
            parts = [part.drifted(drifts) for part in parts]
        if self.method == "draws":
            sizes = [part.n_draws for part in parts]
            if (errors := self.transport.shared_errors(sum(sizes))) is not None:
                split = np.split(errors, np.cumsum(sizes)[:-1])
                parts = [p.with_shared_error(own) for p, own in zip(parts, split, strict=True)]
        return Mixture(parts, [share for *_, share in self._sets])

    @property
    def _sets(self) -> list[tuple[Posterior, int, int, float]]:
        """Each set of components has a model, a first draw in it, a size and a share."""
        sets = []
        for posterior, share in zip(self.posteriors, self.shares, strict=True):
            n_sets = len(posterior.fixed_links) or 1
            size = prod(posterior.shape) // n_sets
            sets += [(posterior, k * size, size, share / n_sets) for k in range(n_sets)]
        return sets

    def origin_of(self, draw: int) -> tuple[Posterior, int, int]:
        """The model of one of the draws of equal weight, its chain, and its place in that."""
        posteriors, starts, sizes, shares = zip(*self._sets, strict=True)
        chosen = evenly_weighted(sizes, shares, self.n_draws)
        k = np.repeat(np.arange(len(chosen)), [len(own) for own in chosen])[draw]
        position = starts[k] + int(np.concatenate(chosen)[draw])
        return posteriors[k], *divmod(position, posteriors[k].shape[1])

    @property
    def moments(self) -> Moments:
        return Moments(self.mixture, self.transport)

    def take(self, rows: RowIndex, *, is_one_row: bool = False) -> Self:
        transport = self.transport.take(rows)
        return replace(self, rows=self.rows.take(rows), transport=transport, is_one_row=is_one_row)

    def points(self, y: ArrayLike, name: str) -> Floats:
        """A user's responses, once they are known to broadcast against the rows."""
        values = checks.points(y, name)
        self.checked_shape(values.shape, name)
        return values

    def map(
        self, compute: Callable[..., ArrayLike], name: str, *arrays: Floats, n_results: int = 1
    ) -> Floats:
        """`compute(block, *arrays)` sees the arrays as (set, row), and answers in that shape.

        The result has a first axis of `n_results`, and then the shape of the broadcast. `name`
        is the user's name for the arrays.
        """
        n_rows = len(self)
        shape = self.checked_shape(np.shape(arrays[0]) if arrays else (), name, n_results)
        size = prod(shape)
        result = np.empty((n_results, size // max(n_rows, 1), n_rows))
        if not size:
            return result.reshape(n_results, *shape)
        sets = [np.broadcast_to(array, shape).reshape(-1, n_rows) for array in arrays]

        def fill(rows: slice) -> None:
            result[:, :, rows] = compute(self.take(rows), *(array[:, rows] for array in sets))

        block = 64 * min(max(_BLOCK_VALUES // 64 // self.n_draws, 1), 16)
        if n_rows <= block:
            result[:] = compute(self, *sets)
        else:
            blocks = [slice(start, start + block) for start in range(0, n_rows, block)]
            n_threads = min(parallel.n_threads(self.n_jobs), len(blocks))
            Parallel(n_threads, backend="threading")(delayed(fill)(rows) for rows in blocks)
        return result.reshape(n_results, *shape)

    def map_sets(
        self, compute: Callable[..., Floats], name: str, *arrays: Floats, n_results: int
    ) -> Floats:
        """As `map`, where `compute` takes one value a row and gives (n_results, row)."""

        def each_set(block: PredictedRows, *sets: Floats) -> Floats:
            each = zip(*sets, strict=True) if sets else [()]
            return np.stack([compute(block, *values) for values in each], axis=1)

        return self.map(each_set, name, *arrays, n_results=n_results)

    def of_all_draws(self) -> Self:
        return replace(self, method="draws")

    def with_unknowns_apart(self, rng: np.random.Generator) -> Self:
        return replace(self, rows=self.rows.with_unknowns_apart(rng))

    @property
    def level_shifts(self) -> Floats:
        """Of the scores in joint samples, by (draw, 1). They are fixed, so batches share them."""
        key = hash(self.level_error)  # which differs between the responses
        return self.level_error * hashed_deviates(self.n_draws, 1, key)

    def checked_shape(
        self, given: tuple[int, ...], name: str, n_results: int = 1
    ) -> tuple[int, ...]:
        """That of an argument once it is broadcast against the rows, if the results would fit."""
        try:
            shape = np.broadcast_shapes(given, self.shape)
        except ValueError:
            raise ValueError(
                f"{name} has shape {given}, which does not broadcast against the "
                f"{len(self):,} rows. For every value at every row, pass {name}[:, None]."
            ) from None
        what = f"A result of shape {shape if n_results == 1 else (n_results, *shape)}"
        remedy = f"Pass less of {name}, or fewer rows."
        memory.check_memory(8.0 * prod(shape) * n_results, what, remedy)
        return shape
