"""One chain's run, in segments: burn-in, thinning, and what is kept of each draw."""

from dataclasses import dataclass
from time import perf_counter

import numpy as np

from cpbart._noise.link import BrokenLineLink
from cpbart._noise.noise import RESERVED_NAMES
from cpbart._sampler.algorithm import sweep
from cpbart._sampler.chain import Chain
from cpbart._sampler.problem import Problem
from cpbart._sampler.protocol import Copula
from cpbart._sampler.state import ChainState, new_generator
from cpbart._utils.types import State


@dataclass(frozen=True)
class Segment:
    """What a chain kept in one segment of its run. The dictionaries go by forest."""

    records: list[State]
    forests: dict[str, tuple[bytearray, list[int], bytearray] | None]  # moves, their ends, values
    move_counts: dict[str, np.ndarray]
    learnt_link: BrokenLineLink | None


class Job:
    """A chain between segments: alive on a thread, and plain arrays when it travels."""

    def __init__(
        self, problem: Problem, copula: Copula, start: State | np.random.SeedSequence, goal: int
    ) -> None:
        self.problem = problem
        self.copula = copula
        self.n_sweeps = int(start["n_sweeps"]) if isinstance(start, dict) else 0
        self.goal = goal  # the number of sweeps at which it ends
        self._start = start
        self._has_checked_records = False
        self._live: ChainState | None = None

    def __reduce__(self) -> tuple:
        start = self._start if self._live is None else self._live.to_state()
        return Job, (self.problem, self.copula, start, self.goal)

    def chain_state(self) -> ChainState:
        """The live chain, which is built on first use."""
        if self._live is None:
            noise = self.copula.noise
            if isinstance(self._start, dict):
                self._live = ChainState.from_state(self._start, self.problem, noise)
            else:
                self._live = ChainState(self.problem, noise, new_generator(self._start))
        return self._live

    def to_state(self) -> State:
        if self._live is None and isinstance(self._start, dict):
            return self._start
        return self.chain_state().to_state()

    def advance(self, seconds: float) -> Segment:
        """Go on to the goal, or until the time is up."""
        state = self.chain_state()
        chain = Chain(state)
        steps = self.copula.steps()
        settings = self.problem.settings
        deadline = perf_counter() + seconds
        records = []
        while state.n_sweeps < self.goal:
            asked = sweep(state, chain, steps)
            if not self._has_checked_records:
                _check_records(state, asked)
                self._has_checked_records = True
            past_burn_in = state.n_sweeps - settings.n_burn
            if past_burn_in > 0 and past_burn_in % settings.thin == 0:
                records.append(_keep_draw(state, asked))
            elif past_burn_in == 0:
                for forest in state.forests.values():
                    forest.take_move_counts()  # acceptance rates count from here
            if perf_counter() > deadline:
                break

        self.n_sweeps = state.n_sweeps
        is_counted = state.n_sweeps > settings.n_burn
        forests = state.forests.items()
        return Segment(
            records,
            {name: forest.take_kept() for name, forest in forests},
            {name: forest.take_move_counts() * is_counted for name, forest in forests},
            state.learnt_link,
        )


def _check_records(state: ChainState, asked: State) -> None:
    """Refuse at the first sweep what could not be kept at the last."""
    of_terms = {e.name + ending for e in state.effects for ending in ("", "_scale")}
    if clashing := of_terms & state.coordinates.keys():
        raise ValueError(
            f"A term and the copula's noise both have a {min(clashing)!r}: rename one."
        )
    taken = {*RESERVED_NAMES, "_coordinates", "_signal", *state.coordinates, *of_terms}
    for name, value in asked.items():
        if name in taken:
            raise ValueError(f"A step may not record {name!r}: choose a name of its own.")
        try:
            is_numeric = np.asarray(value).dtype.kind in "biuf"
        except ValueError:
            is_numeric = False
        if not is_numeric:
            raise ValueError(f"The copula must record {name!r} as numbers of one shape.")


def _keep_draw(state: ChainState, asked: State) -> State:
    """Have the forests keep their trees, and return the draw's other quantities by name."""
    for forest in state.forests.values():
        forest.keep_draw()
    # Copied, since a step may go on to change an array that it has handed over.
    record: State = {
        name: value if type(value) is float else np.array(value) for name, value in asked.items()
    }
    record["c"] = state.c
    record["log_likelihood"] = state.log_likelihood(state.c, state.coordinates)
    for effect in state.effects:
        record[effect.name] = effect.coefficients.astype(np.float32)
        record[f"{effect.name}_scale"] = effect.scale
    if state.effects:
        record["_signal"] = state.signal_variance(state.c)
    if state.coordinates:
        coordinates = state.family.ordered(state.coordinates)
        record.update(state.family.shape_values(coordinates), _coordinates=coordinates)
    return record
