"""The rules by which a marginal's methods describe one distribution."""

import numpy as np

from cpbart._utils.types import Floats, Foreign

_TAIL = np.array([1e-6, 1e-5, 1e-4, 3e-4, 1e-3, 3e-3])
_LEVELS = np.r_[_TAIL, np.linspace(0.005, 0.995, 199), 1 - _TAIL[::-1]]
# Of each level's distance from 0 or 1: how closely it is checked, and over how wide a step.
_MARGINS = np.minimum(_LEVELS, 1 - _LEVELS)
_TOLERANCE = np.minimum(1e-5, 0.05 * _MARGINS)
_STEP = np.minimum(1e-4, 0.02 * _MARGINS)
_SMALL_ATOM = 0.02  # for a larger one, the check of the inverse is already within 5%
# In the cdf. Smoothing twice moves it by less, and a variance for a deviation moves it by more.
FIT_TOLERANCE = 0.06


def example_responses(size: int) -> list[Floats]:
    """Positive numbers, counts, proportions, and counts that vary more than Poisson's."""
    rng = np.random.default_rng(0)
    samples = rng.gamma(3.0, size=size), rng.poisson(4, size), rng.beta(2, 3, size)
    return [own.astype(float) for own in (*samples, rng.negative_binomial(3, 0.4, size))]


def require(holds: Foreign, rule: str, points: Floats | None = None) -> None:
    if not np.all(holds):
        where = "" if points is None else f" It does not hold at {points[np.argmin(holds)]:.6g}."
        raise AssertionError(f"The marginal breaks a rule: {rule}.{where}")


def call(marginal: Foreign, method: str, x: Floats) -> Floats:
    if method == "pmf" and not hasattr(marginal, "pmf"):
        return np.zeros(x.shape)
    given = x.copy()
    try:
        result = np.asarray(getattr(marginal, method)(given), float)
    except (TypeError, ValueError, IndexError) as error:
        raise AssertionError(
            f"The marginal breaks a rule: {method} takes an array ({error})."
        ) from error
    require(result.shape == x.shape, f"{method} gives one value for each that it is given")
    require(np.array_equal(given, x), f"{method} leaves its argument as it is")
    require(~np.isnan(result), f"{method} never gives NaN", x)
    return result


def check_distribution(dist: Foreign, y: Floats) -> Floats:
    """It must hold these responses. The result is a grid of points that spans it."""
    quantiles = call(dist, "ppf", _LEVELS)
    require(np.isfinite(quantiles), "ppf is finite inside (0, 1), as cdf runs from 0 to 1", _LEVELS)
    spread = np.ptp(quantiles[_MARGINS >= 0.005]) or 1.0
    grid = np.unique(np.r_[y, quantiles, quantiles[[0, -1]] + spread * np.array([-3, 3])])
    cdf = call(dist, "cdf", grid)
    require((cdf >= -1e-12) & (cdf <= 1 + 1e-12), "cdf lies between 0 and 1", grid)
    require(np.diff(cdf) >= -1e-12, "cdf never falls (it is monotone)", grid)
    require(np.diff(quantiles) >= 0, "ppf never falls (it is monotone)", _LEVELS)
    require(call(dist, "pmf", grid) >= 0, "pmf is not negative", grid)
    call(dist, "logpdf", grid)
    _check_pointwise(dist, grid)
    _check_inverse(dist, quantiles)
    _check_small_atoms(dist, quantiles[_MARGINS >= 0.005], spread)
    _check_density(dist, quantiles)
    _check_empty_stretches(dist, grid)
    covered = (call(dist, "pmf", y) > 0) | (call(dist, "logpdf", y) > -np.inf)
    require(covered, "every training response has a finite logpdf or a positive pmf", y)
    if hasattr(dist, "sf"):
        require(np.abs(call(dist, "sf", grid) + cdf - 1) < 1e-9, "sf is 1 - cdf", grid)
    if hasattr(dist, "isf"):
        # Off the round levels, where a jump of the cdf may end exactly.
        levels = _LEVELS + _STEP * np.sqrt(2)
        gap = np.abs(call(dist, "isf", 1 - levels) - call(dist, "ppf", levels))
        require(
            gap
            <= 1e-6 * (spread + np.abs(quantiles - np.median(quantiles)))
            + 8 * np.spacing(np.abs(quantiles)),
            "isf(1 - q) is ppf(q)",
            levels,
        )
    return grid


