"""What the plots share: axes, labels, legends, and where a marginal has its mass."""

import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from cpbart._data.extent import ExtrapolationWarning
from cpbart._estimators.base import fitted_of
from cpbart._estimators.regressor import CPBART
from cpbart._model.response_fit import ResponseFit
from cpbart._predictive.distribution import Predictive, rows_of
from cpbart._response.row_transport import RowTransport
from cpbart._response.transport import Transport
from cpbart._utils.checks import require
from cpbart._utils.types import Floats, Foreign

Axes: TypeAlias = Foreign  # matplotlib is optional

# Faint enough for the palest band to show through.
LEGEND = {"edgecolor": "none", "fontsize": "small", "framealpha": 0.3}
_N_POINTS = 400
_FEW_ATOMS = 25
_FEW_ROWS = 10  # as many as a plot of densities holds


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    return require("matplotlib.pyplot", "plot", "matplotlib").subplots(layout="constrained")[1]


def plain(text: object) -> str:
    """Keeps matplotlib from reading dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def legend(ax: Axes, handles: Sequence[Foreign], labels: Sequence[object]) -> None:
    ax.legend(handles, [plain(label) for label in labels], **LEGEND)


def name_levels(ax: Axes, names: list[str]) -> None:
    """At 0, 1, … along the axis; upright, if they would run into each other."""
    ax.set_xticks(range(len(names)), names, rotation=90 if sum(map(len, names)) > 50 else 0)


def short_dates(ax: Axes, along: np.ndarray) -> None:
    """Whole dates would run into each other along the axis."""
    if along.dtype.kind == "M":
        dates = require("matplotlib.dates", "plot", "matplotlib")
        ax.xaxis_date()
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))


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


def _of_a_few_rows(transport: Transport) -> Transport:
    """Evenly through them in the order of their medians."""
    if not isinstance(transport, RowTransport) or len(transport.X) <= _FEW_ROWS:
        return transport
    ranks = np.linspace(0, len(transport.X) - 1, _FEW_ROWS).astype(int)
    return transport.take(np.argsort(transport.medians)[ranks])


@dataclass(frozen=True)
class Support:
    """Where a marginal has mass within a plot's range."""

    grid: Floats  # for the density; empty if there is none
    atoms: Floats  # of very many, an even sample

    @classmethod
    def of(cls, transport: Transport, low: float, high: float) -> Self:
        """If the marginal depends on the row, it is where some row has mass."""
        transport = _of_a_few_rows(transport)
        even = np.linspace(low, high, _N_POINTS)
        quantiles = transport.response(np.linspace(-5, 5, 2001)[:, None])
        candidates = np.unique(np.r_[quantiles.ravel(), np.round(even)])
        candidates = candidates[(low <= candidates) & (candidates <= high)]
        grid = even[~transport.mass(even[:, None]).any(axis=1)]
        has_density = np.isfinite(transport.log_density(grid[:, None])).any()
        atoms = candidates[transport.mass(candidates[:, None]).any(axis=1)]
        return cls(grid if has_density else grid[:0], atoms)

    @classmethod
    def whole(cls, transport: Transport) -> Self:
        low, high = transport.response(np.array([[-4.0], [4.0]]))
        return cls.of(transport, low.min(), high.max())

    @property
    def is_discrete(self) -> bool:
        return not self.grid.size

    @property
    def has_few_atoms(self) -> bool:
        return 0 < len(self.atoms) <= _FEW_ATOMS

    @property
    def is_binary(self) -> bool:
        return self.is_discrete and len(self.atoms) == 2

    @property
    def step(self) -> float:
        """The room that an atom has for its bars."""
        beside_density = np.ptp(self.grid) / 12 if self.grid.size else np.inf
        step = min(np.diff(self.atoms).min(initial=np.inf), beside_density)
        return float(step) if step < np.inf else 1.0
