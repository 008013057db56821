"""Maximum likelihood for SciPy's families, with weights and in any unit."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from itertools import product

import numpy as np
from scipy import optimize, stats

from cpbart._utils.arrays import even_levels
from cpbart._utils.types import Floats, Foreign
from cpbart.marginals._sample import Sample
from cpbart.marginals._slow_families import TOO_SLOW_TO_FIT, refuse_if_too_slow
from cpbart.marginals._turnbull import Intervals

Loss = Callable[[Floats], float]

# Searches run on this many values; a larger sample is thinned by rank, keeping its tails.
_MAX_VALUES = 20_000
_ON_A_POLE = 1e6  # a penalty above any loss
_PAST_A_LIMIT = np.linspace(0.2, 2, 10)  # in mean deviations; arbitrary, as it is only a start


def fit_family(family: Foreign, sample: Sample) -> Foreign:
    refuse_if_too_slow(family, TOO_SLOW_TO_FIT, "fit")
    discrete = isinstance(family, stats.rv_discrete)
    if len(sample.values) < 2 and not discrete:
        raise ValueError(f"y is constant, so the marginal {family.name} cannot be fitted to it.")
    # The searches try impossible parameters on purpose.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        fit = _fit_discrete if discrete else _fit_continuous
        frozen = fit(family, sample.thinned(_MAX_VALUES))
    if frozen is None:
        raise ValueError(
            f"No member of the marginal's family {family.name} has all of y in its support: y runs "
            f"from {sample.values[0]:g} to {sample.values[-1]:g}"
            + (", and must be whole numbers." if discrete else ".")
        )
    return frozen


def fit_censored_family(family: Foreign, intervals: Intervals) -> Foreign:
    """From the fit to points in the intervals, up the likelihood of the intervals.

    Rows that share a limit make a spike there, onto which a family such as Student's t collapses.
    So a second climb starts from points that are spread out past the limits.
    """
    low, high, weights = intervals.low, intervals.high, intervals.weights
    points = np.where(np.isinf(low), high, np.where(np.isinf(high), low, low / 2 + high / 2))
    best, least = _climbed(family, intervals, points, weights)
    is_open = np.isinf(low) | np.isinf(high)
    if family.a > -np.inf or not is_open.any():
        return best
    middle = np.average(points, weights=weights)
    deviation = np.average(np.abs(points - middle), weights=weights)
    steps = deviation * np.where(np.isinf(low), -1, 1)[is_open] * _PAST_A_LIMIT[:, None]
    spread = np.r_[points[~is_open], (points[is_open] + steps).ravel()]
    shares = np.r_[weights[~is_open], np.tile(weights[is_open] / len(steps), len(steps))]
    with suppress(ValueError):
        other, loss = _climbed(family, intervals, spread, shares)
        best = other if loss < least - 1e-6 else best
    return best


def _climbed(
    family: Foreign, intervals: Intervals, points: Floats, weights: Floats
) -> tuple[Foreign, float]:
    """The member that a climb reaches from the fit to these points, and its loss."""
    is_discrete = isinstance(family, stats.rv_discrete)
    low = intervals.low
    high = intervals.high
    # A lifetime keeps its origin at 0, since censored rows say little of a shift.
    has_origin = not is_discrete and family.a == 0 and intervals.ends[0] >= 0
    usable = points > 0 if has_origin else np.ones(len(points), bool)
    sample = Sample.merged(np.ceil(points) if is_discrete else points[usable], weights[usable])
    start = fit_family(family, sample)
    # A lifetime has one bound, and its values start no more than a few of their ranges from 0.
    is_lifetime = family.b == np.inf and points.min() < 10 * np.ptp(points)
    has_origin = has_origin and (is_lifetime or start.kwds["loc"] == 0)
    if has_origin and start.kwds["loc"] != 0:
        unit = np.median(sample.values)
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            found = _fit_standardised(family, sample, sample.values / unit, {"floc": 0.0})
        has_origin = found is not None
        start = start if found is None else family(*found[:-2], loc=0.0, scale=unit * found[-1])

    is_exact = low == high
    before = np.ceil(low[~is_exact]) - 1 if is_discrete else low[~is_exact]
    shares = intervals.weights / intervals.weights.sum()

    def parameters(moves: Floats) -> tuple[Floats, dict[str, float]]:
        shapes = np.array(start.args, float) * moves[: family.numargs]
        if is_discrete:
            return shapes, {}
        scale = start.kwds["scale"]
        shift = 0 if has_origin else 10 * scale * (moves[-2] - 1)
        return shapes, {
            "loc": float(start.kwds["loc"] + shift),
            "scale": float(scale * moves[-1] ** 5),
        }

    def loss(moves: Floats) -> float:
        shapes, place = parameters(moves)
        log_density = family.logpmf if is_discrete else family.logpdf
        below, above = (
            [tail(end, *shapes, **place) for end in (before, high[~is_exact])]
            for tail in (family.cdf, family.sf)
        )
        masses = np.where(below[1] < 0.5, below[1] - below[0], above[0] - above[1])
        total = shares[is_exact] @ log_density(low[is_exact], *shapes, **place)
        total += shares[~is_exact] @ np.log(masses)
        return -float(total) if np.isfinite(total) else np.inf

    n_place = 0 if is_discrete else 1 if has_origin else 2
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        best = _minimise(loss, _minimise(loss, np.ones(family.numargs + n_place)))
        if (least := loss(best)) == np.inf:
            if family.a == 0 and not is_discrete and (high[~is_exact] <= 0).any():
                raise ValueError(
                    f"No member of the marginal's family {family.name} was found that can hold all "
                    "of y: some rows are censored at or below 0, where that family starts. Use one "
                    "on the whole line, such as scipy.stats.norm."
                )
            raise ValueError(f"No member of the marginal's family {family.name} can hold all of y.")
    shapes, place = parameters(best)
    return family(*map(float, shapes), **place), least


def _mean_loss(log_density: Floats, sample: Sample) -> float:
    loss = -np.sum(sample.shares * log_density)
    return float(loss) if np.isfinite(loss) else np.inf


def _minimise(loss: Loss, start: Floats) -> Floats:
    if not len(start) or loss(start) == np.inf:
        return start
    options = {"xatol": 1e-7, "fatol": 1e-12, "maxfev": 300 * len(start)}
    return optimize.minimize(loss, start, method="Nelder-Mead", options=options).x


def _fit_continuous(family: Foreign, sample: Sample) -> Foreign:
    """A positive family keeps its origin at 0, unless a shift clearly fits better."""
    centre = np.interp(0.5, sample.mid_ranks, sample.values)
    spread = np.ptp(np.interp([0.25, 0.75], sample.mid_ranks, sample.values))
    attempts: list[tuple[float, float, dict[str, float]]] = [(centre, spread, {})]
    if family.a == 0 and sample.values[0] >= 0:
        attempts.append((0.0, centre or spread, {"floc": 0.0}))
        if family.b == 1 and sample.values[-1] <= 1:
            attempts.append((0.0, 1.0, {"floc": 0.0, "fscale": 1.0}))
    best = None
    least = np.inf
    for origin, unit, fixed in attempts:
        parameters = _fit_standardised(family, sample, (sample.values - origin) / unit, fixed)
        if parameters is None:
            continue
        *shapes, loc, scale = map(float, parameters)
        frozen = _holding_all(family, shapes, origin + unit * loc, unit * scale, sample)
        loss = _mean_loss(frozen.logpdf(sample.values), sample)
        loss -= len(fixed) * np.log(sample.size) / sample.size
        # A shift onto a pole of the density has a boundless likelihood and means nothing.
        if not fixed and family.a == 0 and family.logpdf(0, *shapes) == np.inf:
            loss += _ON_A_POLE
        if loss < least:
            best = frozen
            least = loss
    if best is not None and least > _ON_A_POLE / 2 and sample.ties[0] > 1:
        raise ValueError(
            f"y is tied at its least value, {sample.values[0]:g}, so the marginal's family "
            f"{family.name} has no best fit. marginal='auto' gives that value a mass of its own."
        )
    return best


def _holding_all(
    family: Foreign, shapes: list[float], loc: float, scale: float, sample: Sample
) -> Foreign:
    """The best fit may put a bound on an end of y, and rounding may then put it just inside."""
    ends = sample.values[[0, -1]]
    ulp = np.spacing(max(abs(loc), scale, np.abs(ends).max()))
    for nudge in (0, 4 * ulp, 64 * ulp, 1e-9 * scale):
        for shift, growth in ((1, 0), (1, 2), (-1, 0), (0, 1)):
            dist = family(
                *shapes, loc=float(loc - shift * nudge), scale=float(scale + growth * nudge)
            )
            if (dist.logpdf(ends) > -np.inf).all():
                return dist
    return family(*shapes, loc=float(loc), scale=float(scale))


def _fit_standardised(
    family: Foreign, sample: Sample, values: Floats, fixed: dict[str, float]
) -> Floats | None:
    unweighted = len(values) < 2000 and (sample.weights == 1).all()
    ranks = even_levels(2000)
    typical = values[np.searchsorted(np.cumsum(sample.shares), ranks).clip(0, len(values) - 1)]
    try:
        start = np.array(
            family.fit(values if unweighted else np.r_[values[[0, -1]], typical], **fixed)
        )
    except (ValueError, RuntimeError, ArithmeticError):
        return None
    lower, upper = family.support(*start[:-2])
    misses_some = (family.logpdf(values[[0, -1]], *start) == -np.inf).any()
    if misses_some and np.isfinite([lower, upper]).all() and not fixed:
        # SciPy's search can end on a bounded member that leaves some of y out.
        start[-1] = 1.02 * np.ptp(values) / (upper - lower)
        start[-2] = values[0] - 0.01 * np.ptp(values) - start[-1] * lower
    elif unweighted:
        return start
    free = np.r_[np.ones(family.numargs, bool), "floc" not in fixed, "fscale" not in fixed]

    def complete(moved: Floats) -> Floats:
        parameters = start.copy()
        parameters[free] = moved
        return parameters

    def loss(moved: Floats) -> float:
        return _mean_loss(family.logpdf(values, *complete(moved)), sample)

    return complete(_minimise(loss, start[free]))


def _fit_discrete(family: Foreign, sample: Sample) -> Foreign:
    """From the best of a grid of starts. Parameters that must be whole climb by whole steps."""

    def loss(parameters: Floats) -> float:
        return _mean_loss(family.logpmf(sample.values, *parameters), sample)

    least, most = sample.values[[0, -1]]
    mean = np.sum(sample.shares * np.abs(sample.values))
    guesses = {0.01, 0.5, 1.0, 2.0, mean, least, most + 1, 2 * most + 2}
    best = min(map(np.array, product(sorted(guesses), repeat=family.numargs)), key=loss)
    if loss(best) == np.inf:
        return None
    steps = np.eye(len(best))
    whole = np.array([v == round(v) and loss(best + 1e-3 * e) == np.inf > loss(best + e)
                      for v, e in zip(best, steps, strict=True)], bool)  # fmt: skip

    def with_best_reals(parameters: Floats) -> Floats:
        def complete(reals: Floats) -> Floats:
            return np.where(whole, parameters, reals @ steps[~whole])

        return complete(_minimise(lambda reals: loss(complete(reals)), parameters[~whole]))

    best = with_best_reals(best)
    for stride, step in product(
        2.0 ** np.arange(int(np.log2(abs(most) + 2)), -1, -1), steps[whole]
    ):
        for move in (stride * step, -stride * step) * 2:
            best = min(best, with_best_reals(best + move), key=loss)
    return family(*map(float, best))
