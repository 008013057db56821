"""A continuous distribution: a rising spline through points of its cdf, with power tails."""

from dataclasses import dataclass

import numpy as np

from cpbart._utils.types import Floats, Saved

# Past the knots, tails fall like y^-5: a far-out response keeps a finite log density, and four
# moments exist.
TAIL_INDEX = 5.0


@dataclass(frozen=True)
class Tail:
    """A Lomax distribution of the distance beyond an end of the spline, cut off at `room`."""

    mass: float
    scale: float
    room: float

    def _uncut(self, distance: Floats | float) -> Floats:
        return np.exp(-TAIL_INDEX * np.log1p(distance / (TAIL_INDEX * self.scale)))

    def beyond(self, distance: Floats) -> Floats:
        if not self.mass:
            return np.zeros_like(distance)
        cut = self._uncut(self.room)
        return self.mass * (self._uncut(distance.clip(0, self.room)) - cut) / (1 - cut)

    def distance(self, probability: Floats) -> Floats:
        if not self.mass:
            return np.zeros_like(probability)
        cut = self._uncut(self.room)
        uncut = cut + (1 - cut) * (probability / self.mass).clip(0, 1)
        return np.minimum(
            TAIL_INDEX * self.scale * np.expm1(-np.log(uncut) / TAIL_INDEX), self.room
        )

    def log_density(self, distance: Floats) -> Floats:
        if not self.mass:
            return np.full_like(distance, -np.inf)
        width = TAIL_INDEX * self.scale
        peak = np.log(self.mass / (1 - self._uncut(self.room))) - np.log(self.scale)
        fall = (TAIL_INDEX + 1) * (np.log(width + np.maximum(distance, 0)) - np.log(width))
        return np.where(distance <= self.room, peak - fall, -np.inf)


class Curve:
    """The rational quadratic spline of Gregory and Delbourgo (1982).

    It rises for any positive densities at the knots, and its inverse has a closed form.
    """

    def __init__(self, knots: Floats, cdf: Floats, density: Floats, bounds: Floats) -> None:
        rising = len(knots) > 1 and (np.diff(knots) > 0).all() and (np.diff(cdf) > 0).all()
        if not (
            rising
            and knots.shape == cdf.shape == density.shape == (len(knots),)
            and np.isfinite([knots, cdf, density]).all()
            and (density > 0).all()
            and cdf[0] >= 0
            and cdf[-1] <= 1
            and bounds.shape == (2,)
            and bounds[0] <= knots[0]
            and knots[-1] <= bounds[1]
        ):
            raise ValueError("The marginal's knots do not describe a distribution.")
        self.knots = knots
        self.levels = cdf
        self.density = density
        self.bounds = bounds
        self.lower = Tail(cdf[0], cdf[0] / density[0], knots[0] - bounds[0])
        self.upper = Tail(1 - cdf[-1], (1 - cdf[-1]) / density[-1], bounds[1] - knots[-1])
        self._widths = np.diff(knots)
        self._rises = np.diff(cdf)
        secants = self._rises / self._widths
        self._first = (density[:-1] / secants).clip(1e-6, 1e6)
        self._second = (density[1:] / secants).clip(1e-6, 1e6)

    @classmethod
    def through(cls, knots: Floats, cdf: Floats, density: Floats, bounds: Floats) -> "Curve":
        """The same, less the knots between which rounding has left the cdf no rise."""
        # A tail with room needs some mass.
        cdf = cdf.clip(1e-14 * (knots[0] > bounds[0]), 1 - 1e-14 * (knots[-1] < bounds[1]))
        cdf = np.maximum.accumulate(cdf)
        kept = np.r_[True, np.diff(cdf) > 1e-15] & (cdf < cdf[-1])
        kept[-1] = True
        return cls(knots[kept], cdf[kept], density[kept], bounds)

    def to_saved(self) -> Saved:
        return {
            "knots": self.knots,
            "cdf": self.levels,
            "density": self.density,
            "bounds": self.bounds,
        }

    @classmethod
    def from_saved(cls, saved: Saved) -> "Curve":
        return cls(saved["knots"], saved["cdf"], saved["density"], saved["bounds"])

    def _locate(self, y: Floats) -> tuple[np.ndarray, Floats, Floats]:
        """The piece k that holds y, the position t within it, and the spline's denominator."""
        k = (np.searchsorted(self.knots, y, side="right") - 1).clip(0, len(self._widths) - 1)
        t = ((y - self.knots[k]) / self._widths[k]).clip(0, 1)
        return k, t, 1 + (self._first[k] + self._second[k] - 2) * t * (1 - t)

    def _body_cdf(self, y: Floats) -> Floats:
        k, t, denominator = self._locate(y)
        return self.levels[k] + self._rises[k] * t * (t + self._first[k] * (1 - t)) / denominator

    def _body_ppf(self, q: Floats) -> Floats:
        k = (np.searchsorted(self.levels, q, side="right") - 1).clip(0, len(self._widths) - 1)
        u = ((q - self.levels[k]) / self._rises[k]).clip(0, 1)
        b = self._first[k] * (1 - u) - self._second[k] * u + 2 * u
        gap = b - 2 * u
        root = np.sqrt(gap * gap + 4 * u * (1 - u))
        t = np.where(gap >= 0, 2 * u / (b + root), 1 - 2 * (1 - u) / (2 - b + root))
        return np.minimum(self.knots[k] + self._widths[k] * t.clip(0, 1), self.knots[k + 1])

    def _by_region(self, y: Floats, below: Floats, body: Floats, above: Floats) -> Floats:
        return np.where(y < self.knots[0], below, np.where(y > self.knots[-1], above, body))

    @np.errstate(all="ignore")
    def cdf(self, y: Floats) -> Floats:
        below = self.lower.beyond(self.knots[0] - y)
        above = self.upper.beyond(y - self.knots[-1])
        return self._by_region(y, below, self._body_cdf(y), 1 - above)

    @np.errstate(all="ignore")
    def sf(self, y: Floats) -> Floats:
        return np.where(y > self.knots[-1], self.upper.beyond(y - self.knots[-1]), 1 - self.cdf(y))

    @np.errstate(all="ignore")
    def quantile(self, below: Floats, above: Floats) -> Floats:
        """The response with these probabilities on each side: each is precise in its own tail."""
        y = np.where(above < self.upper.mass, self.knots[-1] + self.upper.distance(above), np.nan)
        y = np.where(np.isnan(y), self._body_ppf(below), y)
        y = np.where(below < self.lower.mass, self.knots[0] - self.lower.distance(below), y)
        return y.clip(*self.bounds)

    @np.errstate(all="ignore")
    def logpdf(self, y: Floats) -> Floats:
        k, t, denominator = self._locate(y)
        shape = self._second[k] * t * t + 2 * t * (1 - t) + self._first[k] * (1 - t) ** 2
        return self._by_region(
            y,
            self.lower.log_density(self.knots[0] - y),
            np.log(self._rises[k] * shape / denominator**2) - np.log(self._widths[k]),
            self.upper.log_density(y - self.knots[-1]),
        )
