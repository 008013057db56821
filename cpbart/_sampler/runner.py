"""Runs the chains through joblib, in segments short enough for a progress bar and Ctrl-C."""

import sys
from collections.abc import Callable
from time import perf_counter

from joblib import Parallel, delayed

from cpbart._sampler.chain_run import ChainRun, KeptDraws
from cpbart._utils import parallel
from cpbart._utils.types import Foreign, Saved

_SEGMENT_SECONDS = 0.4
_QUIET_SECONDS = 2.0
# Rows times trees below which a sweep is too short to be worth passing the GIL around for.
_MIN_THREADED_WORK = {"gaussian": 20_000, "other": 70_000}
# From here a live chain takes over 25 MB, so the others wait until a thread is free for good.
_MIN_QUEUED_ROWS = 200_000

#: Where a chain stopped, by response; and what it kept, by (segment, response).
ChainEnd = tuple[list[Saved], list[list[KeptDraws]]]
#: `run_chains` with the estimator's `n_jobs` and `progress`.
RunChains = Callable[[list[ChainRun]], list[ChainEnd]]


def run_chains(runs: list[ChainRun], *, n_jobs: int | None, progress: bool | str) -> list[ChainEnd]:
    """Bring every chain to its end. Neither keyword changes the draws."""
    runs = list(runs)
    kept: list[list[list[KeptDraws]]] = [[] for _ in runs]
    travels = not parallel.uses_threads()
    n_workers = parallel.n_remote_workers(n_jobs) if travels else _n_threads(runs, n_jobs)
    waiting = list(range(len(runs)))
    is_large = runs[0].inputs[0].bins.n_rows >= _MIN_QUEUED_ROWS
    n_live = n_workers if is_large and not travels else len(runs)
    with (
        _progress_bar(sum(run.last_sweep - run.n_sweeps for run in runs), progress) as bar,
        Parallel(n_workers, prefer="threads", batch_size=1, max_nbytes=None) as workers,
    ):
        while waiting:
            before = sum(run.n_sweeps for run in runs)
            done = workers(delayed(_advance)(runs[k], travels) for k in waiting[:n_live])
            for k, (run, draws) in zip(waiting[:n_live], done, strict=True):
                runs[k] = run
                kept[k].append(draws)
                if run.n_sweeps == run.last_sweep:
                    run.stop()
                    waiting.remove(k)
            bar.update(sum(run.n_sweeps for run in runs) - before)
    return [(run.stop(), own) for run, own in zip(runs, kept, strict=True)]


def _n_threads(runs: list[ChainRun], n_jobs: int | None) -> int:
    given = runs[0].inputs[0]
    is_plain = given.spec.noise.is_normal and not (given.latent_rows.size or given.spec.sparse)
    work = given.bins.n_rows * given.spec.n_trees
    if work < _MIN_THREADED_WORK["gaussian" if is_plain else "other"]:
        return 1
    return min(parallel.n_threads(n_jobs), len(runs))


def _progress_bar(total: int, progress: bool | str) -> Foreign:
    from tqdm.auto import tqdm

    in_notebook = "ipykernel" in sys.modules
    in_terminal = bool(getattr(sys.stderr, "isatty", lambda: False)())
    automatic = progress == "auto"
    shown = (in_notebook or in_terminal) if automatic else progress
    delay = _QUIET_SECONDS if automatic else 0
    return tqdm(total=total, desc="cpbart", unit=" sweeps", delay=delay, disable=not shown)


def _advance(run: ChainRun, travels: bool) -> tuple[ChainRun, list[KeptDraws]]:
    started = perf_counter()
    run.states()
    # A chain that must be rebuilt for every segment runs long enough to be worth it.
    seconds = max(_SEGMENT_SECONDS, 20 * (perf_counter() - started) * travels)
    return run, run.advance(seconds)
