"""An estimator's pickle: the state of the file, with the user's own objects as they are."""

from cpbart._io.versions import VERSION, check_version, with_added_arguments, with_old_defaults
from cpbart._model.fitted import Fitted
from cpbart._utils.types import State


def to_pickle(attributes: State) -> State:
    """`attributes` are an estimator's: its arguments, its fit, and whatever else was set on it."""
    attributes = dict(attributes)
    fitted = attributes.pop("_fitted", None)
    return {
        "version": VERSION,
        "attributes": attributes,
        "model": None if fitted is None else fitted.to_state(with_training=True),
    }


def from_pickle(state: State) -> State:
    if "version" not in state:  # an unfitted estimator of the first release
        return with_added_arguments(state)
    check_version(state["version"], "The pickle")
    attributes = with_added_arguments(state["attributes"])
    attributes = with_old_defaults(attributes, state["version"], state["model"])
    if state["model"] is not None:
        attributes["_fitted"] = Fitted.from_state(state["model"])
    return attributes
