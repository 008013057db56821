"""How much memory there is, and refusing what would not fit."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")


def memory_size() -> float:
    """The machine's memory, or less under a container's limit or `ulimit -v`."""
    return min(psutil.virtual_memory().total, *_cgroup_limits(), _address_space_left())


def _cgroup_limits() -> Iterator[int]:
    """Of this process's control group and of all those above it, in both versions."""
    groups = ["/"]
    with suppress(OSError):
        entries = [line.split(":", 2) for line in _OWN_CGROUPS.read_text().splitlines()]
        groups += [path for _, kinds, path in entries if not kinds or "memory" in kinds]
    for group in groups:
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            for file in (folder / "memory.max", "memory" / folder / "memory.limit_in_bytes"):
                with suppress(OSError, ValueError):  # no such group, or "max" for no limit
                    yield int((_CGROUP_ROOT / file).read_text())


def _address_space_left() -> float:
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        if limit != psutil.RLIM_INFINITY:
            return max(limit - process.memory_info().vms, 0)
    return float("inf")


def release_freed_memory() -> None:
    """glibc keeps what one thread has freed, such as Dask's messages, for that thread alone."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def check_memory(needed: float, what: str, remedy: str) -> None:
    if needed > 1e8 and needed > (size := memory_size()):
        raise MemoryError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and there is "
            f"{size / 1e9:,.1f} GB. {remedy}"
        )
