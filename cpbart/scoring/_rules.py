"""Scoring rules for predictive distributions."""

import numpy as np
from numpy.typing import ArrayLike

from cpbart._data.response import read_numbers
from cpbart._predictive.distribution import Predictive, rows_of
from cpbart._predictive.joint import JointPredictive, responses_of
from cpbart._response.response import Response, is_censored, read_censored
from cpbart._utils import checks
from cpbart._utils.public import public
from cpbart._utils.types import Floats, Foreign, Seed
from cpbart.marginals import Marginal
from cpbart.marginals._scipy import is_scipy_distribution
from cpbart.scoring._baseline import Baseline, cdf_at_ends

_ROWS_AT_ONCE = 1024


def _observed(y: Foreign, dist: Foreign, *, takes_censored: bool = False) -> tuple[Floats, Foreign]:
    """The responses, and the distribution with the methods of a `Predictive`."""
    if not isinstance(dist, Predictive):
        if not (is_scipy_distribution(dist) or isinstance(dist, Marginal)):
            raise TypeError(
                "dist must come from predict_dist or be a SciPy distribution, and must follow y; "
                f"got {type(dist).__name__}."
            )
        dist = Baseline(dist)
    if is_censored(y):
        if not takes_censored:
            raise ValueError(
                "y is censored, and this score needs exact responses. Use log_score, pit or "
                "integrated_brier_score."
            )
        values = y
    else:
        values = read_numbers(y, rows_of(dist).format if isinstance(dist, Predictive) else None)
        values = checks.response(values[:, 0] if values.shape[1:] == (1,) else values)
    if len(values) != len(dist) and not (isinstance(dist, Baseline) and len(dist) == 1):
        raise ValueError(f"y has {len(values):,} values for the {len(dist):,} rows of dist.")
    return values, dist


def _average(values: np.ndarray, sample_weight: ArrayLike | None) -> Floats:
    weights = checks.sample_weights(sample_weight, values.shape[-1])
    if weights is None:
        return values.mean(axis=-1)
    return np.average(values[..., weights > 0], axis=-1, weights=weights[weights > 0])


@public("cpbart.scoring")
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


@public("cpbart.scoring")
def log_score(y: Foreign, dist: Foreign, *, sample_weight: ArrayLike | None = None) -> float:
    """Minus the mean log density, or log mass of an atom or a censored row. Lower is better.

    Parameters
    ----------
    y : array-like of shape (n_rows,), or (n_rows, k) for a JointPredictive
    dist : Predictive, JointPredictive, or a SciPy distribution with one member for each row
    sample_weight : array-like of shape (n_rows,), optional

    Returns
    -------
    float

    Examples
    --------
    >>> print(np.isclose(log_score(y, dist), -dist.logpdf(y).mean()))
    True
    """
    if not isinstance(dist, JointPredictive):
        y, dist = _observed(y, dist, takes_censored=True)
    return -float(_average(dist.logpdf(y), sample_weight))


@public("cpbart.scoring")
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


@public("cpbart.scoring")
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


