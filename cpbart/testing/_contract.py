"""What a copula and its terms must do exactly, and so can be tested in a few sweeps."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from cpbart._sampler.algorithm import sweep
from cpbart._sampler.chain import Chain
from cpbart._sampler.chain_run import ChainRun
from cpbart._sampler.input import SamplerInput
from cpbart._sampler.state import CannotKeepError, ChainState, new_generator
from cpbart._sampler.term_trees import Trees
from cpbart._sampler.terms import BoundTerm, Effect, Term
from cpbart._utils.types import Floats, Foreign

_N_SWEEPS = 60
_FIXED_C = 0.3
_LIGHT_WEIGHT = 0.01  # its square and its root are both a factor of ten or more from it


def _require(holds: Foreign, fault: str) -> None:
    if not np.all(holds):
        raise AssertionError(fault)


def _are_close(first: Floats, second: Floats) -> bool:
    """To single precision, in which a term may work."""
    return np.shape(first) == np.shape(second) and np.allclose(
        first, second, 1e-4, 1e-4 * np.abs(second).max(initial=0)
    )


def check_terms(unlearnt: list[Term], terms: tuple[BoundTerm, ...], again: SamplerInput) -> None:
    """`again` has the same terms, which have learnt from the same rows and the same generator."""
    rows = again.rows(slice(None))
    some = np.array([7, 2, 4])
    for term, bound, other in zip(unlearnt, terms, again.terms, strict=True):
        _require(
            bound.constants.keys() == other.constants.keys()
            and all(
                np.array_equal(own, other.constants[key], equal_nan=own.dtype.kind == "f")
                for key, own in bound.constants.items()
            ),
            f"{type(bound.term).__name__}.learn gives other constants for the same rows. Its only "
            "randomness may be data.rng.",
        )
        _require(
            bound.is_given_by(term),
            f"{type(term).__name__}.learn must return what it learns, and keep nothing on the "
            "term: a saved model holds only what it returns.",
        )
        at_some = bound.effects(rows.take(some))
        for name, effect in bound.effects(rows).items():
            beside_others = (
                f"The effect {name!r} gives a row other values beside other rows. Work out any "
                "centre, scale or list of levels in `learn`, and not in `effects`."
            )
            at_those: Foreign = at_some[name]
            if isinstance(effect, Trees):
                _require(_are_close(at_those.times, effect.times[some]), beside_others)
                continue
            coefficients, scales, values = _drawn(name, effect)
            _require(
                _are_close(effect.values(coefficients, scales), values),
                f"The effect {name!r} has `values` that differ from those that `draw` gave for the "
                "same coefficients. Every prediction uses them.",
            )
            _require(
                at_those.size == effect.size
                and _are_close(at_those.values(coefficients, scales), values[:, some]),
                beside_others,
            )


def _drawn(name: str, effect: Effect) -> tuple[Floats, Floats, Floats]:
    """The coefficients, the scales and the values of a few draws."""
    rng = np.random.default_rng(0)
    scales = np.array([0.4, 1.0, 2.5])
    coefficients = [np.zeros(effect.size)]
    values = []
    for scale in scales.tolist():
        inputs = [coefficients[-1], *rng.uniform(0.5, 2, (2, len(effect.variances)))]
        given = deepcopy(inputs)
        drawn, own = effect.draw(given[0], given[1], given[2], scale, rng)
        _require(
            np.array_equal(given[1:], inputs[1:]),
            f"The draw of the effect {name!r} changes the residuals or the precisions.",
        )
        coefficients.append(np.array(drawn, float))
        values.append(np.array(own, float))
    return np.array(coefficients[1:]), scales, np.array(values)


def _end_of(chain: ChainRun) -> Floats:
    try:
        chain.advance(np.inf)
        (state,) = chain.states()
        chain.stop()
    except CannotKeepError as error:
        raise AssertionError(str(error)) from error
    return np.r_[state.c, list(state.coordinates.values()), state.location.fitted]


def check_resuming(given: SamplerInput) -> None:
    """A seed and a saved state must each decide a chain."""
    given = replace(given, spec=replace(given.spec, n_burn=_N_SWEEPS // 3))

    def chain(start: Foreign, n_sweeps: int = _N_SWEEPS) -> ChainRun:
        """With the copula and the effects made anew, as they are in another process."""
        start = np.random.SeedSequence(start) if isinstance(start, int) else start
        spec = replace(given.spec, copula=deepcopy(given.spec.copula))
        return ChainRun([replace(given, spec=spec)], "alone", n_sweeps, start)

    whole = _end_of(chain(0))
    _require(
        _are_close(_end_of(chain(0)), whole),
        "Two chains with one seed differ. The only randomness may be chain.rng, or the generator "
        "that an effect is given, and not np.random; and the only state may be chain.memory.",
    )
    for n_first in (_N_SWEEPS // 6, _N_SWEEPS // 2):  # in the burn-in, and after it
        first = chain(0, n_first)
        _end_of(first)
        _end_of(chain(1, n_first))  # which would disturb anything that chains share
        _require(
            _are_close(_end_of(chain(first.stop())), whole),
            "A chain that is stopped and resumed differs from one that is not. Keep all state in "
            "chain.memory, and none on the copula or an effect, and use only chain.rng.",
        )


def check_fixed_c(given: SamplerInput) -> None:
    given = replace(given, spec=replace(given.spec, c=_FIXED_C))
    chain = ChainRun([given], "alone", _N_SWEEPS, np.random.SeedSequence(0))
    _require(
        _end_of(chain)[0] == _FIXED_C,
        "A step moves c although it is held fixed. It must not when chain.c_prior is None.",
    )


def check_no_row_latents(given: SamplerInput, n_shares: int) -> None:
    """`given` repeats its rows. With no variable for each row, the trees see repeats too."""
    state = ChainState(given, new_generator(0))
    for _ in range(3):
        sweep(state, Chain(state), given.spec.steps())
    for by_row in (state.location.last_regression or ())[:2]:
        shares = np.reshape(np.ones(n_shares) if by_row is None else by_row, (n_shares, -1))
        _require(
            _are_close(shares[0], shares[1]),
            "The copula says has_row_latents = False, but a step draws a variable for each row. "
            "Remove that line, or a weighted row shares one such variable among its copies.",
        )


def check_weights(given: SamplerInput) -> None:
    ratio = _precision(given, _LIGHT_WEIGHT) / _precision(given, 1.0)
    _require(
        not (ratio < _LIGHT_WEIGHT / 4 or ratio > 4 * _LIGHT_WEIGHT),
        f"With weights of {_LIGHT_WEIGHT}, the trees see precisions that are {ratio:.2g} of those "
        "with weights of 1. Multiply them by chain.weights.",
    )


def _precision(given: SamplerInput, weight: float) -> float:
    """The mean precision that the trees are given in a chain's first sweep; NaN if none."""
    given = replace(given, weights=np.full(given.bins.n_rows, weight))
    means = []
    for seed in range(_N_SWEEPS):
        state = ChainState(given, new_generator(seed))
        sweep(state, Chain(state), given.spec.steps())
        if state.location.last_regression is None:
            return np.nan
        _, weights, precision = state.location.last_regression
        means.append(precision * (1.0 if weights is None else weights.mean()))
    return float(np.mean(means))
