"""What keeps old files and pickles opening as the package grows."""

from cpbart._utils.types import Arguments, Saved

#: Of the file and of the pickle, which hold the same state.
VERSION = 3

#: Each argument that the estimator has gained since format 1, with the value that gives the
#: behaviour from before it existed. That need not be its default.
ADDED_ARGUMENTS: Arguments = {"weighting": "counts", "terms": None, "link": "copula"}


def check_version(version: int, what: str) -> None:
    if version > VERSION:
        raise ValueError(
            f"{what} has format version {version}, from a newer cpbart; this one reads up to "
            f"version {VERSION}. Upgrade cpbart to open it."
        )


def with_added_arguments(arguments: Arguments) -> Arguments:
    return {**ADDED_ARGUMENTS, **arguments}


def with_old_defaults(arguments: Arguments, version: int, model: Saved | None) -> Arguments:
    """The arguments, with the `b` that an older model was fitted with, so that a refit keeps it.

    The models of a stack each had their own, which one argument cannot hold.
    """
    if version > 2 or model is None or arguments["b"] is not None:
        return arguments
    runs = model["outputs"][0]["runs"]
    is_changed = len(runs) == 1 and not runs[0]["terms"]
    return {**arguments, "b": runs[0]["settings"]["b"]} if is_changed else arguments
