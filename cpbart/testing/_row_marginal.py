"""The rules that a marginal must obey if it depends on the row."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from types import SimpleNamespace

import numpy as np
from sklearn.frozen import FrozenEstimator

from cpbart._data.binner import Binner
from cpbart._data.labels import Labels
from cpbart._data.table import Table, read_table
from cpbart._response.response import Response
from cpbart._response.row_fitting import fitted_by_row, marginal_columns
from cpbart._utils import checks
from cpbart._utils.arrays import shuffled_levels
from cpbart._utils.types import Floats, Foreign
from cpbart.marginals import GLM
from cpbart.marginals._by_row import METHODS, distribution_given
from cpbart.marginals._resolve import takes_weights
from cpbart.testing._distribution import (
    FIT_TOLERANCE,
    check_distribution,
    example_responses,
    require,
)

_N_ROWS = 300
_N_CHECKED_ROWS = 5
_SAMPLE_SIZE = 4000  # a few parameters are then found to about a third of the tolerance
_LEVELS = np.array([[0.1], [0.3], [0.5], [0.7], [0.9]])
Fit = Callable[..., Foreign]  # from the rows, their responses and any weights, to a fitted copy


def check_by_row(marginal: Foreign, y: Floats | None, X: Foreign) -> None:
    """`y` and `X` are the user's, or None."""
    n_rows = _N_ROWS if y is None else len(y)
    table = _made_up_table(marginal, n_rows) if X is None else read_table(X)
    if y is not None and len(y) != table.n_rows:
        raise ValueError(f"X has {table.n_rows:,} rows and y has {len(y):,}.")
    try:
        columns = marginal_columns(marginal, Labels.of(table), ())
    except TypeError as error:
        raise AssertionError(str(error)) from error
    assert columns is not None
    binner, rows = Binner.fit(table, unbinned=columns.own)
    X = rows.matrix(columns.own)

    def fit(own: Floats, response: Response, weights: Floats | None = None) -> Foreign:
        try:
            return fitted_by_row(marginal, columns, binner, own, response, weights)[0]
        except TypeError as error:
            raise AssertionError(f"The marginal breaks a rule: fit(y, X) ({error}).") from error

    y = _example(fit, X) if y is None else y
    fitted = fit(X, Response.exact(y))
    _check_rows(fitted, X, y)
    if isinstance(marginal, FrozenEstimator):
        return
    before = _call(fitted, X, "cdf", y)
    _check_fit(fit, fitted, X)
    require(_call(fitted, X, "cdf", y) == before, "fitting a copy leaves the other copies alone")
    if takes_weights(fitted):
        _check_weights(fit, fitted, X, y)


def _made_up_table(marginal: Foreign, n_rows: int) -> Table:
    names = ["columns", "hidden_columns", *(["exposure", "offset"] * isinstance(marginal, GLM))]
    given = [getattr(marginal, name, None) for name in names]
    labels = [label for own in given if own is not None for label in checks.as_list(own)]
    width = max([2, *(int(label) + 1 for label in labels if isinstance(label, Integral))])
    texts = [label for label in labels if not isinstance(label, Integral)]
    headers = list(dict.fromkeys([*range(width), *texts]))
    cells = np.random.default_rng(0).uniform(0.5, 2, (n_rows, len(headers)))
    return replace(read_table(cells), names=headers)


def _call(fitted: Foreign, X: Floats, method: str, x: Floats) -> Floats:
    try:
        dist = distribution_given(fitted, X)
    except TypeError as error:
        raise AssertionError(str(error)) from error
    x = np.broadcast_to(x, np.broadcast_shapes(x.shape, (len(X),))).copy()
    if not hasattr(dist, method):
        return np.zeros(x.shape)
    rule = f"the {method} of given(X) broadcasts with the rows last"
    try:
        result = np.asarray(getattr(dist, method)(x.copy()), float)
    except (TypeError, ValueError, IndexError) as error:
        raise AssertionError(f"The marginal breaks a rule: {rule} ({error}).") from error
    require(result.shape == x.shape, rule)
    require(~np.isnan(result).ravel(), f"{method} never gives NaN", x.ravel())
    return result


