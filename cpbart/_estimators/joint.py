"""The estimator of several responses."""

from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from cpbart._data.response import formats_of, read_responses
from cpbart._estimators.base import MarginalCPBART
from cpbart._predictive.joint import JointPredictive
from cpbart._predictive.paths import JointRows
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
        For each response. By default ``[Linear()]``, on up to 500 columns; pass ``[]`` for the
        trees alone.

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
        table, y, sample_weight = self._training_data(X, y, sample_weight)
        self._refuse_other_copulas("several responses")
        names, Y = read_responses(y)
        if len(Y) != table.n_rows:
            raise ValueError(f"X has {table.n_rows:,} rows and y has {len(Y):,}.")
        _check_responses(Y, names)
        is_list = isinstance(self.marginal, list | tuple)
        marginals = self.marginal if is_list else [self.marginal] * len(names)
        if len(marginals) != len(names):
            raise ValueError(f"marginal has {len(marginals)} entries for {len(names)} responses.")
        responses = [
            replace(Response.with_missing(column), name=name, format=written)
            for name, column, written in zip(names, Y.T, formats_of(y), strict=True)
        ]
        return self._adopt(self._fit(table, responses, marginals, sample_weight, "correlated"))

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
        responses = [fit.at(rows, "full", self.n_jobs) for fit in fitted.responses]
        correlations = fitted.models[0].posterior.records["correlation"]
        correlations = correlations.reshape(-1, *correlations.shape[2:])
        unknown = np.full((len(rows), len(responses)), np.nan)
        return JointPredictive(JointRows(responses, correlations, unknown))

    def predict(self, X: Foreign, *, quantiles: ArrayLike | None = None) -> Floats:
        """The predictive means. A pipeline passes the keyword on.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            A Dask frame gives a lazy Dask array.
        quantiles : float or array-like of shape (n_levels,), optional
            Give these quantiles of each response, in place of its mean.

        Returns
        -------
        ndarray of shape (n_rows, k), or (n_rows, k, n_levels) for a list of quantiles
        """
        shape = (0, len(self._model.responses))
        if quantiles is None:
            return self._over_rows(X, _means, np.empty(shape))
        levels = checks.quantile_levels(quantiles)
        return self._over_rows(
            X, partial(_quantiles, levels=levels), np.empty((*shape, *levels.shape))
        )

    def _log_likelihoods(self, X: Foreign, y: Foreign) -> Floats:
        return self.predict_dist(X).draws.logpdf(y)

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

        fits = self._model.responses
        Y = read_responses(y, [own.name for own in fits], [own.format for own in fits])[1]
        weights = checks.sample_weights(sample_weight, len(Y))
        predicted = np.asarray(self.predict(X))  # which computes those of a Dask frame
        if len(Y) != len(predicted):
            raise ValueError(f"X has {len(predicted):,} rows and y has {len(Y):,}.")
        scores = []
        for k, (column, means) in enumerate(zip(Y.T, predicted.T, strict=True)):
            known = ~np.isnan(column)
            if not known.any():
                raise ValueError(f"No row of y has response {fits[k].name or k!r}.")
            own = None if weights is None else weights[known]
            scores.append(r2_score(column[known], means[known], sample_weight=own))
        return float(np.mean(scores))

    @property
    def marginals_(self) -> list[Marginal]:
        """Copies of the fitted marginals."""
        return [self._marginal(k) for k in range(len(self._model.responses))]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        tags.target_tags.single_output = False
        return tags


def _means(model: JointCPBART, X: Foreign) -> Floats:
    return model.predict_dist(X).mean()


def _quantiles(model: JointCPBART, X: Foreign, levels: Floats) -> Floats:
    marginals = model.predict_dist(X).marginals
    return np.stack([own.ppf(levels[..., None]).T for own in marginals], axis=1)


def _have_one_order(first: Floats, second: Floats) -> bool:
    """Whether each is a rising or a falling function of the other, where both are known."""
    # The first rows alone tell almost every pair apart.
    for n_rows in (100, len(first)):
        a, b = first[:n_rows], second[:n_rows]
        is_known = ~np.isnan(a + b)
        order = np.argsort(a[is_known])
        steps, others = (np.sign(np.diff(own[is_known][order])) for own in (a, b))
        if not (np.array_equal(steps, others) or np.array_equal(steps, -others)):
            return False
    return len(order) >= 20 and bool(steps.any())


def _check_responses(Y: Floats, names: list[str | None]) -> None:
    labels = [f"response {k if name is None else name!r} of y" for k, name in enumerate(names)]
    is_known = ~np.isnan(Y)
    for j, label in enumerate(labels):
        if not is_known[:, j].any():
            raise ValueError(f"The {label} has no known value.")
        checks.response(Y[is_known[:, j], j], f"The {label}")
    for i, j in combinations(range(len(labels)), 2):
        if _have_one_order(Y[:, i], Y[:, j]):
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
