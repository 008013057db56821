"""The training data of one response, and the problem that it sets a model's chains."""

from dataclasses import dataclass, field, replace

import numpy as np

from cpbart._data.binner import Binner
from cpbart._data.rows import Rows
from cpbart._model.recipes import Recipe
from cpbart._noise.learnt_link import Ramps
from cpbart._response.corners import corners_of
from cpbart._response.transport import NormalScores, Transport
from cpbart._sampler.problem import Problem
from cpbart._sampler.terms import BoundTerm, Term
from cpbart._utils.types import Floats, Mask
from cpbart.terms._resolve import Learnt, are_alike, bind


@dataclass(frozen=True)
class Data:
    binner: Binner
    rows: Rows
    weights: Floats | None
    transport: Transport
    scores: NormalScores
    rng: np.random.Generator
    offset: float | None = None
    _learnt: Learnt = field(default_factory=list, init=False)  # models share what a term learns
    _problems: list[tuple[tuple, Problem]] = field(default_factory=list, init=False)

    @property
    def row_weights(self) -> Floats:
        return np.ones(len(self.rows)) if self.weights is None else self.weights

    def only(self, chosen: Mask) -> "Data":
        return replace(self, weights=self.row_weights * chosen)

    def problem(self, recipe: Recipe, copies_rows: bool = False) -> Problem:
        # Each copy of a row needs its own if it has a latent variable or counts towards a leaf.
        has_row_latents = getattr(recipe.copula, "has_row_latents", True)
        copies_rows = copies_rows or has_row_latents or recipe.settings.trees.min_samples_leaf > 1
        alike = self._first_problem(recipe, copies_rows)
        ramps = None
        if recipe.settings.link == "learnt":
            ramps = Ramps(*corners_of(self.transport, alike.scores, alike.weights))
        return replace(
            alike,
            settings=recipe.settings,
            ramps=ramps,
            offset=self.offset,
            shared_effects=alike.term_effects,
        )

    def _first_problem(self, recipe: Recipe, copies_rows: bool) -> Problem:
        """That of the first model with these terms and rows, so that they are held only once."""
        terms, has_copies = kind = (recipe.terms, copies_rows and self.weights is not None)
        for (others, had_copies), problem in self._problems:
            is_like = (len(others), had_copies) == (len(terms), has_copies)
            if is_like and all(map(are_alike, others, terms)):
                return problem
        problem = Problem.of(
            self.rows,
            self.binner,
            self.scores,
            self.weights,
            recipe.settings,
            self._bound(recipe.terms),
            copies_rows=copies_rows,
        )
        self._problems.append((kind, problem))
        return problem

    def _bound(self, terms: list[Term]) -> tuple[BoundTerm, ...]:
        if not terms:
            return ()
        is_known = np.isfinite(self.scores.low) | np.isfinite(self.scores.high)
        weights = self.row_weights * (is_known if is_known.any() else 1)
        scores = self.scores.typical()
        return bind(terms, self.binner, self.rows, scores, weights, self.rng, self._learnt)
