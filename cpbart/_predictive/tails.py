"""Warnings that an answer rests on a tail that censoring has kept from view."""

from typing import TYPE_CHECKING

import numpy as np

from cpbart._data.extent import ExtrapolationWarning
from cpbart._response.transport import Transport
from cpbart._utils import checks
from cpbart._utils.types import Floats

if TYPE_CHECKING:  # which gives them
    from cpbart._predictive.distribution import Predictive

_PROBABILITY_PAST_HORIZON = 0.02


def warn_of_quantiles(transport: Transport, quantiles: Floats) -> None:
    finite = quantiles[np.isfinite(quantiles)]
    for n_beyond, where in (
        (np.sum(finite > transport.horizon), _past(transport)),
        (np.sum(finite < transport.floor), _below(transport)),
    ):
        if n_beyond:
            checks.warn(
                f"{n_beyond:,} of the quantiles lie {where}, so they rest on the assumed form "
                "of the marginal's tail.",
                ExtrapolationWarning,
            )


def warn_of_horizon(dist: "Predictive", transport: Transport, what: str) -> None:
    if (horizon := transport.horizon) < np.inf:
        remedy = f"restricted_mean({horizon:g}) does not."
        _warn_of_tail(dist.sf(horizon), what, _past(transport), remedy)
    _warn_of_floor(dist, transport, what)


def warn_of_limit(dist: "Predictive", transport: Transport, limits: Floats) -> None:
    if (limits > transport.horizon).any():
        checks.warn(
            f"limit is {_past(transport)}, so the result rests on the assumed form of the "
            "marginal's tail.",
            ExtrapolationWarning,
        )
    _warn_of_floor(dist, transport, "restricted mean")


def warn_of_points(transport: Transport, y: Floats) -> None:
    if (np.isfinite(y) & (y > transport.horizon)).any():
        checks.warn(
            f"y is {_past(transport)}, so its probability rests on the assumed form of the "
            "marginal's tail.",
            ExtrapolationWarning,
        )


def _warn_of_floor(dist: "Predictive", transport: Transport, what: str) -> None:
    if (floor := transport.floor) > -np.inf:
        remedy = "Probabilities and quantiles from there up do not."
        _warn_of_tail(dist.cdf(floor) - dist.pmf(floor), what, _below(transport), remedy)


def _past(transport: Transport) -> str:
    return f"past the last event in training, at {transport.horizon:g}"


def _below(transport: Transport) -> str:
    return f"below the least value that was measured in training, {transport.floor:g}"


def _warn_of_tail(in_tail: Floats, what: str, where: str, remedy: str) -> None:
    if n_rows := np.sum(in_tail > _PROBABILITY_PAST_HORIZON):
        checks.warn(
            f"For {n_rows:,} of the rows, the {what} rests on the assumed form of the marginal's "
            f"tail {where}. {remedy}",
            ExtrapolationWarning,
        )
