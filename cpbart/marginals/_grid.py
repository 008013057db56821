"""Responses on an even grid: whole numbers, or ratings in tenths, halves or fives."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cpbart._utils.types import Floats, Saved
from cpbart.marginals._sample import Sample

_MAX_MEDIAN_GAP = 10  # in steps, between the distinct values
# On a finer grid than this, a measurement that is not whole is treated as continuous.
_MAX_CENTRAL_STEPS = 200
_MIN_TOLERANCE, _MAX_TOLERANCE = 1e-10, 1e-4  # in steps


@dataclass(frozen=True)
class Grid:
    """The values origin + k × step, for whole k."""

    origin: float = 0.0
    step: float = 1.0
    tolerance: float = _MIN_TOLERANCE

    def __post_init__(self) -> None:
        if not (np.isfinite(self.origin) and 0 < self.step < np.inf and 0 <= self.tolerance < 0.1):
            raise ValueError("The marginal's grid is impossible.")

    @np.errstate(all="ignore")
    def index(self, y: Floats) -> Floats:
        """k, which is whole for a value on the grid despite its rounding error."""
        index = (y - self.origin) / self.step
        nearest = np.round(index)
        precision = np.where(y == y.astype(np.float32), 2.0**-22, 2.0**-50)
        rounding = np.minimum(precision * (np.abs(y) + abs(self.origin)) / self.step, 1e-3)
        return np.where(np.abs(index - nearest) <= self.tolerance + rounding, nearest, index)

    def value(self, index: Floats) -> Floats:
        """Dividing by 10 gives the 0.7 that a person types, where 7 × 0.1 does not."""
        per_unit = round(1 / self.step)
        if per_unit > 1 and abs(per_unit * self.step - 1) < 1e-12:
            return (index + self.origin * per_unit) / per_unit
        return self.origin + index * self.step

    def describe(self) -> str:
        return "Whole numbers" if self.step == 1 and not self.origin else f"Steps of {self.step:g}"

    def to_saved(self) -> Saved:
        return {"origin": self.origin, "step": self.step, "tolerance": self.tolerance}

    @classmethod
    def from_saved(cls, saved: Saved) -> Self:
        return cls(float(saved["origin"]), float(saved["step"]), float(saved["tolerance"]))


def find_grid(sample: Sample) -> Grid | None:
    """The widest grid that holds every value, if it is coarse enough to matter."""
    values = sample.values
    if len(values) < 2 or np.abs(values).max() > 1e15:
        return None
    gaps = np.diff(values)
    are_whole = np.abs(values - np.round(values)).max() <= _MIN_TOLERANCE
    if are_whole and np.gcd.reduce(np.round(gaps).astype(np.int64)) == 1:
        return Grid() if np.median(gaps) <= _MAX_MEDIAN_GAP else None

    # Rounding error may have split one step into several values.
    gaps = gaps[gaps > 1e-6 * np.ptp(np.interp([0.05, 0.95], sample.mid_ranks, values))]
    # Any two values lie on a grid, and a few may do so by chance.
    if len(gaps) < (2 if sample.size >= 10 * len(values) else 5):
        return None
    for steps_in_least_gap in range(1, 6):
        grid = _grid_through(values, gaps.min() / steps_in_least_gap)
        if grid is not None:
            index = grid.index(values)
            central = np.ptp(np.interp([0.05, 0.95], sample.mid_ranks, index))
            is_crowded = np.median(gaps) <= _MAX_MEDIAN_GAP * grid.step
            return grid if is_crowded and central <= _MAX_CENTRAL_STEPS else None
    return None


def _grid_through(values: Floats, rough_step: float) -> Grid | None:
    n_steps = np.round(np.diff(values) / rough_step).sum()
    if n_steps > 1e6:
        return None
    exact_step = np.ptp(values) / n_steps
    # The first guess is the step that a person would name, from an origin of 0.
    named_step = float(f"{exact_step:.4g}")
    guesses = [
        (0.0, named_step),
        (0.0, exact_step),
        (float(f"{values[0] % named_step:.4g}"), named_step),
        (float(values[0]), exact_step),
    ]
    for origin, step in guesses:
        index = (values - origin) / step
        error = float(np.abs(index - np.round(index)).max())
        if error <= _MAX_TOLERANCE and np.abs(index).max() < 1e11:
            return Grid(origin, float(step), max(4 * error, _MIN_TOLERANCE))
    return None