def _is_held(fitted: Foreign, X: Floats, y: Floats) -> np.ndarray:
    return (_call(fitted, X, "pmf", y) > 0) | (_call(fitted, X, "logpdf", y) > -np.inf)


def _example(fit: Fit, X: Floats) -> Floats:
    examples = example_responses(len(X))
    for y in examples:
        with suppress(ValueError, AssertionError):  # a true fault shows again later
            if _is_held(fit(X, Response.exact(y)), X, y).all():
                return y
    return examples[0]


def _check_rows(fitted: Foreign, X: Floats, y: Floats) -> None:
    """Each row has one distribution, whichever rows stand beside it."""
    quantiles = _call(fitted, X, "ppf", _LEVELS)
    rule = "every training response has a finite logpdf or a positive pmf"
    require(_is_held(fitted, X, y), rule, y)
    rows = np.argsort(quantiles[-1])[np.linspace(0, len(X) - 1, _N_CHECKED_ROWS).astype(int)]
    for method in METHODS:
        x = _LEVELS + 0 * y if method in ("ppf", "isf") else quantiles
        whole = _call(fitted, X, method, x)
        for some in (rows, rows[:1]):
            require(
                np.isclose(_call(fitted, X[some], method, x[:, some]), whole[:, some], 1e-5, 1e-12),
                "given(X) gives a row the same distribution, whatever other rows it is given. Work "
                "out any centre, scale or list of levels in fit",
            )
    for row in rows:
        check_distribution(_one_row(distribution_given(fitted, X[[row]])), y[[row]])


def _one_row(dist: Foreign) -> Foreign:
    """With the methods of a plain marginal."""

    def plain(method: Foreign) -> Callable[[Floats], Floats]:
        return lambda x: np.asarray(method(x[:, None]))[:, 0]

    return SimpleNamespace(
        **{own: plain(getattr(dist, own)) for own in METHODS if hasattr(dist, own)}
    )


def _distance(fitted: Foreign, other: Foreign, X: Floats) -> float:
    """Between the two cdfs of a row, on average over the rows, at the level where it is largest."""
    points = _call(fitted, X, "ppf", _LEVELS)
    gaps = np.abs(_call(fitted, X, "cdf", points) - _call(other, X, "cdf", points))
    return float(gaps.mean(axis=1).max())


def _check_fit(fit: Fit, fitted: Foreign, X: Floats) -> None:
    many = np.tile(X, (-(-_SAMPLE_SIZE // len(X)), 1))
    sample = _call(fitted, many, "ppf", shuffled_levels(len(many), 0))
    allowed = FIT_TOLERANCE + 1 / len(X)
    require(
        _distance(fitted, fit(many, Response.exact(sample)), X) < allowed,
        "fit finds the distributions again from a large sample of their own",
    )
    if hasattr(fitted, "fit_censored") or isinstance(fitted, GLM):
        # Half of the rows have a limit, at their own middle.
        limits = np.where(
            shuffled_levels(len(many), 1) < 0.5, _call(fitted, many, "ppf", _LEVELS[2]), np.inf
        )
        ends = np.minimum(sample, limits), np.where(sample > limits, np.inf, sample)
        require(
            _distance(fitted, fit(many, Response(*ends, excluded=(True, False))), X) < allowed,
            "fit_censored finds the distributions again from a censored sample of their own",
        )


def _check_weights(fit: Fit, fitted: Foreign, X: Floats, y: Floats) -> None:
    """Weights on the responses above their medians must move the distributions as copies do."""
    counts = np.where(y > _call(fitted, X, "ppf", _LEVELS[2]), 4, 1)
    weighted = fit(X, Response.exact(y), counts.astype(float))
    repeated = fit(np.repeat(X, counts, axis=0), Response.exact(np.repeat(y, counts)))
    rule = "a sample_weight of k counts k rows"
    require(_distance(repeated, weighted, X) < 0.02 + counts.max() / len(y), rule)
