"""The one response, or the one class, that a user asks about with `response=`."""

from dataclasses import dataclass
from numbers import Integral
from typing import Self

import numpy as np

from cpbart._data.classes import sorted_order
from cpbart._data.columns import level_name
from cpbart._data.rows import Rows
from cpbart._estimators.base import BaseCPBART, fitted_of
from cpbart._model.classes import class_draws, competing_draws
from cpbart._model.estimator_fit import EstimatorFit
from cpbart._model.response_fit import ResponseFit
from cpbart._predictive.distribution import Predictive
from cpbart._utils import parallel
from cpbart._utils.types import Floats, Foreign


def fit_of_any(model: BaseCPBART) -> EstimatorFit:
    """Of any of the three estimators."""
    if not isinstance(model, BaseCPBART):
        hint = ""
        if hasattr(model, "steps"):
            hint = " Of a pipeline, pass model[-1], and tables after model[:-1].transform."
        raise TypeError(
            "model must be a CPBART, a JointCPBART or a CPBARTClassifier; got "
            f"{type(model).__name__}.{hint}"
        )
    parallel.check_n_jobs(model.n_jobs)
    return fitted_of(model)


@dataclass(frozen=True)
class ChosenResponse:
    """A response of a fitted model, or a class of a classifier."""

    fitted: EstimatorFit
    position: int  # among the responses, or among the classes in the model's own order
    n_jobs: int | None

    @classmethod
    def of(cls, model: BaseCPBART, response: Foreign) -> Self:
        """By its label, or else by its position; for a class, by that in `classes_`."""
        fitted = fit_of_any(model)
        if fitted.classes is None:
            labels, order = [fit.name for fit in fitted.responses], np.arange(len(fitted.responses))
        else:
            labels, order = list(fitted.classes), sorted_order(fitted.classes)
        if response is None and (fitted.classes is not None or len(labels) == 1):
            return cls(fitted, len(labels) - 1, model.n_jobs)
        names = [None if label is None else level_name(label) for label in labels]
        if response is not None and level_name(response) in names:
            return cls(fitted, names.index(level_name(response)), model.n_jobs)
        # Among classes that are numbers, a number that is no class is a mistake.
        has_positions = not all(isinstance(label, Integral | float) for label in labels)
        is_whole = isinstance(response, Integral) and not isinstance(response, bool)
        if has_positions and is_whole and 0 <= response < len(labels):
            return cls(fitted, int(order[int(response)]), model.n_jobs)
        options = [] if None in names else [f"one of {[names[k] for k in order[:20]]}"]
        options += [f"a position from 0 to {len(labels) - 1}"] * has_positions
        raise ValueError(f"response must be {', or '.join(options)}; got {response!r}.")

    @property
    def is_class(self) -> bool:
        return self.fitted.classes is not None

    @property
    def is_competing(self) -> bool:
        """Whether it is one of several unordered classes."""
        return self.fitted.coupling == "competing"

    @property
    def fit(self) -> ResponseFit:
        """Binary and ordered classes share one."""
        return self.fitted.responses[0 if self.fitted.coupling == "alone" else self.position]

    @property
    def name(self) -> str:
        if self.fitted.classes is not None:
            return level_name(self.fitted.classes[self.position])
        return self.fit.name or ("y" if len(self.fitted.responses) == 1 else f"y{self.position}")

    def predictive(self, rows: Rows) -> Predictive:
        """Of the response; for binary and ordered classes, of the class's position."""
        return Predictive(self.fit.at(rows, "full", self.n_jobs))

    def probability_draws(self, rows: Rows) -> Floats:
        """Of the class, by (draw, row)."""
        if (blocks := class_draws(self.fitted, rows)) is not None:
            return np.concatenate([own[:, :, self.position].copy() for own in blocks], axis=1)
        logs = self.predictive(rows).draws.logpdf(self.position)
        return np.exp(logs, out=logs)

    def probabilities(self, rows: Rows) -> Floats:
        """Of the class, as `predict_proba` has them."""
        if self.is_competing:
            blocks = competing_draws(self.fitted.responses, rows)
            return np.concatenate([own[:, :, self.position].mean(axis=0) for own in blocks])
        return self.predictive(rows).pmf(self.position)
