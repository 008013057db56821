"""The terms' effects at the training rows."""

from threading import Lock
from weakref import WeakValueDictionary

import numpy as np

from cpbart._data.rows import matrix_of
from cpbart._sampler.bound_terms import BoundTerm
from cpbart._sampler.term_protocol import Effect
from cpbart._utils.parallel import one_blas_thread
from cpbart._utils.types import Floats, RowIndex

# By name, each with its mean prior variance at a scale of 1.
Effects = dict[str, tuple[Effect, float]]


class TermEffects:
    """They can be larger than the table, so they are made once, on first use, and then shared.

    `numbers` has all the rows. Of those, `n_rows` are `chosen`, and `weights` are theirs.
    """

    def __init__(
        self,
        terms: tuple[BoundTerm, ...],
        numbers: dict[int, Floats],
        n_rows: int,
        weights: Floats | None,
        chosen: RowIndex = slice(None),
    ) -> None:
        self._terms = terms
        self._numbers = numbers
        self._n_rows = n_rows
        self._weights = weights
        self._chosen = chosen
        self._effects: Effects | None = None
        self._samples: WeakValueDictionary[bytes, TermEffects] = WeakValueDictionary()
        self._lock = Lock()

    def __reduce__(self) -> tuple:
        return TermEffects, (self._terms, self._numbers, self._n_rows, self._weights, self._chosen)

    def by_name(self) -> Effects:
        with one_blas_thread(), self._lock:
            if self._effects is None:
                self._effects = {
                    name: (effect, _unit_variance(name, effect, self._n_rows, self._weights))
                    for term in self._terms
                    for name, effect in self._of(term).items()
                }
            return self._effects

    def sample(self, chosen: np.ndarray, weights: Floats | None) -> "TermEffects":
        """At some positions among all the rows. Chains share it for as long as one needs it."""
        own = TermEffects(self._terms, self._numbers, len(chosen), weights, chosen)
        with self._lock:
            return self._samples.setdefault(chosen.tobytes(), own)

    def _of(self, term: BoundTerm) -> dict[str, Effect]:
        X = matrix_of(self._numbers, term.columns.own, self._n_rows, self._chosen)
        return term.effects_at(X)


def _unit_variance(name: str, effect: Effect, n_rows: int, weights: Floats | None) -> float:
    """Also tries the effect once, so that it prepares itself before the chains share it."""
    if np.shape(effect.variances) != (n_rows,):
        raise ValueError(f"The term {name!r} must have a variance for each of the rows.")
    variance = float(np.average(effect.variances, weights=weights))
    if not 0 < variance < np.inf:
        raise ValueError(f"The term {name!r} has a prior variance of {variance:g} over the rows.")
    effect.draw(np.zeros(effect.size), np.zeros(n_rows), 1.0, 1.0, np.random.default_rng(0))
    return variance
