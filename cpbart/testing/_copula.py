"""Geweke's (2004) joint-distribution test of a copula's whole Gibbs sweep."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special, stats

from cpbart._data.binner import Binner
from cpbart._data.columns import Column, from_array, levels_of
from cpbart._data.labels import Labels
from cpbart._data.rows import Codes
from cpbart._data.table import Table
from cpbart._forest.priors import VARIANCE_FOREST, TreePrior
from cpbart._native.bins import Bins
from cpbart._response.transport import NormalScores
from cpbart._sampler.algorithm import sweep
from cpbart._sampler.chain import Chain, Copula
from cpbart._sampler.input import SamplerInput
from cpbart._sampler.own_steps import check_moves_of_c
from cpbart._sampler.spec import ModelSpec
from cpbart._sampler.state import ChainState, new_generator
from cpbart._sampler.trees_state import TreesState
from cpbart._utils import checks
from cpbart._utils.public import public
from cpbart._utils.types import Floats, Foreign, Seed
from cpbart.copulas._resolve import copy_of
from cpbart.terms import Term
from cpbart.terms._resolve import bind, copies_of
from cpbart.testing._contract import (
    check_fixed_c,
    check_no_row_latents,
    check_resuming,
    check_terms,
    check_weights,
)
from cpbart.testing._own_priors import name_of_coefficients, restart_from_priors, standardise

_N_ROWS = 10
_N_SHARES = 4
_N_BATCHES = 40
_STUCK = 1e8  # standard errors, which only a constant reaches
_MIN_JOINT_SWEEPS = 4000  # or a batch would be too short for the chain to forget its start
_FALSE_ALARM = 1e-3
# A small signal keeps the chain moving quickly through its prior.
_SPEC = ModelSpec(
    copula=None,
    terms=[],
    n_trees=3,
    n_burn=500,
    n_draws=1,
    n_chains=1,
    thin=1,
    trees=TreePrior(alpha=0.7, beta=1.0, informed_moves=0.5),
    sparse=False,
    a=4.0,
    b=0.8,
    c=None,
    term_prior=(-1.5, 0.8),
)
_OF_THE_RESPONSE = ("the noise", "the response's normal scores")
# The atoms, as intervals of scores: a floor and a spike in the middle.
_ATOMS = ((-np.inf, -0.6), (0.2, 0.7))


def _simulate(state: ChainState) -> Floats:
    """Scores from the model, given the chain's parameters."""
    deviates = np.resize(state.rng.standard_normal(_N_ROWS), len(state.scores))  # shares repeat
    noise = state.noise_link().forward(deviates)[0]
    scale = state.scale()
    if scale is not None:
        noise = scale * noise
    return state.link().inverse(state.location.fitted + noise)[0]


def _observe(scores: Floats, atoms: bool) -> NormalScores:
    low = scores.copy()
    high = scores.copy()
    for start, end in _ATOMS if atoms else ():
        inside = (start < scores) & (scores <= end)
        low[inside] = start
        high[inside] = end
    return NormalScores(low, high)


def _standard_normals(state: ChainState) -> dict[str, Floats | float]:
    """Quantities that are each standard normal under the joint distribution."""
    location = state.location.fitted
    scale = state.scale()
    noise = (state.link().forward(state.scores)[0] - location) / (1 if scale is None else scale)
    quantities = {
        "c": special.ndtri(special.gammaincc(_SPEC.a, _SPEC.b / state.c)),
        "the mean forest's fitted values": state.location.forest.fitted
        / np.sqrt(_SPEC.n_trees * state.c),
        "the noise": state.noise_link().inverse(noise)[0],
        "the response's normal scores": state.scores,
        **state.coordinates,
    }
    mean, sd = _SPEC.term_prior
    for effect in state.effects:
        deviate = (effect.log_variance - mean) / sd - effect.prior_lift
        quantities[f"the scale of {effect.name!r}"] = deviate
        if isinstance(effect, TreesState):
            quantities[f"the trees of {effect.name!r}"] = effect.forest.fitted / effect.scale
        else:
            quantities[name_of_coefficients(effect.name)] = effect.coefficients / effect.scale
        if isinstance(effect, TreesState) or effect.has_normal_prior:
            values = effect.fitted / effect.prior_variance**0.5
            quantities[f"the values of {effect.name!r}"] = values
        else:  # the location is then not normal, and `standardise` has its coefficients to do
            quantities.pop("the response's normal scores", None)
    prior = state.family.variance_prior
    if prior is not None:
        # Not normal, but it has the mean and the variance that are tested.
        log_variance = state.forests[VARIANCE_FOREST].fitted
        quantities["the variance forest's fitted values"] = log_variance / prior.log_variance**0.5
    return quantities


