"""The location of the pseudo-response: a sum of terms, of which the mean forest is the first."""

from collections.abc import Sequence
from typing import Protocol

from cpbart._native.leaves import NormalForest
from cpbart._utils.types import Floats


class Summand(Protocol):
    """One term of the location, within one chain. Its prior has a learnt scale."""

    @property
    def prior_variance(self) -> float:
        """Averaged over the training rows."""

    @property
    def fitted(self) -> Floats:
        """Its value at each training row. The array is replaced, and never changed."""

    def draw(self, residual: Floats, precisions: Floats | float) -> None:
        """Its Gibbs step, where what the whole location leaves is N(0, 1 / precisions)."""

    def rescale(self, factor: float) -> None: ...


class Location:
    """f(x) + Σ gₖ(x), at the training rows."""

    def __init__(self, forest: NormalForest, terms: Sequence[Summand] = ()) -> None:
        self.forest = forest
        self.terms = terms
        self.drawn_terms = terms  # those that take part in this sweep
        self.n_trees = forest.nodes.n_trees
        self.fitted = forest.fitted  # replaced at every change, so its identity is its version
        self._of_terms: Floats | None = None
        # Given other responses, the noise has this mean and this precision.
        self.noise_mean: Floats | None = None
        self.noise_precision = 1.0
        self.last_regression: tuple[Floats, Floats | None, float] | None = None
        self.refresh()

    def refresh(self) -> None:
        """Add the parts up again, after one of them has changed."""
        self._add_terms()
        self._add_forest()

    def _add_terms(self) -> None:
        self._of_terms = None
        for term in self.terms:
            self._of_terms = term.fitted if self._of_terms is None else self._of_terms + term.fitted

    def _add_forest(self) -> None:
        self.fitted = self.forest.fitted
        if self._of_terms is not None:
            self.fitted = self.fitted + self._of_terms
            self.fitted.flags.writeable = False

    def prior_variance(self, c: float) -> float:
        """S = m c + Σ Var gₖ."""
        variance = self.n_trees * c
        for term in self.terms:
            variance += term.prior_variance
        return variance

    def draw(self, target: Floats, c: float, weights: Floats | None, precision: float) -> None:
        """Backfitting of  target ~ N(fitted, 1 / (precision × weights)).

        The terms go first, so that at the start they take what they can explain.
        """
        if self.noise_mean is not None:
            target = target - self.noise_mean
            precision *= self.noise_precision
        self.last_regression = (target, weights, precision)
        if self.drawn_terms:
            residual = target - self.fitted
            precisions = precision if weights is None else precision * weights
            for term in self.drawn_terms:
                before = term.fitted
                term.draw(residual, precisions)
                if term is not self.drawn_terms[-1]:
                    residual = residual + before
                    residual -= term.fitted
            self._add_terms()
        if self._of_terms is not None:
            target = target - self._of_terms
        self.forest.sweep(target, c, weights, precision)
        self._add_forest()

    def scaled(self, forest_factor: float, terms_factor: float = 1.0) -> Floats:
        """What `fitted` would be after `rescale`."""
        if forest_factor == terms_factor == 1:
            return self.fitted
        if self._of_terms is None or forest_factor == terms_factor:
            return self.fitted * forest_factor
        return self.forest.fitted * forest_factor + self._of_terms * terms_factor

    def rescale(self, forest_factor: float, terms_factor: float = 1.0) -> None:
        """Multiply the leaves by one factor, and the terms' coefficients by the other."""
        self.forest.rescale(forest_factor)
        if terms_factor != 1:
            for term in self.terms:
                term.rescale(terms_factor)
        self.refresh()
