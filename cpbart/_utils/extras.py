"""Optional dependencies."""

from importlib import import_module
from types import ModuleType


def require(module: str, extra: str, requirement: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {requirement}. Install it with `python -m pip install {requirement}`, "
            f'or with `python -m pip install ".[{extra}]"` in a clone of cpbart.'
        ) from error
