"""The marginal that is chosen from the response."""

from dataclasses import replace

import numpy as np

from cpbart._utils.public import public
from cpbart._utils.types import Floats
from cpbart.marginals._base import LearntMarginal
from cpbart.marginals._blend import Blend, OnGrid
from cpbart.marginals._counts import count_curve
from cpbart.marginals._curve import Curve
from cpbart.marginals._grid import Grid, find_grid
from cpbart.marginals._kde import kde_curve
from cpbart.marginals._open_tails import with_open_tails
from cpbart.marginals._sample import Sample
from cpbart.marginals._turnbull import Intervals, turnbull

# Events for each distinct time. With fewer, half of a step is well inside the sampling error.
_TIES = 3


@public("cpbart.marginals")
class Auto(LearntMarginal):
    """A smooth distribution on a grid for counts and ratings; otherwise a `KDE` with atoms.

    Once fitted, it prints what it chose and why.

    Parameters
    ----------
    bounds : "auto", None or (lower, upper), default="auto"
        As for `KDE`.
    atoms : "auto", None or array-like, default="auto"
        As for `KDE`. Anything but "auto" also rules out the distribution on a grid.

    Examples
    --------
    >>> marginal = Auto().fit([0, 1, 1, 0, 1])
    >>> print(marginal.ppf([0.2, 0.8]))
    [0. 1.]
    """

    _smoother = "KDE"

    def _curve(self, sample: Sample, bounds: Floats) -> Curve:
        return kde_curve(sample, bounds, 1.0)

    def _learn(self, sample: Sample) -> tuple[Blend | OnGrid, str]:
        grid = self._grid(sample)
        if grid is None:
            return super()._learn(sample)
        bounds = _whole_steps(grid, self._chosen_bounds(sample, np.empty(0)))
        steps = Sample.merged(np.round(grid.index(sample.values)), sample.weights)
        curve = count_curve(steps, bounds + np.array([-0.5, 0.5]))
        span = self._describe_bounds(grid.value(bounds))
        summary = f"{grid.describe()} {span}, with smoothed frequencies"
        return OnGrid(grid, Blend(np.empty(0), np.empty(0), curve, rounded=True)), summary

    def _learn_censored(self, intervals: Intervals) -> tuple[Blend | OnGrid, str]:
        """Times that often tie, as in a life table, keep their grid.

        A density would put half of each time's events after it.
        """
        events = intervals.exact
        are_tied = events is not None and events.weights.sum() >= _TIES * len(events.values)
        grid = self._grid(events) if events and are_tied and intervals.are_right_censored else None
        if grid is None or (limits := self._censored_bounds(intervals, np.empty(0)))[1] < np.inf:
            return super()._learn_censored(intervals)

        estimate = turnbull(intervals)
        steps = Sample.merged(np.round(grid.index(estimate.body.values)), estimate.body.weights)
        bounds = _whole_steps(grid, limits)
        # The tail starts with the first value that the last censored row may have.
        start = np.floor(grid.index(np.array(estimate.last)))
        start = max(start + (grid.value(start) < estimate.last), steps.values[-1] + 1)
        edges = np.array([bounds[0] - 0.5, start - 0.5 if estimate.above else np.inf])
        in_steps = replace(estimate, body=steps, first=steps.values[0], last=float(start) - 0.5)
        curve = with_open_tails(count_curve(steps, edges), in_steps, 1.0, bounds - 0.5)
        summary = (
            f"{grid.describe()} {self._describe_bounds(grid.value(bounds))}, from censored "
            f"responses{estimate.describe_tails()}"
        )
        return OnGrid(grid, Blend(np.empty(0), np.empty(0), curve, rounded=True)), summary

    def _grid(self, sample: Sample) -> Grid | None:
        return find_grid(sample) if isinstance(self.atoms, str) and self.atoms == "auto" else None


def _whole_steps(grid: Grid, bounds: Floats) -> Floats:
    """The first and the last step within the bounds."""
    lower, upper = grid.index(bounds)
    return np.array([np.ceil(lower), np.floor(upper)])


def on_atoms(shares: Floats) -> Auto:
    """A fitted marginal with these masses at 0, 1, 2, ..., and none elsewhere."""
    # In whole multiples of a power of two, so that they add up to exactly 1.
    units = np.maximum(np.round(shares * 2**48), 1)
    units[units.argmax()] += 2**48 - units.sum()
    dist = Blend(np.arange(len(shares), dtype=float), units / 2**48, None)
    marginal = Auto()
    summary = f"The frequencies of {len(shares)} classes"
    marginal.__setstate__({"fitted": {"law": dist.to_saved(), "summary": summary}})
    return marginal
