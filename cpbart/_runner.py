"""Runs the chains through joblib, in stretches short enough for a progress bar and Ctrl-C."""

import sys
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from cpbart import _gibbs, _parallel
from cpbart._problem import Problem
from cpbart._state import State, freeze, new_generator, thaw
from cpbart.copulas import Chain, Copula

_STRETCH_SECONDS = 0.4
_QUIET_SECONDS = 2.0
# Rows times trees below which a sweep is too short to be worth passing the GIL around for.
_LEAST_THREADED_WORK = {"gaussian": 300_000, "other": 375_000}


@dataclass(frozen=True)
class Stretch:
    """What a chain kept in one stretch. The dictionaries go by forest."""

    records: list[dict[str, Any]]
    forests: dict[str, Any]
    tallies: dict[str, np.ndarray]


class Job:
    """A chain between stretches: alive on a thread, and plain arrays when it travels."""

    def __init__(
        self, problem: Problem, copula: Copula, start: State | np.random.SeedSequence
    ) -> None:
        self.problem, self.copula = problem, copula
        self.chain: Chain | State | np.random.SeedSequence = start
        self.n_sweeps = int(start["n_sweeps"]) if isinstance(start, dict) else 0

    def __reduce__(self) -> tuple[Any, ...]:
        start = freeze(self.chain) if isinstance(self.chain, Chain) else self.chain
        return Job, (self.problem, self.copula, start)

    def state(self) -> State:
        assert not isinstance(self.chain, np.random.SeedSequence)
        return freeze(self.chain) if isinstance(self.chain, Chain) else self.chain


def _advance(job: Job, n_sweeps: int, travels: bool) -> tuple[Job, Stretch]:
    started, chain = perf_counter(), job.chain
    if isinstance(chain, np.random.SeedSequence):
        chain = Chain(job.problem, job.copula.noise, new_generator(chain))
    elif isinstance(chain, dict):
        chain = thaw(chain, job.problem, job.copula.noise)
    # A chain that must be rebuilt for every stretch runs long enough to be worth it.
    seconds = max(_STRETCH_SECONDS, 20 * (perf_counter() - started) * travels)
    records = _gibbs.run(chain, job.copula, n_sweeps, seconds)
    job.chain, job.n_sweeps = chain, chain._n_sweeps
    burning = chain._n_sweeps <= job.problem.settings.n_burn
    forests = chain._forests().items()
    kept = {name: forest.take_kept() for name, forest in forests}
    tallies = {name: forest.move_tally() * (not burning) for name, forest in forests}
    return job, Stretch(records, kept, tallies)


def _n_workers(problem: Problem, copula: Copula, n_jobs: int | None) -> int:
    if not _parallel.uses_threads():
        return _parallel.n_remote_workers(n_jobs)
    plain = (
        copula.noise._links is None and not problem.latent_rows.size and not problem.settings.sparse
    )
    work = problem.bins.n_rows * problem.settings.n_trees
    pays = work >= _LEAST_THREADED_WORK["gaussian" if plain else "other"]
    return min(_parallel.n_threads(n_jobs), problem.settings.n_chains) if pays else 1


def _progress_bar(total: int, progress: bool | str) -> Any:
    from tqdm.auto import tqdm

    in_notebook = "ipykernel" in sys.modules
    watched = in_notebook or bool(getattr(sys.stderr, "isatty", lambda: False)())
    automatic = progress == "auto"
    return tqdm(
        total=total,
        desc="cpbart",
        unit=" sweeps",
        delay=_QUIET_SECONDS if automatic else 0,
        disable=not (watched if automatic else progress),
    )


def run_chains(
    jobs: list[Job], n_sweeps: int, n_jobs: int | None, progress: bool | str
) -> tuple[list[State], list[list[Stretch]]]:
    """Bring every chain to `n_sweeps`. The result does not depend on where stretches end."""
    stretches: list[list[Stretch]] = [[] for _ in jobs]
    n_workers = _n_workers(jobs[0].problem, jobs[0].copula, n_jobs)
    travels = not _parallel.uses_threads()
    waiting = list(range(len(jobs)))
    with (
        _progress_bar(sum(n_sweeps - job.n_sweeps for job in jobs), progress) as bar,
        Parallel(n_workers, prefer="threads", batch_size=1, max_nbytes=None) as parallel,
    ):
        while waiting:
            before = sum(job.n_sweeps for job in jobs)
            done = parallel(delayed(_advance)(jobs[k], n_sweeps, travels) for k in waiting)
            for k, (job, stretch) in zip(waiting, done, strict=True):
                jobs[k] = job
                stretches[k].append(stretch)
            bar.update(sum(job.n_sweeps for job in jobs) - before)
            waiting = [k for k in waiting if jobs[k].n_sweeps < n_sweeps]
    return [job.state() for job in jobs], stretches
