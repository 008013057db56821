"""The classifier: binary and ordered classes are atoms of one response, and others compete."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.base import ClassifierMixin
from sklearn.frozen import FrozenEstimator

from cpbart._data.classes import class_factors, positions_among, read_classes, sorted_order
from cpbart._data.response import name_of
from cpbart._data.rows import Rows
from cpbart._estimators.base import BaseCPBART
from cpbart._forest.priors import TreePrior
from cpbart._model.classes import class_draws, competing_draws
from cpbart._predictive.classes import offsets_for
from cpbart._predictive.distribution import Predictive
from cpbart._response.response import Response
from cpbart._utils import checks
from cpbart._utils.public import public
from cpbart._utils.types import Floats, Foreign, Saved, Seed
from cpbart.copulas import Copula, Stack
from cpbart.marginals._auto import on_atoms
from cpbart.terms import Term

_MAX_UNORDERED = 100


@public("cpbart")
class CPBARTClassifier(ClassifierMixin, BaseCPBART):
    """Predicts the probability of each class, with bands.

    Two classes, or those of an ordered categorical, are the atoms of one response. Unordered
    classes each have their own trees, and the one with the largest latent utility wins. The
    arguments are those of `CPBART` without ``marginal``, but for the ones below.

    Parameters
    ----------
    copula : str, Copula or Stack, default="gaussian"
        With more than two unordered classes, only "gaussian".
    terms : list of Term, optional
        By default ``[Linear()]``, on up to 500 columns; pass ``[]`` for the trees alone.
    class_weight : dict or "balanced", optional
        A factor on the weight of each class's rows, by label; "balanced" makes the classes weigh
        the same. The probabilities are then those of a population with the reweighted shares.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        Sorted as scikit-learn's scores expect, even if the classes have another order.

    Examples
    --------
    >>> labels = np.where(y > 0, "high", "low")
    >>> model = CPBARTClassifier(n_burn=50, n_draws=20, random_state=0).fit(X, labels)
    >>> print(model.classes_, model.predict_proba(X[:5]).shape)
    ['high' 'low'] (5, 2)
    """

    _kind = "CPBARTClassifier"
    class_weight: Mapping[Foreign, float] | str | None

    def __init__(
        self,
        *,
        copula: str | Copula | Stack = "gaussian",
        link: str = "auto",
        terms: Sequence[Term] | None = None,
        n_trees: int = 75,
        n_burn: int = 1000,
        n_draws: int = 1000,
        n_chains: int = 4,
        thin: int = 1,
        tree_prior: str = TreePrior.tree_prior,
        alpha: float | None = None,
        beta: float = TreePrior.beta,
        max_depth: int = TreePrior.max_depth,
        min_samples_leaf: int = TreePrior.min_samples_leaf,
        sparse: bool = False,
        a: float = 1.0,
        b: float | None = None,
        c: float | None = None,
        informed_moves: float | None = None,
        weighting: str = "auto",
        n_jobs: int | None = None,
        random_state: Seed = None,
        progress: bool | str = "auto",
        class_weight: Mapping[Foreign, float] | str | None = None,
    ) -> None:
        self._keep_arguments(locals())

    def fit(self, X: Foreign, y: Foreign, sample_weight: ArrayLike | None = None) -> Self:
        """Run the chains.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
        y : array-like of shape (n_rows,)
            Labels of any type; fractions must be a categorical. An ordered categorical is ordinal.
        sample_weight : array-like of shape (n_rows,), optional

        Returns
        -------
        self
        """
        table, y, sample_weight = self._training_data(X, y, sample_weight)
        classes, codes, is_ordered = read_classes(y, table.n_rows)
        weights = checks.sample_weights(sample_weight, table.n_rows)
        sizes = np.bincount(codes, weights, len(classes)).astype(float)
        tilts: Floats | None = None
        if self.class_weight is not None:
            factors = class_factors(self.class_weight, classes, sizes)
            sizes = sizes * factors
            tilts = factors[codes]
            if not factors.all():  # a row of no weight is no row
                checks.warn(
                    f"class_weight is 0 for {classes[factors == 0].tolist()}, so classes_ and "
                    "predict_proba leave that out. To keep a class, give it a small weight."
                )
                weights = np.where(tilts > 0, 1.0 if weights is None else weights, 0.0)
        codes = np.cumsum(sizes > 0)[codes] - 1
        classes = classes[sizes > 0]
        shares = sizes[sizes > 0] / sizes.sum()
        if len(classes) < 2:
            raise ValueError(
                f"y has one class only, {classes.tolist()[0]!r}; two classes are needed."
            )

        if is_ordered or len(classes) == 2:
            response = replace(Response.exact(codes.astype(float)), name=name_of(y))
            marginal = FrozenEstimator(on_atoms(shares))
            fitted = self._fit(table, [response], [marginal], weights, "alone", tilts)
        else:
            self._refuse_other_copulas("more than two unordered classes")
            utilities, offsets = _utilities(classes, codes), offsets_for(shares).tolist()
            marginals = [stats.norm() for _ in classes]
            fitted = self._fit(table, utilities, marginals, weights, "competing", tilts, offsets)
        return self._adopt(replace(fitted, classes=classes))

    def __setstate__(self, state: Saved) -> None:
        self.class_weight = None  # which an older pickle lacks
        super().__setstate__(state)

    @property
    def classes_(self) -> np.ndarray:
        """The labels, in the order of the columns of `predict_proba`."""
        return self._classes[sorted_order(self._classes)]

    @property
    def _classes(self) -> np.ndarray:
        assert self._model.classes is not None
        return self._model.classes

    def predict_proba(self, X: Foreign) -> Floats:
        """The probability of each class. That of unordered classes is from about 400 of the draws.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            A Dask frame gives a lazy Dask array.

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
        """
        empty = np.empty((0, len(self._classes)))
        return self._over_rows(X, CPBARTClassifier._probabilities, empty)

    def predict_log_proba(self, X: Foreign) -> Floats:
        """The log of `predict_proba`.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            A Dask frame gives a lazy Dask array.

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
        """
        return self._over_rows(X, _log_probabilities, np.empty((0, len(self._classes))))

    def score(self, X: Foreign, y: Foreign, sample_weight: ArrayLike | None = None) -> float:
        """The share of rows whose class is the likeliest one.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
        y : array-like of shape (n_rows,)
        sample_weight : array-like of shape (n_rows,), optional

        Returns
        -------
        float
        """
        likeliest = np.asarray(self.predict_proba(X)).argmax(axis=1)
        is_right = likeliest == positions_among(self.classes_, y, len(likeliest))
        weights = checks.sample_weights(sample_weight, len(is_right))
        return float(np.average(is_right, weights=weights))

    def predict(self, X: Foreign) -> np.ndarray:
        """The likeliest class.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            A Dask frame gives a lazy Dask array.

        Returns
        -------
        ndarray of shape (n_rows,)
        """
        return self._over_rows(X, _likeliest, self._classes[:0])

    def predict_proba_band(self, X: Foreign, level: float = 0.95) -> tuple[Floats, Floats]:
        """A posterior interval for the probability of each class.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
        level : float, default=0.95

        Returns
        -------
        low, high : ndarray of shape (n_rows, n_classes)
        """
        tail = (1 - checks.number(level, "level", 0, 1)) / 2
        rows = self._new_rows(X)
        if (blocks := class_draws(self._model, rows)) is None:
            ends = np.swapaxes(self._predictive(rows).density_band(self._codes(), level), 1, 2)
        else:
            ends = np.hstack([np.quantile(own, [tail, 1 - tail], axis=0) for own in blocks])
        low, high = ends[:, :, sorted_order(self._classes)]
        return low, high

    def _probabilities(self, X: Foreign) -> Floats:
        rows = self._new_rows(X)
        if self._model.coupling == "alone":
            probabilities = self._predictive(rows).pmf(self._codes()).T
            probabilities = probabilities / probabilities.sum(axis=1, keepdims=True)
        else:
            probabilities = np.concatenate(
                [own.mean(axis=0) for own in competing_draws(self._model.responses, rows)]
            )
        return probabilities[:, sorted_order(self._classes)]

    def _log_likelihoods(self, X: Foreign, y: Foreign) -> Floats:
        rows = self._new_rows(X)
        codes = positions_among(self._classes, y, len(rows))
        if codes.min() < 0:
            row = codes.argmin()
            raise ValueError(
                f"y holds {np.asarray(y, object).ravel()[row]!r} at row {row}, a class that fit "
                "did not see or that had no weight. Leave out its rows."
            )
        if self._model.coupling == "alone":
            return self._predictive(rows).draws.logpdf(codes)
        logs = []
        for block in competing_draws(self._model.responses, rows, step=1):
            own, codes = np.split(codes, [block.shape[1]])
            logs.append(np.log(block[:, np.arange(len(own)), own]))
        return np.concatenate(logs, axis=1)

    def _codes(self) -> Floats:
        return np.arange(len(self._classes), dtype=float)[:, None]

    def _predictive(self, rows: Rows) -> Predictive:
        return Predictive(self._model.responses[0].at(rows, "full", self.n_jobs))


def _likeliest(model: CPBARTClassifier, X: Foreign) -> np.ndarray:
    return model.classes_[model.predict_proba(X).argmax(axis=1)]


def _log_probabilities(model: CPBARTClassifier, X: Foreign) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(model.predict_proba(X))


def _utilities(classes: np.ndarray, codes: np.ndarray) -> list[Response]:
    """For each class a latent response, whose sign at the start says if a row is its own."""
    if len(classes) > _MAX_UNORDERED:
        raise ValueError(
            f"y has {len(classes):,} classes, and the limit for unordered ones is {_MAX_UNORDERED}."
        )
    return [
        Response(np.where(codes == k, 0, -np.inf), np.where(codes == k, np.inf, 0), name=str(label))
        for k, label in enumerate(classes)
    ]
