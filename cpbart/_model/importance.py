"""How much each column moves the fit.

A column's effect is half the mean squared change of the posterior mean score when that column
is taken from another row: Sobol's total effect. Under a variance forest, the squared change of the
score's spread is added, which makes it the squared Wasserstein distance of two normals. A marginal
that depends on the row adds its own shift to the change. Splits on noise differ from draw to draw
and mostly cancel in the posterior mean. A column that shows no more than that gets nothing.
"""

import numpy as np

from cpbart._data.rows import Rows
from cpbart._model.response_fit import ResponseFit
from cpbart._predictive.mixture import Mixture
from cpbart._response.row_transport import RowTransport
from cpbart._response.transport import SCORE_REACH, Transport
from cpbart._sampler.input import SamplerInput
from cpbart._utils.arrays import shuffled_levels
from cpbart._utils.types import Floats, Positions

_N_ROWS = 2048
_N_DRAWS = 100  # of each chain
# The *agreement* of an effect is its share of the effect in single draws. On pure noise that is
# mostly 0.1 to 0.35, and at five standard errors mostly over a half. No column counts unless one
# reaches the first of these, and then each that reaches the second does.
_CLEAR_AGREEMENT, _LEAST_AGREEMENT = 0.5, 0.35
# An effect of this share of the noise's variance counts anyway. The draws disagree on columns that
# can stand in for each other.
_LARGE_EFFECT = 0.05


def sample_of_rows(given: SamplerInput, size: int) -> tuple[Rows, Positions]:
    """Training rows, and for each another of them from which it can take a column."""
    # Evenly spaced in the running total of the weights, so that a row counts by its weight.
    running = np.cumsum(given.row_weights)
    levels = (np.arange(size) + shuffled_levels(size, 0)) / size
    rows = given.rows(np.searchsorted(running, running[-1] * levels))
    return rows, np.argsort(shuffled_levels(size, 1))


def column_effects(fit: ResponseFit, *, is_plain: bool) -> Floats:
    """A plain effect is that on the mean score alone, however much of it is chance."""
    given = fit.models[0].input
    assert given is not None
    n_columns = given.bins.n_columns
    rows, others = sample_of_rows(given, _N_ROWS if n_columns <= 50 else _N_ROWS // 4)

    step = max(fit.models[0].posterior.shape[1] // _N_DRAWS, 1)
    mixture = fit.mixture(rows, step=step)
    before = _moments(mixture, is_plain)
    noise_variance = np.mean(mixture.noise_sds() ** 2)
    effects = np.zeros((n_columns, 2))  # by (column, moment)
    of_draws = np.zeros((n_columns, 2))
    for column in range(n_columns):
        if column not in rows.numbers and not np.ptp(rows.codes[column]):
            continue
        moved = rows.with_column_from(column, others)
        after = _moments(fit.mixture(moved, step=step), is_plain)
        of_marginal = _shift_of_marginal(fit.transport, column, rows, moved)
        mean = np.zeros((2, len(rows)))
        for new, old, share in zip(after, before, mixture.shares, strict=True):
            change = new - old
            change[0] += of_marginal
            mean[: len(change)] += share * change.mean(axis=1)
            of_draws[column, : len(change)] += share * np.square(change).mean(axis=(1, 2)) / 2
        effects[column] = np.square(mean).mean(axis=1) / 2
    if not is_plain:
        is_large = effects > _LARGE_EFFECT * noise_variance
        is_any_clear = (is_large | (effects > _CLEAR_AGREEMENT * of_draws)).any()
        effects *= is_any_clear & (is_large | (effects > _LEAST_AGREEMENT * of_draws))
    return effects.sum(axis=1)


def _shift_of_marginal(transport: Transport, column: int, rows: Rows, moved: Rows) -> Floats:
    """How far each row's marginal moves, in normal scores, as seen at its median."""
    if not isinstance(transport, RowTransport) or column not in transport.columns.own:
        return np.zeros(len(rows))
    at_rows = transport.at(rows)
    before, after = (own.scores(at_rows.medians) for own in (at_rows, transport.at(moved)))
    # The greatest value of all has no upper end, so its lower end shows the shift.
    ends = [np.where(before.high < np.inf, own.high, own.low) for own in (before, after)]
    return ends[0].clip(-SCORE_REACH, SCORE_REACH) - ends[1].clip(-SCORE_REACH, SCORE_REACH)


def _moments(mixture: Mixture, is_plain: bool) -> list[Floats]:
    """For each part, by (moment, draw, row): the median score, and any spread of its own."""
    moments = []
    for part in mixture.parts:
        own = [part.link.inverse(part.location.astype(float))[0]]
        if part.inverse_scale is not None and not is_plain:
            own.append(part.noise_sds())
        moments.append(np.array(own))
    return moments
