"""Between the response and its normal score z = Φ⁻¹(F(y)) for any marginal, exactly or by table."""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from cpbart._response.response import Response
from cpbart._utils.arrays import run_around
from cpbart._utils.types import Floats, Mask, Saved
from cpbart.marginals import Marginal
from cpbart.marginals._resolve import has_inferred_bounds

# The scores beyond which a tail underflows, and beyond which 1 - cdf is too coarse to invert.
SCORE_REACH = 37.0
COARSE_REACH = 7.5
# Of the table.
_TOLERANCE = 1e-6
_MAX_VALUE = 1e152  # its square must still add up
_MIN_WIDTH = 1e-9
_MAX_KNOTS = 300_000
_BODY = 5.0


@dataclass(frozen=True)
class NormalScores:
    """Each response's z = Φ⁻¹(F(y)), in the shape of the responses.

    At an atom, or for a censored response, z is only known to lie from `low` to `high`. Elsewhere
    they agree.
    """

    low: Floats
    high: Floats

    @property
    def is_missing(self) -> Mask:
        return (self.low == -np.inf) & (self.high == np.inf)

    def typical(self) -> Floats:
        """The median within each interval."""
        below = ndtr(self.low) + ndtr(self.high)
        above = ndtr(-self.low) + ndtr(-self.high)
        middle = _score(below / 2, above / 2).clip(self.low, self.high)
        return np.where(self.low < self.high, middle, self.high)


def _score(below: Floats, above: Floats) -> Floats:
    """Φ⁻¹ of the cdf, from whichever of the two tails is the more precise."""
    return np.where(below <= above, 1, -1) * ndtri(np.minimum(below, above).clip(0, 1))


