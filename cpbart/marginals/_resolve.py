"""From the `marginal` argument to a fitted marginal."""

from collections.abc import Callable
from copy import deepcopy
from inspect import Parameter, signature

import numpy as np
from sklearn.frozen import FrozenEstimator

from cpbart._utils.types import Floats, Foreign
from cpbart.marginals._auto import Auto
from cpbart.marginals._by_row import depends_on_row
from cpbart.marginals._empirical import Empirical
from cpbart.marginals._glm import GLM, fit_of
from cpbart.marginals._inverse import complete, lacking_methods
from cpbart.marginals._kde import KDE
from cpbart.marginals._parametric import Parametric
from cpbart.marginals._protocol import Marginal
from cpbart.marginals._scipy import is_family, is_scipy_distribution, scipy_to_saved

BY_NAME: dict[str, Callable[[], Marginal]] = {"auto": Auto, "kde": KDE, "empirical": Empirical}


def unfitted_copy(marginal: Foreign) -> Marginal:
    if isinstance(marginal, str):
        if marginal not in BY_NAME:
            raise ValueError(
                f"marginal must be one of {list(BY_NAME)}, a Marginal or a SciPy distribution; "
                f"got {marginal!r}."
            )
        return BY_NAME[marginal]()
    if isinstance(marginal, type):
        raise TypeError(
            f"marginal must be an instance, such as {marginal.__name__}(), not a class."
        )
    if is_scipy_distribution(marginal):
        return Parametric(marginal)
    lacking = [] if callable(getattr(marginal, "fit", None)) else ["fit"]
    if depends_on_row(marginal):
        lacking += [] if hasattr(marginal, "columns") else ["columns"]
    else:
        lacking += lacking_methods(marginal)
    if lacking:
        raise TypeError(f"marginal {marginal!r} is no Marginal: it lacks {', '.join(lacking)}.")
    copy = deepcopy(marginal)
    if not depends_on_row(copy):
        complete(copy)
    return copy


def is_learnt(marginal: Marginal) -> bool:
    """Whether it follows any sample that it is fitted to."""
    return isinstance(marginal, Auto | KDE | Empirical)


def is_normal(marginal: Marginal) -> bool:
    if isinstance(marginal, GLM):
        return not fit_of(marginal).family.has_log_link
    state = scipy_to_saved(marginal.distribution_) if isinstance(marginal, Parametric) else None
    return state is not None and state["name"] in ("norm", "Normal")


def is_frozen(marginal: Foreign) -> bool:
    """Whether it is used as it is, whatever the training responses."""
    dist = marginal.distribution if isinstance(marginal, Parametric) else marginal
    return isinstance(marginal, FrozenEstimator) or (
        is_scipy_distribution(dist) and not is_family(dist)
    )


def as_fitted(marginal: Foreign) -> Marginal:
    """A copy of a marginal that needs no responses: a frozen one, or one that is fitted."""
    own = unfitted_copy(marginal.estimator if isinstance(marginal, FrozenEstimator) else marginal)
    if is_frozen(own):
        return own.fit(np.zeros(1))
    try:
        own.ppf(np.array([0.5]))
    except (AttributeError, TypeError, ValueError) as error:
        raise ValueError(
            f"marginal {marginal!r} is not fitted ({error}). Fit it first, or let y fit it."
        ) from error
    return own


def has_inferred_bounds(marginal: Marginal) -> bool:
    return isinstance(marginal, Auto | KDE | Empirical) and isinstance(marginal.bounds, str)


def takes_weights(marginal: Marginal) -> bool:
    parameter = signature(marginal.fit).parameters.get("sample_weight")
    return parameter is not None and parameter.kind is not Parameter.POSITIONAL_ONLY


def fitted_copy(marginal: Foreign, y: Floats, weights: Floats | None = None) -> Marginal:
    if isinstance(marginal, FrozenEstimator):
        return as_fitted(marginal)
    return fitted_by(unfitted_copy(marginal), "fit", [y], weights)


def fitted_to_intervals(
    marginal: Foreign, low: Floats, high: Floats, weights: Floats | None
) -> Marginal:
    if is_frozen(marginal):
        return as_fitted(marginal)
    copy = unfitted_copy(marginal)
    check_takes_censored(copy)
    return fitted_by(copy, "fit_censored", [low, high], weights)


def check_takes_censored(marginal: Marginal) -> None:
    if not hasattr(marginal, "fit_censored"):
        data = "low, high, X" if depends_on_row(marginal) else "low, high"
        raise ValueError(
            f"y is censored, but the marginal {type(marginal).__name__} has no method "
            f"fit_censored({data}, sample_weight=None). Add one, or fit the marginal yourself "
            "and pass it as FrozenEstimator(marginal)."
        )


def fitted_by(
    copy: Marginal, method: str, data: list[Floats], weights: Floats | None, **keywords: Foreign
) -> Marginal:
    """It is given copies of the arrays, which it may then change."""
    if weights is not None:
        if method == "fit" and not takes_weights(copy):
            raise ValueError(
                f"sample_weight was given, but the marginal's {type(copy).__name__}.fit has no "
                "sample_weight argument."
            )
        keywords["sample_weight"] = weights.copy()
    fitted = getattr(copy, method)(*(array.copy() for array in data), **keywords)
    if not (depends_on_row(fitted) if depends_on_row(copy) else isinstance(fitted, Marginal)):
        raise TypeError(f"The marginal's {method} must return the marginal itself; got {fitted!r}.")
    return fitted
