"""What the chains are given: a model, and binned rows with their normal scores and weights."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from cpbart._data.binner import Binner
from cpbart._data.rows import Rows
from cpbart._forest.priors import MAIN_FORESTS
from cpbart._native.bins import Bins
from cpbart._noise.learnt_link import Ramps
from cpbart._noise.link import BrokenLineLink
from cpbart._response.transport import NormalScores
from cpbart._sampler.effects import Effects, TermEffects
from cpbart._sampler.limits import chains_bytes, check_run
from cpbart._sampler.spec import ModelSpec
from cpbart._sampler.terms import BoundTerm
from cpbart._utils.types import Floats, Mask, Positions, RowIndex, Saved


def source_rows(weights: Floats, needs_own_rows: Mask) -> Positions:
    """For each row of a `SamplerInput`, the row of the table that it is a copy of."""
    copies = np.where(needs_own_rows, np.ceil(weights), weights > 0).astype(np.int64)
    limit = max(1_000_000, 10 * len(weights))
    if copies.sum() > limit:
        raise ValueError(
            f"sample_weight would turn {len(weights):,} rows into {copies.sum():,}, and the limit "
            f"is {limit:,}: with atoms, censoring, this copula or min_samples_leaf, each copy of a "
            "row needs a row of its own. Scale the weights down and pass weighting='counts', or "
            "pass weighting='relative' if they count nothing."
        )
    return np.repeat(np.arange(len(weights)), copies)


@dataclass(frozen=True)
class SamplerInput:
    """All that the chains of one model are given for one response. They share it, read-only.

    Its rows are the table's, less those of no weight, and with copies of the weighted rows that
    need a latent variable for each copy.
    """

    spec: ModelSpec
    binner: Binner
    bins: Bins  # by (column, row); a hidden column is constant here, unless reserved or split
    scores: NormalScores  # by row
    weights: Floats | None  # (row,); None if each row counts once
    terms: tuple[BoundTerm, ...]
    numbers: dict[int, Floats]  # (row,), for each column that is also kept unbinned
    ramps: Ramps | None = None  # what the link is made of, if it is learnt
    offset: float | None = None  # the prior mean of a class's utility
    shared_effects: TermEffects | None = None  # of another input with these terms and rows

    def __getstate__(self) -> Saved:
        """What is worked out from the fields is not worth sending."""
        return {own.name: getattr(self, own.name) for own in fields(self)}

    def __post_init__(self) -> None:
        low = self.scores.low
        high = self.scores.high
        arrays = [low, high] if self.weights is None else [low, high, self.weights]
        if any(array.shape != (self.bins.n_rows,) for array in arrays):
            raise ValueError("The scores and weights do not match the table.")
        if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
            raise ValueError("The scores are impossible.")
        if self.weights is not None:
            self.weights.flags.writeable = False

    @property
    def row_weights(self) -> Floats:
        return np.ones(self.bins.n_rows) if self.weights is None else self.weights

    @cached_property
    def latent_rows(self) -> np.ndarray:
        """The rows whose normal score is only known to lie in an interval."""
        return np.flatnonzero(self.scores.low < self.scores.high)

    @cached_property
    def latent_index(self) -> RowIndex:
        """The same, or a slice if they are all the rows, which is quicker."""
        return slice(None) if len(self.latent_rows) == self.bins.n_rows else self.latent_rows

    @cached_property
    def latent_ends(self) -> Floats:
        """Their intervals of scores, by (end, row)."""
        return np.array([self.scores.low[self.latent_rows], self.scores.high[self.latent_rows]])

    @cached_property
    def offset_link(self) -> BrokenLineLink | None:
        """v = z − offset, for a class's utility z. Its noise has a variance of 1 whatever c is."""
        if self.offset is None:
            return None
        return BrokenLineLink(np.array([[0, 1.0], [0, 1.0]]) - [[0], [self.offset]])

    @cached_property
    def splittable(self) -> dict[str, Mask]:
        """By the name of a forest, the columns that it may split."""
        varies = self.bins.splittable()
        positions = np.arange(len(varies))
        hidden = [k for term in self.terms for k in term.columns.hidden]
        of_terms = {
            name: varies & np.isin(positions, term.columns.split)
            for term in self.terms
            for name in term.names.values()
        }
        return of_terms | dict.fromkeys(MAIN_FORESTS, varies & ~np.isin(positions, hidden))

    @cached_property
    def term_effects(self) -> TermEffects | None:
        if self.shared_effects is not None or not self.terms:
            return self.shared_effects
        return TermEffects(self.terms, self.numbers, self.bins.n_rows, self.weights)

    @cached_property
    def effects(self) -> Effects:
        return self.term_effects.by_name() if self.term_effects else {}

    @cached_property
    def covariates(self) -> Floats:
        if len(self.numbers) < self.bins.n_columns:
            raise ValueError(
                "chain.X was not kept: the table has over 50 million cells, or the model comes "
                "from a file of format 1."
            )
        X = self.rows(slice(None)).matrix(list(range(self.bins.n_columns)))
        X.flags.writeable = False
        return X

    def rows(self, positions: RowIndex) -> Rows:
        numbers = {column: values[positions] for column, values in self.numbers.items()}
        return Rows(self.bins.take(positions), numbers)

    @classmethod
    def of(
        cls,
        rows: Rows,
        binner: Binner,
        scores: NormalScores,
        weights: Floats | None,
        spec: ModelSpec,
        terms: tuple[BoundTerm, ...],
        *,
        copies_rows: bool,
        hidden: Sequence[int] = (),
    ) -> Self:
        """A row's copies share it, unless it is at an atom or `copies_rows` gives each its own.

        The main forest sees neither the `hidden` columns nor those that a term hides.
        """
        if weights is not None:
            source = source_rows(weights, (scores.low < scores.high) | copies_rows)
            needed = chains_bytes(spec, spec.n_draws, len(source))
            check_run(needed, len(source), len(rows.codes), "The run, with the rows' copies,")
            rows = rows.take(source)
            scores = NormalScores(scores.low[source], scores.high[source])
            weights = weights[source] / np.bincount(source)[source]
            weights = None if (weights == 1).all() else weights
        codes = rows.codes
        # A term's trees need their columns, and the residuals are checked along reserved ones.
        seen = {k for term in terms for k in term.columns.split + term.columns.reserved}
        if blank := ({k for term in terms for k in term.columns.hidden} - seen) | {*hidden}:
            codes = codes.copy()
            codes[sorted(blank)] = 1
        bins = Bins(codes, binner.is_set)
        return cls(spec, binner, bins, scores, weights, terms, rows.numbers)

    def to_saved(self) -> Saved:
        return {
            "codes": self.bins.take(slice(None)),
            "low": self.scores.low,
            "high": self.scores.high,
            "weights": self.weights,
            "offset": self.offset,
            "ramps": None if self.ramps is None else self.ramps.to_saved(),
            "numbers": [[column, values] for column, values in self.numbers.items()],
        }

    @classmethod
    def from_saved(
        cls, saved: Saved, binner: Binner, spec: ModelSpec, terms: tuple[BoundTerm, ...]
    ) -> Self:
        bins = Bins(saved["codes"], binner.is_set)
        check_run(chains_bytes(spec, 0, bins.n_rows), bins.n_rows, bins.n_columns)
        scores = NormalScores(np.array(saved["low"], float), np.array(saved["high"], float))
        weights = None if saved["weights"] is None else np.array(saved["weights"], float)
        numbers = {int(k): np.reshape(values, bins.n_rows) for k, values in saved["numbers"]}
        ramps = None if saved["ramps"] is None else Ramps.from_saved(saved["ramps"])
        return cls(spec, binner, bins, scores, weights, terms, numbers, ramps, saved["offset"])
