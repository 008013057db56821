"""A family of tabulated laws, interpolated between nodes that are built when first needed."""

from collections.abc import Callable, Iterable, Sequence
from itertools import product
from math import floor

import numpy as np

from cpbart._native.loops import KNOT_SCORES, interpolate_tables
from cpbart._utils.types import Floats, State

Node = tuple[int, ...]

_NODES_PER_UNIT = 4
_SHAPE = (2, len(KNOT_SCORES))


def _stencil(cell: Node) -> Iterable[Node]:
    """The four nodes along each axis that a cubic through this cell needs."""
    return product(*(range(k - 1, k + 3) for k in cell))


def _cell(point: Sequence[float]) -> Node:
    return tuple([floor(x * _NODES_PER_UNIT) for x in point])


class LawGrid:
    """Tables at the nodes of a grid of parameters, and cubic interpolation between them.

    Building a table takes milliseconds and interpolating one microseconds, so a chain can afford
    a new one for every proposal. The nodes alone define the laws: a saved model needs no code
    to predict.
    """

    def __init__(self, build: Callable[[tuple[float, ...]], Floats] | None) -> None:
        self._build = build
        self._nodes: dict[Node, Floats] = {}
        self._stencils: dict[Node, Floats] = {}
        self._recent: dict[tuple[float, ...], Floats] = {}

    def _node(self, node: Node) -> Floats:
        if node not in self._nodes:
            if self._build is None:
                raise ValueError("The copula's tables do not cover its draws.")
            values, slopes = self._build(tuple(k / _NODES_PER_UNIT for k in node))
            # On these scales even a heavy tail changes gently from node to node.
            self._nodes[node] = np.r_[np.arcsinh(values), np.log(slopes)]
        return self._nodes[node]

    def at(self, point: Sequence[float]) -> Floats:
        cell = _cell(point)
        stencil = self._stencils.get(cell)
        if stencil is None:
            stencil = np.array([self._node(node) for node in _stencil(cell)], float)
            self._stencils[cell] = stencil
        fractions = [x * _NODES_PER_UNIT - k for x, k in zip(point, cell, strict=True)]
        table = interpolate_tables(stencil, fractions).reshape(_SHAPE)
        np.sinh(table[0], out=table[0])
        np.exp(table[1], out=table[1])
        return table

    def recent(self, point: tuple[float, ...]) -> Floats:
        """As `at`, remembering the last few: a chain returns to its current point."""
        table = self._recent.get(point)
        if table is None:
            if len(self._recent) > 64:
                self._recent = {}
            table = self._recent[point] = self.at(point)
        return table

    def around(self, points: Iterable[Sequence[float]]) -> "LawGrid":
        """A grid that builds nothing, with just the nodes that these points need."""
        nodes = sorted({node for cell in set(map(_cell, points)) for node in _stencil(cell)})
        return self.from_state(self._state_of(nodes))

    def _state_of(self, nodes: list[Node]) -> State:
        tables = np.array([self._node(node) for node in nodes]).reshape(-1, np.prod(_SHAPE))
        return {"nodes": np.array(nodes, np.int64), "tables": tables}

    def to_state(self) -> State:
        return self._state_of(sorted(self._nodes))

    def add_nodes(self, state: State) -> None:
        nodes = state["nodes"]
        tables = state["tables"]
        if tables.shape != (len(nodes), np.prod(_SHAPE)) or not (np.abs(tables) < 100).all():
            raise ValueError("The copula's tables are impossible.")
        self._nodes.update(zip(map(tuple, nodes.tolist()), tables, strict=True))

    @classmethod
    def from_state(cls, state: State) -> "LawGrid":
        grid = cls(None)
        grid.add_nodes(state)
        return grid
