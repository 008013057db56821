"""Each draw's probabilities of a classifier's classes."""

from collections.abc import Iterator

import numpy as np

from cpbart._data.rows import Rows
from cpbart._model.response_fit import ResponseFit
from cpbart._predictive.classes import class_probabilities
from cpbart._utils.types import Floats

_N_DRAWS = 400  # each costs an integral for every class
_PROBABILITIES_AT_ONCE = 2**17


def competing_draws(
    fits: list[ResponseFit], rows: Rows, step: int | None = None, first: int = 0
) -> Iterator[Floats]:
    """Of unordered classes, by (draw, row, class), for one block of the rows after another.

    They are from every `step`-th draw, and by default from about 400.
    """
    n_chains, n_draws = fits[0].models[0].posterior.shape
    step = step or max(n_chains * n_draws // _N_DRAWS, 1)
    n_used = n_chains * len(range(first, n_draws, step))
    if not len(rows):
        yield np.empty((n_used, 0, len(fits)))
    size = max(_PROBABILITIES_AT_ONCE // (n_used * len(fits)), 1)
    for start in range(0, len(rows), size):
        block = rows.take(slice(start, start + size))
        means = [fit.mixture(block, step, first).draw_scores(0.0) for fit in fits]
        yield class_probabilities(np.stack(means, axis=-1))
