"""The public address of a class or function."""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def public(module: str) -> Callable[[T], T]:
    """Make pickles and help name the public module, so that the private one is free to move."""

    def set_module(definition: T) -> T:
        definition.__module__ = module
        return definition

    return set_module
