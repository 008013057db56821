"""The location of the pseudo-response: a sum of terms, of which the mean forest is the first."""

from collections.abc import Sequence
from typing import Protocol

from cpbart._native.leaves import NormalForest
from cpbart._utils.types import Floats, State


class Summand(Protocol):
    """One term of the location, within one chain. Its prior is normal, with mean 0."""

    @property
    def prior_variance(self) -> float:
        """Averaged over the training rows."""

    @property
    def fitted(self) -> Floats:
        """Its value at each training row. The array is replaced, and never changed."""

    def draw(self, target: Floats, weights: Floats | None, precision: float) -> None:
        """Its Gibbs step, for  target ~ N(fitted, 1 / (precision × weights))."""

    def to_state(self) -> State: ...

    def restore(self, state: State) -> None: ...


class Location:
    """f(x) + Σ gₖ(x), at the training rows."""

    def __init__(self, forest: NormalForest, terms: Sequence[Summand] = ()) -> None:
        self.forest = forest
        self.terms = terms
        self.n_trees = forest.nodes.n_trees

    def prior_variance(self, c: float) -> float:
        """S = m c + Σ Var gₖ."""
        variance = self.n_trees * c
        for term in self.terms:
            variance += term.prior_variance
        return variance

    @property
    def fitted(self) -> Floats:
        total = self.forest.fitted
        for term in self.terms:
            total = total + term.fitted
        return total

    def draw(self, target: Floats, c: float, weights: Floats | None, precision: float) -> None:
        """Backfitting: each term is drawn given what the others leave of the target."""
        for term in self.terms:
            target = target - term.fitted
        self.forest.sweep(target, c, weights, precision)
        for term in self.terms:
            target = target + term.fitted
            term.draw(target - self.forest.fitted, weights, precision)
            target = target - term.fitted
