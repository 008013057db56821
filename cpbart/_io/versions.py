"""What keeps old files and pickles opening as the package grows."""

from cpbart._utils.types import State

#: Of the file and of the pickle, which hold the same state.
VERSION = 2

#: Each argument that the estimator has gained since format 1, with the value that gives the
#: behaviour from before it existed. That need not be its default.
ADDED_ARGUMENTS: State = {"weighting": "counts", "terms": None, "link": "copula"}


def check_version(version: int, what: str) -> None:
    if version > VERSION:
        raise ValueError(
            f"{what} has format version {version}, from a newer cpbart; this one reads up to "
            f"version {VERSION}. Upgrade cpbart to open it."
        )


def with_added_arguments(arguments: State) -> State:
    return {**ADDED_ARGUMENTS, **arguments}
