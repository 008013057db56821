"""What the plots share: axes, labels and legends."""

import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import TypeAlias

from cpbart._data.extent import ExtrapolationWarning
from cpbart._estimators.base import fitted_of
from cpbart._estimators.regressor import CPBART
from cpbart._model.response_fit import ResponseFit
from cpbart._predictive.distribution import Predictive, rows_of
from cpbart._utils.checks import require
from cpbart._utils.types import Foreign

Axes: TypeAlias = Foreign  # matplotlib is optional

LEGEND = {"edgecolor": "none", "fontsize": "small"}


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    return require("matplotlib.pyplot", "plot", "matplotlib").subplots(layout="constrained")[1]


def plain(text: object) -> str:
    """Keeps matplotlib from reading dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def legend(ax: Axes, handles: Sequence[Foreign], labels: Sequence[object]) -> None:
    ax.legend(handles, [plain(label) for label in labels], **LEGEND)


def response_name(owner: Predictive | ResponseFit) -> str:
    """It is "y" if the response came without a name."""
    return plain((rows_of(owner) if isinstance(owner, Predictive) else owner).name or "y")


def one_response(model: CPBART) -> ResponseFit:
    if not isinstance(model, CPBART):
        raise TypeError(f"model must be a CPBART for this plot; got {type(model).__name__}.")
    return fitted_of(model).responses[0]


def check_predictive(dist: Predictive) -> None:
    if not isinstance(dist, Predictive):
        raise TypeError(
            "dist must come from CPBART.predict_dist, or be one of a joint distribution's "
            f"marginals; got {type(dist).__name__}."
        )


def past_the_last_event() -> AbstractContextManager:
    """For plots that mark the last event themselves, or use a quantile only to frame the axes."""
    return warnings.catch_warnings(action="ignore", category=ExtrapolationWarning)
