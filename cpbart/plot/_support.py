"""Where a marginal has a density, and where it has atoms."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cpbart._response.transport import Transport
from cpbart._utils.types import Floats

_N_POINTS = 400
_FEW_ATOMS = 25


@dataclass(frozen=True)
class Support:
    """Where a marginal has mass within a plot's range."""

    grid: Floats  # for the density; empty if there is none
    atoms: Floats  # of very many, an even sample

    @classmethod
    def of(cls, transport: Transport, low: float, high: float) -> Self:
        even = np.linspace(low, high, _N_POINTS)
        quantiles = transport.response(np.linspace(-5, 5, 2001))
        candidates = np.unique(np.r_[quantiles, np.round(even)])
        candidates = candidates[(low <= candidates) & (candidates <= high)]
        grid = even[transport.mass(even) == 0]
        has_density = np.isfinite(transport.log_density(grid)).any()
        return cls(grid if has_density else grid[:0], candidates[transport.mass(candidates) > 0])

    @classmethod
    def whole(cls, transport: Transport) -> Self:
        return cls.of(transport, *transport.response(np.array([-4.0, 4.0])))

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