@dataclass(frozen=True)
class Transport:
    """A fitted marginal F, as the map from y to z = Φ⁻¹(F(y)) and back."""

    marginal: Marginal
    n_rows: float  # that the marginal was fitted to
    horizon: float = np.inf  # the last event, if censored rows go on past it
    floor: float = -np.inf  # the least known value, if censored rows lie below it
    excluded: tuple[bool, bool] = (False, False)  # as in the training `Response`

    def __reduce__(self) -> tuple:
        return Transport.from_saved, (self.to_saved(),)  # without the table

    @cached_property
    def table(self) -> "ResponseTable":
        """`response`, in the form that means and other integrals need."""
        return ResponseTable(self)

    def to_saved(self) -> Saved:
        return {
            "marginal": self.marginal,
            "n_rows": self.n_rows,
            "horizon": None if self.horizon == np.inf else self.horizon,
            "floor": None if self.floor == -np.inf else self.floor,
            "excluded": list(self.excluded),
        }

    @classmethod
    def from_saved(cls, saved: Saved) -> Self:
        right, left = saved.get("excluded", (False, False))
        return cls(
            saved["marginal"],
            float(saved["n_rows"]),
            np.inf if saved["horizon"] is None else float(saved["horizon"]),
            -np.inf if saved.get("floor") is None else float(saved["floor"]),
            (bool(right), bool(left)),
        )

    def _call(self, method: str, x: Floats, *, may_fail: Mask | bool = False) -> Floats:
        """One of the marginal's methods, checked. It may give NaN only where it `may_fail`."""
        if not x.size:
            return np.empty(x.shape)
        with np.errstate(all="ignore"):
            result = np.array(getattr(self.marginal, method)(x.flatten()), float)
        if result.size != x.size:
            raise ValueError(f"The marginal's {method} gave {result.size} values for {x.size}.")
        result = result.reshape(x.shape)
        bad = np.isnan(result) & ~np.asarray(may_fail)
        if method in ("cdf", "sf", "pmf"):
            bad |= (result < -1e-9) | (result > 1 + 1e-9)
        if bad.any():
            raise ValueError(
                f"The marginal's {method} gave {result[bad].flat[0]} at {x[bad].flat[0]:g}. "
                "cpbart.testing.check_marginal can help to find the fault."
            )
        return result

    @property
    def reach(self) -> tuple[float, float]:
        """The scores between which `response` is precise."""
        return -SCORE_REACH, SCORE_REACH if hasattr(self.marginal, "isf") else COARSE_REACH

    def broken_bound(self, y: Floats) -> str | None:
        """A warning, if a response lies past a bound that was only inferred from the data."""
        if not has_inferred_bounds(self.marginal):
            return None
        lower, upper = self.response(np.array([-np.inf, np.inf]))
        outside = y[np.isfinite(y) & ((y < lower) | (y > upper))]
        outside = outside[self.mass(outside) == 0]
        if not outside.size:
            return None
        bound = lower if outside[0] < lower else upper
        return (
            f"y holds {outside[0]:g}, which is past the bound of {bound:g} that the marginal "
            "inferred from the training data, so its log density is -inf. If that is no real "
            "bound, fit with marginal=Auto(bounds=None)."
        )

    def mass(self, y: Floats) -> Floats:
        return self._call("pmf", y) if hasattr(self.marginal, "pmf") else np.zeros(y.shape)

    def log_density(self, y: Floats) -> Floats:
        return self._call("logpdf", y)

    def scores(self, y: Floats) -> NormalScores:
        """Infinite wherever the cdf is 0 or 1."""
        finite = np.isfinite(y)
        below = np.array(y > 0, float)
        above = np.array(y < 0, float)
        mass = np.zeros(y.shape)
        below[finite] = self._call("cdf", y[finite])
        mass[finite] = self.mass(y[finite])
        above[finite] = (
            self._call("sf", y[finite]) if hasattr(self.marginal, "sf") else 1 - below[finite]
        )
        high = _score(below, above)
        if not mass.any():
            return NormalScores(high, high)
        before = np.where(below - mass > 1e-12 * below, below - mass, 0)
        return NormalScores(
            np.where(mass > 0, np.minimum(_score(before, above + mass), high), high), high
        )

    def finite_scores(self, y: Floats) -> NormalScores:
        """For responses in the support: a point's score is brought in from infinity.

        On the edge of the support it counts as half a row from the edge.
        """
        scores = self.scores(y)
        lost = (scores.low == scores.high) & np.isinf(scores.high)
        if not lost.any():
            return scores
        edges = self._call("ppf", np.array([0.0, 1.0]), may_fail=True)
        far = np.where(
            scores.high > 0, SCORE_REACH if hasattr(self.marginal, "sf") else 8.3, SCORE_REACH
        )
        size = np.where(np.isin(y, edges), -ndtri(0.5 / max(self.n_rows, 2)), far)
        point = np.copysign(size, scores.high)
        return NormalScores(np.where(lost, point, scores.low), np.where(lost, point, scores.high))

    def interval_scores(self, response: Response) -> NormalScores:
        """For responses that are not exact."""
        at_low = self.scores(response.low)
        at_high = self.scores(response.high)
        high = np.where(response.excludes_high, at_high.low, at_high.high)
        low = np.where(response.excludes_low, at_low.high, at_low.low)
        return NormalScores(np.minimum(low, high), high)

    def training_scores(self, response: Response) -> NormalScores:
        """The interval of scores that holds each row's interval of responses."""
        exact = response.is_exact
        low = np.empty(len(response))
        high = np.empty(len(response))
        intervals = self.interval_scores(response.take(~exact))
        low[~exact] = intervals.low
        high[~exact] = intervals.high
        impossible = np.flatnonzero(~exact & ((low == np.inf) | (high == -np.inf)))
        if impossible.size:
            row = impossible[0]
            raise ValueError(
                f"y lies from {response.low[row]:g} to {response.high[row]:g} (row {row}), which "
                f"is outside the support of the marginal: {self.marginal!r}."
            )
        if exact.any():
            scores = self._checked_scores(response.low[exact])
            low[exact] = scores.low
            high[exact] = scores.high
        return NormalScores(low, high)

    def check_rises(self) -> None:
        quantiles = self.response(np.linspace(-3, 3, 25))
        if (np.diff(quantiles) < -1e-9 * np.abs(quantiles).max()).any():
            raise ValueError("The marginal's ppf falls as the level rises.")

    def _checked_scores(self, y: Floats) -> NormalScores:
        """As `finite_scores`, once the marginal has shown itself sound on these responses."""
        values, group = np.unique(y, return_inverse=True)
        smooth = values[self.mass(values) == 0]
        outside = smooth[self.log_density(smooth) == -np.inf]
        if outside.size:
            raise ValueError(
                f"y holds {outside[0]:g} (row {np.flatnonzero(y == outside[0])[0]}), which is "
                f"outside the support of the marginal: {self.marginal!r}."
            )
        cdf = self._call("cdf", values)
        falls = np.flatnonzero(np.diff(cdf) < -1e-9)
        if falls.size:
            first, second = values[falls[0] : falls[0] + 2]
            raise ValueError(f"The marginal's cdf falls between {first:g} and {second:g}.")
        if len(smooth) > 1 and len(values) == len(smooth) and np.ptp(cdf) == 0:
            raise ValueError(f"The marginal's cdf is {cdf[0]:g} for all of y: is it on y's scale?")
        self.check_rises()
        scores = self.finite_scores(values)
        return NormalScores(scores.low[group], scores.high[group])

    def response(self, z: Floats, *, may_fail: Mask | bool = False) -> Floats:
        """F⁻¹(Φ(z)). An infinite score gives an end of the support."""
        y = np.empty(z.shape)
        may_fail = np.broadcast_to(may_fail, z.shape)
        upper = z > 0 if hasattr(self.marginal, "isf") else np.zeros(z.shape, bool)
        probability = ndtr(np.where(upper, -z, z))
        probability = np.where(np.isinf(z), probability, probability.clip(1e-300, 1 - 2**-53))
        y[upper] = self._call("isf", probability[upper], may_fail=may_fail[upper])
        y[~upper] = self._call("ppf", probability[~upper], may_fail=may_fail[~upper])
        return y


