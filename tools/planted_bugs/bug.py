from typing import NamedTuple


class Bug(NamedTuple):
    """A line of the package, and a wrong one to put in its place."""

    name: str
    file: str
    right: str
    wrong: str
    tests: list[str]  # each must fail
