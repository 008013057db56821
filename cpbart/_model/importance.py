"""How much each column moves the fit.

A column's effect is half the mean squared change of the posterior mean score when that column
is taken from another row: Sobol's total effect. Splits on noise differ from draw to draw and
cancel in the posterior mean, so a useless column gets almost nothing.
"""

import numpy as np

from cpbart._data.rows import Rows
from cpbart._model.output import Output
from cpbart._utils.hashing import shuffled_levels
from cpbart._utils.types import Floats

_N_ROWS = 2048
_N_DRAWS = 100  # of each chain


def column_effects(output: Output) -> Floats:
    training = output.runs[0].training
    assert training is not None
    problem = training.problem
    n_columns = problem.bins.n_columns

    # Evenly spaced in the running total of the weights, so that a row counts by its weight.
    size = _N_ROWS if n_columns <= 50 else _N_ROWS // 4
    running = np.cumsum(
        np.ones(problem.bins.n_rows) if problem.weights is None else problem.weights
    )
    levels = (np.arange(size) + shuffled_levels(size, 0)) / size
    rows = problem.rows(np.searchsorted(running, running[-1] * levels))
    others = np.argsort(shuffled_levels(size, 1))

    scores = _mean_scores(output, rows)
    effects = np.zeros(n_columns)
    for column in range(n_columns):
        if column in rows.numbers or np.ptp(rows.codes[column]):
            changed = _mean_scores(output, rows.with_column_from(column, others))
            effects[column] = np.mean((changed - scores) ** 2) / 2
    return effects


def _mean_scores(output: Output, rows: Rows) -> Floats:
    step = max(output.runs[0].posterior.shape[1] // _N_DRAWS, 1)
    mixture = output.mixture(rows, step=step)
    means = [
        part.link.inverse(part.location.astype(float))[0].mean(axis=0) for part in mixture.parts
    ]
    return np.average(means, axis=0, weights=mixture.weights)
