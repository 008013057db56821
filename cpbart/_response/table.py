"""The response as a table in its normal score, from which means and other integrals are taken."""

import warnings
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from cpbart._utils.arrays import run_around
from cpbart._utils.types import Floats

if TYPE_CHECKING:  # a transport keeps its table
    from cpbart._response.transport import Transport

MAX_VALUE = 1e152  # its square must still add up
BODY = 5.0  # the scores within which a marginal's ppf must not fail
_TOLERANCE = 1e-6
_MIN_WIDTH = 1e-9
_MAX_KNOTS = 300_000


class ResponseTable:
    """Straight lines between knots that crowd at every bend and jump of the marginal.

    Values are relative to `centre`. Beyond `ends`, where the marginal's ppf gives out, the
    table is flat.
    """

    def __init__(self, transport: "Transport") -> None:
        self.centre = float(transport.response(np.zeros(1))[0])
        # We probe the ppf until it gives out.
        with warnings.catch_warnings(action="ignore"):
            z, y = self._refine(transport, *_trusted_grid(transport, self.centre))
        self.ends = (z[0], z[-1])
        self.lowest = y[0]
        self.highest = y[-1]
        self.tail_indices = _tail_indices(z, y)
        self._z = np.r_[-1e9, z, 1e9]
        self._y = np.r_[y[0], y, y[-1]]
        widths = np.diff(self._z)
        left = self._y[:-1]
        right = self._y[1:]
        self._slopes = (right - left) / widths
        # Integrals run outwards from 0, so that a heavy tail does not swamp the middle.
        self._middle = middle = int(np.searchsorted(self._z, 0))
        self._integrals = []
        with np.errstate(over="ignore"):
            for pieces in (left + right) / 2, (left * left + left * right + right * right) / 3:
                areas = pieces * widths
                below = -np.cumsum(areas[:middle][::-1])[::-1]
                self._integrals.append(np.r_[below, 0, np.cumsum(areas[middle:])])

    def _refine(self, transport: "Transport", z: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Halve each interval until a straight line through its ends predicts its middle."""
        pending = np.arange(len(z) - 1)
        noise = 4 * np.spacing(abs(self.centre))
        while pending.size and len(z) + pending.size < _MAX_KNOTS:
            left = y[pending]
            right = y[pending + 1]
            width = z[pending + 1] - z[pending]
            middles = z[pending] + width / 2
            values = transport.response(middles, may_fail=np.abs(middles) > BODY) - self.centre
            values = np.where(np.isnan(values), left, values).clip(left, np.maximum(left, right))
            # Measured against the local slope, so a tight cluster is as precise as a wide one.
            allowed = _TOLERANCE * np.exp(np.minimum(middles**2 / 8, 8)) * (right - left) / width
            miss = np.abs(values - (left + right) / 2)
            rough = (miss > allowed + noise + 4 * np.spacing(np.abs(values))) & (width > _MIN_WIDTH)
            z = np.insert(z, pending + 1, middles)
            y = np.insert(y, pending + 1, values)
            halves = (pending + np.arange(len(pending)))[rough]
            pending = np.sort(np.r_[halves, halves + 1])
        return z, y

    def integrals(self, z: Floats, squares: bool = False) -> list[Floats]:
        """The response at `z`, its integral from 0, and perhaps that of its square."""
        piece = (np.searchsorted(self._z, z) - 1).clip(0, len(self._slopes) - 1)
        inner = piece + (piece < self._middle)
        span = z - self._z[inner]
        start = self._y[inner]
        y = start + self._slopes[piece] * span
        result = [y, self._integrals[0][inner] + span * (start + y) / 2]
        if squares:
            result.append(
                self._integrals[1][inner] + span * (start * start + start * y + y * y) / 3
            )
        return result


def _trusted_grid(transport: "Transport", centre: float) -> tuple[Floats, Floats]:
    """Even scores and their responses, out to where the ppf stops being finite and rising."""
    z = np.arange(transport.reach[0], transport.reach[1] + 0.01, 0.125)
    y = np.full(len(z), np.nan)
    body = np.abs(z) <= BODY
    y[body] = transport.response(z[body]) - centre
    for side in (-1, 1):
        with suppress(ArithmeticError, RuntimeError, ValueError):
            for reach in (8, 12, np.inf):
                tail = (side * z > BODY) & (side * z <= reach) & np.isnan(y)
                y[tail] = transport.response(z[tail], may_fail=True) - centre
    sound = np.abs(y) < MAX_VALUE
    # Some ppfs stop at a large constant without a word; the cdf gives that away.
    probed = np.flatnonzero(sound & ~body)
    with suppress(ArithmeticError, RuntimeError, ValueError):
        back = transport.scores(y[probed] + centre)
        short = np.where(z[probed] > 0, z[probed] - back.high, back.low - z[probed]) > 0.5
        sound &= body | ~np.isin(y, y[probed[short]])
    with np.errstate(invalid="ignore"):
        falls = (np.diff(y) < 0) & (np.abs(z[1:]) > BODY)
    sound[:-1] &= ~(falls & (z[1:] < 0))
    sound[1:] &= ~(falls & (z[1:] > 0))
    kept = run_around(sound, int(np.searchsorted(z, 0)))
    if len(z[kept]) < 17:
        raise ValueError("The marginal's ppf is not finite and rising around its median.")
    return z[kept], y[kept]


def probed_tail_indices(transport: "Transport") -> tuple[float, float]:
    """Those of its table, without the work of refining it."""
    with warnings.catch_warnings(action="ignore"):
        return _tail_indices(*_trusted_grid(transport, float(transport.response(np.zeros(1))[0])))


def _tail_indices(z: Floats, y: Floats) -> tuple[float, float]:
    return _tail_index(-z[::-1], -y[::-1]), _tail_index(z, y)


def _tail_index(z: Floats, y: Floats) -> float:
    """α, if the probability beyond y falls like y^-α at the upper end of the table."""
    inner = max(z[-1] - 1, z[-1] / 2)
    start = np.interp(inner, z, y)
    if not 0 < start < y[-1]:
        return np.inf
    return float(((z[-1] ** 2 - inner**2) / 2 + np.log(z[-1] / inner)) / np.log(y[-1] / start))
