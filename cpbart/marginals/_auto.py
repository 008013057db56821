"""The marginal that is chosen from the response."""

import numpy as np

from cpbart._utils.public import public
from cpbart._utils.types import Floats
from cpbart.marginals._base import Atoms, Bounds, LearntMarginal
from cpbart.marginals._blend import Blend, OnGrid
from cpbart.marginals._counts import count_curve
from cpbart.marginals._curve import Curve
from cpbart.marginals._grid import find_grid
from cpbart.marginals._kde import kde_curve
from cpbart.marginals._sample import Sample


@public("cpbart.marginals")
class Auto(LearntMarginal):
    """A smooth law on a grid for counts and ratings; otherwise a `KDE` with atoms.

    Once fitted, it prints what it chose and why.

    Parameters
    ----------
    bounds : "auto", None or (lower, upper), default="auto"
        As for `KDE`.
    atoms : "auto", None or array-like, default="auto"
        As for `KDE`. Anything but "auto" also rules out the law on a grid.

    Examples
    --------
    >>> law = Auto().fit([0, 1, 1, 0, 1])
    >>> print(law.ppf([0.2, 0.8]))
    [0. 1.]
    """

    _smoother = "KDE"

    def __init__(self, *, bounds: Bounds = "auto", atoms: Atoms = "auto") -> None:
        self.bounds = bounds
        self.atoms = atoms

    def _curve(self, sample: Sample, bounds: Floats) -> Curve:
        return kde_curve(sample, bounds, 1.0)

    def _learn(self, sample: Sample) -> tuple[Blend | OnGrid, str]:
        finds_atoms = isinstance(self.atoms, str) and self.atoms == "auto"
        grid = find_grid(sample) if finds_atoms else None
        if grid is None:
            return super()._learn(sample)
        lower, upper = grid.index(self._chosen_bounds(sample, np.empty(0)))
        bounds = np.array([np.ceil(lower), np.floor(upper)])
        steps = Sample.merged(np.round(grid.index(sample.values)), sample.weights)
        curve = count_curve(steps, bounds + np.array([-0.5, 0.5]))
        summary = (
            f"{grid.describe()} {self._describe_bounds(grid.value(bounds))}, with a smooth law "
            f"over the {len(steps.values):,} values seen and the unseen ones"
        )
        return OnGrid(grid, Blend(np.empty(0), np.empty(0), curve, rounded=True)), summary


def on_atoms(shares: Floats) -> Auto:
    """A fitted marginal with these masses at 0, 1, 2, ..., and none elsewhere."""
    # In whole multiples of a power of two, so that they add up to exactly 1.
    units = np.maximum(np.round(shares * 2**48), 1)
    units[units.argmax()] += 2**48 - units.sum()
    law = Blend(np.arange(len(shares), dtype=float), units / 2**48, None)
    marginal = Auto()
    summary = f"The frequencies of {len(shares)} classes"
    marginal.__setstate__({"fitted": {"law": law.to_state(), "summary": summary}})
    return marginal
