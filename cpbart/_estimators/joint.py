"""The estimator of several responses."""

from itertools import combinations
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from cpbart._data.response import read_responses
from cpbart._estimators.base import MarginalCPBART
from cpbart._model.fitting import Target
from cpbart._predictive.joint import JointPredictive
from cpbart._response.response import Response
from cpbart._utils import checks
from cpbart._utils.public import public
from cpbart._utils.types import Floats, Foreign
from cpbart.marginals import Marginal

# Of a sum of standardised responses. Rounding them to a thirtieth of their spread leaves this much.
_ROUNDING_VARIANCE = 1e-4


@public("cpbart")
class JointCPBART(RegressorMixin, MarginalCPBART):
    """Predicts the joint distribution of several responses.

    Each response has its own marginal and its own trees, and their noise is normal with a
    correlation that is learnt. The arguments are those of `CPBART`, but for the ones below.

    Parameters
    ----------
    marginal : marginal, or a list with one for each response, default="auto"
    copula : "gaussian"
        Another copula is refused, and so is a learnt link.
    terms : list of Term, optional
        For each response. By default ``[Linear()]``; pass ``[]`` for the trees alone.

    Attributes
    ----------
    marginals_ : list of Marginal
    posterior_ : dict of ndarray
        ``"correlation"`` has shape (chain, draw, k, k). What each response has of its own, such
        as ``"c"``, has the responses on its last axis.

    Examples
    --------
    >>> Y = np.c_[y, y + np.sin(9 * y)]
    >>> joint = JointCPBART(n_burn=50, n_draws=20, random_state=0).fit(X, Y)
    >>> joint.predict(X[:5]).shape, joint.posterior_["correlation"].shape
    ((5, 2), (4, 20, 2, 2))
    """

    _kind = "JointCPBART"

    def fit(self, X: Foreign, y: Foreign, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the marginals, then run the chains.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
        y : table of shape (n_rows, k)
            The responses, of any kinds. NaN is a missing entry.
        sample_weight : array-like of shape (n_rows,), optional

        Returns
        -------
        self
        """
        table = self._training_table(X)
        self._refuse_other_copulas("several responses")
        names, Y = read_responses(y)
        if len(Y) != table.n_rows:
            raise ValueError(f"X has {table.n_rows:,} rows and y has {len(Y):,}.")
        _check_responses(Y, names)
        is_list = isinstance(self.marginal, list | tuple)
        marginals = self.marginal if is_list else [self.marginal] * len(names)
        if len(marginals) != len(names):
            raise ValueError(f"marginal has {len(marginals)} entries for {len(names)} responses.")
        targets = [
            Target(name, Response.with_gaps(column), marginal)
            for name, column, marginal in zip(names, Y.T, marginals, strict=True)
        ]
        return self._adopt(self._fit(table, targets, sample_weight, "correlated", has_trend=True))

    def predict_dist(self, X: Foreign) -> JointPredictive:
        """The joint predictive distribution of each row.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)

        Returns
        -------
        JointPredictive
        """
        fitted = self._model
        rows = self._new_rows(X)
        sources = [fitted.source(k, rows) for k in range(len(fitted.outputs))]
        correlations = fitted.runs[0].posterior.records["correlation"]
        return JointPredictive(
            sources, correlations.reshape(-1, len(sources), len(sources)), self.n_jobs
        )

    def predict(self, X: Foreign) -> Floats:
        """The predictive means.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            A Dask frame gives a lazy Dask array.

        Returns
        -------
        ndarray of shape (n_rows, k)
        """
        return self._over_rows(X, _means, np.empty((0, len(self._model.outputs))))

    def score(self, X: Foreign, y: Foreign, sample_weight: ArrayLike | None = None) -> float:
        """The mean over the responses of the R² of their means, leaving missing entries out.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
        y : table of shape (n_rows, k)
        sample_weight : array-like of shape (n_rows,), optional

        Returns
        -------
        float
        """
        from sklearn.metrics import r2_score

        Y = read_responses(y, [output.name for output in self._model.outputs])[1]
        weights = checks.sample_weights(sample_weight, len(Y))
        scores = []
        for column, means in zip(Y.T, self.predict(X).T, strict=True):
            known = ~np.isnan(column)
            own = None if weights is None else weights[known]
            scores.append(r2_score(column[known], means[known], sample_weight=own))
        return float(np.mean(scores))

    @property
    def marginals_(self) -> list[Marginal]:
        """Copies of the fitted marginals."""
        return [self._marginal(k) for k in range(len(self._model.outputs))]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        tags.target_tags.single_output = False
        return tags


def _means(model: JointCPBART, X: Foreign) -> Floats:
    return model.predict_dist(X).mean()


def _check_responses(Y: Floats, names: list[str | None]) -> None:
    labels = [f"response {k if name is None else name!r} of y" for k, name in enumerate(names)]
    is_known = ~np.isnan(Y)
    for j, label in enumerate(labels):
        checks.response(Y[is_known[:, j], j], f"The {label}")
    for i, j in combinations(range(len(labels)), 2):
        first, second = Y[is_known[:, i] & is_known[:, j]][:, [i, j]].T
        ranks = stats.rankdata(first)
        has_same_order = any((ranks == stats.rankdata(sign * second)).all() for sign in (1, -1))
        if len(first) >= 20 and np.ptp(first) and has_same_order:
            raise ValueError(
                f"The {labels[j]} is a copy or a rescaling of the {labels[i]}, so they have no "
                "joint density. Drop one of them."
            )
    _warn_of_a_total(Y[is_known.all(axis=1)], labels)


def _warn_of_a_total(Y: Floats, labels: list[str]) -> None:
    """The marginals bend a sum, so normal noise cannot hold it, and the trees are misled."""
    n_rows, n_responses = Y.shape
    if n_responses < 3 or n_rows < 5 * n_responses or not np.ptp(Y, axis=0).all():
        return
    variances, directions = np.linalg.eigh(np.corrcoef(Y / np.abs(Y).max(axis=0), rowvar=False))
    if variances[0] < _ROUNDING_VARIANCE:
        checks.warn(
            f"The {labels[np.abs(directions[:, 0]).argmax()]} is a weighted sum of the others, as "
            "a total is, which spoils the fit of them all. Drop it, and work it out from samples "
            "of the rest."
        )
