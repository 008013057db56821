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
