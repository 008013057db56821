"""A distribution made of atoms and a curve. For counts, the curve is rounded to whole numbers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpbart._utils.types import Floats, Saved
from cpbart.marginals._curve import Curve
from cpbart.marginals._grid import Grid


@dataclass(frozen=True)
class Blend:
    """F(y) = Σ masses [atoms ≤ y] + (1 − Σ masses) × the curve's cdf."""

    atoms: Floats  # rising
    masses: Floats  # of each atom
    curve: Curve | None  # takes the rest of the mass
    rounded: bool = False  # whether the curve's mass goes to the nearest whole number

    def __post_init__(self) -> None:
        if not (
            self.atoms.shape == self.masses.shape == (len(self.atoms),)
            and np.isfinite(self.atoms).all()
            and (np.diff(self.atoms) > 0).all()
            and (self.masses > 0).all()
            and (self._rest > 0 if self.curve else self._rest == 0)
        ):
            raise ValueError("The marginal's atoms do not describe a distribution.")

    def to_saved(self) -> Saved:
        curve = self.curve.to_saved() if self.curve else None
        return {"atoms": self.atoms, "masses": self.masses, "curve": curve, "rounded": self.rounded}

    @classmethod
    def from_saved(cls, saved: Saved) -> "Blend":
        curve = None if saved["curve"] is None else Curve.from_saved(saved["curve"])
        return cls(saved["atoms"], saved["masses"], curve, bool(saved["rounded"]))

    @cached_property
    def _mass_before(self) -> Floats:
        return np.r_[0, np.cumsum(self.masses)]

    @cached_property
    def _mass_from(self) -> Floats:
        return np.r_[np.cumsum(self.masses[::-1])[::-1], 0]

    @property
    def _rest(self) -> float:
        return 1 - self._mass_before[-1]

    def _edge(self, y: Floats) -> Floats:
        return np.floor(y) + 0.5 if self.rounded else y

    def cdf(self, y: Floats) -> Floats:
        atoms = self._mass_before[np.searchsorted(self.atoms, y, side="right")]
        smooth = self._rest * self.curve.cdf(self._edge(y)) if self.curve else 0
        return np.minimum(atoms + smooth, 1)

    def sf(self, y: Floats) -> Floats:
        atoms = self._mass_from[np.searchsorted(self.atoms, y, side="right")]
        smooth = self._rest * self.curve.sf(self._edge(y)) if self.curve else 0
        return np.minimum(atoms + smooth, 1)

    def pmf(self, y: Floats) -> Floats:
        at = np.searchsorted(self.atoms, y)
        mass = np.where(np.r_[self.atoms, np.nan][at] == y, np.r_[self.masses, 0][at], 0.0)
        if not (self.rounded and self.curve):
            return mass
        below = self.curve.cdf(y + 0.5)
        step = np.where(
            below < 0.5,
            below - self.curve.cdf(y - 0.5),
            self.curve.sf(y - 0.5) - self.curve.sf(y + 0.5),
        )
        # Far out, the difference of two tails cancels to nothing.
        step = np.where(step > 0, step, np.exp(self.curve.logpdf(y)))
        return mass + np.where(y == np.floor(y), self._rest * step, 0)

    @np.errstate(divide="ignore")
    def logpdf(self, y: Floats) -> Floats:
        mass = self.pmf(y)
        if self.curve is None:
            return np.log(mass)
        smooth = np.log(self._rest) + self.curve.logpdf(y)
        if self.rounded:
            smooth = np.where(y == np.floor(y), smooth, -np.inf)
        return np.where(mass > 0, np.log(mass), smooth)

    @cached_property
    def _at_atoms(self) -> tuple[Floats, Floats]:
        return np.maximum.accumulate(self.cdf(self.atoms)), np.minimum.accumulate(
            self.sf(self.atoms)
        )

    def ppf(self, q: Floats) -> Floats:
        # Near 1, a level is too coarse to tell the end of a count's step from just past it.
        above = 1 - q + 1e-15 * self.rounded * (q < 1)
        return self._quantile(q, above, np.searchsorted(self._at_atoms[0], q))

    def isf(self, q: Floats) -> Floats:
        return self._quantile(1 - q, q, np.searchsorted(-self._at_atoms[1], -q))

    def _quantile(self, below: Floats, above: Floats, n_passed: np.ndarray) -> Floats:
        """`n_passed` atoms lie below the answer, and the next one caps it."""
        if self.curve is None:
            return self.atoms[np.minimum(n_passed, len(self.atoms) - 1)]
        below = ((below - self._mass_before[n_passed]) / self._rest).clip(0, 1)
        above = ((above - self._mass_from[n_passed]) / self._rest).clip(0, 1)
        # The ends are exact, so that a quantile lands on an atom at a bound.
        y = np.select(
            [above == 0, below == 0],
            list(self.curve.bounds[::-1]),
            self.curve.quantile(below, above),
        )
        if self.rounded:
            # The margin keeps ppf(cdf(k)) at k when rounding lands just past k + 1/2.
            y = np.maximum(np.ceil(y - 0.5 - 1e-7), self.curve.bounds[0] + 0.5) + 0.0
        padded = np.r_[-np.inf, self.atoms, np.inf]
        return np.minimum(np.maximum(y, padded[n_passed]), padded[n_passed + 1])


@dataclass(frozen=True)
class OnGrid:
    """A distribution on the whole numbers k, carried to the values of a grid."""

    grid: Grid
    steps: Blend

    def cdf(self, y: Floats) -> Floats:
        return self.steps.cdf(self.grid.index(y))

    def sf(self, y: Floats) -> Floats:
        return self.steps.sf(self.grid.index(y))

    def pmf(self, y: Floats) -> Floats:
        return self.steps.pmf(self.grid.index(y))

    def logpdf(self, y: Floats) -> Floats:
        return self.steps.logpdf(self.grid.index(y))

    def ppf(self, q: Floats) -> Floats:
        return self.grid.value(self.steps.ppf(q))

    def isf(self, q: Floats) -> Floats:
        return self.grid.value(self.steps.isf(q))

    def to_saved(self) -> Saved:
        return {**self.steps.to_saved(), "grid": self.grid.to_saved()}

    @classmethod
    def from_saved(cls, saved: Saved) -> "OnGrid":
        return cls(Grid.from_saved(saved["grid"]), Blend.from_saved(saved))