class ResponseTable:
    """Straight lines between knots that crowd at every bend and jump of the marginal.

    Values are relative to `centre`. Beyond `ends`, where the marginal's ppf gives out, the
    table is flat.
    """

    def __init__(self, transport: Transport) -> None:
        self.centre = float(transport.response(np.zeros(1))[0])
        # We probe the ppf until it gives out.
        with warnings.catch_warnings(action="ignore"):
            z, y = self._refine(transport, *self._trusted_grid(transport))
        self.ends = (z[0], z[-1])
        self.lowest = y[0]
        self.highest = y[-1]
        self.tail_indices = _tail_index(-z[::-1], -y[::-1]), _tail_index(z, y)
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

    def _trusted_grid(self, transport: Transport) -> tuple[Floats, Floats]:
        """Even scores and their responses, out to where the ppf stops being finite and rising."""
        z = np.arange(transport.reach[0], transport.reach[1] + 0.01, 0.125)
        y = np.full(len(z), np.nan)
        body = np.abs(z) <= _BODY
        y[body] = transport.response(z[body]) - self.centre
        for side in (-1, 1):
            with suppress(ArithmeticError, RuntimeError, ValueError):
                for reach in (8, 12, np.inf):
                    tail = (side * z > _BODY) & (side * z <= reach) & np.isnan(y)
                    y[tail] = transport.response(z[tail], may_fail=True) - self.centre
        sound = np.abs(y) < _MAX_VALUE
        # Some ppfs stop at a large constant without a word; the cdf gives that away.
        probed = np.flatnonzero(sound & ~body)
        with suppress(ArithmeticError, RuntimeError, ValueError):
            back = transport.scores(y[probed] + self.centre)
            short = np.where(z[probed] > 0, z[probed] - back.high, back.low - z[probed]) > 0.5
            sound &= body | ~np.isin(y, y[probed[short]])
        with np.errstate(invalid="ignore"):
            falls = (np.diff(y) < 0) & (np.abs(z[1:]) > _BODY)
        sound[:-1] &= ~(falls & (z[1:] < 0))
        sound[1:] &= ~(falls & (z[1:] > 0))
        kept = run_around(sound, int(np.searchsorted(z, 0)))
        if len(z[kept]) < 17:
            raise ValueError("The marginal's ppf is not finite and rising around its median.")
        return z[kept], y[kept]

    def _refine(self, transport: Transport, z: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Halve each interval until a straight line through its ends predicts its middle."""
        pending = np.arange(len(z) - 1)
        noise = 4 * np.spacing(abs(self.centre))
        while pending.size and len(z) + pending.size < _MAX_KNOTS:
            left = y[pending]
            right = y[pending + 1]
            width = z[pending + 1] - z[pending]
            middles = z[pending] + width / 2
            values = transport.response(middles, may_fail=np.abs(middles) > _BODY) - self.centre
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


def _tail_index(z: Floats, y: Floats) -> float:
    """α, if the probability beyond y falls like y^-α at the upper end of the table."""
    inner = max(z[-1] - 1, z[-1] / 2)
    start = np.interp(inner, z, y)
    if not 0 < start < y[-1]:
        return np.inf
    return float(((z[-1] ** 2 - inner**2) / 2 + np.log(z[-1] / inner)) / np.log(y[-1] / start))
