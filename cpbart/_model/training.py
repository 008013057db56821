"""One response in training, and what it gives the chains of each model."""

import warnings
from dataclasses import dataclass, field, replace

import numpy as np

from cpbart._data.binner import Binner
from cpbart._data.rows import Rows
from cpbart._noise.learnt_link import Ramps
from cpbart._response.corners import corners_of
from cpbart._response.fitting import fit_transport
from cpbart._response.response import Response
from cpbart._response.row_fitting import fit_row_transport
from cpbart._response.row_transport import RowTransport
from cpbart._response.transport import NormalScores, Transport
from cpbart._sampler.input import SamplerInput
from cpbart._sampler.spec import ModelSpec
from cpbart._sampler.terms import BoundTerm, Term
from cpbart._utils.types import Floats, Foreign, Mask, Positions
from cpbart.marginals._resolve import is_frozen
from cpbart.terms._resolve import Learnt, are_alike, bind

# Fewer missing entries than this move a mean by under a twentieth of a standard deviation.
_MIN_MISSING_SHARE = 0.02


@dataclass(frozen=True)
class TrainingResponse:
    """A response with its fitted marginal and its normal scores, beside the binned table."""

    response: Response  # by row
    marginal: Foreign  # as the user chose it
    transport: Transport  # holds the marginal once it is fitted
    scores: NormalScores  # by row
    offset: float | None  # the prior mean, if the response is a class's utility
    binner: Binner  # this and the rest are the same for all the responses
    rows: Rows
    weights: Floats | None  # (row,): how much each counts in the likelihood; None for once each
    rng: np.random.Generator  # for what is decided before the chains
    is_pilot: bool = False  # for a short run that only weighs the models of a stack
    # The models share what a term has learnt, and the inputs and ramps that are the same.
    _learnt: Learnt = field(default_factory=list, init=False)
    _inputs: list[tuple[bool, SamplerInput]] = field(default_factory=list, init=False)
    _ramps: dict[tuple[bool, bool], Ramps] = field(default_factory=dict, init=False)

    @property
    def row_weights(self) -> Floats:
        return np.ones(len(self.rows)) if self.weights is None else self.weights

    @property
    def hidden(self) -> list[int]:
        """The columns that the marginal keeps from this response's trees, such as an exposure."""
        return self.transport.columns.hidden if isinstance(self.transport, RowTransport) else []

    @property
    def lacks_entries(self) -> bool:
        """Whether so many are missing that they could bias a marginal fitted without them."""
        share = self.response.is_missing.mean()
        return share >= _MIN_MISSING_SHARE and not is_frozen(self.marginal)

    def for_pilot(self, chosen: Mask) -> "TrainingResponse":
        return replace(self, weights=self.row_weights * chosen, is_pilot=True)

    def completed(
        self, filled: Floats, filled_weights: Floats, rows: Positions, given_weights: Floats | None
    ) -> "TrainingResponse":
        """With a marginal that is fitted to these values beside the known ones.

        `rows` are theirs in the table, which matters only if the marginal depends on the row.
        """
        known = self.response
        whole = replace(known, low=np.r_[known.low, filled], high=np.r_[known.high, filled])
        weights = None if self.weights is None else np.r_[self.weights, filled_weights]
        with warnings.catch_warnings(action="ignore"):  # the first fit has given them
            if isinstance(self.transport, RowTransport):
                longer = self.rows.take(np.r_[: len(known), rows])
                table = (self.transport.columns, self.binner, longer)
                again, scores = fit_row_transport(
                    self.marginal, *table, whole, weights, given_weights
                )
                marginal = again.marginal
                scores = NormalScores(scores.low[: len(known)], scores.high[: len(known)])
            else:
                plain = fit_transport(self.marginal, whole, weights, given_weights)
                marginal, scores = plain.marginal, plain.training_scores(known)
        # The filled values are no observations, and do not show how far the data reach.
        return replace(self, transport=replace(self.transport, marginal=marginal), scores=scores)

    def sampler_input(self, spec: ModelSpec, copies_rows: bool = False) -> SamplerInput:
        # Each copy of a row needs its own if it has a latent variable or counts towards a leaf.
        has_row_latents = getattr(spec.copula, "has_row_latents", True)
        copies_rows = copies_rows or has_row_latents or spec.trees.min_samples_leaf > 1
        has_copies = bool(copies_rows and self.row_weights.max() > 1)
        alike = self._first_input(spec, has_copies)
        ramps = None
        if spec.link == "learnt":
            is_stiff = spec.has_stiff_link
            if (has_copies, is_stiff) not in self._ramps:
                corners = corners_of(self.transport, alike.scores, alike.weights, is_stiff=is_stiff)
                self._ramps[has_copies, is_stiff] = Ramps(*corners, is_stiff, self._seen(alike))
            ramps = self._ramps[has_copies, is_stiff]
        effects = alike.term_effects
        return replace(alike, spec=spec, ramps=ramps, offset=self.offset, shared_effects=effects)

    def _seen(self, given: SamplerInput) -> tuple[float, float]:
        """The outermost scores that the data show; infinite on a side with no open-ended row."""
        ends = np.r_[given.scores.low, given.scores.high]
        ends = ends[np.isfinite(ends)]
        censored = self.response.take(self.response.is_censored)
        return (
            ends.min() if ends.size and np.isinf(censored.low).any() else -np.inf,
            ends.max() if ends.size and np.isinf(censored.high).any() else np.inf,
        )

    def _first_input(self, spec: ModelSpec, has_copies: bool) -> SamplerInput:
        """That of the first model with these terms and rows, so that they are held only once."""
        for had_copies, given in self._inputs:
            is_like = (len(given.terms), had_copies) == (len(spec.terms), has_copies)
            if is_like and all(map(are_alike, given.spec.terms, spec.terms)):
                return given
        terms = self._bound(spec.terms)
        given = SamplerInput.of(
            self.rows,
            self.binner,
            self.scores,
            self.weights,
            spec,
            terms,
            copies_rows=has_copies,
            hidden=self.hidden,
        )
        self._inputs.append((has_copies, given))
        return given

    def _bound(self, terms: list[Term]) -> tuple[BoundTerm, ...]:
        if not terms:
            return ()
        is_known = np.isfinite(self.scores.low) | np.isfinite(self.scores.high)
        weights = self.row_weights * (is_known if is_known.any() else 1)
        data = (self.binner, self.rows, self.scores.typical(), weights, self.rng)
        return bind(terms, *data, self._learnt, self.hidden, is_pilot=self.is_pilot)
