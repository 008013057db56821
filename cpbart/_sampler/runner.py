"""Runs the chains through joblib, in segments short enough for a progress bar and Ctrl-C."""

import sys
from dataclasses import dataclass
from time import perf_counter

from joblib import Parallel, delayed

from cpbart._sampler.job import Job, Segment
from cpbart._utils import parallel
from cpbart._utils.types import Foreign, Saved

_SEGMENT_SECONDS = 0.4
_QUIET_SECONDS = 2.0
# Rows times trees below which a sweep is too short to be worth passing the GIL around for.
_MIN_THREADED_WORK = {"gaussian": 20_000, "other": 70_000}


@dataclass(frozen=True)
class Runner:
    """How to run the chains. None of it changes the draws."""

    n_jobs: int | None
    progress: bool | str

    def run(self, jobs: list[Job]) -> list[tuple[list[Saved], list[list[Segment]]]]:
        """Bring every chain to its end. Returns each one's last states and its segments."""
        jobs = list(jobs)
        segments: list[list[list[Segment]]] = [[] for _ in jobs]
        travels = not parallel.uses_threads()
        waiting = list(range(len(jobs)))
        with (
            self._progress_bar(sum(job.task.n_sweeps - job.n_sweeps for job in jobs)) as bar,
            Parallel(
                self._n_workers(jobs), prefer="threads", batch_size=1, max_nbytes=None
            ) as workers,
        ):
            while waiting:
                before = sum(job.n_sweeps for job in jobs)
                done = workers(delayed(_advance)(jobs[k], travels) for k in waiting)
                for k, (job, segment) in zip(waiting, done, strict=True):
                    jobs[k] = job
                    segments[k].append(segment)
                bar.update(sum(job.n_sweeps for job in jobs) - before)
                waiting = [k for k in waiting if jobs[k].n_sweeps < jobs[k].task.n_sweeps]
        return [(job.to_saved(), own) for job, own in zip(jobs, segments, strict=True)]

    def _n_workers(self, jobs: list[Job]) -> int:
        if not parallel.uses_threads():
            return parallel.n_remote_workers(self.n_jobs)
        problem = jobs[0].task.problems[0]
        has_extra_steps = problem.latent_rows.size or problem.settings.sparse
        is_plain = jobs[0].task.copula.noise.is_normal and not has_extra_steps
        work = problem.bins.n_rows * problem.settings.n_trees
        if work < _MIN_THREADED_WORK["gaussian" if is_plain else "other"]:
            return 1
        return min(parallel.n_threads(self.n_jobs), len(jobs))

    def _progress_bar(self, total: int) -> Foreign:
        from tqdm.auto import tqdm

        in_notebook = "ipykernel" in sys.modules
        in_terminal = bool(getattr(sys.stderr, "isatty", lambda: False)())
        automatic = self.progress == "auto"
        shown = (in_notebook or in_terminal) if automatic else self.progress
        return tqdm(
            total=total,
            desc="cpbart",
            unit=" sweeps",
            delay=_QUIET_SECONDS if automatic else 0,
            disable=not shown,
        )


def _advance(job: Job, travels: bool) -> tuple[Job, list[Segment]]:
    started = perf_counter()
    job.states()
    # A chain that must be rebuilt for every segment runs long enough to be worth it.
    seconds = max(_SEGMENT_SECONDS, 20 * (perf_counter() - started) * travels)
    return job, job.advance(seconds)
