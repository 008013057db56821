"""The Gibbs steps of a term's `Trees`, within one chain."""

from math import lcm, sqrt

import numpy as np

from cpbart._native.leaves import NormalForest
from cpbart._sampler.effects import EffectState, ScaledState
from cpbart._sampler.term_trees import Trees
from cpbart._utils.types import DrawRecord, Floats, Saved

# Of the root mean square of t. A row with less has under 1e-12 of a usual row's weight.
_NEGLIGIBLE = 1e-6
# The prior of a common slope is then nearly flat around a small effect, which a term's usual one
# would shrink by a tenth at three standard errors.
_COMMON_LIFT = 1.0


class TreesState(ScaledState):
    """A chain's `Trees`. Their prior variance at a scale of 1 is the mean of t²."""

    def __init__(
        self,
        name: str,
        trees: Trees,
        unit_variance: float,
        log_variance: float,
        forest: NormalForest,
    ) -> None:
        super().__init__(name, len(trees.times), unit_variance, log_variance)
        self.forest = forest
        self.common: EffectState | None = None  # an effect β t, which the trees could hold too
        self.times = trees.times
        self._n_trees = trees.n_trees
        counts = np.abs(trees.times) > _NEGLIGIBLE * sqrt(unit_variance)
        self._inverses = np.divide(1, trees.times, out=np.zeros(len(counts)), where=counts)
        self._squares = trees.variances * counts
        self._is_even = bool(np.ptp(self._squares) == 0)  # which spares the forest its weights

    def size_and_squares(self) -> tuple[int, float]:
        """Of the leaves, in the unit in which a leaf's prior variance is `prior_variance`."""
        n_leaves, squares = self.forest.leaf_sums()
        return n_leaves, squares * self._n_trees * self._unit_variance

    def draw(self, residual: Floats, precisions: Floats | float) -> None:
        """If  r ~ N(t τ, 1 / w),  then  r / t ~ N(τ, 1 / (w t²)),  which is a forest's sweep."""
        target = residual * self._inverses
        target += self.forest.fitted
        leaf_variance = self.scale**2 / self._n_trees
        if isinstance(precisions, np.ndarray):
            self.forest.sweep(target, leaf_variance, precisions * self._squares, 1.0)
        elif self._is_even:
            self.forest.sweep(target, leaf_variance, None, precisions * self._squares[0])
        else:
            self.forest.sweep(target, leaf_variance, self._squares, precisions)
        self.fitted = self.times * self.forest.fitted

    def trade_with_common(self, rng: np.random.Generator) -> None:
        """Add d to each of the K leaves μ of the m trees, and take m d from the common slope β.

        The location stays, so only the priors N(0, c) and N(0, s²) count, and d is normal with

            the precision  P = K / c + m² / s²    and the mean  (m β / s² − Σμ / c) / P.

        Backfitting alone would take thousands of sweeps to pass a constant from one to the other.
        """
        common = self.common
        assert common is not None
        leaves = self.forest.nodes.leaves()[0]
        m, c, s = self._n_trees, self.scale**2 / self._n_trees, common.scale
        precision = len(leaves) / c + (m / s) ** 2
        mean = (m * common.coefficients[0] / s**2 - leaves.sum(dtype=float) / c) / precision
        d = mean + rng.standard_normal() / sqrt(precision)
        self.forest.shift(d)
        self.fitted = self.times * self.forest.fitted
        self.add_to_common(-m * d)

    def add_to_common(self, step: float) -> None:
        assert self.common is not None
        self.common.coefficients = self.common.coefficients + step
        self.common.fitted = self.times * self.common.coefficients[0]

    def rescale(self, factor: float) -> None:
        self.forest.rescale(factor)
        self.fitted = self.times * self.forest.fitted

    def record(self) -> DrawRecord:
        """The forest keeps its own draws."""
        return {f"{self.name}_scale": self.scale}

    def to_saved(self) -> Saved:
        """The forest is saved with the chain's others."""
        return {"log_variance": self.log_variance}

    def restore(self, saved: Saved) -> None:
        """After the forest has been."""
        self.log_variance = float(saved["log_variance"])
        self.fitted = self.times * self.forest.fitted


def find_common_slopes(effects: list[EffectState | TreesState]) -> None:
    plain = [own for own in effects if isinstance(own, EffectState)]
    for trees in effects:
        if isinstance(trees, TreesState):
            trees.common = next((own for own in plain if own.is_multiple_of(trees.times)), None)
            if trees.common:
                trees.common.prior_lift = _COMMON_LIFT


def rota(
    effects: list[EffectState | TreesState], *, rests: bool
) -> list[list[EffectState | TreesState]]:
    """The effects that are drawn in each sweep of a cycle.

    The trees of a varying slope are drawn in every second sweep, which halves their cost and leaves
    the effects as accurate. Their common slope needs few turns, since it trades with them. An
    effect that costs more than the trees may ask for a longer `period` itself.
    """
    slopes = [own for own in effects if isinstance(own, TreesState) and own.common]
    commons = [own.common for own in slopes]
    periods = [
        8 if own in commons else 2 if own in slopes else own.period if rests else 1
        for own in effects
    ]
    return [
        [own for own, period in zip(effects, periods, strict=True) if sweep % period == 0]
        for sweep in range(lcm(*periods))
    ]
