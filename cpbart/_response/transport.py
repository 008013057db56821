"""Between the response and its normal score z = Φ⁻¹(F(y)) for any marginal."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from scipy.special import ndtr, ndtri

from cpbart._data.rows import Rows
from cpbart._response.response import Response
from cpbart._response.table import ResponseTable
from cpbart._utils.types import Floats, Mask, RowIndex, Saved
from cpbart.marginals import Marginal
from cpbart.marginals._resolve import has_inferred_bounds

if TYPE_CHECKING:  # which is built from a transport
    from cpbart._response.row_tables import RowTables

# The scores beyond which a tail underflows, and beyond which 1 - cdf is too coarse to invert.
SCORE_REACH = 37.0
COARSE_REACH = 7.5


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
        scores = np.array(self.high, float)
        is_wide = self.low < self.high
        low, high = self.low[is_wide], self.high[is_wide]
        below = ndtr(low) + ndtr(high)
        above = ndtr(-low) + ndtr(-high)
        scores[is_wide] = score_of_tails(below / 2, above / 2).clip(low, high)
        return scores


def score_of_tails(below: Floats, above: Floats) -> Floats:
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
    depends_on_row: ClassVar[bool] = False
    _upper_tail: ClassVar[float] = 0.0  # the score past which a response comes from isf

    def __reduce__(self) -> tuple:
        return Transport.from_saved, (self.to_saved(),)  # without the table

    @cached_property
    def _table(self) -> ResponseTable:
        return ResponseTable(self)

    def table_over(self, scores: Floats, *, is_coarse: bool = False) -> "ResponseTable | RowTables":
        """`response`, in the form that integrals need. It covers these scores, by (row, edge)."""
        return self._table

    @property
    def tail_indices(self) -> tuple[float, float]:
        """Of the lower and the upper tail: α, if the probability beyond y falls like |y|^-α."""
        return self._table.tail_indices

    @property
    def drifts(self) -> dict[int, Floats]:
        """How unsure each row's marginal is of its place: in scores, for each independent cause."""
        return {}

    def shared_errors(self, n_draws: int) -> Floats | None:
        """Samples of the marginal's own error, in scores by (draw, row), if it tells of one."""
        return None

    def at(self, rows: Rows) -> Self:
        """The transport of these rows, whose methods broadcast with the rows last."""
        return self

    def take(self, rows: RowIndex) -> Self:
        return self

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

    def _call(
        self, method: str, x: Floats, where: Mask | bool = True, *, may_fail: Mask | bool = False
    ) -> Floats:
        """One of the marginal's methods, checked; 0 but `where` it is asked for.

        It may give NaN only where it `may_fail`.
        """
        x = self._by_row(x)
        where = np.broadcast_to(where, x.shape)
        if not where.any():
            return np.zeros(x.shape)
        with np.errstate(all="ignore"):
            result = self._evaluate(method, x, where)
        bad = np.isnan(result) & ~np.asarray(may_fail)
        if method in ("cdf", "sf", "pmf"):
            bad |= (result < -1e-9) | (result > 1 + 1e-9)
        if bad.any():
            raise ValueError(
                f"The marginal's {method} gave {result[bad].flat[0]} at {x[bad].flat[0]:g}. "
                "cpbart.testing.check_marginal can help to find the fault."
            )
        return result

    def _evaluate(self, method: str, x: Floats, where: Mask) -> Floats:
        values = np.array(getattr(self.marginal, method)(x[where]), float)
        if values.size != where.sum():
            raise ValueError(
                f"The marginal's {method} gave {values.size} values for {where.sum()}."
            )
        result = np.zeros(x.shape)
        result[where] = values.ravel()
        return result

    def _by_row(self, x: Floats) -> Floats:
        """An argument in the shape of the result."""
        return np.asarray(x)

    def _has(self, method: str) -> bool:
        return hasattr(self.marginal, method)

    @property
    def reach(self) -> tuple[float, float]:
        """The scores between which `response` is precise."""
        return -SCORE_REACH, SCORE_REACH if self._has("isf") else COARSE_REACH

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
        return self._call("pmf", y, np.isfinite(y) & self._has("pmf"))

    def log_density(self, y: Floats, where: Mask | bool = True) -> Floats:
        return self._call("logpdf", y, where)

    def log_score_density(self, z: Floats) -> Floats:
        """That of the score under the marginal."""
        return -0.5 * z * z - 0.5 * np.log(2 * np.pi)

    def scores(self, y: Floats) -> NormalScores:
        """Infinite wherever the cdf is 0 or 1."""
        finite = np.isfinite(y)
        below = np.where(finite, self._call("cdf", y, finite), y > 0)
        mass = self.mass(y)
        above = (
            np.where(finite, self._call("sf", y, finite), y < 0) if self._has("sf") else 1 - below
        )
        high = score_of_tails(below, above)
        if not mass.any():
            return NormalScores(high, high)
        before = np.where(below - mass > 1e-12 * below, below - mass, 0)
        low = np.minimum(score_of_tails(before, above + mass), high)
        return NormalScores(np.where(mass > 0, low, high), high)

    def finite_scores(self, y: Floats) -> NormalScores:
        """For responses in the support: a point's score is brought in from infinity.

        On the edge of the support it counts as half a row from the edge.
        """
        scores = self.scores(y)
        lost = (scores.low == scores.high) & np.isinf(scores.high)
        if not lost.any():
            return scores
        first, last = (self._call("ppf", np.array([end]), may_fail=True) for end in (0.0, 1.0))
        is_edge = ((y == first) | (y == last)).reshape(lost.shape)
        far = np.where(scores.high > 0, SCORE_REACH if self._has("sf") else 8.3, SCORE_REACH)
        point = np.copysign(np.where(is_edge, -ndtri(0.5 / max(self.n_rows, 2)), far), scores.high)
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
        self._refuse_outside(response, ~exact & ((low == np.inf) | (high == -np.inf)))
        if exact.any():
            scores = self._checked_scores(response.low[exact])
            low[exact] = scores.low
            high[exact] = scores.high
        return NormalScores(low, high)

    def _refuse_outside(self, response: Response, is_outside: Mask) -> None:
        if is_outside.any():
            row = is_outside.argmax()
            low, high = response.low[row], response.high[row]
            what = f"holds {low:g}" if low == high else f"lies from {low:g} to {high:g}"
            raise ValueError(
                f"y {what} (row {row}), which is outside the support of the marginal: "
                f"{self.marginal!r}."
            )

    def check_rises(self) -> None:
        quantiles = self.response(np.linspace(-3, 3, 25)[:, None])
        if (np.diff(quantiles, axis=0) < -1e-9 * np.abs(quantiles).max()).any():
            raise ValueError("The marginal's ppf falls as the level rises.")

    def _checked_scores(self, y: Floats) -> NormalScores:
        """As `finite_scores`, once the marginal has shown itself sound on these responses."""
        values, group = np.unique(y, return_inverse=True)
        smooth = values[self.mass(values) == 0]
        outside = smooth[self.log_density(smooth) == -np.inf]
        self._refuse_outside(Response.exact(y), np.isin(y, outside))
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
        upper = (z > self._upper_tail) & self._has("isf")
        probability = ndtr(np.where(upper, -z, z))
        probability = np.where(np.isinf(z), probability, probability.clip(1e-300, 1 - 2**-53))
        from_above = self._call("isf", probability, upper, may_fail=may_fail)
        return np.where(
            upper, from_above, self._call("ppf", probability, ~upper, may_fail=may_fail)
        )
