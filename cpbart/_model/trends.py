"""Carries a GLM's trend past the data with the slope that it has given the trees.

The GLM is fitted before the trees, so whatever they later explain, such as a season, tilts its
slope. Within the data the trees make up for that, but past it they are flat. So the normal scores,
less the effects of the other columns, are regressed on the trend's column once more, which is one
step of backfitting. That slope is added past the data, and the residuals say how unsure it is.
"""

from dataclasses import replace

import numpy as np

from cpbart._data.rows import Rows
from cpbart._model.response_fit import ResponseFit
from cpbart._response.row_transport import RowTransport
from cpbart._utils.arrays import even_levels
from cpbart._utils.coding import IS_VALUE
from cpbart._utils.types import Floats
from cpbart.marginals import GLM
from cpbart.marginals._glm import fit_of
from cpbart.marginals._glm_fit import Mending

_MAX_ROWS, _N_DRAWS = 5000, 16  # of each chain; with more rows, the tilt is small anyway
_N_PLACES = 5  # along the column, over which its own effect is averaged out
_MAX_TRENDS = 5  # a GLM that names more numbers is no model of a trend
# The middle of a wide interval of scores would flatten the slope, so nearly all must be narrow.
_NARROW, _MIN_SHARE = 1.0, 0.9


def with_trends_mended(fit: ResponseFit) -> ResponseFit:
    transport, given = fit.transport, fit.models[0].input
    if not (isinstance(transport, RowTransport) and isinstance(transport.marginal, GLM) and given):
        return fit
    glm = fit_of(transport.marginal)
    design = glm.design
    sources, levels = design.coding["sources"].T
    trends = np.flatnonzero((levels == IS_VALUE) & (design.coding["factors"] > 0))
    if not design.roles.are_named or not 0 < len(trends) <= _MAX_TRENDS:
        return fit
    # With no drift, so that only the trees and the terms move the medians.
    bare = replace(fit, transport=replace(transport, mending=Mending(*np.zeros((2, len(levels))))))
    chosen = np.flatnonzero(given.scores.high - given.scores.low < _NARROW)
    if len(chosen) < _MIN_SHARE * given.bins.n_rows:
        return fit
    chosen = chosen[:: -(-len(chosen) // _MAX_ROWS)]
    rows, roots = given.rows(chosen), np.sqrt(given.row_weights[chosen])
    at_rows = transport.at(rows)
    Z, per_eta = design.matrix(at_rows.X), glm.scores_per_eta(glm.alone(at_rows.X))
    scores = given.scores.typical()[chosen]

    step = -(-fit.models[0].posterior.shape[1] // _N_DRAWS)
    mixture = bare.mixture(rows, step)
    # The trees fit a part of the noise, so the residuals alone would make the slope too sure.
    noise = float(np.mean(mixture.noise_sds() ** 2))

    def medians(own: Rows) -> Floats:
        return bare.mixture(own, step).draw_scores(0.0).mean(axis=0)

    slopes, errors = np.zeros((2, Z.shape[1]))
    for j in trends.tolist():
        column = transport.columns.own[design.roles.predictors[sources[j]]]
        order = np.argsort(Z[:, j])
        places = order[(even_levels(_N_PLACES) * len(rows)).astype(int)]
        moved = [rows.with_column_from(column, np.full(len(rows), row)) for row in places]
        partial = roots * (scores - np.mean([medians(own) for own in moved], axis=0))
        line = (roots * per_eta)[:, None] * np.c_[np.ones(len(rows)), Z[:, j]]
        coefficients = np.linalg.lstsq(line, partial)[0]
        variance = max(np.sum((partial - line @ coefficients) ** 2) / (roots @ roots), noise)
        errors[j] = np.sqrt(variance * np.linalg.pinv(line.T @ line)[1, 1])
        slopes[j] = coefficients[1]
        if any(
            column in term.columns.own for model in fit.models for term in model.posterior.terms
        ):
            # A term may carry a part of that slope on by itself.
            last = rows.with_column_from(column, np.full(len(rows), order[-1]))
            further = last.numbers[column] + 1 / design.coding["factors"][j]
            past = replace(last, numbers=last.numbers | {column: further})
            slopes[j] -= np.mean(medians(past) - medians(last)) / per_eta.mean()
    return replace(fit, transport=replace(transport, mending=Mending(slopes, errors)))
