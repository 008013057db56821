"""The compiled forests, as a researcher sees them."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cpbart import _checks
from cpbart._binning import Binner
from cpbart._bins import Bins
from cpbart._checks import Floats
from cpbart._features import read_table
from cpbart._leaves import GammaForest, NormalForest
from cpbart._settings import MOST_TREES, TreeSettings
from cpbart.copulas._variance_prior import VariancePrior

NODE = np.dtype(
    [(field, "i4") for field in ("tree", "left", "right", "column", "leaf")]
    + [("value", "f8"), ("left_bins", "?", 256)]
)


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def _by_row(values: Any, name: str) -> Floats:
    if not (type(values) is np.ndarray and values.dtype == float):
        values = _checks.floats(values, name)
    if values.ndim != 1:
        raise ValueError(f"{name} must hold one number for each row; got shape {values.shape}.")
    return np.ascontiguousarray(values)


def _binned(X: Any) -> Bins:
    table = read_table(X)
    if not table.n_rows:
        raise ValueError("X has no rows.")
    binner, codes = Binner.fit(table, slice(None), None)
    return Bins(codes, binner.is_set)


def _arguments(bins: Bins, n_trees: int, rng: np.random.Generator, trees: TreeSettings) -> tuple:
    n_trees = _checks.whole_number(n_trees, "n_trees", 1, MOST_TREES)
    chances, informed = trees.split_chances(), trees.informed_share(bins.n_rows)
    return bins, n_trees, rng.bit_generator, chances, trees.min_samples_leaf, informed


class _Forest:
    _compiled: Any

    @classmethod
    def _around(cls, compiled: Any) -> Self:
        forest = cls.__new__(cls)
        forest._compiled = compiled
        return forest

    @property
    def fitted(self) -> Floats:
        """The sum of the trees at each row. Read-only, and a later sweep leaves it as it is."""
        return self._compiled.fitted

    @property
    def leaf_indices(self) -> np.ndarray:
        """The number of each row's leaf, by (tree, row). A read-only copy."""
        return _read_only(self._compiled.idle().leaf_index.copy())

    @property
    def nodes(self) -> np.ndarray:
        """One record for each node, the roots first. A read-only copy.

        The fields are ``tree``; ``left`` and ``right``, positions in this array; ``column``;
        ``left_bins``, which of the column's 256 bins go left, with bin 0 for a gap; and, for
        a leaf, its number ``leaf`` and its ``value``. A field that does not apply is -1 or 0.
        """
        source = self._compiled.idle().nodes
        splits, n_leaves, values = source.splits(), source.n_leaves(), source.leaves()[0]
        nodes = np.zeros(len(n_leaves) + 2 * len(splits), NODE)
        nodes["tree"] = np.r_[np.arange(len(n_leaves)), np.repeat(splits["tree"], 2)]
        nodes[["left", "right", "column", "leaf"]] = -1
        position = {(tree, 0): tree for tree in range(len(n_leaves))}
        for child, split in zip(range(len(n_leaves), len(nodes), 2), splits, strict=True):
            tree, left, right = (int(split[field]) for field in ("tree", "left", "right"))
            node = nodes[position[tree, left]]
            node["left"], node["right"], node["column"] = child, child + 1, split["variable"]
            if split["is_set"]:
                node["left_bins"] = np.unpackbits(split["levels"], bitorder="little")
            else:
                node["left_bins"][split["low"] : int(split["high"]) + 1] = True
            position[tree, left], position[tree, right] = child, child + 1
        leaves = [position[key] for key in sorted(position)]
        nodes["leaf"][leaves], nodes["value"][leaves] = [key[1] for key in sorted(position)], values
        return _read_only(nodes)


class MeanForest(_Forest):
    """A sum of trees with normal leaves. A chain has one; this makes one that stands alone.

    Parameters
    ----------
    X : table
    n_trees : int, default=75
    random_state : int, Generator or None
    """

    def __init__(self, X: Any, *, n_trees: int = 75, random_state: Any = None) -> None:
        rng = _checks.generator(random_state)
        self._compiled = self._plant(_binned(X), n_trees, rng, TreeSettings())

    @staticmethod
    def _plant(bins: Bins, n_trees: int, rng: np.random.Generator, trees: TreeSettings) -> Any:
        return NormalForest(*_arguments(bins, n_trees, rng, trees))

    def sweep(self, target: ArrayLike, c: float, weights: ArrayLike | None = None) -> None:
        """Move each tree and draw its leaves, for ``target ~ N(fitted, 1 / weights)``.

        Parameters
        ----------
        target : array of shape (n_rows,)
        c : float
            The prior variance of a leaf.
        weights : float or array of shape (n_rows,), optional
            Each row's precision, times its sample weight.
        """
        target = _by_row(target, "target")
        if weights is None or np.isscalar(weights):
            self._compiled.sweep(target, c, None, 1.0 if weights is None else weights)
        else:
            self._compiled.sweep(target, c, _by_row(weights, "weights"), 1.0)


class VarianceForest(_Forest):
    """A sum of trees for a log variance, with gamma precisions in the leaves.

    Parameters
    ----------
    X : table
    n_trees : int, default=20
    variance_spread : float, default=1.0
        The prior variance of the sum. Its prior mean is 0.
    random_state : int, Generator or None
    """

    def __init__(
        self, X: Any, *, n_trees: int = 20, variance_spread: float = 1.0, random_state: Any = None
    ) -> None:
        prior, rng = VariancePrior(n_trees, variance_spread), _checks.generator(random_state)
        self._compiled = self._plant(_binned(X), prior, rng, TreeSettings())

    @staticmethod
    def _plant(
        bins: Bins, prior: VariancePrior, rng: np.random.Generator, trees: TreeSettings
    ) -> Any:
        return GammaForest(*_arguments(bins, prior.n_trees, rng, trees), prior.shape, prior.rate)

    def sweep(self, target: ArrayLike, weights: ArrayLike | None = None) -> None:
        """Move each tree and draw its leaves, for ``target ~ N(0, exp(fitted))``.

        Parameters
        ----------
        target : array of shape (n_rows,)
        weights : array of shape (n_rows,), optional
            How many times each row counts.
        """
        weights = None if weights is None else _by_row(weights, "weights")
        self._compiled.sweep(_by_row(target, "target"), weights)
