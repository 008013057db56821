"""Finds the columns of a marginal that depends on the row, fits it, and sees that it suits them."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.special import ndtr
from sklearn.frozen import FrozenEstimator

from cpbart._data.binner import Binner
from cpbart._data.labels import Labels
from cpbart._data.level_bins import LevelBins
from cpbart._data.rows import Rows
from cpbart._response.fitting import seen_range, warn_of_undeclared_atoms
from cpbart._response.response import Response
from cpbart._response.row_transport import MarginalColumns, RowTransport
from cpbart._response.transport import NormalScores
from cpbart._utils import checks
from cpbart._utils.arrays import even_levels
from cpbart._utils.types import Floats, Foreign
from cpbart.marginals import GLM
from cpbart.marginals._by_row import asked_for, completed, depends_on_row
from cpbart.marginals._glm import fit_glm, roles_in
from cpbart.marginals._glm_design import Column
from cpbart.marginals._resolve import check_takes_censored, fitted_by, takes_weights, unfitted_copy

_N_QUANTILES = 200  # enough for a smooth plot
_N_CHECKED_ROWS = 100
_LEAST_COVERAGE = 0.8  # of the marginal's own 90% intervals, before chance is allowed for


def marginal_columns(
    marginal: Foreign, labels: Labels, of_terms: Collection[int]
) -> MarginalColumns | None:
    """None unless it depends on the row. columns=None leaves out those `of_terms`."""
    if not depends_on_row(marginal):
        return None
    copy = _unfrozen_copy(marginal)
    hidden = _hidden(copy, labels)
    named = [] if copy.columns is None else _positions(copy, "columns", labels)
    others = [k for k in range(labels.n_columns) if k not in of_terms and k not in hidden]
    own = others if copy.columns is None else named
    if isinstance(copy, GLM):
        own = sorted({*own, *hidden})
    return MarginalColumns(own, hidden, sorted({*named, *hidden}))


def _unfrozen_copy(marginal: Foreign) -> Foreign:
    return unfitted_copy(marginal.estimator if isinstance(marginal, FrozenEstimator) else marginal)


def _positions(marginal: Foreign, attribute: str, labels: Labels) -> list[int]:
    named = checks.as_list(getattr(marginal, attribute, []))
    return [labels.find(label, f"A column of {type(marginal).__name__}") for label in named]


def _hidden(marginal: Foreign, labels: Labels) -> list[int]:
    if not isinstance(marginal, GLM):
        return _positions(marginal, "hidden_columns", labels)
    roles = roles_in(marginal, labels.find, [])
    return [k for k in (roles.exposure, roles.offset) if k is not None]


def fit_row_transport(
    marginal: Foreign,
    columns: MarginalColumns,
    binner: Binner,
    rows: Rows,
    response: Response,
    weights: Floats | None,
    given: Floats | None,
) -> tuple[RowTransport, NormalScores]:
    """With the scores of the rows. `weights` are the sampler's, and `given` are the user's."""
    X = rows.matrix(columns.own)
    counts = np.ones(len(X)) if weights is None else weights
    used = ~response.is_missing & (counts > 0)
    if not used.any():
        raise ValueError("y has no known value in the rows that have any weight.")
    known = response.take(used)
    own_weights = None if weights is None else weights[used]
    if given is None and not takes_weights(_unfrozen_copy(marginal)):
        own_weights = None  # the copies themselves say the same
    fitted, left_out = fitted_by_row(marginal, columns, binner, X[used], known, own_weights)

    is_estimated = not isinstance(marginal, FrozenEstimator)
    is_seen_whole = known.is_exact.all() or not is_estimated
    ends = np.where(np.isfinite(known.low), known.low, known.high)
    levels = even_levels(_N_QUANTILES)
    transport = RowTransport(
        fitted,
        float(counts[used].sum()),
        *((np.inf, -np.inf) if is_seen_whole else seen_range(known)),
        response.excluded,
        columns=columns,
        X=_typical_row(X),
        spanning=np.quantile(ends, levels, weights=counts[used], method="inverted_cdf"),
    )
    at_rows = transport.at_matrix(X)
    scores = at_rows.training_scores(response)
    if left_out is None:
        at_rows.take(slice(None, None, len(X) // _N_CHECKED_ROWS + 1)).check_rises()
        warn_of_undeclared_atoms(at_rows.take([0]))
    else:
        honest = replace(at_rows.take(used), left_out=left_out).training_scores(known)
        scores = NormalScores(scores.low.copy(), scores.high.copy())
        scores.low[used], scores.high[used] = honest.low, honest.high
    _warn_of_misfit(fitted, NormalScores(scores.low[used], scores.high[used]), counts[used])
    return transport, scores


def fitted_by_row(
    marginal: Foreign,
    columns: MarginalColumns,
    binner: Binner,
    X: Floats,
    response: Response,
    weights: Floats | None,
) -> tuple[Foreign, Foreign]:
    """A fitted copy; and of a GLM, each row's distribution as if that row had been left out."""
    described = [_described(binner, k) for k in columns.own]
    copy = _unfrozen_copy(marginal)
    if isinstance(marginal, FrozenEstimator):
        _check_frozen(copy, described)
        return copy, None
    if not isinstance(copy, GLM):
        return _fitted_own(copy, response, X, weights, described), None

    def find(label: Foreign, argument: str) -> int:
        return columns.own.index(binner.labels.find(label, argument))

    roles = roles_in(copy, find, range(len(columns.own)))
    return copy, completed(fit_glm(copy, response.closed_ends(), X, weights, described, roles))


