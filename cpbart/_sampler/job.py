"""One chain's run, in segments: burn-in, thinning, and what is kept of each draw."""

from copy import deepcopy
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from cpbart._noise.link import BrokenLineLink
from cpbart._noise.noise import RESERVED_NAMES
from cpbart._sampler import warm_start
from cpbart._sampler.algorithm import sweep
from cpbart._sampler.chain import Chain, Copula
from cpbart._sampler.couplings import COUPLINGS
from cpbart._sampler.problem import Problem
from cpbart._sampler.state import CannotKeepError, ChainState, new_generator
from cpbart._utils.checks import is_numeric
from cpbart._utils.types import DrawRecord, Saved


@dataclass(frozen=True)
class Segment:
    """What a chain kept of one response in one segment of its run. Dictionaries go by forest."""

    records: list[DrawRecord]
    forests: dict[str, tuple[bytearray, list[int], bytearray] | None]  # moves, their ends, values
    move_counts: dict[str, np.ndarray]
    learnt_link: BrokenLineLink | None


@dataclass(frozen=True)
class Task:
    """What the chains of one model are to do. The problems go by response."""

    problems: list[Problem]
    copula: Copula
    coupling: str
    n_sweeps: int  # at which a chain ends
    starts_warm: bool = False  # no step of a user's own may: it can keep something for each row


class Job:
    """A chain between segments: alive on a thread, and plain arrays when it travels."""

    def __init__(self, task: Task, start: list[Saved] | np.random.SeedSequence) -> None:
        self.task = task
        self.n_sweeps = int(start[0]["n_sweeps"]) if isinstance(start, list) else 0
        self._start = start
        self._live: list[ChainState] = []

    def __reduce__(self) -> tuple:
        return Job, (self.task, self.to_saved() if self._live else self._start)

    def states(self) -> list[ChainState]:
        """The live chain, by response. It is built on first use."""
        if not self._live:
            noise = self.task.copula.noise
            problems = self._problems(self.n_sweeps - 1)
            if isinstance(self._start, list):
                pairs = zip(self._start, problems, strict=True)
                self._live = [ChainState.from_saved(own, problem, noise) for own, problem in pairs]
            else:
                seeds = [self._start, *deepcopy(self._start).spawn(len(problems) - 1)]
                self._live = [
                    ChainState(problem, noise, new_generator(seed))
                    for problem, seed in zip(problems, seeds, strict=True)
                ]
        return self._live

    def _n_halvings(self, n_sweeps: int) -> int:
        return self.task.starts_warm and warm_start.n_halvings(self.task.problems[0], n_sweeps)

    def _problems(self, n_sweeps: int) -> list[Problem]:
        """What the sweep that follows `n_sweeps` others works on."""
        return [warm_start.halved(own, self._n_halvings(n_sweeps)) for own in self.task.problems]

    def _gains_rows(self) -> bool:
        return self._n_halvings(self.n_sweeps) < self._n_halvings(self.n_sweeps - 1)

    def to_saved(self) -> list[Saved]:
        if not self._live and isinstance(self._start, list):
            return self._start
        return [state.to_saved() for state in self.states()]

    def advance(self, seconds: float) -> list[Segment]:
        """Go on to the end, or until the time is up. Returns a segment for each response."""
        states = self.states()
        chains = [Chain(state) for state in states]
        steps = self.task.copula.steps()
        couple = COUPLINGS[self.task.coupling]
        settings = states[0].problem.settings
        asked: list[DrawRecord] = [{} for _ in states]
        records: list[list[DrawRecord]] = [[] for _ in states]

        def take_turn(k: int) -> None:
            asked[k] = sweep(states[k], chains[k], steps)

        deadline = perf_counter() + seconds
        while self.n_sweeps < self.task.n_sweeps:
            if self.task.starts_warm and self._gains_rows():
                states[:] = map(warm_start.moved_to, states, self._problems(self.n_sweeps))
                chains[:] = map(Chain, states)
            shared = couple(states, take_turn)
            self.n_sweeps += 1
            past_burn_in = self.n_sweeps - settings.n_burn
            if 1 in (self.n_sweeps, past_burn_in):
                _check_records(states[0], asked[0])
            if past_burn_in > 0 and past_burn_in % settings.thin == 0:
                asked[0].update(shared)
                for k, state in enumerate(states):
                    records[k].append(_keep_draw(state, asked[k]))
                _check_like(records[0][0], asked[0], records[0][-1])
            elif past_burn_in == 0:
                for state in states:
                    _end_segment(state, [])  # acceptance rates count from here
            if perf_counter() > deadline:
                break
        return [_end_segment(state, own) for state, own in zip(states, records, strict=True)]


def _end_segment(state: ChainState, records: list[DrawRecord]) -> Segment:
    is_counted = state.n_sweeps > state.problem.settings.n_burn
    forests = state.forests.items()
    return Segment(
        records,
        {name: forest.take_kept() for name, forest in forests},
        {name: forest.take_move_counts() * is_counted for name, forest in forests},
        state.learnt_link,
    )


def _check_records(state: ChainState, asked: DrawRecord) -> None:
    """Refuse early what could not be kept at the end."""
    state.plain_memory()
    of_terms = {e.name + ending for e in state.effects for ending in ("", "_scale")}
    if clashing := of_terms & state.coordinates.keys():
        raise ValueError(
            f"A term and the copula's noise both have a {min(clashing)!r}: rename one."
        )
    taken = {*RESERVED_NAMES, "_coordinates", "_signal", *state.coordinates, *of_terms}
    for name, value in asked.items():
        if name in taken:
            raise CannotKeepError(f"A step may not record {name!r}: choose a name of its own.")
        if not is_numeric(value):
            raise CannotKeepError(f"The copula must record {name!r} as numbers of one shape.")


def _check_like(first: DrawRecord, asked: DrawRecord, record: DrawRecord) -> None:
    """Refuse at once a record that could not be stacked with the first."""
    if record.keys() != first.keys():
        name = min(record.keys() ^ first.keys())
        raise CannotKeepError(
            f"The copula's steps must record the same names at every sweep: {name!r}."
        )
    for name in asked:
        if getattr(record[name], "shape", ()) != getattr(first[name], "shape", ()):
            raise CannotKeepError(f"The copula must record {name!r} as numbers of one shape.")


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
        record[effect.name] = effect.coefficients.astype(np.float32)
        record[f"{effect.name}_scale"] = effect.scale
    if state.effects:
        record["_signal"] = state.signal_variance(state.c)
    if state.coordinates:
        coordinates = state.family.ordered(state.coordinates)
        record.update(state.family.shape_values(coordinates), _coordinates=coordinates)
    return record