@public("cpbart.scoring")
def pit(y: Foreign, dist: Foreign, *, random_state: Seed = None) -> Floats:
    """Each row's cdf at its response, drawn at random within an atom or a censored interval.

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
    y, dist = _observed(y, dist, takes_censored=True)
    if is_censored(y):
        response = read_censored(y)
        if isinstance(dist, Predictive):
            response = response.excluding(rows_of(dist).transport.excluded)
        else:
            response = response.as_its_ties_show()
        bottom, top = cdf_at_ends(dist, response)
        masses = top - bottom
    else:
        top = dist.cdf(y)
        masses = dist.pmf(y)
    return (top - checks.generator(random_state).random(len(y)) * masses).clip(0, 1)


@public("cpbart.scoring")
def integrated_brier_score(
    y: np.ndarray,
    dist: Foreign,
    times: ArrayLike,
    *,
    y_train: np.ndarray | None = None,
    sample_weight: ArrayLike | None = None,
) -> float:
    """The squared error of the survival curves, averaged over time. Lower is better.

    A row counts by the inverse of its probability of being uncensored, as in scikit-survival.

    Parameters
    ----------
    y : structured array of shape (n_rows,)
        Censored on the right.
    dist : Predictive, or a SciPy distribution with one member for each row
    times : array-like of shape (n_times,)
        At least two, rising.
    y_train : structured array, optional
        The rows from which the probability of censoring is estimated; by default ``y``.
    sample_weight : array-like of shape (n_rows,), optional

    Returns
    -------
    float

    Examples
    --------
    >>> lifetimes = censored(np.minimum(y, 1), np.where(y < 1, y, np.inf))
    >>> integrated_brier_score(lifetimes, dist, [-0.5, 0.0, 0.5]) < 0.25
    True
    """
    y, dist = _observed(y, dist, takes_censored=True)
    grid = checks.response(times, "times")
    if len(grid) < 2 or (np.diff(grid) <= 0).any():
        raise ValueError("times must be at least two, and rising.")
    response, training = (
        read_censored(own) if is_censored(own) else Response.exact(checks.response(own))
        for own in (y, y if y_train is None else y_train)
    )
    losses = brier_losses(response, training, 1 - dist.cdf(grid[:, None]), grid)
    return float(np.trapezoid(_average(losses, sample_weight), grid) / np.ptp(grid))


@public("cpbart.scoring")
def energy_score(
    Y: Foreign,
    dist: JointPredictive,
    *,
    n_samples: int = 1000,
    random_state: Seed = 0,
    sample_weight: ArrayLike | None = None,
) -> float:
    """The CRPS of several responses, ``E|Z - Y| - E|Z - Z'| / 2``. Lower is better.

    The distance is Euclidean in the responses' own units, over those that a row has.

    Parameters
    ----------
    Y : table of shape (n_rows, k)
    dist : JointPredictive
    n_samples : int, default=1000
        The expectations are means over this many samples ``Z`` of each row.
    random_state : int, Generator or None, default=0
    sample_weight : array-like of shape (n_rows,), optional

    Returns
    -------
    float

    Examples
    --------
    >>> Y = np.c_[y, y + np.sin(9 * y)]
    >>> joint = JointCPBART(n_burn=50, n_draws=20, random_state=0).fit(X, Y)
    >>> energy_score(Y, joint.predict_dist(X), n_samples=50) > 0
    True
    """
    if not isinstance(dist, JointPredictive):
        raise TypeError(f"dist must come from JointCPBART.predict_dist; got {type(dist).__name__}.")
    values = responses_of(dist, Y)
    n_samples = checks.whole_number(n_samples, "n_samples", 2)
    rng = checks.generator(random_state)
    losses = np.empty(len(values))
    for start in range(0, len(values), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        errors = np.nan_to_num(dist[rows].rvs(n_samples, rng) - values[rows])
        spread = np.linalg.norm(errors - np.roll(errors, 1, axis=0), axis=2)
        losses[rows] = (np.linalg.norm(errors, axis=2) - spread / 2).mean(axis=0)
    return float(_average(losses, sample_weight))


def probability_uncensored(training: Response, times: Floats) -> Floats:
    """Kaplan and Meier's estimate of the probability that censoring comes after each time."""
    distinct, position = np.unique(training.low, return_inverse=True)
    n_censored = np.bincount(position, ~training.is_exact)
    n_later = len(training) - np.cumsum(np.bincount(position))
    # At a tie the events come first, so their rows are no longer at risk of being censored.
    probabilities = np.cumprod(1 - n_censored / np.maximum(n_later + n_censored, 1))
    return np.r_[1, probabilities][np.searchsorted(distinct, times, side="right")]


def brier_losses(response: Response, training: Response, survival: Floats, times: Floats) -> Floats:
    """Graf and others' (1999) losses by (time, row), over the probability of being uncensored."""
    for own in (response, training):
        if not (own.is_exact | ((own.high == np.inf) & np.isfinite(own.low))).all():
            raise ValueError("The Brier score needs y to be exact or censored on the right.")
    has_failed = (response.low <= times[:, None]) & response.is_exact
    is_alive = response.low > times[:, None]
    at_times = probability_uncensored(training, times)
    if not at_times.all():
        raise ValueError(f"times must end before the last censoring, at {training.low.max():g}.")
    at_events = np.maximum(probability_uncensored(training, response.low), at_times.min())
    return survival**2 * has_failed / at_events + (1 - survival) ** 2 * is_alive / at_times[:, None]
