"""Chooses the instruction set of the kernels."""

import os

cdef const Kernels *usable[3]
cdef int n_usable = cpbart_usable_kernels(usable)
cdef const Kernels *chosen = usable[n_usable - 1]


cdef const Kernels *kernels() noexcept nogil:
    return chosen


def available():
    """The instruction sets that this processor can run, slowest first."""
    return [usable[k].name.decode() for k in range(n_usable)]


def active():
    return chosen.name.decode()


def address():
    """Of the active table, for code that calls a kernel through ctypes."""
    return <size_t>chosen


def use(name):
    global chosen
    names = available()
    if name not in names:
        raise ValueError(f"CPBART_KERNEL must be one of {names} on this processor; got {name!r}.")
    chosen = usable[<int>names.index(name)]


if os.environ.get("CPBART_KERNEL"):
    use(os.environ["CPBART_KERNEL"])
