"""The pseudo-response at one link, which a chain keeps for as long as the link stands."""

import numpy as np

from cpbart._native import loops
from cpbart._noise.link import Link
from cpbart._utils.types import Floats


class LinkedScores:
    def __init__(self, link: Link, scores: Floats, weights: Floats | None) -> None:
        self.values, self._slopes = link.forward(scores)
        self.values.flags.writeable = False
        self._scores = scores
        self._weights = weights
        self._log_jacobian: float | None = None

    @property
    def log_jacobian(self) -> float:
        """Σ log(dv/dz) − log φ(z), which takes a density of v to a copula density."""
        if self._log_jacobian is None:
            slopes = np.asarray(self._slopes)
            self._log_jacobian = loops.log_jacobian(slopes, self._scores, self._weights)
        return self._log_jacobian
