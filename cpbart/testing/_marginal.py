"""The rules that a marginal must obey."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.frozen import FrozenEstimator

from cpbart._utils import checks
from cpbart._utils.arrays import shuffled_levels
from cpbart._utils.public import public
from cpbart._utils.types import Floats, Foreign
from cpbart.marginals._resolve import as_fitted, is_frozen, takes_weights, unfitted_copy

_TAIL = np.array([1e-6, 1e-5, 1e-4, 3e-4, 1e-3, 3e-3])
_LEVELS = np.r_[_TAIL, np.linspace(0.005, 0.995, 199), 1 - _TAIL[::-1]]
# Of each level's distance from 0 or 1: how closely it is checked, and over how wide a step.
_MARGINS = np.minimum(_LEVELS, 1 - _LEVELS)
_TOLERANCE = np.minimum(1e-5, 0.05 * _MARGINS)
_STEP = np.minimum(1e-4, 0.02 * _MARGINS)
_SMALL_ATOM = 0.02  # for a larger one, the check of the inverse is already within 5%
_SAMPLE_SIZE = 1000
# In the cdf. Smoothing twice moves it by less, and a variance for a deviation moves it by more.
_FIT_TOLERANCE = 0.06


def _require(holds: Foreign, rule: str, points: Floats | None = None) -> None:
    if not np.all(holds):
        where = "" if points is None else f" It does not hold at {points[np.argmin(holds)]:.6g}."
        raise AssertionError(f"The marginal breaks a rule: {rule}.{where}")


def _call(marginal: Foreign, method: str, x: Floats) -> Floats:
    if method == "pmf" and not hasattr(marginal, "pmf"):
        return np.zeros(x.shape)
    given = x.copy()
    try:
        result = np.asarray(getattr(marginal, method)(given), float)
    except (TypeError, ValueError, IndexError) as error:
        raise AssertionError(
            f"The marginal breaks a rule: {method} takes an array ({error})."
        ) from error
    _require(result.shape == x.shape, f"{method} gives one value for each that it is given")
    _require(np.array_equal(given, x), f"{method} leaves its argument as it is")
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
    counts, proportions = rng.poisson(4, 300).astype(float), rng.beta(2, 3, 300)
    for y in (positive, counts, proportions, rng.negative_binomial(3, 0.4, 300).astype(float)):
        try:
            fitted = _fitted(marginal, y)
            if ((_call(fitted, "pmf", y) > 0) | (_call(fitted, "logpdf", y) > -np.inf)).all():
                return y
        except (ValueError, AssertionError):  # a true fault shows again below
            continue
    return _call(_fitted(marginal, positive), "ppf", rng.uniform(0.001, 0.999, 300))


@public("cpbart.testing")
@np.errstate(all="ignore")
def check_marginal(marginal: Foreign, y: ArrayLike | None = None) -> None:
    """Fit a copy of a marginal, and test that its methods describe one distribution.

    It also tests `fit`: from a sample of the fitted distribution it must find that again, and
    likewise with weights and censoring if it takes those.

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
        Naming the first rule that it breaks.

    Examples
    --------
    >>> check_marginal(KDE(), y)
    """
    y = _example(marginal) if y is None else checks.response(y)
    dist = _fitted(marginal, y)
    quantiles = _call(dist, "ppf", _LEVELS)
    _require(np.isfinite(quantiles), "ppf is finite inside (0, 1)", _LEVELS)
    spread = np.ptp(quantiles[_MARGINS >= 0.005]) or 1.0
    grid = np.unique(np.r_[y, quantiles, quantiles[[0, -1]] + spread * np.array([-3, 3])])
    cdf = _call(dist, "cdf", grid)
    _require((cdf >= -1e-12) & (cdf <= 1 + 1e-12), "cdf lies between 0 and 1", grid)
    _require(np.diff(cdf) >= -1e-12, "cdf never falls (it is monotone)", grid)
    _require(np.diff(quantiles) >= 0, "ppf never falls (it is monotone)", _LEVELS)
    _require(_call(dist, "pmf", grid) >= 0, "pmf is not negative", grid)
    _call(dist, "logpdf", grid)
    _check_pointwise(dist, grid)
    _check_inverse(dist, quantiles)
    _check_small_atoms(dist, quantiles[_MARGINS >= 0.005], spread)
    _check_density(dist, quantiles)
    _check_empty_stretches(dist, grid)
    covered = (_call(dist, "pmf", y) > 0) | (_call(dist, "logpdf", y) > -np.inf)
    _require(covered, "every training response has a finite logpdf or a positive pmf", y)
    if hasattr(dist, "sf"):
        _require(np.abs(_call(dist, "sf", grid) + cdf - 1) < 1e-9, "sf is 1 - cdf", grid)
    if hasattr(dist, "isf"):
        # Off the round levels, where a jump of the cdf may end exactly.
        levels = _LEVELS + _STEP * np.sqrt(2)
        gap = np.abs(_call(dist, "isf", 1 - levels) - _call(dist, "ppf", levels))
        _require(
            gap
            <= 1e-6 * (spread + np.abs(quantiles - np.median(quantiles)))
            + 8 * np.spacing(np.abs(quantiles)),
            "isf(1 - q) is ppf(q)",
            levels,
        )
    if is_frozen(marginal):
        return
    _check_fit(marginal, dist, y, grid)
    if takes_weights(dist):
        _check_weights(marginal, y, grid)
    if hasattr(dist, "fit_censored"):
        _check_censoring(marginal, dist, y)


def _check_pointwise(dist: Foreign, grid: Floats) -> None:
    """The sampler and the predictions call each method on all sorts of batches."""
    for method in ("cdf", "ppf", "logpdf", "pmf", "sf", "isf"):
        x = _LEVELS if method in ("ppf", "isf") else grid
        if not hasattr(dist, method):
            continue
        whole = _call(dist, method, x)
        size = np.abs(whole[np.isfinite(whole)]).max(initial=0)
        for some in (np.arange(len(x) // 3 + 1)[::-1], np.array([len(x) // 2])):
            _require(
                np.isclose(_call(dist, method, x[some]), whole[some], 1e-6, 1e-9 * size),
                f"{method} gives the same value for a point, whatever other points it is given",
                x[some],
            )


def _check_inverse(dist: Foreign, quantiles: Floats) -> None:
    rounding = 4 * np.spacing(np.abs(quantiles))
    mass = _call(dist, "pmf", quantiles)
    reached = _call(dist, "cdf", np.where(mass > 0, quantiles, quantiles + rounding))
    before = _call(dist, "cdf", np.where(mass > 0, quantiles, quantiles - rounding)) - mass
    _require(
        (reached >= _LEVELS - _TOLERANCE) & (before <= _LEVELS + _TOLERANCE),
        "ppf is the inverse of cdf, and any jump of the cdf is declared by pmf",
        _LEVELS,
    )
    # Only an atom holds the quantiles of two levels, unless rounding has merged them.
    is_flat = (np.diff(quantiles) == 0) & (np.diff(_LEVELS) > 1e-3)
    is_declared = (mass > 0) | (_call(dist, "logpdf", quantiles) == np.inf)
    _require(is_declared[1:] | ~is_flat, "any jump of the cdf is declared by pmf", quantiles)
    # Clear of the rounding error that a value on a grid is allowed.
    distinct = np.unique(quantiles)
    step = np.maximum(2e-3 * np.diff(distinct).min() if len(distinct) > 1 else 0, rounding)
    jump = reached - _call(dist, "cdf", quantiles - step)
    _require(
        (mass == 0) | (np.abs(jump - mass) < 1e-3), "pmf is the size of the cdf's jump", quantiles
    )


def _check_small_atoms(dist: Foreign, quantiles: Floats, spread: float) -> None:
    """A mass is checked against its own size, since in large units any density is small.

    For some small step h, an atom has  F(y) − F(y − h) = pmf(y) + F(y + h) − F(y).
    """
    mass = _call(dist, "pmf", quantiles)
    is_small = (mass > 0) & (mass < _SMALL_ATOM)
    if not is_small.any():
        return
    y, mass = quantiles[is_small], mass[is_small]
    at = _call(dist, "cdf", y)
    excesses = [
        2 * at - _call(dist, "cdf", y - step) - _call(dist, "cdf", y + step)
        for step in spread * np.logspace(-2, -14, 25)
    ]
    misses = np.abs(np.array(excesses) - mass).min(axis=0)
    _require(misses < 0.05 * mass + 1e-14, "pmf is the size of the cdf's jump", y)


def _check_density(dist: Foreign, quantiles: Floats) -> None:
    low = _call(dist, "ppf", _LEVELS - _STEP)
    high = _call(dist, "ppf", _LEVELS + _STEP)
    resolved = high - low > 1e4 * np.spacing(np.abs(quantiles))
    smooth = resolved & (_call(dist, "pmf", low) + _call(dist, "pmf", high) == 0)
    if smooth.any():
        low = low[smooth]
        high = high[smooth]
        at = quantiles[smooth]
        agrees = np.zeros(len(at), bool)
        # Where the density is thin, as between atoms, the whole interval is too wide for a slope.
        for share in (1, 0.03):
            start, end = (at + share * (own - at) for own in (low, high))
            slope = (_call(dist, "cdf", end) - _call(dist, "cdf", start)) / (end - start)
            agrees |= np.abs(np.log(slope) - _call(dist, "logpdf", at)) < 0.01
        # An interval may straddle a step in the density, but three in a row do not.
        is_excused = np.convolve(~agrees, np.ones(3), "full")[1:-1] < 3
        is_sound = agrees | (is_excused & (agrees.mean() > 0.9))
        _require(is_sound, "the density exp(logpdf) is the slope of cdf", at)


def _check_empty_stretches(dist: Foreign, grid: Floats) -> None:
    """Between atoms and outside the support, there is neither mass nor density."""
    low, high = (grid[:-1] + share * np.diff(grid) for share in (0.3, 0.45))
    middle = (low + high) / 2
    is_empty = _call(dist, "cdf", high) - _call(dist, "cdf", low) < 1e-12
    # An atom may take in the values that differ from it by the rounding of a single float.
    is_empty &= high - low > 1e-6 * np.abs(middle) + 1e4 * np.spacing(np.abs(middle))
    middle, widths = middle[is_empty], (high - low)[is_empty]
    if not middle.size:
        return
    _require(_call(dist, "pmf", middle) < 1e-6, "pmf is 0 where the cdf does not jump", middle)
    if not (_call(dist, "pmf", grid).sum() > 0.99):  # a discrete one's logpdf is its own affair
        masses = np.exp(_call(dist, "logpdf", middle)) * widths
        _require(masses < 1e-4, "logpdf is -inf where the cdf is flat", middle)


def _distance(dist: Foreign, other: Foreign, points: Floats) -> Floats:
    return np.abs(_call(dist, "cdf", points) - _call(other, "cdf", points))


def _own_sample(dist: Foreign) -> Floats:
    """Even quantiles, in an order that looks random."""
    return _call(dist, "ppf", shuffled_levels(_SAMPLE_SIZE, 0))


def _check_fit(marginal: Foreign, dist: Foreign, y: Floats, grid: Floats) -> None:
    before = _call(dist, "cdf", grid)
    sample = _own_sample(dist)
    _require(
        _distance(_fitted(marginal, sample), dist, grid) < _FIT_TOLERANCE + 1 / len(y),
        "fit finds the distribution again from a large sample of its own",
        grid,
    )
    try:
        other = _fitted(marginal, np.sort(sample)[: 2 * _SAMPLE_SIZE // 3])
    except (ValueError, RuntimeError):  # the lower part of a sample need not suit it
        return
    _require(
        _call(dist, "cdf", grid) == before, "fitting a copy leaves the other copies alone", grid
    )
    _require(
        _distance(other.fit(y.copy()), dist, grid) < _FIT_TOLERANCE,
        "fit forgets any earlier fit",
        grid,
    )


def _check_weights(marginal: Foreign, y: Floats, grid: Floats) -> None:
    """Weights on the upper half must move the centre, and those on both tails the spread."""
    plain = _fitted(marginal, y)
    low, median, high = np.quantile(y, [0.1, 0.5, 0.9])
    for counts in (np.where(y > median, 2, 1), np.where((y < low) | (y > high), 6, 1)):
        weighted = _fitted(marginal, y, sample_weight=counts.astype(float))
        repeated = _fitted(marginal, np.repeat(y, counts))
        moved, due = (_distance(own, plain, grid).max() for own in (weighted, repeated))
        _require(moved > 0 or due < 0.01, "fit uses its sample_weight")
        gap = _distance(weighted, repeated, grid)
        # Loose, because copies are ties and weights are not, which may change what is an atom.
        _require(gap < 0.05 + counts.max() / len(y), "a sample_weight of k counts k rows", grid)


def _check_censoring(marginal: Foreign, dist: Foreign, y: Floats) -> None:
    """In a sample of its own, most of those past a middling quantile are censored there."""
    sample = _own_sample(dist)
    limit = np.quantile(sample, 0.4, method="lower")
    is_censored = (sample > limit) & (np.argsort(np.argsort(sample)) % 4 > 0)
    next_value = sample[sample > limit].min(initial=limit)
    points = np.unique(sample)
    # Marginals differ on whether an atom at a limit lies in its interval, so either will do.
    for end in (next_value, (limit + next_value) / 2):
        copy: Foreign = unfitted_copy(marginal)
        low, high = (np.where(is_censored, own, sample) for own in (end, np.inf))
        _require(copy.fit_censored(low, high) is copy, "fit_censored returns the marginal itself")
        distances = _distance(copy, dist, points)
        if distances.max() < _FIT_TOLERANCE + 1 / len(y):
            return
    _require(
        distances < distances.max(),
        "fit_censored finds the distribution again from a censored sample of its own",
        points,
    )