def _made_up_input(copula: Copula, terms: list[Term], seed: int) -> SamplerInput:
    """A made-up table: the columns that the terms name, and then two for the trees."""
    roles = ("columns", "input_columns", "reserved_columns")
    named = [k for term in terms for role in roles for k in _listed(getattr(term, role, None))]
    groups = [label for term in terms for label in _listed(getattr(term, "group_columns", None))]
    labels = list(dict.fromkeys(named))
    rng = np.random.default_rng(seed)
    columns: list[Column] = [
        levels_of((rng.permutation(_N_ROWS) % 3).tolist(), declared=True)
        if label == "g" or label in groups
        else from_array(rng.random(_N_ROWS))
        for label in labels
    ]
    positions = np.arange(_N_ROWS)
    columns += [from_array((positions + 0.5) / _N_ROWS), from_array((positions % 3 + 0.5) / 3)]
    table = Table([*labels, "_ordered", "_set"], _N_ROWS, len(columns), columns.__getitem__)
    binner, rows = Binner.fit(table, unbinned=range(len(columns)))
    bound = bind(terms, binner, rows, rng.standard_normal(_N_ROWS), np.ones(_N_ROWS), rng, [])
    binner = replace(binner, labels=Labels(len(columns), None, False))  # as chain.X has none
    codes = rows.codes.copy()
    split = {k for term in bound for k in term.columns.split}
    codes[[k for k in range(len(labels)) if k not in split]] = 1
    scores = NormalScores(*[np.linspace(1, 3, _N_ROWS)] * 2)
    spec = replace(_SPEC, copula=copula, terms=terms)
    return SamplerInput(spec, binner, _bins(codes), scores, None, bound, rows.numbers)


def _bins(codes: Codes) -> Bins:
    """The trees take the last column as levels, so that both kinds of split are tested."""
    return Bins(codes, [False] * (len(codes) - 1) + [True])


def _in_shares(given: SamplerInput) -> SamplerInput:
    """Each row as several that share its weight, which without row latents is the same model."""
    rows = given.rows(np.tile(np.arange(_N_ROWS), _N_SHARES))
    scores = NormalScores(*[np.tile(given.scores.low, _N_SHARES)] * 2)
    weights = np.full(len(rows), 1 / _N_SHARES)
    return replace(
        given, bins=_bins(rows.codes), numbers=rows.numbers, scores=scores, weights=weights
    )


def _listed(labels: Foreign) -> list[Foreign]:
    return [] if labels is None else checks.as_list(labels)


def prior_deviations(given: SamplerInput, n_sweeps: int, seed: int) -> dict[str, float]:
    """As `joint_deviations`, where every weight is almost 0 and the responses must not count."""
    given = replace(given, weights=np.full(_N_ROWS, 1e-9))
    state = ChainState(given, new_generator(seed))
    chain = Chain(state)
    steps = given.spec.steps()
    traces: dict[str, list] = defaultdict(list)
    for _ in range(_SPEC.n_burn + n_sweeps):
        sweep(state, chain, steps)
        for name, value in (
            _standard_normals(state) if state.n_sweeps > _SPEC.n_burn else {}
        ).items():
            if name not in _OF_THE_RESPONSE:
                traces[name].append(value)
    standardise(traces, given, state.rng)
    return _deviations({f"{name}, with weights of almost 0": own for name, own in traces.items()})


