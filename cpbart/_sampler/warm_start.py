"""On a large table, early burn-in runs on a sample of the rows, which doubles up to all of them.

The first half of burn-in sees an eighth of the rows, the next quarter a quarter, and the next
eighth a half. The rest of it and every kept draw see them all, so the posterior is the same.
"""

from dataclasses import replace
from threading import Lock
from weakref import WeakValueDictionary

import numpy as np

from cpbart._forest.compiled import values_at
from cpbart._native.bins import Bins
from cpbart._response.transport import NormalScores
from cpbart._sampler.effects import EffectState
from cpbart._sampler.input import SamplerInput
from cpbart._sampler.state import ChainState
from cpbart._sampler.term_trees import Trees
from cpbart._utils.arrays import mixed
from cpbart._utils.parallel import one_blas_thread

MIN_TABLE_ROWS = 20_000
MIN_SAMPLE_ROWS = 5000
_MIN_BURN_IN = 32  # a shorter one leaves the last stage too few sweeps
_ROWS_AT_ONCE = 2**15  # so that the table is not copied whole

# By the whole table and its halvings. The chains that are on a sample share one copy.
_samples: WeakValueDictionary[tuple[Bins, int], Bins] = WeakValueDictionary()
_sampling = Lock()


def n_halvings(given: SamplerInput, n_sweeps: int) -> int:
    """How many times the rows are halved for the sweep that follows `n_sweeps` others."""
    n_rows = given.bins.n_rows
    n_burn = given.spec.n_burn
    if n_burn < _MIN_BURN_IN:
        return 0
    eighths_left = 8 * (n_burn - n_sweeps) / n_burn
    return sum(eighths_left > 2**k and n_rows >= MIN_SAMPLE_ROWS * 2 ** (k + 1) for k in range(3))


def halved(given: SamplerInput, times: int) -> SamplerInput:
    """Each sample lies within the next larger one, so that no leaf loses a row."""
    if not times:
        return given
    chosen = np.flatnonzero(mixed(np.arange(given.bins.n_rows)) % np.uint64(2**times) == 0)
    weights = None if given.weights is None else given.weights[chosen]
    with _sampling:
        if (bins := _samples.get((given.bins, times))) is None:
            bins = _samples[given.bins, times] = given.bins.sample(chosen)
    return replace(
        given,
        bins=bins,
        numbers={},  # no built-in step reads them
        shared_effects=given.term_effects and given.term_effects.sample(chosen, weights),
        scores=NormalScores(given.scores.low[chosen], given.scores.high[chosen]),
        weights=weights,
    )


def moved_to(chain: ChainState, given: SamplerInput) -> ChainState:
    """A chain with the same trees and parameters, on more rows."""
    saved = chain.to_saved()
    blocks = [slice(k, k + _ROWS_AT_ONCE) for k in range(0, given.bins.n_rows, _ROWS_AT_ONCE)]
    saved["latent_scores"] = given.scores.typical()[given.latent_rows]
    for name, forest in chain.forests.items():
        values = [values_at(forest, given.rows(block)) for block in blocks]
        saved["forests"][name]["fitted"] = np.concatenate(values)
    with one_blas_thread():
        for old, own in zip(chain.effects, saved["effects"], strict=True):
            effect = given.effects[old.name][0]
            if isinstance(old, EffectState) and not isinstance(effect, Trees):
                own["fitted"] = effect.values(old.coefficients[None], np.array([old.scale]))[0]
    return ChainState.from_saved(saved, given)
