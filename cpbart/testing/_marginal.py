"""The laws that a marginal must obey."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.frozen import FrozenEstimator

from cpbart._utils import checks
from cpbart._utils.public import public
from cpbart._utils.types import Floats, Foreign
from cpbart.marginals._resolve import as_fitted, is_frozen, takes_weights, unfitted_copy

_TAIL = np.array([1e-6, 1e-5, 1e-4, 3e-4, 1e-3, 3e-3])
_LEVELS = np.r_[_TAIL, np.linspace(0.005, 0.995, 199), 1 - _TAIL[::-1]]
# Of each level's distance from 0 or 1: how closely it is checked, and over how wide a step.
_MARGINS = np.minimum(_LEVELS, 1 - _LEVELS)
_TOLERANCE = np.minimum(1e-5, 0.05 * _MARGINS)
_STEP = np.minimum(1e-4, 0.02 * _MARGINS)


def _require(holds: Foreign, law: str, points: Floats | None = None) -> None:
    if not np.all(holds):
        where = "" if points is None else f" It fails at {points[np.argmin(holds)]:.6g}."
        raise AssertionError(f"The marginal breaks a law: {law}.{where}")


def _call(marginal: Foreign, method: str, x: Floats) -> Floats:
    if method == "pmf" and not hasattr(marginal, "pmf"):
        return np.zeros(x.shape)
    try:
        result = np.asarray(getattr(marginal, method)(x.copy()), float)
    except (TypeError, ValueError, IndexError) as error:
        raise AssertionError(
            f"The marginal breaks a law: {method} takes an array ({error})."
        ) from error
    _require(result.shape == x.shape, f"{method} gives one value for each that it is given")
    _require(~np.isnan(result), f"{method} never gives NaN", x)
    return result


def _fitted(marginal: Foreign, y: Floats, **keywords: Foreign) -> Foreign:
    if isinstance(marginal, FrozenEstimator):
        return as_fitted(marginal)
    try:
        copy = unfitted_copy(marginal)
        given = y.copy()
    except TypeError as error:
        raise AssertionError(str(error)) from error
    _require(copy.fit(given, **keywords) is copy, "fit returns the marginal itself (self)")
    _require(np.array_equal(given, y), "fit leaves y as it is")
    return copy


def _example(marginal: Foreign) -> Floats:
    """Responses that the marginal can hold, as far as that can be told."""
    rng = np.random.default_rng(0)
    positive = rng.gamma(3.0, size=300)
    for y in (positive, rng.poisson(4, 300).astype(float), rng.beta(2, 3, 300)):
        try:
            fitted = _fitted(marginal, y)
        except ValueError:
            continue
        if ((_call(fitted, "pmf", y) > 0) | (_call(fitted, "logpdf", y) > -np.inf)).all():
            return y
    return _call(_fitted(marginal, positive), "ppf", rng.uniform(0.001, 0.999, 300))


@public("cpbart.testing")
@np.errstate(all="ignore")
def check_marginal(marginal: Foreign, y: ArrayLike | None = None) -> None:
    """Fit a copy of a marginal, and test that its methods describe one distribution.

    Parameters
    ----------
    marginal : Marginal
        Or anything else that `CPBART` takes as ``marginal``.
    y : array-like, optional
        Responses like those that it is meant for. By default, a positive skewed sample, or
        counts or proportions if it cannot hold that.

    Raises
    ------
    AssertionError
        Naming the first law that it breaks.

    Examples
    --------
    >>> check_marginal(KDE(), y)
    """
    y = _example(marginal) if y is None else checks.response(y)
    law = _fitted(marginal, y)
    quantiles = _call(law, "ppf", _LEVELS)
    _require(np.isfinite(quantiles), "ppf is finite inside (0, 1)", _LEVELS)
    spread = np.ptp(quantiles[_MARGINS >= 0.005]) or 1.0
    grid = np.unique(np.r_[y, quantiles, quantiles[[0, -1]] + spread * np.array([-3, 3])])
    cdf = _call(law, "cdf", grid)
    _require((cdf >= -1e-12) & (cdf <= 1 + 1e-12), "cdf lies between 0 and 1", grid)
    _require(np.diff(cdf) >= -1e-12, "cdf never falls (it is monotone)", grid)
    _require(np.diff(quantiles) >= 0, "ppf never falls (it is monotone)", _LEVELS)
    _require(_call(law, "pmf", grid) >= 0, "pmf is not negative", grid)
    _call(law, "logpdf", grid)
    _check_inverse(law, quantiles)
    _check_density(law, quantiles)
    covered = (_call(law, "pmf", y) > 0) | (_call(law, "logpdf", y) > -np.inf)
    _require(covered, "every training response has a finite logpdf or a positive pmf", y)
    if hasattr(law, "sf"):
        _require(np.abs(_call(law, "sf", grid) + cdf - 1) < 1e-9, "sf is 1 - cdf", grid)
    if hasattr(law, "isf"):
        # Off the round levels, where a jump of the cdf may end exactly.
        levels = _LEVELS + _STEP * np.sqrt(2)
        gap = np.abs(_call(law, "isf", 1 - levels) - _call(law, "ppf", levels))
        _require(
            gap
            <= 1e-6 * (spread + np.abs(quantiles - np.median(quantiles)))
            + 8 * np.spacing(np.abs(quantiles)),
            "isf(1 - q) is ppf(q)",
            levels,
        )
    if takes_weights(law) and not is_frozen(marginal):
        _check_weights(marginal, y, grid)


def _check_inverse(law: Foreign, quantiles: Floats) -> None:
    rounding = 4 * np.spacing(np.abs(quantiles))
    reached = _call(law, "cdf", quantiles + rounding)
    mass = _call(law, "pmf", quantiles)
    before = _call(law, "cdf", np.where(mass > 0, quantiles, quantiles - rounding)) - mass
    _require(
        (reached >= _LEVELS - _TOLERANCE) & (before <= _LEVELS + _TOLERANCE),
        "ppf is the inverse of cdf, and any jump of the cdf is declared by pmf",
        _LEVELS,
    )
    # Clear of the rounding error that a value on a grid is allowed.
    distinct = np.unique(quantiles)
    step = np.maximum(2e-3 * np.diff(distinct).min() if len(distinct) > 1 else 0, rounding)
    jump = reached - _call(law, "cdf", quantiles - step)
    _require(
        (mass == 0) | (np.abs(jump - mass) < 1e-3), "pmf is the size of the cdf's jump", quantiles
    )


def _check_density(law: Foreign, quantiles: Floats) -> None:
    low = _call(law, "ppf", _LEVELS - _STEP)
    high = _call(law, "ppf", _LEVELS + _STEP)
    resolved = high - low > 1e4 * np.spacing(np.abs(quantiles))
    smooth = resolved & (_call(law, "pmf", low) + _call(law, "pmf", high) == 0)
    if smooth.any():
        low = low[smooth]
        high = high[smooth]
        at = quantiles[smooth]
        slope = (_call(law, "cdf", high) - _call(law, "cdf", low)) / (high - low)
        agrees = np.abs(np.log(slope) - _call(law, "logpdf", at)) < 0.01
        # An interval may straddle a step in the density, but three in a row do not.
        is_excused = np.convolve(~agrees, np.ones(3), "full")[1:-1] < 3
        is_sound = agrees | (is_excused & (agrees.mean() > 0.9))
        _require(is_sound, "the density exp(logpdf) is the slope of cdf", at)


def _check_weights(marginal: Foreign, y: Floats, grid: Floats) -> None:
    counts = np.where(y > np.median(y), 2, 1)
    weighted = _fitted(marginal, y, sample_weight=counts.astype(float))
    gap = np.abs(
        _call(weighted, "cdf", grid) - _call(_fitted(marginal, np.repeat(y, counts)), "cdf", grid)
    )
    # Loose, because copies are ties and weights are not, which may change what counts as an atom.
    _require(gap < 0.05 + 2 / len(y), "a sample_weight of 2 counts the row twice", grid)