def joint_deviations(
    given: SamplerInput, n_sweeps: int, atoms: bool, seed: int
) -> dict[str, float]:
    """How many Monte Carlo standard errors each moment lies from its value under the prior."""
    rng = new_generator(seed)
    state = ChainState(given, rng)
    chain = Chain(state)
    steps = given.spec.steps()
    traces: dict[str, list] = defaultdict(list)
    for _ in range(_SPEC.n_burn + n_sweeps):
        restart_from_priors(state)
        state.input = replace(given, scores=_observe(_simulate(state), atoms))
        state.latent_ends = state.input.latent_ends
        # The latent step must find the scores again from the intervals alone.
        state.set_scores(np.nan_to_num(state.input.scores.low, neginf=-37))
        sweep(state, chain, steps)
        if state.n_sweeps > _SPEC.n_burn:
            for name, value in _standard_normals(state).items():
                traces[name].append(value)
    standardise(traces, given, rng)
    return _deviations(traces)


@np.errstate(invalid="ignore", over="ignore")
def _deviations(traces: dict[str, list]) -> dict[str, float]:
    deviations = {}
    for name, trace in traces.items():
        values = np.reshape(trace[len(trace) % _N_BATCHES :], (_N_BATCHES, -1))
        for moment, excess in (("mean", values), ("variance", values**2 - 1)):
            batches = excess.mean(axis=1)
            error = max(batches.std(ddof=1) / np.sqrt(_N_BATCHES), 1e-12)
            deviations[f"the {moment} of {name}"] = float(batches.mean() / error)
    return deviations


@public("cpbart.testing")
def check_copula(
    copula: Copula | str,
    *,
    terms: Sequence[Term] | None = None,
    n_sweeps: int = 20_000,
    atoms: bool = True,
    random_state: Seed = 0,
) -> None:
    """Test that a copula's steps sample the posterior that its noise distribution defines.

    On a tiny table, it takes turns at simulating responses from the model and running one
    sweep. If every step is right, the parameters keep their prior distribution (Geweke, 2004). They
    must also keep it under weights. A right copula fails for about one seed in a thousand.

    It also tests that a seed decides a chain, that a chain can be saved and resumed, that a
    fixed ``c`` stays fixed, and that each effect's ``values`` are those of its ``draw``.

    Parameters
    ----------
    copula : Copula
        Or the name of a built-in one.
    terms : list of Term, optional
        Their steps are tested too, any prior of their own against its ``sample_prior``.
        Each column that a term names is made up: the levels 0, 1 and 2 if it groups by it or
        calls it "g", and otherwise ten numbers from 0 to 1.
    n_sweeps : int, default=20000
        More find smaller faults.
    atoms : bool, default=True
        Give the simulated response atoms.
    random_state : int, Generator or None, default=0

    Raises
    ------
    AssertionError
        Naming the fault, or each quantity that drifts, the worst first.

    Examples
    --------
    >>> check_copula(Gaussian(), n_sweeps=2000)
    """
    copula = copy_of(copula)
    n_sweeps = checks.whole_number(n_sweeps, "n_sweeps", 1000)
    seed = int(checks.generator(random_state).integers(2**63))
    given = _made_up_input(copula, copies_of(terms), seed)
    check_terms(copies_of(terms), given.terms, _made_up_input(copula, copies_of(terms), seed))
    check_moves_of_c(given)
    check_resuming(given)
    deviations = joint_deviations(given, n_sweeps, bool(atoms), seed)
    deviations |= prior_deviations(given, n_sweeps // 4, seed + 1)
    if not getattr(copula, "has_row_latents", True):
        in_shares = _in_shares(given)
        check_no_row_latents(in_shares, _N_SHARES)
        n_more = max(n_sweeps // 4, _MIN_JOINT_SWEEPS)
        shared = joint_deviations(in_shares, n_more, False, seed + 2)
        deviations |= {f"{name}, with weights of a quarter,": size for name, size in shared.items()}
    limit = stats.t.isf(_FALSE_ALARM / (2 * len(deviations)), _N_BATCHES - 1)
    drifting = [(name, size) for name, size in deviations.items() if not abs(size) < limit]
    if drifting:
        drifting.sort(key=lambda pair: -abs(pair[1]))
        listed = "; ".join(
            f"{name} drifts by {size:+.1f} standard errors"
            if not abs(size) > _STUCK
            else f"{name} drifts, as no step moves it (is draw_c, draw_shape or a sweep left out?)"
            for name, size in drifting
        )
        raise AssertionError(f"The steps do not keep the joint distribution: {listed}.")
    check_weights(given)
    check_fixed_c(given)
