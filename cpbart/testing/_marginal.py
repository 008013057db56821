"""The rules that a marginal must obey."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.frozen import FrozenEstimator

from cpbart._utils import checks
from cpbart._utils.arrays import shuffled_levels
from cpbart._utils.public import public
from cpbart._utils.types import Floats, Foreign
from cpbart.marginals._by_row import depends_on_row
from cpbart.marginals._resolve import as_fitted, is_frozen, takes_weights, unfitted_copy
from cpbart.testing._distribution import (
    FIT_TOLERANCE,
    call,
    check_distribution,
    example_responses,
    require,
)
from cpbart.testing._row_marginal import check_by_row

_SAMPLE_SIZE = 1000


def _fitted(marginal: Foreign, y: Floats, **keywords: Foreign) -> Foreign:
    if isinstance(marginal, FrozenEstimator):
        return as_fitted(marginal)
    try:
        copy = unfitted_copy(marginal)
        given = y.copy()
    except TypeError as error:
        raise AssertionError(str(error)) from error
    require(copy.fit(given, **keywords) is copy, "fit returns the marginal itself (self)")
    require(np.array_equal(given, y), "fit leaves y as it is")
    return copy


def _example(marginal: Foreign) -> Floats:
    """Responses that the marginal can hold, as far as that can be told."""
    examples = example_responses(300)
    for y in examples:
        try:
            fitted = _fitted(marginal, y)
            if ((call(fitted, "pmf", y) > 0) | (call(fitted, "logpdf", y) > -np.inf)).all():
                return y
        except (ValueError, AssertionError):  # a true fault shows again below
            continue
    return call(_fitted(marginal, examples[0]), "ppf", shuffled_levels(300, 0))


@public("cpbart.testing")
@np.errstate(all="ignore")
def check_marginal(marginal: Foreign, y: ArrayLike | None = None, X: Foreign = None) -> None:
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
    X : table, optional
        The rows of ``y``, for a marginal that depends on the row. By default each of its columns
        holds numbers from 0.5 to 2.

    Raises
    ------
    AssertionError
        Naming the first rule that it breaks.

    Examples
    --------
    >>> check_marginal(KDE(), y)
    """
    if depends_on_row(marginal):
        check_by_row(marginal, None if y is None else checks.response(y), X)
        return
    y = _example(marginal) if y is None else checks.response(y)
    dist = _fitted(marginal, y)
    grid = check_distribution(dist, y)
    if is_frozen(marginal):
        return
    _check_fit(marginal, dist, y, grid)
    if takes_weights(dist):
        _check_weights(marginal, y, grid)
    if hasattr(dist, "fit_censored"):
        _check_censoring(marginal, dist, y)


def _distance(dist: Foreign, other: Foreign, points: Floats) -> Floats:
    return np.abs(call(dist, "cdf", points) - call(other, "cdf", points))


def _own_sample(dist: Foreign) -> Floats:
    """Even quantiles, in an order that looks random."""
    return call(dist, "ppf", shuffled_levels(_SAMPLE_SIZE, 0))


def _check_fit(marginal: Foreign, dist: Foreign, y: Floats, grid: Floats) -> None:
    before = call(dist, "cdf", grid)
    sample = _own_sample(dist)
    require(
        _distance(_fitted(marginal, sample), dist, grid) < FIT_TOLERANCE + 1 / len(y),
        "fit finds the distribution again from a large sample of its own",
        grid,
    )
    try:
        other = _fitted(marginal, np.sort(sample)[: 2 * _SAMPLE_SIZE // 3])
    except (ValueError, RuntimeError):  # the lower part of a sample need not suit it
        return
    require(call(dist, "cdf", grid) == before, "fitting a copy leaves the other copies alone", grid)
    require(
        _distance(other.fit(y.copy()), dist, grid) < FIT_TOLERANCE,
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
        require(moved > 0 or due < 0.01, "fit uses its sample_weight")
        gap = _distance(weighted, repeated, grid)
        # Loose, because copies are ties and weights are not, which may change what is an atom.
        require(gap < 0.05 + counts.max() / len(y), "a sample_weight of k counts k rows", grid)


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
        require(copy.fit_censored(low, high) is copy, "fit_censored returns the marginal itself")
        distances = _distance(copy, dist, points)
        if distances.max() < FIT_TOLERANCE + 1 / len(y):
            return
    require(
        distances < distances.max(),
        "fit_censored finds the distribution again from a censored sample of its own",
        points,
    )
