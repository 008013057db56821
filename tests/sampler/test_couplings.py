"""Geweke's joint-distribution test, for what `check_copula` does not reach."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from cpbart._response.transport import NormalScores
from cpbart._sampler.algorithm import sweep
from cpbart._sampler.chain import Chain
from cpbart._sampler.couplings import competing, correlated
from cpbart._sampler.state import ChainState, new_generator
from cpbart.copulas import Gaussian, Heteroscedastic
from cpbart.terms import Forest, Linear, Monotone
from cpbart.testing import _copula as geweke
from helpers import FALSE_ALARM

pytestmark = pytest.mark.slow

N_SWEEPS = 8000
N_RESPONSES = 3
SCORES = "the response's normal scores"


def assert_no_drift(deviations):
    limit = stats.t.isf(FALSE_ALARM / 2 / len(deviations), geweke._N_BATCHES - 1)
    assert not {name: size for name, size in deviations.items() if not abs(size) < limit}


def run(couple, observe, inputs):
    """`observe` simulates the responses, and gives quantities that must be standard normal."""
    states = [ChainState(own, new_generator(k)) for k, own in enumerate(inputs)]
    chains = [Chain(state) for state in states]
    steps = Gaussian().steps()
    traces = defaultdict(list)
    n_burn = inputs[0].spec.n_burn
    for _ in range(n_burn + N_SWEEPS):
        quantities = observe(states)
        couple(states, lambda k: sweep(states[k], chains[k], steps))
        for k, state in enumerate(states):
            own = geweke._standard_normals(state)
            own["the noise"] = state.pseudo_response() - state.location.fitted
            quantities |= {f"{name} ({k})": own[name] for name in own if name != SCORES}
        for name, value in (quantities if states[0].n_sweeps > n_burn else {}).items():
            traces[name].append(value)
    return geweke._deviations(traces)


@pytest.mark.parametrize("terms", [[], [Linear()]], ids=["trees", "linear"])
def test_correlated_responses(terms):
    rng = np.random.default_rng(0)

    def observe(states):
        correlation = states[0].memory.get("_correlation", np.eye(N_RESPONSES))
        noises = rng.multivariate_normal(np.zeros(N_RESPONSES), correlation, geweke._N_ROWS).T
        for k, state in enumerate(states):
            scores = state.link().inverse(state.location.fitted + noises[k])[0]
            state.input = replace(state.input, scores=geweke._observe(scores, atoms=k == 1))
            state.latent_ends = state.input.latent_ends
            state.set_scores(scores)
        # Under the uniform prior, each correlation has the variance 1 / (k + 1).
        pairs = correlation[np.triu_indices(N_RESPONSES, 1)]
        return {"the correlations": pairs * np.sqrt(N_RESPONSES + 1)}

    assert_no_drift(
        run(correlated, observe, [geweke._made_up_input(Gaussian(), terms, 0)] * N_RESPONSES)
    )


def test_competing_classes():
    rng = np.random.default_rng(0)

    def observe(states):
        noises = rng.standard_normal((N_RESPONSES, geweke._N_ROWS))
        utilities = [
            s.link().inverse(s.location.fitted + noises[k])[0] for k, s in enumerate(states)
        ]
        for k, state in enumerate(states):
            wins = np.argmax(utilities, axis=0) == k
            signs = NormalScores(np.where(wins, 0, -np.inf), np.where(wins, np.inf, 0))
            state.input = replace(state.input, scores=signs)
            state.set_scores(utilities[k])
        return {}

    given = geweke._made_up_input(Gaussian(), [Linear()], 0)
    inputs = [replace(given, offset=offset) for offset in (-0.5, 0.0, 0.5)]
    assert_no_drift(run(competing, observe, inputs))


@pytest.mark.parametrize(
    ("copula", "terms"),
    [
        (Gaussian(), [Linear()]),
        (Heteroscedastic(heavy_tails=True), [Linear()]),
        (Gaussian(), [Forest("t", n_trees=3), Monotone("x")]),
    ],
    ids=["normal", "heavy", "shaped"],
)
def test_a_link_that_is_held_fixed(copula, terms):
    given = replace(geweke._made_up_input(copula, terms, 0), offset=0.3)
    deviations = geweke.joint_deviations(given, N_SWEEPS, True, 0)
    assert_no_drift({name: size for name, size in deviations.items() if SCORES not in name})
