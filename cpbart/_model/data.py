"""The training data of one response, and the problem that it sets a model's chains."""

from dataclasses import dataclass, field, replace

import numpy as np

from cpbart._data.binner import Binner
from cpbart._data.rows import Rows
from cpbart._model.recipes import Recipe
from cpbart._noise.learnt_link import Ramps
from cpbart._response.corners import corners_of
from cpbart._response.transport import Scores, Transport
from cpbart._sampler.bound_terms import BoundTerm
from cpbart._sampler.problem import Problem
from cpbart._utils.types import Floats, Mask
from cpbart.terms._resolve import Learnt, bind


@dataclass(frozen=True)
class Data:
    binner: Binner
    rows: Rows
    weights: Floats | None
    transport: Transport
    scores: Scores
    rng: np.random.Generator
    offset: float | None = None
    _learnt: Learnt = field(default_factory=list, init=False)  # models share what a term learns

    @property
    def row_weights(self) -> Floats:
        return np.ones(len(self.rows)) if self.weights is None else self.weights

    def only(self, chosen: Mask) -> "Data":
        return replace(self, weights=self.row_weights * chosen)

    def problem(self, recipe: Recipe, copies_rows: bool = False) -> Problem:
        terms: tuple[BoundTerm, ...] = ()
        if recipe.terms:
            is_known = np.isfinite(self.scores.low) | np.isfinite(self.scores.high)
            weights = self.row_weights * (is_known if is_known.any() else 1)
            scores = self.scores.typical()
            terms = bind(
                recipe.terms, self.binner, self.rows, scores, weights, self.rng, self._learnt
            )
        problem = Problem.of(
            self.rows,
            self.binner,
            self.scores,
            self.weights,
            recipe.settings,
            terms,
            has_row_latents=copies_rows or getattr(recipe.copula, "has_row_latents", True),
        )
        if recipe.settings.link == "learnt":
            ramps = Ramps(*corners_of(self.transport, problem.scores, problem.weights))
            problem = replace(problem, ramps=ramps)
        return problem if self.offset is None else replace(problem, offset=self.offset)
