"""For the joint-distribution test: the effects whose coefficients are not normal."""

import numpy as np

from cpbart._sampler.effects import EffectState, has_normal_prior
from cpbart._sampler.input import SamplerInput
from cpbart._sampler.state import ChainState
from cpbart._utils.types import Floats, Foreign

# Of the prior, for each sweep of the test. Their own error then adds a tenth to the test's at most.
_SAMPLES_PER_SWEEP = 5
# Under a heavy tail the data hold a large coefficient where it is, so the chain is started afresh.
_SWEEPS_PER_START = 25


def name_of_coefficients(name: str) -> str:
    return f"the coefficients of {name!r}"


def _with_own_priors(given: SamplerInput) -> dict[str, Foreign]:
    return {name: own for name, (own, _) in given.effects.items() if not has_normal_prior(own)}


def _sampled(name: str, effect: Foreign, rng: np.random.Generator) -> Floats:
    if not hasattr(effect, "sample_prior"):
        raise AssertionError(
            f"The effect {name!r} has a log_prior, so it needs sample_prior(rng) too, against "
            "which its steps are tested."
        )
    sample = np.asarray(effect.sample_prior(rng), float)
    if sample.shape != (effect.size,):
        raise AssertionError(
            f"sample_prior of the effect {name!r} must give {effect.size} numbers."
        )
    return sample


def restart_from_priors(state: ChainState) -> None:
    """Now and then. It keeps the joint distribution, if the responses are simulated next."""
    if state.n_sweeps % _SWEEPS_PER_START:
        return
    effects = _with_own_priors(state.input)
    for own in state.effects:
        if isinstance(own, EffectState) and (effect := effects.get(own.name)) is not None:
            own.coefficients = own.scale * _sampled(own.name, effect, state.rng)
            own.fitted = effect.values(own.coefficients[None], np.array([own.scale]))[0]
            state.location.refresh()


def standardise(traces: dict[str, list], given: SamplerInput, rng: np.random.Generator) -> None:
    """Put for each coefficient its rank under the prior, with a mean of 0 and a variance of 1."""
    for name, effect in _with_own_priors(given).items():
        trace = np.array(traces[name_of_coefficients(name)])
        samples = [_sampled(name, effect, rng) for _ in range(_SAMPLES_PER_SWEEP * len(trace))]
        ranks = []
        for drawn, prior in zip(trace.T, np.sort(samples, axis=0).T, strict=True):
            found, expected = (_midranks(own, prior) for own in (drawn, prior))
            if expected.std():
                ranks.append((found - expected.mean()) / expected.std())
        traces[name_of_coefficients(name)] = list(np.transpose(ranks))


def _midranks(values: Floats, rising: Floats) -> Floats:
    return (np.searchsorted(rising, values) + np.searchsorted(rising, values, side="right")) / 2
