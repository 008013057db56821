import os

import pytest

from cpbart import _cpu

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(params=_cpu.available())
def instruction_set(request):
    before = _cpu.active()
    _cpu.use(request.param)
    yield request.param
    _cpu.use(before)
