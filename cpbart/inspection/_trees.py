"""One draw's trees, with their rules in the columns' own units."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cpbart._data.binner import Binner, ColumnBins
from cpbart._data.level_bins import LevelBins
from cpbart._data.rows import Rows
from cpbart._estimators.base import BaseCPBART
from cpbart._estimators.choice import ChosenResponse
from cpbart._model.term_curves import common_slopes, has_times, step_of_times
from cpbart._native.draws import ForestDraws
from cpbart._sampler.terms import BoundTerm
from cpbart._utils import checks
from cpbart._utils.public import public
from cpbart._utils.tables import NumberTable
from cpbart._utils.types import Foreign, Mask
from cpbart.inspection._moves import CHANGE, GROW, bins_on_the_left

_HEADINGS = ("forest", "tree", "node", "left", "right", "column", "rule", "value")
_NO_CHILD = -1


@public("cpbart.inspection")
def trees(model: BaseCPBART, draw: int = 0, *, response: Foreign = None) -> NumberTable:
    """The trees of one draw, with a row for each node.

    Each tree starts at its node 0. A row of data goes to the node ``left`` if its ``column`` meets
    the ``rule``, and otherwise to ``right``. A rule reads ``<= 3.25`` or ``in ['a', 'b']``, either
    of which may end in ``or missing``; or it is just ``missing``. A leaf has a ``value``, and −1
    for its children. The leaves of the forest "mean" add up to the draw's ``f(x)``, without any
    terms, and those of "variance" to its ``log σ²(x)``. Any other forest is a term's. Those of
    a `Forest` with ``times`` add up to its slope ``τ(x)`` for one unit or one day, the common slope
    included. The location gains that times ``t`` less its centre, which the table's caption gives.

    Parameters
    ----------
    model : CPBART, JointCPBART or CPBARTClassifier
    draw : int, default=0
        Numbered as in `Predictive.draws`, with the chains one after another.
    response : label or position, optional
        One of several responses, or of unordered classes. By default the last class.

    Returns
    -------
    dict of list
        With the keys forest, tree, node, left, right, column, rule and value. It prints as a
        table, and any data frame takes it.

    Examples
    --------
    >>> table = inspection.trees(model, draw=7)
    >>> table["node"].count(0) == model.n_trees
    True
    """
    chosen = ChosenResponse.of(model, response)
    binner = chosen.fitted.binner
    numbers = {k: np.empty(0) for k in range(len(binner.columns))}
    no_rows = chosen.fit.at(Rows(np.empty((len(numbers), 0), np.uint8), numbers), "full", 1)
    draw = checks.whole_number(draw, "draw", 0, no_rows.n_draws - 1)
    posterior, chain, place = no_rows.origin_of(draw)
    table = NumberTable({heading: [] for heading in _HEADINGS})
    slopes = {bound.forest_names[0]: bound for bound in posterior.terms if has_times(bound)}
    table.caption = f"The trees of draw {draw:,}. A row that meets a rule goes left."
    for forest, chains in posterior.forests.items():
        share, factor = 0.0, 1.0  # of the common slope for each tree, and to the column's own unit
        if bound := slopes.get(forest):
            share = float(common_slopes(bound, posterior)[chain, place]) / chains[chain].n_trees
            factor = step_of_times(bound, binner) / float(bound.constants["unit"])
            table.caption += f" The forest {forest!r} is multiplied by {_centred(bound, binner)}."
        for tree, root in enumerate(_replayed(chains[chain], place)):
            for *cells, value in _described(root, binner):
                row = (forest, tree, *cells, (value + share) * factor)
                for column, cell in zip(table.values(), row, strict=True):
                    column.append(cell)
    return table


def _centred(bound: BoundTerm, binner: Binner) -> str:
    (column,) = bound.columns.reserved
    bins, name = binner.columns[column], binner.labels.shown[column]
    if isinstance(bins, LevelBins):
        first, second = (bins.names[int(end)] for end in bound.constants["ends"])
        return f"-0.5 where {name} is {first!r}, and by 0.5 where it is {second!r}"
    return f"{name} less {bins.written(float(bound.constants['centre']))}"


@dataclass(eq=False)
class Node:
    """A leaf, until a move gives it children."""

    parent: "Node | None"
    children: tuple["Node", ...] = ()
    move: Foreign = None  # that gave it its rule
    value: float = np.nan

    def with_descendants(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.with_descendants()


def _replayed(forest: ForestDraws, draw: int) -> list[Node]:
    """The root of each tree."""
    moves, n_moves, values = forest.arrays()
    roots = [Node(None) for _ in range(forest.n_trees)]
    leaves = [{0: root} for root in roots]  # by tree and label
    for move in moves[: n_moves[draw]]:
        own, left, right = leaves[move["tree"]], int(move["left"]), int(move["right"])
        node = own[left] if move["kind"] == GROW else own[left].parent
        if node is None:
            raise ValueError("The model's trees are damaged.")
        if move["kind"] in (GROW, CHANGE):
            node.move, node.children = move, (Node(node), Node(node))
            own[left], own[right] = node.children
        else:
            node.children = ()
            own[left] = node
            own[right] = own[len(own) - 1]
            del own[len(own) - 1]
    growth = np.r_[0, np.cumsum(np.array([1, -1, 0])[moves["kind"]])]
    start = np.sum(forest.n_trees + growth[n_moves[:draw]])
    in_order = [own[label] for own in leaves for label in sorted(own)]
    for leaf, value in zip(in_order, values[start : start + len(in_order)].tolist(), strict=True):
        leaf.value = value
    return roots


def _described(root: Node, binner: Binner) -> Iterator[tuple]:
    """Each node's cells, from "node" on."""
    number = {node: k for k, node in enumerate(root.with_descendants())}
    for node, k in number.items():
        if not node.children:
            yield k, _NO_CHILD, _NO_CHILD, None, None, node.value
            continue
        column = int(node.move["variable"])
        rule = _rule(binner.columns[column], bins_on_the_left(node.move))
        left, right = (number[child] for child in node.children)
        yield k, left, right, binner.labels.shown[column], rule, np.nan


def _rule(bins: ColumnBins, is_left: Mask) -> str:
    parts = []
    if isinstance(bins, LevelBins):
        names = [name for name, code in zip(bins.names, bins.bins, strict=True) if is_left[code]]
        parts += [f"in {names}"] if names else []
    elif highest := int(np.flatnonzero(is_left).max(initial=0)):
        parts.append(
            f"<= {bins.written(np.r_[bins.edges, np.inf][min(highest - 1, len(bins.edges))])}"
        )
    # If training had no missing value, a new one takes known values in turn, and no side.
    if is_left[0] and (bins.shares is None or bins.shares[0] > 0):
        parts.append("missing")
    return " or ".join(parts) or "in []"
