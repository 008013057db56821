"""What scikit-survival asks of an estimator: survival curves, and the concordance."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from cpbart._predictive.distribution import Predictive, rows_of
from cpbart._predictive.rows import PredictedRows
from cpbart._response.response import Response
from cpbart._response.row_transport import RowTransport
from cpbart._response.transport import Transport
from cpbart._utils import checks
from cpbart._utils.arrays import even_levels
from cpbart._utils.types import Floats

_ROWS_AT_ONCE = 512
_N_TIMES = 200  # enough for a smooth plot
_CURVES_AT_ONCE = 32


def survival_times(transport: Transport) -> Floats:
    """Even quantiles of the marginal, within the range of which the data say something."""
    if isinstance(transport, RowTransport):
        times = transport.spanning
    else:
        times = transport.response(ndtri(even_levels(_N_TIMES)))
    return np.unique(times.clip(transport.floor, transport.horizon))


class _Curves:
    """Those of a block of rows. Callers ask each row for the same times, so the last are kept."""

    def __init__(self, dist: Predictive) -> None:
        self._dist = dist
        self._last: tuple[Floats, Floats] = (np.empty(0), np.empty((0, len(dist))))

    def at(self, times: Floats) -> Floats:
        """By (time, row)."""
        known, values = self._last
        if not np.array_equal(known, times):
            values = self._dist.sf(times[:, None])
            self._last = (times, values)
        return values


class SurvivalFunction:
    """One row's P(Y > t). It has the attributes of scikit-survival's step functions."""

    def __init__(self, curves: _Curves, row: int, times: Floats) -> None:
        self._curves = curves
        self._row = row
        self.x = times
        self.domain = (min(float(times[0]), 0.0), float(times[-1]))

    def __call__(self, x: ArrayLike) -> Floats:
        times = checks.points(x, "x")
        return self._curves.at(times.flatten())[:, self._row].reshape(times.shape).copy()[()]

    @property
    def y(self) -> Floats:
        return self(self.x)

    def __repr__(self) -> str:
        return f"<survival function, with x from {self.x[0]:g} to {self.x[-1]:g}>"


def survival_functions(dist: Predictive, times: Floats) -> np.ndarray:
    functions = np.empty(len(dist), object)
    for start in range(0, len(dist), _CURVES_AT_ONCE):
        curves = _Curves(dist[start : start + _CURVES_AT_ONCE])
        for row in range(start, min(start + _CURVES_AT_ONCE, len(dist))):
            functions[row] = SurvivalFunction(curves, row - start, times)
    return functions


def concordance(response: Response, dist: Predictive, weights: Floats | None) -> float:
    """Harrell's: among the pairs whose order is known, the share that the medians get right."""

    def median_scores(block: PredictedRows) -> Floats:
        scores = block.mixture.quantile_scores(np.zeros((len(block), 1))).T
        # Under one marginal the scores have the medians' order, and no ties at an atom.
        return block.transport.response(scores) if block.transport.depends_on_row else scores

    medians = rows_of(dist).map(median_scores, "X")[0]
    weights = np.ones(len(response)) if weights is None else weights
    low, high = response.excluding(rows_of(dist).transport.excluded).closed_ends()
    right = known = 0.0
    for start in range(0, len(response), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        pairs = (high[rows, None] < low) * weights[rows, None] * weights
        right += np.sum(pairs * (1 + np.sign(medians - medians[rows, None])) / 2)
        known += pairs.sum()
    if not known:
        raise ValueError("y has no two rows whose order is known, so there is nothing to score.")
    return float(right / known)
