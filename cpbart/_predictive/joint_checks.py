"""Errors and warnings about what is asked of a joint distribution."""

from itertools import combinations

import numpy as np
from scipy import stats
from scipy.special import ndtr

from cpbart._data.extent import ExtrapolationWarning
from cpbart._predictive.conditional import effective_draws
from cpbart._predictive.paths import JointRows
from cpbart._predictive.rows import PredictedRows
from cpbart._utils import checks
from cpbart._utils.types import Floats
from cpbart.terms import Groups
from cpbart.terms._groups import effect_names, reported_draws

_MIN_EFFECTIVE_DRAWS = 10  # with fewer, the Monte Carlo error is a third of the posterior's spread
_FAR_SCORES = (3.3, 4.5)  # a row in a thousand lies past the first, and next to none past the other
_FALSE_ALARM = 1e-3
_LEAST_CORRELATION = 0.05  # within the draws, whose prior shrinks it to a fraction of the truth
_SIGNIFICANCE = 0.05  # lenient, since a group's effects are seldom truly independent


def check_given(rows: JointRows) -> None:
    low, high, log_slope = rows.arguments()
    is_known = ~np.isnan(rows.values)
    if (is_impossible := is_known & ~((low < high) | (log_slope > -np.inf))).any():
        row, j = np.argwhere(is_impossible)[0].tolist()
        raise ValueError(
            f"Y holds {rows.values[row, j]:g} at row {row} of the response {_name(rows, j)}, where "
            "its marginal has neither mass nor density. If the training values have a bound, or "
            "lie on a grid, round it to a value that they could take."
        )
    distances = np.where(is_known, np.maximum(low, -high), 0)  # of each score from 0
    for j, own in enumerate(distances.T):
        for far in _FAR_SCORES:
            n_far = np.sum(own > far)
            # A marginal's tail may well be ten times too light.
            if stats.binom.sf(n_far - 1, is_known[:, j].sum(), 20 * ndtr(-far)) < _FALSE_ALARM:
                checks.warn(
                    f"In {n_far:,} row(s), Y holds a value of the response {_name(rows, j)} that "
                    f"is far from the training values, such as {rows.values[own.argmax(), j]:g}. "
                    "Check its unit. The other responses are a guess there.",
                    ExtrapolationWarning,
                )
                return
    sizes = effective_draws(rows)
    if (is_starved := sizes < min(_MIN_EFFECTIVE_DRAWS, len(rows.correlations) / 10)).any():
        checks.warn(
            f"In {is_starved.sum():,} row(s), the first of which is row {is_starved.argmax()}, "
            f"Y is so unlikely that as few as {sizes.min():.0f} of the draws decide the rest. "
            "Check those values, or get more draws with resume."
        )


def warn_of_new_groups(rows: JointRows) -> None:
    """Each response draws a new group's effect on its own, whatever the known groups show."""
    found = [_effects_where_new(own) for own in rows.responses]
    for (j, first), (k, second) in combinations(enumerate(found), 2):
        for name in first:
            if _go_together(first[name], second[name]):
                checks.warn(
                    f"Some rows have a new {name!r}, whose effects on {_name(rows, j)} and "
                    f"{_name(rows, k)} are taken as independent, but those of the known groups are "
                    "correlated, so the spread there is wrong. Fit a CPBART to the one response "
                    "or the sum that you need, with any known responses as columns."
                )
                return


def _go_together(first: Floats, second: Floats) -> bool:
    """The score test of the prior's correlation, from two responses' effects by (draw, group).

    A group's score is the posterior mean of the product. The product of the posterior means will
    not do, since correlated noise pushes those apart.
    """
    first, second = (own - own.mean(axis=1, keepdims=True) for own in (first, second))
    products = (first * second).mean(axis=0, dtype=float)
    if len(products) < 3 or abs(products.mean()) <= _LEAST_CORRELATION * first.std() * second.std():
        return False
    return bool(stats.ttest_1samp(products, 0).pvalue < _SIGNIFICANCE)


def _effects_where_new(rows: PredictedRows) -> dict[str, Floats]:
    """The known groups' intercepts by (draw, group), for each `Groups` in which some row is new."""
    (posterior,) = rows.posteriors
    found = {}
    for bound in posterior.terms:
        if isinstance(bound.term, Groups):
            name = effect_names(bound)[0]
            if (bound.effects(rows.rows)[name].groups < 0).any():  # type: ignore[union-attr]
                draws = (posterior.records | reported_draws(bound, posterior.records))[name]
                found[name] = draws.reshape(-1, draws.shape[-1])
    return found


def _name(rows: JointRows, position: int) -> str:
    name = rows.responses[position].name
    return str(position) if name is None else repr(name)
