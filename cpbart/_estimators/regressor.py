"""The scikit-learn estimator: checks the input, runs the chains, hands out predictions."""

from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.exceptions import DataConversionWarning

from cpbart._data.response import check_against_table, format_of, name_of, read_numbers
from cpbart._data.table import Table, read_table
from cpbart._data.text import Format
from cpbart._estimators.base import MarginalCPBART
from cpbart._estimators.survival import concordance, survival_functions, survival_times
from cpbart._model.swapping import with_transport
from cpbart._predictive.distribution import Predictive
from cpbart._response.fitting import fit_transport, warn_of_undeclared_atoms
from cpbart._response.response import Response, flags_censoring, is_censored, read_censored
from cpbart._response.transport import Transport
from cpbart._utils import checks
from cpbart._utils.public import public
from cpbart._utils.types import Floats, Foreign
from cpbart.marginals import Marginal
from cpbart.marginals._by_row import depends_on_row
from cpbart.marginals._resolve import as_fitted


@public("cpbart")
class CPBART(RegressorMixin, MarginalCPBART):
    """Predicts the whole distribution of a response, by a BART copula process and a marginal.

    Parameters
    ----------
    marginal : {"auto", "kde", "empirical"}, Marginal or SciPy distribution, default="auto"
        The distribution of the response on its own. It is copied, then fitted, unless it is frozen.
        A `GLM` gives each row its own, with an exposure, an offset or a trend.
    copula : {"gaussian", "auto", "heteroscedastic", "student_t", "skew_normal"}, Copula or Stack
        How the response depends on the trees. The default is the paper's, "gaussian". The most
        accurate is "auto", which runs several models and weights them on held-out rows.
    link : {"auto", "copula", "learnt"}, default="auto"
        "learnt" estimates, during burn-in, the scale on which the noise is additive. "auto" is
        the copula's own link, unless the response is censored in a way that depends on a column,
        or the terms have a `Forest` or a `Monotone`. The models of ``copula="auto"`` set their own.
    terms : list of Term, optional
        What is added to the trees: `Groups`, `Linear`, `Smooth`, `Forest`, `Monotone`, or a term
        of your own. By default nothing, or ``[Linear()]`` for a censored response on up to 500
        columns.
    n_trees : int, default=75
    n_burn : int, default=1000
        Sweeps that each chain discards.
    n_draws : int, default=1000
        Draws that each chain keeps.
    n_chains : int, default=4
    thin : int, default=1
        Sweeps for each kept draw.
    tree_prior : {"chipman", "geometric"}, default="chipman"
        A node at depth ``d`` splits with probability ``alpha (1 + d)^-beta``, or ``alpha^(d + 1)``.
    alpha : float, optional
        By default 0.95 for "chipman" and 0.45 for "geometric".
    beta : float, default=0.7
    max_depth : int, default=63
    min_samples_leaf : int, default=1
    sparse : bool, default=False
        Put Linero's Dirichlet prior on the split variables: for wide tables.
    a : float, default=1.0
    b : float, optional
        The leaf variance ``c`` has an inverse gamma prior with shape ``a`` and scale ``b``,
        by default ``0.03 / n_trees``, or ``0.1 / n_trees`` beside terms. The paper's
        ``18 / (7 n_trees)`` makes the intervals too narrow where the columns say little.
    c : float, optional
        Hold the leaf variance at this value.
    informed_moves : float, optional
        The share of tree moves that weigh every cut of a variable before choosing one. It
        changes how fast the chains mix, and not the posterior. By default a quarter, and
        half from 10,000 rows.
    weighting : {"auto", "counts", "relative"}, default="auto"
        "counts" takes every row and every weight literally. "relative" scales the weights to
        their effective sample size. "auto" does that too, unless they are the counts of a
        frequency table, and merges exact copies that the trees could isolate.
    n_jobs : int, optional
        The most cores to use; -1 for all. None follows joblib's active configuration, and
        otherwise uses as many as pay.
    random_state : int, Generator, RandomState or None
        For one version and one instruction set, a seed alone decides the result.
    progress : {"auto", True, False}, default="auto"
        "auto" shows a bar in a terminal or a notebook, once a fit has taken two seconds.

    Attributes
    ----------
    marginal_ : Marginal
        The fitted marginal.
    posterior_ : dict of ndarray
        Draws by (chain, draw): "c", "log_likelihood", and what the copula and the terms record.
    feature_importances_ : ndarray of shape (n_columns,)
        Each column's share of the movement of the predictions, in location and in spread.
        They are all 0 if no column beats chance.
    columns_ : dict of list
        How each column was read. It prints as a table.
    models_ : dict of list
        The models that were run, with their weights. It prints as a table.
    unique_times_ : ndarray
        The times of `predict_survival_function`.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if the columns had names.

    Examples
    --------
    >>> model = CPBART(n_burn=200, n_draws=100, random_state=0).fit(X, y)
    >>> model.predict_quantiles(X[:5], [0.1, 0.9]).shape
    (5, 2)
    """

    _kind = "CPBART"

    def fit(self, X: Foreign, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the marginal, then run the chains.

        Parameters
        ----------
        X : array, or pandas, Polars, Arrow or Dask table, of shape (n_rows, n_columns)
            It may hold missing values, text, categories, booleans, dates and durations.
        y : array-like of shape (n_rows,)
            Numbers; or censored ones, from `censored` or as scikit-survival's structured array.
        sample_weight : array-like of shape (n_rows,), optional
            How much each row counts, on any scale; 0 is no row. See ``weighting``.

        Returns
        -------
        self
        """
        table, y, sample_weight = self._training_data(X, y, sample_weight)
        response = _one_response(y, table)
        if is_censored(y) and flags_censoring(np.asarray(y)):
            checks.warn(
                "The flag in y is named 'censored', so True is read as censored. scikit-survival "
                "would read it as an event. To be plain, give a flag that is named 'event'."
            )
        response = replace(response, name=name_of(y), format=format_of(y))
        return self._adopt(self._fit(table, [response], [self.marginal], sample_weight, "alone"))

    def predict_dist(self, X: Foreign, method: str = "full") -> Predictive:
        """The predictive distribution of each row.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            With the columns that `fit` saw. Named ones may come in any order.
        method : {"full", "plugin"}, default="full"
            The mixture over all draws, or one distribution at the posterior means.

        Returns
        -------
        Predictive
        """
        checks.one_of(method, "method", ["full", "plugin"])
        return Predictive(self._model.responses[0].at(self._new_rows(X), method, self.n_jobs))

    def predict(
        self, X: Foreign, *, quantiles: ArrayLike | None = None, return_std: bool = False
    ) -> Foreign:
        """The predictive mean of each row. A pipeline passes the keywords on.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            A Dask frame gives lazy Dask arrays.
        quantiles : float or array-like of shape (k,), optional
            Give these quantiles in place of the mean, as `predict_quantiles` does.
        return_std : bool, default=False
            Also give the predictive standard deviation.

        Returns
        -------
        ndarray of shape (n_rows,), or (n_rows, k) for quantiles
            With ``return_std``, a pair of that and the standard deviations.
        """
        if checks.one_of(return_std, "return_std", [False, True]):
            return self.predict(X, quantiles=quantiles), self._over_rows(X, _std, np.empty(0))
        if quantiles is not None:
            return self.predict_quantiles(X, quantiles)
        return self._over_rows(X, _mean, np.empty(0))

    def predict_quantiles(self, X: Foreign, quantiles: ArrayLike) -> Floats:
        """Predictive quantiles of each row. They never cross.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            A Dask frame gives a lazy Dask array.
        quantiles : float or array-like of shape (k,)
            Levels from 0 to 1.

        Returns
        -------
        ndarray of shape (n_rows, k), or (n_rows,) for a single number
        """
        levels = checks.quantile_levels(quantiles)
        return self._over_rows(X, partial(_quantiles, levels=levels), np.empty((0, *levels.shape)))

    def predict_survival_function(self, X: Foreign, return_array: bool = False) -> np.ndarray:
        """Each row's probability of a response above a time, as scikit-survival asks for it.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
        return_array : bool, default=False
            Give the probabilities at ``unique_times_``, a grid of at most 200, and not functions.

        Returns
        -------
        ndarray of shape (n_rows,), or (n_rows, n_times)
            Functions that take any times. Each has ``unique_times_`` as ``x``, and its values
            there as ``y``.
        """
        dist = self.predict_dist(X)
        if checks.one_of(return_array, "return_array", [False, True]):
            return dist.sf(self.unique_times_[:, None]).T
        return survival_functions(dist, self.unique_times_)

    def score(self, X: Foreign, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The R² of the predictive means; for censored rows, the concordance. Higher is better.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
        y : array-like of shape (n_rows,)
        sample_weight : array-like of shape (n_rows,), optional

        Returns
        -------
        float
        """
        if is_censored(y):
            response = _one_response(y, read_table(X))
            weights = checks.sample_weights(sample_weight, len(response))
            return concordance(response, self.predict_dist(X), weights)
        from sklearn.metrics import r2_score

        means = np.asarray(self.predict(X))  # which computes those of a Dask frame
        values = read_numbers(y, self._model.responses[0].format)
        return float(r2_score(values, means, sample_weight=sample_weight))

    def with_marginal(self, marginal: Foreign, y: ArrayLike | None = None) -> Self:
        """A new model with the same draws and another marginal. This one is left as it is.

        Each row keeps the place that its covariates give it among the responses, and the new
        marginal says what response stands at that place. Neither marginal may depend on the row.

        Parameters
        ----------
        marginal : {"auto", "kde", "empirical"}, Marginal or SciPy distribution
        y : array-like of shape (n_values,), optional
            Responses to fit it to. A marginal that is frozen or already fitted needs none.

        Returns
        -------
        CPBART
        """
        fitted = self._model
        fit = fitted.responses[0]
        if fit.transport.depends_on_row or depends_on_row(marginal):
            raise ValueError(
                "with_marginal cannot swap to or from a marginal that depends on the row, such as "
                "GLM: the trees have learnt only what their own marginal left. Fit again."
            )
        written = fit.format
        if y is None:
            old = fit.transport
            transport = Transport(as_fitted(marginal), old.n_rows, excluded=old.excluded)
            warn_of_undeclared_atoms(transport)
        else:
            written = replace(written, unit=None, was_text=False)  # it may be in another unit
            response = _response(y, None, written).as_its_ties_show()
            transport = fit_transport(marginal, response, None, None)
        transport.check_rises()
        fit = with_transport(fit, transport, was_censored=fitted.censoring is not None)
        fit = replace(fit, name=name_of(y) or fit.name, format=written)
        swapped = self._with_fit(replace(fitted, responses=[fit]))
        swapped.marginal = marginal
        return swapped

    def _log_likelihoods(self, X: Foreign, y: Foreign) -> Floats:
        response = _one_response(y, read_table(X), self._model.responses[0].format)
        return self.predict_dist(X).draws.logpdf(y if is_censored(y) else response.low)

    @property
    def unique_times_(self) -> Floats:
        """The times of `predict_survival_function`: quantiles of the marginal."""
        return survival_times(self._model.responses[0].transport)

    @property
    def marginal_(self) -> Marginal:
        """A copy of the fitted marginal."""
        return self._marginal(0)


def _mean(model: CPBART, X: Foreign) -> Floats:
    return model.predict_dist(X).mean()


def _std(model: CPBART, X: Foreign) -> Floats:
    return model.predict_dist(X).std()


def _quantiles(model: CPBART, X: Foreign, levels: Floats) -> Floats:
    return model.predict_dist(X).ppf(levels[..., None]).T


def _one_response(y: Foreign, table: Table, known: Format | None = None) -> Response:
    response = _response(y, table, known)
    if len(response) != table.n_rows:
        raise ValueError(
            f"X has {table.n_rows:,} rows and y has {len(response):,}: they are inconsistent."
        )
    return response


def _response(y: Foreign, table: Table | None, known: Format | None) -> Response:
    if y is None:
        raise ValueError("CPBART requires y to be passed, but the target y is None.")
    if is_censored(y):
        return read_censored(y)
    y = read_numbers(y, known)
    if y.shape[1:] == (2,):
        raise ValueError(
            f"y should be a 1d array; got shape {y.shape}. If its columns are an event and a time, "
            "pass cpbart.censored(time, np.where(event, time, np.inf)). For two responses, use "
            "JointCPBART."
        )
    if y.shape[1:] == (1,):
        message = "A column-vector y was passed when a 1d array was expected; it is read as one."
        checks.warn(message, DataConversionWarning)
        y = y[:, 0]
    if table is not None and y.shape == (table.n_rows,):
        check_against_table(y, table)
    return Response.exact(checks.response(y))