def _described(binner: Binner, position: int) -> Column:
    name, bins = binner.labels.shown[position], binner.columns[position]
    if isinstance(bins, LevelBins):
        return Column(name, list(bins.names))
    return Column(name, None, bins.kind, float(bins.origin))


def _check_frozen(marginal: Foreign, columns: list[Column]) -> None:
    """X holds levels and times in a code of this table's own, which an earlier fit cannot know."""
    if isinstance(marginal, GLM):
        raise ValueError(
            "A GLM cannot be frozen. To start from a model that is already fitted, put its "
            "forecast in a column, and pass GLM(family, columns=[], offset=...)."
        )
    for column in columns:
        if column.levels is not None or column.origin:
            raise ValueError(
                f"A frozen marginal can depend only on plain numbers, and {column.name!r} holds "
                "levels or times, which each table codes in its own way. Code it as numbers."
            )


def _fitted_own(
    copy: Foreign, response: Response, X: Floats, weights: Floats | None, columns: list[Column]
) -> Foreign:
    if not (is_exact := response.is_exact.all()):
        check_takes_censored(copy)
    method, data = ("fit", [response.low]) if is_exact else ("fit_censored", response.closed_ends())
    names, levels = [own.name for own in columns], [own.levels for own in columns]
    keywords = asked_for(getattr(copy, method), names=names, levels=levels)
    return fitted_by(copy, method, [*data, X], weights, **keywords)


def _typical_row(X: Floats) -> Floats:
    """Each column's median, as one of its own values, so that a level stays a level."""
    row = np.full((1, X.shape[1]), np.nan)
    for k, column in enumerate(X.T):
        if (known := column[~np.isnan(column)]).size:
            row[0, k] = np.quantile(known, 0.5, method="lower")
    return row


def _warn_of_misfit(marginal: Foreign, scores: NormalScores, weights: Floats) -> None:
    """The copula's noise is at most as wide as the marginal, so a narrow one cannot be mended."""
    low, high = ndtr(scores.low), ndtr(scores.high)
    is_point = high - low < 1e-12
    inside = (high.clip(0.05, 0.95) - low.clip(0.05, 0.95)) / np.where(is_point, 1, high - low)
    coverage = np.average(np.where(is_point, abs(high - 0.5) < 0.45, inside), weights=weights)
    if coverage < _LEAST_COVERAGE - 3 * np.sqrt(0.9 * 0.1 / weights.sum()):
        is_poisson = isinstance(marginal, GLM) and marginal.family == "poisson"
        remedy = (
            "The counts vary more than Poisson's do: use GLM('negative_binomial')."
            if is_poisson
            else "Choose a marginal that fits y."
        )
        checks.warn(
            f"The marginal misses the data: its own 90% intervals hold {coverage:.0%} of y. The "
            f"trees can narrow them, but hardly widen them. {remedy}"
        )
