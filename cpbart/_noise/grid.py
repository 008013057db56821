"""Tables of distributions, interpolated between nodes that are built when first needed."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import product
from math import floor

import numpy as np

from cpbart._native.loops import KNOT_SCORES, N_UNEVEN_KNOTS, interpolate_tables
from cpbart._noise.uneven import are_close
from cpbart._utils.checks import warn
from cpbart._utils.types import Floats, Saved

Node = tuple[int, ...]

_NODES_PER_UNIT = 4
_MAX_NODES_PER_UNIT = 32  # each halving doubles, along every axis, the tables that a chain builds
_EVEN_SIZE, _UNEVEN_SIZE = 2 * len(KNOT_SCORES), 3 * N_UNEVEN_KNOTS


def _gentle_form(table: Floats) -> Floats:
    """A table on the scales on which even a heavy tail changes gently from node to node."""
    rows = [np.arcsinh(table[0]), np.log(table[1])]
    if len(table) == 3:  # by their gaps, so that the scores rise wherever they are interpolated
        rows.append(np.r_[0, np.log(np.diff(table[2]))])
    return np.concatenate(rows)


def _plain_form(gentle: Floats) -> Floats:
    """The inverse of `_gentle_form`, in place."""
    table = gentle.reshape(2 if len(gentle) == _EVEN_SIZE else 3, -1)
    np.sinh(table[0], out=table[0])
    np.exp(table[1], out=table[1])
    if len(table) == 3:
        climbs = np.r_[0, np.cumsum(np.exp(table[2, 1:]))]
        table[2] = KNOT_SCORES[-1] * (2 * climbs / climbs[-1] - 1)
    return table


def _stencil(cell: Node) -> Iterable[Node]:
    """The four nodes along each axis that a cubic through this cell needs."""
    return product(*(range(k - 1, k + 3) for k in cell))


class TableGrid:
    """Tables at the nodes of a grid of parameters, and cubic interpolation between them.

    Building a table takes milliseconds and interpolating one microseconds, so a chain can afford
    a new one for every proposal. The nodes alone define the tables: a saved model needs no code
    to predict. A cell of uneven tables that interpolates badly is split: a finer grid serves it.
    """

    def __init__(
        self,
        build: Callable[[tuple[float, ...]], Floats] | None,
        nodes_per_unit: int = _NODES_PER_UNIT,
    ) -> None:
        self._build = build
        self._nodes_per_unit = nodes_per_unit
        self._nodes: dict[Node, Floats] = {}
        self._stencils: dict[Node, Floats] = {}
        self._recent: dict[tuple[float, ...], Floats] = {}
        self._split: set[Node] = set()

    @cached_property
    def _finer(self) -> "TableGrid":
        return TableGrid(self._build, 2 * self._nodes_per_unit)

    def _cell(self, point: Sequence[float]) -> Node:
        return tuple([floor(x * self._nodes_per_unit) for x in point])

    def _node(self, node: Node) -> Floats:
        if node not in self._nodes:
            if self._build is None:
                raise ValueError("The copula's tables do not cover its draws.")
            table = self._build(tuple(k / self._nodes_per_unit for k in node))
            self._nodes[node] = _gentle_form(table)
        return self._nodes[node]

    def _stencil_of(self, cell: Node) -> Floats | None:
        """The tables of the nodes around a cell; None if it is split."""
        if cell not in self._stencils and cell not in self._split:
            stencil = np.array([self._node(node) for node in _stencil(cell)], float)
            if self._needs_splitting(cell, stencil):
                self._split.add(cell)
            else:
                self._stencils[cell] = stencil
        return self._stencils.get(cell)

    def _needs_splitting(self, cell: Node, stencil: Floats) -> bool:
        """The error is greatest in the middle of a cell, so it is measured there."""
        if self._build is None or stencil.shape[1] == _EVEN_SIZE or not cell:
            return False
        exact = self._build(tuple((k + 0.5) / self._nodes_per_unit for k in cell))
        if are_close(_plain_form(interpolate_tables(stencil, [0.5] * len(cell))), exact):
            return False
        if self._nodes_per_unit < _MAX_NODES_PER_UNIT:
            return True
        warn(
            "The noise's density changes so abruptly with its parameters that some of its tables "
            "miss the precision of 0.002 in normal scores. Let a coordinate move it more gently."
        )
        return False

    def at(self, point: Sequence[float]) -> Floats:
        cell = self._cell(point)
        stencil = self._stencil_of(cell)
        if stencil is None:
            return self._finer.at(point)
        fractions = [x * self._nodes_per_unit - k for x, k in zip(point, cell, strict=True)]
        return _plain_form(interpolate_tables(stencil, fractions))

    def recent(self, point: tuple[float, ...]) -> Floats:
        """As `at`, remembering the last few: a chain returns to its current point."""
        table = self._recent.get(point)
        if table is None:
            if len(self._recent) > 64:
                self._recent = {}
            table = self._recent[point] = self.at(point)
        return table

    def around(self, points: Sequence[Sequence[float]]) -> "TableGrid":
        """A grid that builds nothing, with just the nodes that these points need."""
        return self.from_saved(self._saved_around(points))

    def _saved_around(self, points: Sequence[Sequence[float]]) -> Saved:
        cells = set(map(self._cell, points))
        split = {cell for cell in cells if self._stencil_of(cell) is None}
        state = self._saved_nodes(
            sorted({node for cell in cells - split for node in _stencil(cell)})
        )
        if split:
            inside = [point for point in points if self._cell(point) in split]
            finer = self._finer._saved_around(inside)  # noqa: SLF001
            state |= {"split": np.array(sorted(split), np.int64), "finer": finer}
        return state

    def _saved_nodes(self, nodes: list[Node]) -> Saved:
        tables = np.array([self._node(node) for node in nodes] or np.empty((0, _EVEN_SIZE)))
        return {"nodes": np.array(nodes, np.int64), "tables": tables}

    def to_saved(self) -> Saved:
        state = self._saved_nodes(sorted(self._nodes))
        if self._split:
            split = np.array(sorted(self._split), np.int64)
            state |= {"split": split, "finer": self._finer.to_saved()}
        return state

    def add_nodes(self, saved: Saved) -> None:
        nodes = saved["nodes"]
        tables = saved["tables"]
        shapes = [(len(nodes), size) for size in (_EVEN_SIZE, _UNEVEN_SIZE)]
        if tables.shape not in shapes or not (np.abs(tables) < 100).all():
            raise ValueError("The copula's tables are impossible.")
        self._nodes.update(zip(map(tuple, nodes.tolist()), tables, strict=True))
        if "split" in saved:
            self._split.update(map(tuple, saved["split"].tolist()))
            self._finer.add_nodes(saved["finer"])

    @classmethod
    def from_saved(cls, saved: Saved) -> "TableGrid":
        grid = cls(None)
        grid.add_nodes(saved)
        return grid
