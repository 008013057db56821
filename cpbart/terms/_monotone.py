"""A curve that only rises, or only falls: ramps with coefficients that are never negative."""

from dataclasses import dataclass
from math import log

import numpy as np
from scipy.special import ndtri

from cpbart._native.ramps import scan_ramps
from cpbart._sampler.terms import Effect, TermData
from cpbart._utils.checks import one_of
from cpbart._utils.parameters import HasParameters
from cpbart._utils.public import public
from cpbart._utils.types import Constants, Floats, Foreign
from cpbart.terms._basis import split_precisions
from cpbart.terms._one_column import known_values, of_missing_values

_N_RAMPS = 48  # arbitrary; in the middle of a column, a ramp then spans about 3% of the rows
_RISING_SHARE = 0.5  # of the ramps, under the prior. The rest are flat, so that a curve can be.
# Neighbouring ramps are nearly collinear, and a scan costs less than a pass over the rows.
_N_SCANS = 4


@public("cpbart.terms")
@dataclass(frozen=True)
class Monotone(HasParameters):
    """Makes every predicted quantile rise, or fall, with a column.

    The column enters only through one curve, which is added to the trees. So it no longer interacts
    freely with the other columns, and cannot change the spread but through the link and the
    marginal. The curve may have flat stretches, and is flat past the training range. No forest,
    other term or marginal may see the column.

    For a classifier, it is the probability of the last class that rises, or of ordered classes
    that of any class or a higher one. With several responses, it holds for each of them.

    Parameters
    ----------
    column : label or position
        It holds numbers, times, ordered levels, or two levels in their sorted order.
    increasing : bool, default=True

    Examples
    --------
    >>> model = CPBART(terms=[Monotone(0)], n_burn=50, n_draws=20, random_state=0).fit(X, y)
    >>> low, high = model.predict([[-0.5, 0, 0], [0.5, 0, 0]])
    >>> print(low < high)
    True
    """

    column: Foreign
    increasing: bool = True

    @property
    def columns(self) -> list[Foreign]:
        """The one column."""
        return [self.column]

    @property
    def reserved_columns(self) -> list[Foreign]:
        """The one column."""
        return self.columns

    def learn(self, data: TermData) -> Constants:
        """The knots between which the curve is straight, and each ramp's height and mean."""
        sign = 1 if one_of(self.increasing, "increasing", [True, False]) else -1
        (name,), (levels,) = data.names, data.levels
        values, weights = known_values(data)
        distinct, positions = np.unique(values, return_inverse=True)
        if levels is not None and len(distinct) > 2 and not (data.ordered and data.ordered[0]):
            raise ValueError(
                f"Monotone needs a column with an order, and {name!r} has the unordered levels "
                f"{levels[:5]}{' and more' * (len(levels) > 5)}. Give it an ordered categorical "
                "type, or code it as numbers."
            )
        constants = {"name": np.array(name), "missing_share": np.isnan(data.X).mean()}
        if len(distinct) < 2:
            return constants

        # Under the prior, the curve rises on average in step with the column's normal scores, as
        # it would under a Gaussian copula. Ranks alone would leave a long tail without knots.
        shares = np.bincount(positions, weights) / weights.sum()
        ranks = (np.cumsum(shares) - shares / 2).clip(1e-9, 1 - 1e-9)
        scores = ndtri(ranks)
        chosen = np.arange(len(distinct))
        if len(distinct) > _N_RAMPS + 1:
            places = ranks + scores / np.ptp(scores)
            even = np.linspace(places[0], places[-1], _N_RAMPS + 1)
            chosen = np.unique(np.r_[0, np.interp(even, places, chosen).round(), chosen[-1]])
        knots, heights = distinct[chosen.astype(int)], np.diff(scores[chosen.astype(int)])

        segments, fractions = _located(knots, distinct)
        in_segment = np.bincount(segments, shares, len(heights))
        means = 1 - np.cumsum(in_segment) + np.bincount(segments, shares * fractions, len(heights))
        return constants | {"knots": knots, "heights": sign * heights, "means": means}

    def effects(self, constants: Constants, X: Floats) -> dict[str, Effect]:
        """The curve, under the column's name, unless the column is constant."""
        if "knots" not in constants:
            return of_missing_values(constants, X)
        places = _located(constants["knots"], X[:, 0])
        curve = RampEffect(*places, constants["heights"], constants["means"])
        return {str(constants["name"]): curve, **of_missing_values(constants, X)}


def _located(knots: Floats, values: Floats) -> tuple[np.ndarray, Floats]:
    """Each value's segment between the knots, or −1 if missing; and how far across it lies."""
    is_missing = np.isnan(values)
    inside = np.where(is_missing, knots[0], values).clip(knots[0], knots[-1])
    segments = np.searchsorted(knots[1:-1], inside, side="right")
    # Halved, so that no difference overflows.
    fractions = (inside / 2 - knots[segments] / 2) / np.diff(knots / 2)[segments]
    return np.where(is_missing, -1, segments), fractions


@dataclass(frozen=True)
class RampEffect:
    """Σ βₖ φₖ, as in `_native/ramps.pyx`. Each β is 0, or exponential with the scale as mean."""

    segments: np.ndarray  # of each row; −1 for a missing value
    fractions: Floats  # (row,)
    heights: Floats  # (ramp,): negative if the curve falls
    means: Floats  # (ramp,): over the training rows

    @property
    def size(self) -> int:
        return len(self.heights)

    @property
    def variances(self) -> Floats:
        """The mean square, (E β)² (Σ φₖ)² + Var β Σ φₖ², where E β = p and E β² = 2p."""
        p = _RISING_SHARE
        past, ahead = (self.heights * (1 - self.means)) ** 2, (self.heights * self.means) ** 2
        of_others = np.cumsum(past) - past + ahead.sum() - np.cumsum(ahead)
        k = self.segments
        squares = of_others[k] + (self.heights[k] * (self.fractions - self.means[k])) ** 2
        sums = self.values(np.ones((1, self.size)), np.ones(1))[0]
        return (p * sums) ** 2 + (2 * p - p * p) * squares * (k >= 0)

    def log_prior(self, coefficients: Floats, scale: float) -> float:
        return -np.count_nonzero(coefficients) * log(scale) - float(coefficients.sum()) / scale

    def sample_prior(self, rng: np.random.Generator) -> Floats:
        return rng.standard_exponential(self.size) * (rng.random(self.size) < _RISING_SHARE)

    def draw(
        self,
        coefficients: Floats,
        residual: Floats,
        precisions: Floats | float,
        scale: float,
        rng: np.random.Generator,
    ) -> tuple[Floats, Floats]:
        return scan_ramps(
            *(self.segments, self.fractions, self.heights, self.means),
            *(coefficients, residual, *split_precisions(precisions)),
            *(scale, _RISING_SHARE / (1 - _RISING_SHARE), _N_SCANS, rng.bit_generator),
        )

    def values(self, coefficients: Floats, scales: Floats) -> Floats:
        """A running sum, so that rounding too leaves each draw monotone."""
        rises = coefficients * self.heights
        start = -(rises * self.means).sum(axis=1, keepdims=True)
        levels = np.cumsum(np.hstack([start, rises[:, :-1]]), axis=1)
        values = levels[:, self.segments] + rises[:, self.segments] * self.fractions
        values[:, self.segments < 0] = 0
        return values
