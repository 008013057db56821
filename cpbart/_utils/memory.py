"""How much memory there is, and refusing what would not fit."""

import os
from pathlib import Path


def memory_size() -> float:
    """The machine's memory, or the container's if that is less."""
    size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for file in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            size = min(size, int(Path("/sys/fs/cgroup", file).read_text()))
        except (OSError, ValueError):
            continue
    return size


def check_memory(needed: float, what: str, remedy: str) -> None:
    if needed > 1e8 and needed > memory_size():
        raise MemoryError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and there is "
            f"{memory_size() / 1e9:,.1f} GB. {remedy}"
        )
