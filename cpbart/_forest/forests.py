"""The compiled forests, as a researcher sees them."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from cpbart._data.binner import Binner
from cpbart._data.table import read_table
from cpbart._forest.compiled import new_mean_forest, new_variance_forest, node_records, values_at
from cpbart._forest.location import Location
from cpbart._forest.priors import MAX_TREES, TreePrior, VariancePrior
from cpbart._native.bins import Bins
from cpbart._native.leaves import FittedForest, GammaForest
from cpbart._utils import checks
from cpbart._utils.public import public
from cpbart._utils.types import Floats, Foreign, Seed


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def _by_row(values: ArrayLike, name: str) -> Floats:
    if not (type(values) is np.ndarray and values.dtype == float):
        values = checks.floats(values, name)
    if values.ndim != 1:
        raise ValueError(f"{name} must hold one number for each row; got shape {values.shape}.")
    return np.ascontiguousarray(values)


def _binned(X: Foreign) -> tuple[Bins, Binner]:
    table = read_table(X)
    if not table.n_rows:
        raise ValueError("X has no rows.")
    binner, rows = Binner.fit(table)
    return Bins(rows.codes, binner.is_set), binner


class _Forest:
    """What both kinds of forest let a researcher read."""

    _compiled: FittedForest
    _binner: Binner

    def predict(self, X: Foreign) -> Floats:
        """The sum of the trees as they are now, at new rows.

        Parameters
        ----------
        X : table of shape (n_new, n_columns)
            Like the training table. An unseen level or a first missing value is averaged over.

        Returns
        -------
        ndarray of shape (n_new,)
        """
        self._compiled.check_not_sweeping()
        return values_at(self._compiled, self._binner.encode(read_table(X)))

    @property
    def n_trees(self) -> int:
        """The number of trees."""
        return self._compiled.nodes.n_trees

    @property
    def fitted(self) -> Floats:
        """The sum of the trees, of shape (n_rows,). Read-only; a later sweep leaves it as it is."""
        return self._compiled.fitted

    @property
    def leaf_indices(self) -> np.ndarray:
        """The number of each row's leaf, of shape (n_trees, n_rows). A read-only copy."""
        self._compiled.check_not_sweeping()
        return _read_only(self._compiled.leaf_index.copy())

    @property
    def nodes(self) -> np.ndarray:
        """One record for each node, the roots first. A read-only copy.

        The fields are ``tree``; ``left`` and ``right``, positions in this array; ``column``;
        ``left_bins``, which of the column's 256 bins go left, with bin 0 for a missing value; and,
        for a leaf, its number ``leaf`` and its ``value``. A field that does not apply is -1 or 0.
        """
        self._compiled.check_not_sweeping()
        return _read_only(node_records(self._compiled))


@public("cpbart.copulas")
class MeanForest(_Forest):
    """A sum of trees with normal leaves. A chain has one; this makes one that stands alone.

    Parameters
    ----------
    X : table of shape (n_rows, n_columns)
    n_trees : int, default=75
    random_state : int, Generator or None

    Examples
    --------
    >>> X = np.arange(100.0)[:, None]
    >>> forest = MeanForest(X, n_trees=5, random_state=0)
    >>> for _ in range(50):
    ...     forest.sweep(3.0 * (X[:, 0] >= 50), c=1.0, weights=100.0)
    >>> print(forest.fitted[-1].round())
    3.0
    """

    def __init__(self, X: Foreign, *, n_trees: int = 75, random_state: Seed = None) -> None:
        rng = checks.generator(random_state)
        n_trees = checks.whole_number(n_trees, "n_trees", 1, MAX_TREES)
        bins, binner = _binned(X)
        self._show(Location(new_mean_forest(bins, n_trees, rng, TreePrior())), binner)

    def _show(self, location: Location, binner: Binner) -> Self:
        self._binner = binner
        self._location = location
        self._compiled = location.forest
        return self

    @property
    def fitted(self) -> Floats:
        """The sum of the trees, and in a chain of any terms, of shape (n_rows,). Read-only."""
        return self._location.fitted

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
        if weights is None:
            self._location.draw(target, c, None, 1.0)
        elif isinstance(weights, int | float | np.integer | np.floating):
            self._location.draw(target, c, None, float(weights))
        else:
            self._location.draw(target, c, _by_row(weights, "weights"), 1.0)

    def leaf_sums(self) -> tuple[int, float]:
        """All that the prior of ``c`` needs of the trees.

        Returns
        -------
        n_leaves : int
        squares : float
            The sum of the squared leaf values.
        """
        return self._compiled.leaf_sums()

    def rescale(self, factor: float) -> None:
        """Multiply every leaf value.

        Parameters
        ----------
        factor : float
        """
        self._location.rescale(checks.number(factor, "factor", 1e-6, 1e6))


@public("cpbart.copulas")
class VarianceForest(_Forest):
    """A sum of trees for a log variance, with gamma precisions in the leaves.

    Parameters
    ----------
    X : table of shape (n_rows, n_columns)
    n_trees : int, default=20
    variance_spread : float, default=1.0
        The prior variance of the sum. Its prior mean is 0.
    random_state : int, Generator or None

    Examples
    --------
    >>> X = np.arange(200.0)[:, None]
    >>> forest = VarianceForest(X, random_state=0)
    >>> for _ in range(50):
    ...     forest.sweep(np.where(X[:, 0] < 100, 0.3, 3.0))
    >>> print(forest.fitted[0] < 0 < forest.fitted[-1])
    True
    """

    _compiled: GammaForest

    def __init__(
        self,
        X: Foreign,
        *,
        n_trees: int = 20,
        variance_spread: float = 1.0,
        random_state: Seed = None,
    ) -> None:
        prior = VariancePrior(n_trees, variance_spread)
        rng = checks.generator(random_state)
        bins, binner = _binned(X)
        self._show(new_variance_forest(bins, prior, rng, TreePrior()), binner)

    def _show(self, compiled: GammaForest, binner: Binner) -> Self:
        self._binner = binner
        self._compiled = compiled
        return self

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


def view_of_location(location: Location, binner: Binner) -> MeanForest:
    return MeanForest.__new__(MeanForest)._show(location, binner)  # noqa: SLF001


def view_of_variance(forest: GammaForest, binner: Binner) -> VarianceForest:
    return VarianceForest.__new__(VarianceForest)._show(forest, binner)  # noqa: SLF001
