"""One chain's run, in segments: burn-in, thinning, and what is kept of each draw."""

from copy import deepcopy
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from cpbart._noise.link import BrokenLineLink
from cpbart._sampler import warm_start
from cpbart._sampler.algorithm import sweep
from cpbart._sampler.chain import Chain
from cpbart._sampler.couplings import COUPLINGS
from cpbart._sampler.input import SamplerInput
from cpbart._sampler.own_steps import check_like, check_records
from cpbart._sampler.state import ChainState, new_generator
from cpbart._utils.types import DrawRecord, Saved


@dataclass(frozen=True)
class KeptDraws:
    """What a chain kept of one response in one segment of its run."""

    records: list[DrawRecord]  # by draw
    # By forest: its number of trees; and the bytes of its accepted moves, the number of them up to
    # each draw, and the bytes of its leaf values, or None before the first draw.
    n_trees: dict[str, int]
    forests: dict[str, tuple[bytearray, list[int], bytearray] | None]
    move_counts: dict[str, np.ndarray]  # by forest: (grow prune change, proposed accepted)
    fixed_link: BrokenLineLink | None  # as in `ChainState`


@dataclass(eq=False)
class ChainRun:
    """One chain of one model, for all the responses. Live on a thread; saved when it travels."""

    inputs: list[SamplerInput]  # by response
    coupling: str  # one of `COUPLINGS`
    last_sweep: int  # the number of sweeps at which it ends
    start: list[Saved] | np.random.SeedSequence  # where each response stopped, or a seed
    starts_warm: bool = False  # as `warm_start.py` describes

    def __post_init__(self) -> None:
        self.n_sweeps = int(self.start[0]["n_sweeps"]) if isinstance(self.start, list) else 0
        self._live: list[ChainState] = []

    def __reduce__(self) -> tuple:
        start = self._saved() if self._live else self.start
        return ChainRun, (self.inputs, self.coupling, self.last_sweep, start, self.starts_warm)

    def states(self) -> list[ChainState]:
        """The live chain, by response. It is built on first use."""
        if not self._live:
            inputs = self._inputs_after(self.n_sweeps - 1)
            if isinstance(self.start, list):
                pairs = zip(self.start, inputs, strict=True)
                self._live = [ChainState.from_saved(saved, given) for saved, given in pairs]
            else:
                seeds = [self.start, *deepcopy(self.start).spawn(len(inputs) - 1)]
                self._live = list(map(ChainState, inputs, map(new_generator, seeds)))
        return self._live

    def stop(self) -> list[Saved]:
        """Where each response stands. The live chain, which is large, is given up."""
        if self._live or not isinstance(self.start, list):
            self.start, self._live = self._saved(), []
        return self.start

    def _saved(self) -> list[Saved]:
        return [state.to_saved() for state in self.states()]

    def _n_halvings(self, n_sweeps: int) -> int:
        return self.starts_warm and warm_start.n_halvings(self.inputs[0], n_sweeps)

    def _gains_rows(self) -> bool:
        return self._n_halvings(self.n_sweeps) < self._n_halvings(self.n_sweeps - 1)

    def _inputs_after(self, n_sweeps: int) -> list[SamplerInput]:
        """What the sweep that follows `n_sweeps` others works on."""
        return [warm_start.halved(given, self._n_halvings(n_sweeps)) for given in self.inputs]

    def advance(self, seconds: float) -> list[KeptDraws]:
        """Go on to the end, or until the time is up. Returns what was kept, by response."""
        states = self.states()
        chains = [Chain(state) for state in states]
        spec = self.inputs[0].spec
        steps = spec.steps()
        couple = COUPLINGS[self.coupling]
        asked: list[DrawRecord] = [{} for _ in states]
        records: list[list[DrawRecord]] = [[] for _ in states]

        def take_turn(k: int) -> None:
            asked[k] = sweep(states[k], chains[k], steps)

        deadline = perf_counter() + seconds
        while self.n_sweeps < self.last_sweep:
            if self.starts_warm and self._gains_rows():
                states[:] = map(warm_start.moved_to, states, self._inputs_after(self.n_sweeps))
                chains[:] = map(Chain, states)
            shared = couple(states, take_turn)
            self.n_sweeps += 1
            past_burn_in = self.n_sweeps - spec.n_burn
            if 1 in (self.n_sweeps, past_burn_in):
                check_records(states[0], asked[0])
            if past_burn_in > 0 and past_burn_in % spec.thin == 0:
                asked[0].update(shared)
                for k, state in enumerate(states):
                    records[k].append(_keep_draw(state, asked[k]))
                check_like(records[0][0], asked[0], records[0][-1])
            elif past_burn_in == 0:
                for state in states:
                    _take_kept(state, [])  # acceptance rates count from here
            if perf_counter() > deadline:
                break
        return list(map(_take_kept, states, records))


def _take_kept(state: ChainState, records: list[DrawRecord]) -> KeptDraws:
    is_counted = state.n_sweeps > state.input.spec.n_burn
    forests = state.forests.items()
    return KeptDraws(
        records,
        {name: forest.nodes.n_trees for name, forest in forests},
        {name: forest.take_kept() for name, forest in forests},
        {name: forest.take_move_counts() * is_counted for name, forest in forests},
        state.fixed_link,
    )


def _keep_draw(state: ChainState, asked: DrawRecord) -> DrawRecord:
    """Have the forests keep their trees, and return the draw's other quantities by name."""
    for forest in state.forests.values():
        forest.keep_draw()
    # Copied, since a step may go on to change an array that it has handed over.
    record = dict(asked)
    for name, value in asked.items():
        if type(value) is not float:
            record[name] = np.array(value)
    record["c"] = state.c
    record["log_likelihood"] = state.log_likelihood(state.c, state.coordinates)
    for effect in state.effects:
        record.update(effect.record())
    if state.effects:
        record["_signal"] = state.signal_variance(state.c)
    if state.coordinates:
        coordinates = state.family.ordered(state.coordinates)
        record.update(state.family.shape_values(coordinates), _coordinates=coordinates)
    return record
