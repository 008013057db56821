"""The scikit-learn estimator: checks the input, runs the chains, hands out predictions."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning, DataConversionWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from cpbart._data.table import is_partitioned, read_table
from cpbart._forest.priors import TreeSettings
from cpbart._io import files, pickles
from cpbart._model.diagnostics import Diagnostics, diagnose, to_dataset, unfinished_burn_in
from cpbart._model.fitted import Fitted, ModelAtRows
from cpbart._model.fitting import fit_model
from cpbart._predictive.distribution import Predictive
from cpbart._response.response import Response
from cpbart._sampler.runner import Runner
from cpbart._sampler.settings import MAX_SWEEPS, Settings
from cpbart._utils import checks, parallel
from cpbart._utils.public import public
from cpbart._utils.types import Floats, Foreign, Seed, State
from cpbart.copulas import Copula
from cpbart.copulas._resolve import copy_of
from cpbart.marginals import Marginal


@public("cpbart")
class CPBART(RegressorMixin, BaseEstimator):
    """Predicts the whole distribution of a response, by a BART copula process and a marginal.

    Parameters
    ----------
    marginal : {"auto", "kde", "empirical"}, Marginal or SciPy distribution, default="auto"
        The law of the response on its own. It is copied, then fitted.
    copula : {"gaussian", "heteroscedastic", "student_t", "skew_normal"} or Copula
        How the response depends on the trees. The default is the paper's, "gaussian".
    n_trees : int, default=75
    n_burn : int, default=1000
        Sweeps that each chain discards.
    n_draws : int, default=1000
        Draws that each chain keeps.
    n_chains : int, default=4
    thin : int, default=1
        Sweeps for each kept draw.
    tree_prior : {"chipman", "geometric"}, default="chipman"
        A node at depth ``d`` splits with chance ``alpha (1 + d)^-beta``, or ``alpha^(d + 1)``.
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
        by default ``18 / (7 n_trees)``.
    c : float, optional
        Hold the leaf variance at this value.
    informed_moves : float, optional
        The share of tree moves that weigh every cut of a variable before choosing one. It
        changes how fast the chains mix, and not the posterior. By default a quarter, and
        half from 10,000 rows.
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
        Draws by (chain, draw): "c", "log_likelihood", and what the copula records.
    feature_importances_ : ndarray of shape (n_features_in_,)
        Each column's share of the variation that the mean forest's splits explain.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if the columns had names.

    Examples
    --------
    >>> model = CPBART(n_burn=200, n_draws=100, random_state=0).fit(X, y)
    >>> model.predict_quantiles(X[:5], [0.1, 0.9]).shape
    (5, 2)
    """

    def __init__(
        self,
        *,
        marginal: Foreign = "auto",
        copula: str | Copula = "gaussian",
        n_trees: int = 75,
        n_burn: int = 1000,
        n_draws: int = 1000,
        n_chains: int = 4,
        thin: int = 1,
        tree_prior: str = TreeSettings.tree_prior,
        alpha: float | None = None,
        beta: float = TreeSettings.beta,
        max_depth: int = TreeSettings.max_depth,
        min_samples_leaf: int = TreeSettings.min_samples_leaf,
        sparse: bool = False,
        a: float = 1.0,
        b: float | None = None,
        c: float | None = None,
        informed_moves: float | None = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
        progress: bool | str = "auto",
    ) -> None:
        self.marginal = marginal
        self.copula = copula
        self.n_trees = n_trees
        self.n_burn = n_burn
        self.n_draws = n_draws
        self.n_chains = n_chains
        self.thin = thin
        self.tree_prior = tree_prior
        self.alpha = alpha
        self.beta = beta
        self.max_depth = max_depth
        self.min_samples_leaf = min_samples_leaf
        self.sparse = sparse
        self.a = a
        self.b = b
        self.c = c
        self.informed_moves = informed_moves
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.progress = progress

    def fit(self, X: Foreign, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the marginal, then run the chains.

        Parameters
        ----------
        X : array, or pandas, Polars or Arrow table, of shape (n_rows, n_columns)
            It may hold gaps, text, categories, booleans, dates and durations.
        y : array-like of shape (n_rows,)
        sample_weight : array-like of shape (n_rows,), optional
            How many times each row counts: 2 is the row twice, and 0 is no row.

        Returns
        -------
        self
        """
        settings = Settings.from_state(self.get_params(deep=False))
        runner = self._runner()
        copula = copy_of(self.copula)
        table = read_table(X)
        if not table.n_rows:
            raise ValueError("X has no rows, while a minimum of 1 is required.")
        response = _one_response(y, table.n_rows)
        weights = checks.sample_weights(sample_weight, table.n_rows)
        if weights is not None and weights[weights > 0].mean() < 0.1:
            checks.warn(
                f"sample_weight adds up to {weights.sum():.3g}, so the fit sees that many rows: a "
                "weight counts copies. Scale the weights to a mean of 1 if that is not meant."
            )
        fitted = fit_model(
            table,
            response,
            weights,
            marginal=self.marginal,
            copula=copula,
            settings=settings,
            random_state=self.random_state,
            runner=runner,
        )
        return self._adopt(fitted)

    def resume(self, n_draws: int = 1000) -> Self:
        """Continue every chain, with the draws that one longer run would have given.

        The settings are those of `fit`. If it is interrupted, the model stays as it was.

        Parameters
        ----------
        n_draws : int, default=1000
            More draws for each chain.

        Returns
        -------
        self
        """
        n_draws = checks.whole_number(n_draws, "n_draws", 1, MAX_SWEEPS)
        fitted = self._model
        return self._adopt(replace(fitted, run=fitted.run.resumed(n_draws, self._runner())))

    def predict_dist(self, X: Foreign, method: str = "full") -> Predictive:
        """The predictive distribution of each row.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            With the columns that `fit` saw. Named ones may come in any order.
        method : {"full", "plugin"}, default="full"
            The mixture over all draws, or one law at the posterior means.

        Returns
        -------
        Predictive
        """
        fitted = self._model
        table = read_table(X)
        checks.one_of(method, "method", ["full", "plugin"])
        parallel.check_n_jobs(self.n_jobs)
        # A frame may be one partition of many, which a filter can leave empty.
        if not table.n_rows and table.names is None:
            raise ValueError("X has no rows.")
        return Predictive(ModelAtRows(fitted, fitted.binner.encode(table)), method, self.n_jobs)

    def predict(self, X: Foreign) -> Floats:
        """The predictive mean of each row.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            A Dask frame gives a lazy Dask array.

        Returns
        -------
        ndarray of shape (n_rows,)
        """
        if is_partitioned(X):
            return self._over_partitions(X, self.predict, np.empty(0))
        return self.predict_dist(X).mean()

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
        levels = checks.levels(quantiles, "quantiles")
        if levels.ndim > 1 or not levels.size:
            raise ValueError(f"quantiles must be a list of levels; got shape {levels.shape}.")
        if is_partitioned(X):
            return self._over_partitions(
                X, self.predict_quantiles, np.empty((0, *levels.shape)), levels
            )
        return self.predict_dist(X).ppf(levels[..., None]).T

    def diagnostics(self) -> Diagnostics:
        """R-hat, effective sample sizes and acceptance rates, which print with advice.

        Returns
        -------
        Diagnostics
        """
        return diagnose(self._model.run)

    def to_arviz(self) -> Foreign:
        """The draws for ArviZ: those of ``posterior_``, and a sample of fitted values.

        Returns
        -------
        xarray.Dataset
            With dimensions ``chain`` and ``draw``. ArviZ 0.x and 1.x both take it.
        """
        return to_dataset(self._model.run)

    def save(self, path: str | PathLike[str], *, training_data: bool = False) -> None:
        """Write the model to one file that holds no code, replacing any file there at once.

        Parameters
        ----------
        path : str or path
        training_data : bool, default=False
            Also write the binned training table, which `resume` needs.
        """
        checks.one_of(training_data, "training_data", [False, True])
        files.save(path, self.get_params(deep=False), self._model, training_data)

    @classmethod
    def load(
        cls, path: str | PathLike[str], *, marginal: Foreign = None, copula: Foreign = None
    ) -> Self:
        """Read a model that `save` wrote. No code in the file is run.

        Parameters
        ----------
        path : str or path
        marginal : Marginal, optional
            The fitted ``marginal_``, if it was your own class.
        copula : Copula, optional
            The copula, if it was your own class. Only `resume` and a new `fit` need it.

        Returns
        -------
        CPBART
        """
        arguments, fitted = files.load(path, marginal, copula)
        model = cls(**arguments)
        model._fitted = fitted
        return model

    @property
    def marginal_(self) -> Marginal:
        return self._model.transport.marginal

    @property
    def posterior_(self) -> dict[str, Floats]:
        records = self._model.run.posterior.records
        return {name: draws.copy() for name, draws in records.items() if not name.startswith("_")}

    @property
    def feature_importances_(self) -> Floats:
        return self._model.run.gains / (self._model.run.gains.sum() or 1)

    @property
    def n_features_in_(self) -> int:
        return len(self._model.binner.columns)

    @property
    def feature_names_in_(self) -> np.ndarray:
        if self._model.binner.names is None:
            raise AttributeError("The model was fitted without column names.")
        return np.array(self._model.binner.names, object)

    @property
    def _model(self) -> Fitted:
        check_is_fitted(self)
        return self._fitted

    def _runner(self) -> Runner:
        parallel.check_n_jobs(self.n_jobs)
        return Runner(self.n_jobs, checks.one_of(self.progress, "progress", ["auto", True, False]))

    def _adopt(self, fitted: Fitted) -> Self:
        self._fitted = fitted
        if trouble := unfinished_burn_in(fitted.run):
            checks.warn(trouble, ConvergenceWarning)
        return self

    def _over_partitions(
        self, X: Foreign, predict: Callable[..., Floats], empty: Floats, *arguments: Floats
    ) -> Foreign:
        check_is_fitted(self)
        import dask.array

        parts = [dask.delayed(predict, pure=False)(part, *arguments) for part in X.to_delayed()]
        shape = (np.nan, *empty.shape[1:])
        return dask.array.concatenate(
            [dask.array.from_delayed(part, shape, meta=empty) for part in parts]
        )

    def __getstate__(self) -> State:
        return pickles.to_pickle(self.__dict__)

    def __setstate__(self, state: State) -> None:
        self.__dict__.update(pickles.from_pickle(state))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def fitted_of(model: CPBART) -> Fitted:
    """The inside of a fitted model, for the package's plots."""
    return model._model  # noqa: SLF001


def _one_response(y: Foreign, n_rows: int) -> Response:
    if y is None:
        raise ValueError("CPBART requires y to be passed, but the target y is None.")
    y = checks.floats(y, "y")
    if y.shape[1:] == (1,):
        message = "A column-vector y was passed when a 1d array was expected; it is read as one."
        checks.warn(message, DataConversionWarning)
        y = y[:, 0]
    y = checks.response(y)
    if len(y) != n_rows:
        raise ValueError(f"X has {n_rows:,} rows and y has {len(y):,}: they are inconsistent.")
    return Response.exact(y)
