import os

import pytest

from cpbart._native import cpu

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(params=cpu.available())
def instruction_set(request):
    before = cpu.active()
    cpu.use(request.param)
    yield request.param
    cpu.use(before)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """ArviZ writes a file at the day's first import, and fails if two workers do so at once."""
    import arviz  # noqa: F401
