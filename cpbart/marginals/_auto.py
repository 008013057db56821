"""The marginal that is chosen from the response."""

import numpy as np

from cpbart._utils.public import public
from cpbart._utils.types import Floats
from cpbart.marginals import _detect
from cpbart.marginals._base import Atoms, Bounds, LearntMarginal
from cpbart.marginals._blend import Blend
from cpbart.marginals._curve import Curve
from cpbart.marginals._kde import kde_curve
from cpbart.marginals._sample import Sample


@public("cpbart.marginals")
class Auto(LearntMarginal):
    """A law on the whole numbers for counts and ratings; otherwise a `KDE` with atoms.

    Once fitted, it prints what it chose and why.

    Parameters
    ----------
    bounds : "auto", None or (lower, upper), default="auto"
        As for `KDE`.
    atoms : "auto", None or array-like, default="auto"
        As for `KDE`. Anything but "auto" also rules out the law for counts.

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

    def _learn(self, sample: Sample) -> tuple[Blend, str]:
        if not (
            isinstance(self.atoms, str) and self.atoms == "auto" and _detect.are_counts(sample)
        ):
            return super()._learn(sample)
        lower, upper = self._chosen_bounds(sample, np.empty(0))
        bounds = np.array([np.ceil(lower), np.floor(upper)])
        curve = self._curve(sample, bounds + np.array([-0.5, 0.5]))
        # Good and Turing: unseen values are about as likely as the values seen once. A value
        # seen once has no atom of its own, and the curve carries it.
        once = sample.weights <= 1
        unseen = max(sample.shares[once].sum(), 0.5 / sample.size, 1e-12)
        masses = sample.shares[~once] / (sample.shares[~once].sum() + unseen)
        summary = (
            f"Counts {self._describe_bounds(bounds)}, because the response is whole numbers close "
            f"together ({len(sample.values):,} distinct); a KDE gives the unseen ones mass"
        )
        return Blend(sample.values[~once], masses, curve, rounded=True), summary
