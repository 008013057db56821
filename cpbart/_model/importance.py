"""How much each column moves the fit.

A column's effect is half the mean squared change of the posterior mean score when that column
is taken from another row: Sobol's total effect. Under a variance forest, the squared change of the
score's spread is added, which makes it the squared Wasserstein distance of two normals. Splits on
noise differ from draw to draw and mostly cancel in the posterior mean, and what chance leaves of
them is taken off.
"""

import numpy as np

from cpbart._data.rows import Rows
from cpbart._model.output import Output
from cpbart._sampler.problem import Problem
from cpbart._utils.hashing import shuffled_levels
from cpbart._utils.types import Floats, Positions

_N_ROWS = 2048
_N_DRAWS = 100  # of each chain
_CHANCE = 0


def sample_of_rows(problem: Problem, size: int) -> tuple[Rows, Positions]:
    """Training rows, and for each another of them from which it can take a column."""
    # Evenly spaced in the running total of the weights, so that a row counts by its weight.
    running = np.cumsum(problem.row_weights)
    levels = (np.arange(size) + shuffled_levels(size, 0)) / size
    rows = problem.rows(np.searchsorted(running, running[-1] * levels))
    return rows, np.argsort(shuffled_levels(size, 1))


def column_effects(output: Output, *, is_plain: bool) -> Floats:
    """A plain effect is that on the mean score alone, with nothing taken off."""
    training = output.runs[0].training
    assert training is not None
    n_columns = training.problem.bins.n_columns
    rows, others = sample_of_rows(training.problem, _N_ROWS if n_columns <= 50 else _N_ROWS // 4)

    moments = _moments(output, rows, is_plain)
    effects = np.zeros(n_columns)
    for column in range(n_columns):
        if column in rows.numbers or np.ptp(rows.codes[column]):
            changed = _moments(output, rows.with_column_from(column, others), is_plain)
            effects[column] = np.mean((changed - moments) ** 2, axis=1).sum() / 2
    if is_plain:
        return effects
    mixture = output.mixture(rows, "plugin")
    noise_variance = np.mean((mixture.draw_scores(1.0) - mixture.draw_scores(-1.0)) ** 2) / 4
    return np.maximum(effects - _CHANCE * noise_variance / output.transport.n_rows, 0)


def _moments(output: Output, rows: Rows, is_plain: bool) -> Floats:
    """The posterior means of each row's score, and of the spread that a variance forest sets."""
    step = max(output.runs[0].posterior.shape[1] // _N_DRAWS, 1)
    mixture = output.mixture(rows, step=step)
    moments = np.zeros((len(mixture.parts), 2, len(rows)))
    for own, part in zip(moments, mixture.parts, strict=True):
        own[0] = part.link.inverse(part.location.astype(float))[0].mean(axis=0)
        if part.inverse_scale is not None and not is_plain:
            own[1] = (part.draw_scores(1.0) - part.draw_scores(-1.0)).mean(axis=0) / 2
    return np.average(moments, axis=0, weights=mixture.weights)
