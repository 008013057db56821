"""What the estimators share: running the chains, reading the fit, and saving it."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from cpbart._data.partitioned import fault_of_order, read_partitioned
from cpbart._data.rows import Rows
from cpbart._data.table import Table, is_partitioned, read_table
from cpbart._forest.priors import TreePrior
from cpbart._io import files
from cpbart._model.defaults import default_terms, model_spec, model_specs
from cpbart._model.diagnostics import Diagnostics, diagnose, unfinished_burn_in
from cpbart._model.estimator_fit import EstimatorFit
from cpbart._model.export import public_draws, to_dataset, with_log_likelihood
from cpbart._model.fitting import fit_estimator
from cpbart._model.sampling import resumed
from cpbart._model.summary import Summary, report_columns, report_models, summarise
from cpbart._response.response import Response
from cpbart._sampler.runner import RunChains, run_chains
from cpbart._sampler.spec import MAX_SWEEPS
from cpbart._utils import checks, parallel
from cpbart._utils.parameters import HasParameters, with_nested
from cpbart._utils.tables import PrintedTable
from cpbart._utils.types import Arguments, Floats, Foreign, Saved, Seed
from cpbart.copulas import Copula, Gaussian, Stack
from cpbart.terms import Term


class BaseCPBART(BaseEstimator):
    """The methods and attributes that do not depend on the kind of response."""

    _kind: str  # the estimator's name in a file
    link: str
    copula: str | Copula | Stack
    terms: Sequence[Term] | None
    weighting: str
    n_jobs: int | None
    random_state: Seed
    progress: bool | str

    def _keep_arguments(self, arguments: Arguments) -> None:
        """As they are, which is scikit-learn's rule: `fit` checks them."""
        self.__dict__.update({name: value for name, value in arguments.items() if name != "self"})

    def set_params(self, **params: Foreign) -> Self:
        """Set arguments by name, as in scikit-learn. ``copula__name`` sets one of the copula's."""
        copula = params.get("copula", self.copula)
        nested = {key.removeprefix("copula__"): params[key] for key in params if "copula__" in key}
        if nested and isinstance(copula, HasParameters):
            params = {key: value for key, value in params.items() if "copula__" not in key}
            params["copula"] = with_nested(copula, "copula", nested)
        return super().set_params(**params)

    # Fitting.

    def _training_data(
        self, X: Foreign, y: Foreign, sample_weight: Foreign
    ) -> tuple[Table, Foreign, Foreign]:
        """X as a table. Beside a Dask frame, the other two are brought into memory."""
        # A bad setting is reported first.
        model_spec({**self.get_params(deep=False), "copula": "gaussian"}, [])
        if isinstance(y, str):
            raise ValueError(f"y must be the response itself, and not a column's name; got {y!r}.")
        others = {"y": y, "sample_weight": sample_weight}
        if is_partitioned(X):
            table, (y, sample_weight) = read_partitioned(X, others)
        else:
            table = read_table(X)
            if fault := fault_of_order(others):
                checks.warn(fault)
        if not table.n_rows:
            raise ValueError("X has no rows, while a minimum of 1 is required.")
        return table, y, sample_weight

    def _fit(
        self,
        table: Table,
        responses: list[Response],
        marginals: Sequence[Foreign],
        sample_weight: ArrayLike | None,
        coupling: str,
        class_weights: Floats | None = None,
        offsets: list[float] | None = None,
    ) -> EstimatorFit:
        is_plain = self._kind == "CPBART" and bool(responses[0].is_exact.all())
        terms = default_terms(table, is_one_exact_response=is_plain)
        fitted = fit_estimator(
            table,
            responses,
            marginals,
            checks.sample_weights(sample_weight, table.n_rows),
            coupling=coupling,
            specs=model_specs(self.get_params(deep=False), terms, table.n_rows),
            weighting=checks.one_of(self.weighting, "weighting", ["auto", "counts", "relative"]),
            random_state=self.random_state,
            run_chains=self._run_chains(),
            class_weights=class_weights,
            offsets=offsets,
        )
        if fitted.misfit and not unfinished_burn_in(fitted):
            checks.warn(fitted.misfit)
        return fitted

    def _refuse_other_copulas(self, what: str) -> None:
        is_gaussian = type(self.copula) is Gaussian or (
            isinstance(self.copula, str) and self.copula == "gaussian"
        )
        if not is_gaussian:
            raise ValueError(f"With {what}, copula must be 'gaussian'; got {self.copula!r}.")
        if self.link == "learnt":
            raise ValueError(f"With {what}, link must be 'auto' or 'copula'; got {self.link!r}.")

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
        return self._adopt(resumed(self._model, n_draws, self._run_chains()))

    def _run_chains(self) -> RunChains:
        parallel.check_n_jobs(self.n_jobs)
        progress = checks.one_of(self.progress, "progress", ["auto", True, False])
        return partial(run_chains, n_jobs=self.n_jobs, progress=progress)

    def _adopt(self, fitted: EstimatorFit) -> Self:
        self._fitted = fitted
        if trouble := unfinished_burn_in(fitted):
            checks.warn(trouble, ConvergenceWarning)
        return self

    # Reading the fit.

    @property
    def _model(self) -> EstimatorFit:
        check_is_fitted(self)
        return self._fitted

    def _new_rows(self, X: Foreign) -> Rows:
        fitted = self._model
        table = read_table(X)
        parallel.check_n_jobs(self.n_jobs)
        # A frame may be one partition of many, which a filter can leave empty.
        if not table.n_rows and table.names is None:
            raise ValueError("X has no rows.")
        return fitted.encode(table)

    def _with_fit(self, fitted: EstimatorFit) -> Self:
        """A new estimator with the same arguments. A fit never changes, so it can be shared."""
        other = type(self).__new__(type(self))
        other.__dict__.update(self.__dict__, _fitted=fitted)
        return other

    def _over_rows(
        self, X: Foreign, predict: Callable[[Self, Foreign], np.ndarray], empty: np.ndarray
    ) -> np.ndarray:
        """`predict(self, X)`, or for a Dask frame a lazy array. `empty` is that of no rows."""
        if not is_partitioned(X):
            return predict(self, X)
        as_it_is_now = self._with_fit(self._model)
        return over_partitions(X, partial(predict, as_it_is_now), empty)

    def _marginal(self, position: int) -> Foreign:
        """A copy, so that refitting it cannot put the model out of step with itself."""
        return deepcopy(self._model.responses[position].transport.marginal)

    def diagnostics(self) -> Diagnostics:
        """R-hat, effective sample sizes and acceptance rates, which print with advice.

        Returns
        -------
        Diagnostics
        """
        return diagnose(self._model)

    def summary(self) -> Summary:
        """The model and its defaults, the columns that matter, and whether to trust the fit.

        Returns
        -------
        dict of str
            It prints as a few lines.
        """
        return summarise(self._model)

    def to_arviz(self, X: Foreign = None, y: Foreign = None) -> Foreign:
        """The draws for ArviZ: those of ``posterior_``, and a sample of fitted values.

        Each model with a weight in a stack has variables of its own, such as ``"c (model 0)"``.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns), optional
        y : as in `fit`, optional
            The training rows. With them, each row's log likelihood is added, for
            ``arviz.loo`` and ``arviz.compare``. At an atom it is a probability and not a
            density, so compare only marginals that have the same atoms.

        Returns
        -------
        xarray.Dataset
            With dimensions ``chain`` and ``draw``. With ``X`` and ``y`` it is an
            ``InferenceData`` under ArviZ 0.x, and a ``DataTree`` under 1.x.
        """
        if X is None and y is None:
            return to_dataset(self._model)
        if X is None or y is None:
            raise ValueError("to_arviz needs both X and y, or neither.")
        return with_log_likelihood(self._model, self._log_likelihoods(X, y))

    def _log_likelihoods(self, X: Foreign, y: Foreign) -> Floats:
        """By (draw, row)."""
        raise NotImplementedError

    @property
    def posterior_(self) -> dict[str, Floats]:
        """Draws by (chain, draw): "c", "log_likelihood", and what the copula and terms record."""
        return public_draws(self._model)

    @property
    def columns_(self) -> PrintedTable:
        """How each column was read. It prints as a table, and any data frame takes it."""
        return report_columns(self._model.binner)

    @property
    def models_(self) -> PrintedTable:
        """The models that were run, with their weights. It prints as a table."""
        return report_models(self._model)

    @property
    def feature_importances_(self) -> Floats:
        """Each column's share of the movement of the fit; all 0 if none beats chance."""
        return self._model.importances.copy()

    @property
    def n_features_in_(self) -> int:
        """The number of columns."""
        return len(self._model.binner.columns)

    @property
    def feature_names_in_(self) -> np.ndarray:
        """The names of the columns, if they all had names."""
        labels = self._model.binner.labels
        if not labels.are_names:
            raise AttributeError("The model was fitted without column names.")
        return np.array(labels.texts, object)

    @feature_names_in_.setter
    def feature_names_in_(self, names: None) -> None:
        """shap sets this to None on its own copy, before it passes arrays."""
        if names is not None:
            raise ValueError("feature_names_in_ can only be set to None; fit again to rename.")
        binner = self._model.binner
        unnamed = replace(binner, labels=replace(binner.labels, are_names=False))
        self._fitted = replace(self._model, binner=unnamed)

    # Saving.

    def save(self, path: str | PathLike[str], *, training_data: bool = False) -> None:
        """Write the model to one file that holds no code, replacing any file there at once.

        Parameters
        ----------
        path : str or path
        training_data : bool, default=False
            Also write the binned training table, which `resume` needs.

        Notes
        -----
        A model with `Smooth`, and so one with ``copula="auto"``, may hold the columns of up to
        10,000 training rows even without ``training_data``. Fit with ``terms=[]`` to avoid that.
        """
        checks.one_of(training_data, "training_data", [False, True])
        files.save(path, self._kind, self.get_params(deep=False), self._model, training_data)

    @classmethod
    def load(
        cls,
        path: str | PathLike[str],
        *,
        marginal: Foreign = None,
        copula: Foreign = None,
        terms: Sequence[Term] | None = None,
    ) -> Self:
        """Read a model that `save` wrote. No code in the file is run.

        Parameters
        ----------
        path : str or path
        marginal : Marginal, optional
            The fitted ``marginal_``, if it was your own class.
        copula : Copula, optional
            The copula, if it was your own class. Only `resume` and a new `fit` need it.
        terms : list of Term, optional
            The terms, if any was your own class.

        Returns
        -------
        estimator
        """
        arguments, fitted = files.load(path, cls._kind, marginal, copula, terms)
        model = cls(**arguments)
        model.__dict__.update(_fitted=fitted)
        return model

    def __getstate__(self) -> Saved:
        return files.to_pickle(self.__dict__)

    def __setstate__(self, state: Saved) -> None:
        self.__dict__.update(files.from_pickle(state))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.sparse = True
        return tags


def fitted_of(model: BaseCPBART) -> EstimatorFit:
    """The inside of a fitted model, for the package's plots and inspections."""
    return model._model  # noqa: SLF001


class MarginalCPBART(BaseCPBART):
    """The arguments of the estimators whose responses have marginals. `CPBART` describes them."""

    marginal: Foreign

    def __init__(
        self,
        *,
        marginal: Foreign = "auto",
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
    ) -> None:
        self._keep_arguments(locals())


def over_partitions(
    X: Foreign, predict: Callable[[Foreign], np.ndarray], empty: np.ndarray
) -> Foreign:
    """A Dask array of `predict` on each partition. `empty` is the result for no rows."""
    import dask.array

    parts = [dask.delayed(predict, pure=False)(part) for part in X.to_delayed()]
    shape = (np.nan, *empty.shape[1:])
    return dask.array.concatenate(
        [dask.array.from_delayed(part, shape, meta=empty) for part in parts]
    )
