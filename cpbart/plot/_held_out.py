"""Pictures that set predictions beside held-out responses."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from cpbart import scoring
from cpbart._data.response import read_numbers
from cpbart._predictive.distribution import Predictive, rows_of
from cpbart._response.response import Response, is_censored, read_censored
from cpbart._utils import checks
from cpbart._utils.arrays import even_levels
from cpbart._utils.public import public
from cpbart._utils.types import Floats, Foreign, Seed
from cpbart.plot._axes import (
    LEGEND,
    Axes,
    Support,
    axes,
    check_predictive,
    legend,
    past_the_last_event,
    response_name,
)

_LEVELS = np.linspace(0, 1, 201)
_N_SIMULATIONS = 2000


def simultaneous_band(n_rows: int) -> tuple[Floats, Floats]:
    """Holds the whole empirical cdf of uniform values at `_LEVELS`, with a probability of 95%.

    It is a binomial interval at each level. Their common tail is the one that the least likely
    point of a simulated cdf passes in 5% of the simulations.
    """
    cells = np.random.default_rng(0).multinomial(n_rows, np.diff(_LEVELS), _N_SIMULATIONS)
    counts = cells.cumsum(axis=1)[:, :-1]
    binomial = stats.binom(n_rows, _LEVELS[1:-1])
    least_tails = np.minimum(binomial.cdf(counts), binomial.sf(counts - 1)).min(axis=1)
    tail = 0.999 * np.quantile(least_tails, 0.05, method="lower")
    return np.r_[0, binomial.ppf(tail) / n_rows, 1], np.r_[0, binomial.isf(tail) / n_rows, 1]


@public("cpbart.plot")
def calibration(
    y: ArrayLike, dist: Predictive, *, random_state: Seed = 0, ax: Axes | None = None
) -> Axes:
    """How often held-out responses fall below each predicted quantile.

    The whole curve of a calibrated model stays inside the band 95 times in 100. An S that is
    steep in the middle means that the intervals are too wide, and a flat one too narrow.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
    dist : Predictive
    random_state : int, Generator or None, default=0
        For `cpbart.scoring.pit` at atoms and censored rows.
    ax : matplotlib axes, optional

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> ax = plot.calibration(y, dist)
    """
    values = np.sort(scoring.pit(y, dist, random_state=random_state))
    shares = np.searchsorted(values, _LEVELS, side="right") / len(values)
    low, high = simultaneous_band(len(values))
    ax = axes(ax)
    ax.fill_between(_LEVELS, low, high, color="0.88", linewidth=0, label="95% simultaneous band")
    ax.plot(_LEVELS, shares, label="observed", zorder=3)
    ax.axline((0, 0), (1, 1), color="0.4", linestyle="--", linewidth=1, label="calibrated")
    ax.set(xlabel=f"level of the predicted quantile of {response_name(dist)}", xlim=(0, 1))
    ax.set(ylabel="share of rows below it", ylim=(0, 1))
    ax.legend(loc="upper left", **LEGEND)
    return ax


@public("cpbart.plot")
def observed(y: Foreign, dist: Predictive, *, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """Each held-out response against its prediction, with the predictive interval.

    The prediction is the median, or the mean for a response with a few atoms. Those are spread a
    little, so that they can be told apart, and are also averaged over tenths of the rows. A
    censored row is a triangle at its known end.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
    dist : Predictive
    level : float, default=0.9
        Of the intervals.
    ax : matplotlib axes, optional

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> ax = plot.observed(y, dist)
    """
    check_predictive(dist)
    if is_censored(y):
        response = read_censored(y)
    else:
        response = Response.exact(checks.response(read_numbers(y, rows_of(dist).format)))
    if len(response) != len(dist):
        raise ValueError(f"y has {len(response):,} values for the {len(dist):,} rows of dist.")
    support = Support.whole(rows_of(dist).transport)
    is_clumped = support.has_few_atoms and response.is_exact.all()
    with past_the_last_event():
        low, high = dist.interval(checks.number(level, "level", 0, 1))
        predicted = dist.mean() if is_clumped else dist.median()
    shown = np.where(np.isfinite(response.low), response.low, response.high)
    if support.is_discrete and support.has_few_atoms:
        shown = shown + support.step * np.random.default_rng(0).uniform(-0.12, 0.12, len(shown))

    ax = axes(ax)
    is_outside = ((response.high < low) | (response.low > high)) & (not support.is_binary)
    if not support.is_binary:
        ax.vlines(
            predicted, low, high, color="0.85", linewidth=1, label=f"{100 * level:g}% interval"
        )
    kinds = [
        ("observed", "o", "C0", response.is_exact & ~is_outside),
        (
            f"outside its interval ({is_outside.mean():.0%})",
            "o",
            "C3",
            response.is_exact & is_outside,
        ),
        ("at least this", "^", "C2", ~response.is_exact & np.isfinite(response.low)),
        ("at most this", "v", "C2", np.isinf(response.low) & np.isfinite(response.high)),
    ]
    size = float(np.clip(60 / np.sqrt(len(shown)), 1.5, 4))
    for label, marker, colour, chosen in kinds:
        if chosen.any():
            ax.plot(
                predicted[chosen], shown[chosen], marker, color=colour, markersize=size, label=label
            )
    if is_clumped and len(shown) >= 50:
        tenths = np.array_split(np.argsort(predicted), 10)
        means = [[values[own].mean() for own in tenths] for values in (predicted, response.low)]
        ax.plot(*means, "s-", color="black", markersize=4, linewidth=1, label="mean of a tenth")
    span = [predicted.min(), predicted.max()]
    ax.plot(span, span, color="0.3", linestyle="--", linewidth=1)
    if not response.is_exact.all():  # the intervals may reach far past the end of the study
        first, last = np.quantile(shown[np.isfinite(shown)], [0, 1])
        ax.set_ylim(first - 0.05 * (last - first), last + 0.35 * (last - first))
    name = response_name(dist)
    ax.set(
        xlabel=f"predicted {'mean' if is_clumped else 'median'} of {name}",
        ylabel=f"observed {name}",
    )
    ax.legend(**LEGEND)
    return ax


@public("cpbart.plot")
def pinball(
    y: ArrayLike, dists: Predictive | Mapping[str, Predictive], *, ax: Axes | None = None
) -> Axes:
    """The mean pinball loss at each level. Twice the area under a curve is its CRPS.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
    dists : Predictive, or a mapping from labels to them
    ax : matplotlib axes, optional

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> ax = plot.pinball(y, {"cpbart": dist})
    """
    named = dists if isinstance(dists, Mapping) else {"": dists}
    if not named:
        raise ValueError("dists must hold at least one distribution.")
    levels = even_levels(100)
    curves = [scoring.pinball_loss(y, dist, levels) for dist in named.values()]
    ax = axes(ax)
    handles = [ax.plot(levels, curve)[0] for curve in curves]
    name = response_name(next(iter(named.values())))
    ax.set(xlabel=f"level of the predicted quantile of {name}", xlim=(0, 1))
    ax.set(ylabel="pinball loss", ylim=(0, None))
    if isinstance(dists, Mapping):
        legend(ax, handles, list(named))
    return ax