def _check_pointwise(dist: Foreign, grid: Floats) -> None:
    """The sampler and the predictions call each method on all sorts of batches."""
    for method in ("cdf", "ppf", "logpdf", "pmf", "sf", "isf"):
        x = _LEVELS if method in ("ppf", "isf") else grid
        if not hasattr(dist, method):
            continue
        whole = call(dist, method, x)
        size = np.abs(whole[np.isfinite(whole)]).max(initial=0)
        for some in (np.arange(len(x) // 3 + 1)[::-1], np.array([len(x) // 2])):
            require(
                np.isclose(call(dist, method, x[some]), whole[some], 1e-6, 1e-9 * size),
                f"{method} gives the same value for a point, whatever other points it is given",
                x[some],
            )


def _check_inverse(dist: Foreign, quantiles: Floats) -> None:
    rounding = 4 * np.spacing(np.abs(quantiles))
    mass = call(dist, "pmf", quantiles)
    reached = call(dist, "cdf", np.where(mass > 0, quantiles, quantiles + rounding))
    before = call(dist, "cdf", np.where(mass > 0, quantiles, quantiles - rounding)) - mass
    require(
        (reached >= _LEVELS - _TOLERANCE) & (before <= _LEVELS + _TOLERANCE),
        "ppf is the inverse of cdf, and any jump of the cdf is declared by pmf",
        _LEVELS,
    )
    # Only an atom holds the quantiles of two levels, unless rounding has merged them.
    is_flat = (np.diff(quantiles) == 0) & (np.diff(_LEVELS) > 1e-3)
    is_declared = (mass > 0) | (call(dist, "logpdf", quantiles) == np.inf)
    require(is_declared[1:] | ~is_flat, "any jump of the cdf is declared by pmf", quantiles)
    # Clear of the rounding error that a value on a grid is allowed.
    distinct = np.unique(quantiles)
    step = np.maximum(2e-3 * np.diff(distinct).min() if len(distinct) > 1 else 0, rounding)
    jump = reached - call(dist, "cdf", quantiles - step)
    require(
        (mass == 0) | (np.abs(jump - mass) < 1e-3), "pmf is the size of the cdf's jump", quantiles
    )


def _check_small_atoms(dist: Foreign, quantiles: Floats, spread: float) -> None:
    """A mass is checked against its own size, since in large units any density is small.

    For some small step h, an atom has  F(y) − F(y − h) = pmf(y) + F(y + h) − F(y).
    """
    mass = call(dist, "pmf", quantiles)
    is_small = (mass > 0) & (mass < _SMALL_ATOM)
    if not is_small.any():
        return
    y, mass = quantiles[is_small], mass[is_small]
    at = call(dist, "cdf", y)
    excesses = [
        2 * at - call(dist, "cdf", y - step) - call(dist, "cdf", y + step)
        for step in spread * np.logspace(-2, -14, 25)
    ]
    misses = np.abs(np.array(excesses) - mass).min(axis=0)
    require(misses < 0.05 * mass + 1e-14, "pmf is the size of the cdf's jump", y)


def _check_density(dist: Foreign, quantiles: Floats) -> None:
    low = call(dist, "ppf", _LEVELS - _STEP)
    high = call(dist, "ppf", _LEVELS + _STEP)
    resolved = high - low > 1e4 * np.spacing(np.abs(quantiles))
    smooth = resolved & (call(dist, "pmf", low) + call(dist, "pmf", high) == 0)
    if smooth.any():
        low = low[smooth]
        high = high[smooth]
        at = quantiles[smooth]
        agrees = np.zeros(len(at), bool)
        # Where the density is thin, as between atoms, the whole interval is too wide for a slope.
        for share in (1, 0.03):
            start, end = (at + share * (own - at) for own in (low, high))
            slope = (call(dist, "cdf", end) - call(dist, "cdf", start)) / (end - start)
            agrees |= np.abs(np.log(slope) - call(dist, "logpdf", at)) < 0.01
        # An interval may straddle a step in the density, but three in a row do not.
        is_excused = np.convolve(~agrees, np.ones(3), "full")[1:-1] < 3
        is_sound = agrees | (is_excused & (agrees.mean() > 0.9))
        require(is_sound, "the density exp(logpdf) is the slope of cdf", at)


def _check_empty_stretches(dist: Foreign, grid: Floats) -> None:
    """Between atoms and outside the support, there is neither mass nor density."""
    low, high = (grid[:-1] + share * np.diff(grid) for share in (0.3, 0.45))
    middle = (low + high) / 2
    is_empty = call(dist, "cdf", high) - call(dist, "cdf", low) < 1e-12
    # An atom may take in the values that differ from it by the rounding of a single float.
    is_empty &= high - low > 1e-6 * np.abs(middle) + 1e4 * np.spacing(np.abs(middle))
    middle, widths = middle[is_empty], (high - low)[is_empty]
    if not middle.size:
        return
    require(call(dist, "pmf", middle) < 1e-6, "pmf is 0 where the cdf does not jump", middle)
    if not (call(dist, "pmf", grid).sum() > 0.99):  # a discrete one's logpdf is its own affair
        masses = np.exp(call(dist, "logpdf", middle)) * widths
        require(masses < 1e-4, "logpdf is -inf where the cdf is flat", middle)
