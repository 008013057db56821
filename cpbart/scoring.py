"""Scores of predictive distributions, and scorers for scikit-learn's searches."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from sklearn.frozen import FrozenEstimator
from sklearn.utils.metadata_routing import MetadataRequest

from cpbart._data.response import read_numbers
from cpbart._predictive.baseline import Baseline
from cpbart._predictive.distribution import Predictive
from cpbart._utils import checks
from cpbart._utils.types import Floats, Foreign, Seed
from cpbart.marginals import Marginal
from cpbart.marginals._scipy import is_scipy_distribution

__all__ = [
    "coverage_scorer",
    "crps",
    "crps_scorer",
    "interval_coverage",
    "log_score",
    "log_score_scorer",
    "pinball_loss",
    "pinball_scorer",
    "pit",
]


def _observed(y: ArrayLike, dist: Foreign) -> tuple[Floats, Foreign]:
    """The responses, and the distribution with the methods of a `Predictive`."""
    if not isinstance(dist, Predictive):
        if not (is_scipy_distribution(dist) or isinstance(dist, Marginal)):
            raise TypeError(
                "dist must come from predict_dist or be a SciPy distribution, and must follow y; "
                f"got {type(dist).__name__}."
            )
        dist = Baseline(dist)
    values = read_numbers(y)
    values = checks.response(values[:, 0] if values.shape[1:] == (1,) else values)
    if len(values) != len(dist) and not (isinstance(dist, Baseline) and len(dist) == 1):
        raise ValueError(f"y has {len(values):,} values for the {len(dist):,} rows of dist.")
    return values, dist


def _average(values: np.ndarray, sample_weight: ArrayLike | None) -> Floats:
    weights = checks.sample_weights(sample_weight, values.shape[-1])
    if weights is None:
        return values.mean(axis=-1)
    return np.average(values[..., weights > 0], axis=-1, weights=weights[weights > 0])


def crps(y: ArrayLike, dist: Foreign, *, sample_weight: ArrayLike | None = None) -> float:
    """The mean continuous ranked probability score, in the unit of ``y``. Lower is better.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
    dist : Predictive, or a SciPy distribution with one member for each row
    sample_weight : array-like of shape (n_rows,), optional

    Returns
    -------
    float

    Examples
    --------
    >>> print(crps(y, dist) < y.std())
    True
    """
    y, dist = _observed(y, dist)
    return float(_average(dist.crps(y), sample_weight))


def log_score(y: ArrayLike, dist: Foreign, *, sample_weight: ArrayLike | None = None) -> float:
    """Minus the mean log density, or log mass at an atom. Lower is better.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
    dist : Predictive, or a SciPy distribution with one member for each row
    sample_weight : array-like of shape (n_rows,), optional

    Returns
    -------
    float

    Examples
    --------
    >>> print(np.isclose(log_score(y, dist), -dist.logpdf(y).mean()))
    True
    """
    y, dist = _observed(y, dist)
    return -float(_average(dist.logpdf(y), sample_weight))


def pinball_loss(
    y: ArrayLike, dist: Foreign, q: ArrayLike = 0.5, *, sample_weight: ArrayLike | None = None
) -> Floats:
    """The mean pinball loss of the quantile at each level ``q``. Lower is better.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
    dist : Predictive, or a SciPy distribution with one member for each row
    q : float or array-like, default=0.5
        Strictly between 0 and 1. The result has its shape.
    sample_weight : array-like of shape (n_rows,), optional

    Returns
    -------
    float, or ndarray of the shape of ``q``

    Examples
    --------
    >>> pinball_loss(y, dist, [0.1, 0.9]).shape
    (2,)
    """
    y, dist = _observed(y, dist)
    levels = checks.levels(q, "q")[..., None]
    if ((levels == 0) | (levels == 1)).any():
        raise ValueError("q must lie strictly between 0 and 1.")
    error = dist.ppf(levels) - y
    return _average(((error > 0) - levels) * error, sample_weight)


def interval_coverage(
    y: ArrayLike, dist: Foreign, level: float = 0.9, *, sample_weight: ArrayLike | None = None
) -> float:
    """The share of rows inside their central interval, ends included.

    With atoms it exceeds ``level`` even for a perfect model; `pit` does not have that fault.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
    dist : Predictive, or a SciPy distribution with one member for each row
    level : float, default=0.9
    sample_weight : array-like of shape (n_rows,), optional

    Returns
    -------
    float

    Examples
    --------
    >>> interval_coverage(y, dist, 0.9) > 0.8
    True
    """
    y, dist = _observed(y, dist)
    low, high = dist.interval(checks.number(level, "level", 0, 1))
    return float(_average((low <= y) & (y <= high), sample_weight))


def pit(y: ArrayLike, dist: Foreign, *, random_state: Seed = None) -> Floats:
    """Each row's cdf at its response, drawn at random within the jump at an atom.

    These probability integral transforms are uniform if the model is calibrated.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
    dist : Predictive, or a SciPy distribution with one member for each row
    random_state : int, Generator or None

    Returns
    -------
    ndarray of shape (n_rows,)

    Examples
    --------
    >>> pit(y, dist, random_state=0).shape
    (100,)
    """
    y, dist = _observed(y, dist)
    return (dist.cdf(y) - checks.generator(random_state).random(len(y)) * dist.pmf(y)).clip(0, 1)


def _predict_dist(estimator: Foreign, X: Foreign) -> Predictive:
    """Reach the model inside searches and pipelines, which do not pass on `predict_dist`."""
    if hasattr(estimator, "predict_dist"):
        return estimator.predict_dist(X)
    if hasattr(estimator, "best_estimator_"):
        return _predict_dist(estimator.best_estimator_, X)
    if isinstance(estimator, FrozenEstimator):
        return _predict_dist(estimator.estimator, X)
    if hasattr(estimator, "steps"):
        # One by one: a slice of stateless steps would not know that it is fitted.
        for _, step in estimator.steps[:-1]:
            is_skipped = step is None or isinstance(step, str) or hasattr(step, "fit_resample")
            X = X if is_skipped else step.transform(X)
        return _predict_dist(estimator.steps[-1][1], X)
    raise TypeError(
        f"estimator must be a CPBART, or a pipeline or search that ends in one; got {estimator!r}."
    )


@dataclass(frozen=True)
class _Scorer:
    metric: Callable[..., Floats | float]
    sign: int
    arguments: tuple[float, ...] = ()
    weight_request: bool | str | None = True

    def __call__(
        self, estimator: Foreign, X: Foreign, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        dist = _predict_dist(estimator, X)
        return self.sign * float(self.metric(y, dist, *self.arguments, sample_weight=sample_weight))

    def set_score_request(self, *, sample_weight: bool | str | None = True) -> "_Scorer":
        """A scorer that asks for routed weights (the default), or not, or under another name."""
        return replace(self, weight_request=sample_weight)

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=self.metric.__name__)
        request.score.add_request(param="sample_weight", alias=self.weight_request)
        return request

    def _accept_sample_weight(self) -> bool:
        """scikit-learn's searches ask this of the scorers in a dict."""
        return True


#: Minus `crps`, for ``scoring=``: scikit-learn takes higher to be better.
crps_scorer = _Scorer(crps, -1)
#: Minus `log_score`, for ``scoring=``.
log_score_scorer = _Scorer(log_score, -1)


def pinball_scorer(q: float = 0.5) -> _Scorer:
    """Minus `pinball_loss`, for ``scoring=``.

    Parameters
    ----------
    q : float, default=0.5

    Returns
    -------
    scorer

    Examples
    --------
    >>> pinball_scorer(0.9)(model, X, y) < 0
    True
    """
    return _Scorer(pinball_loss, -1, (checks.number(q, "q", 0, 1, strictly=True),))


def coverage_scorer(level: float = 0.9) -> _Scorer:
    """`interval_coverage`, for ``scoring=``. Report it, and do not maximise it.

    Parameters
    ----------
    level : float, default=0.9

    Returns
    -------
    scorer

    Examples
    --------
    >>> coverage_scorer(0.9)(model, X, y) > 0.8
    True
    """
    return _Scorer(interval_coverage, 1, (checks.number(level, "level", 0, 1),))
