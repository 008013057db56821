"""How many workers to use."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from numbers import Integral

from joblib import cpu_count, effective_n_jobs
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

_BLAS_LOCK = threading.RLock()  # the limit is the whole process's


def check_n_jobs(n_jobs: object) -> None:
    if n_jobs is not None and (
        isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or not n_jobs
    ):
        raise ValueError(f"n_jobs must be None or a whole number other than 0; got {n_jobs!r}.")


def uses_threads() -> bool:
    """False if joblib is configured to send work to other processes."""
    return bool(getattr(get_active_backend(prefer="threads")[0], "supports_sharedmem", False))


def n_threads(n_jobs: int | None) -> int:
    check_n_jobs(n_jobs)
    if n_jobs is None:
        backend, configured = get_active_backend()
        # Inside a parallel search the cores are taken already.
        n_jobs = configured or (1 if backend.nesting_level else -1)
    return min(n_jobs, cpu_count()) if n_jobs > 0 else max(cpu_count() + 1 + n_jobs, 1)


def n_remote_workers(n_jobs: int | None) -> int:
    return effective_n_jobs(n_jobs or get_active_backend()[1] or -1)


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded before the pools are listed)

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A threaded BLAS adds up in an order of its own, which would let the cores into the draws."""
    with _BLAS_LOCK, _thread_pools().limit(limits=1, user_api="blas"):
        yield
