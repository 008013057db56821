"""Laws of equal weight for a block of rows, on the scale of normal scores.

Component d says of row i that  link_d(z) = location[d, i] + scale[d, i] × noise_d(e),  for a
standard normal deviate e. So its cdf at the score z is Φ(e), and its density is φ(e) de/dz.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpbart._native import curves
from cpbart._noise.link import LinearLink, Link
from cpbart._noise.tabulate import normal_logpdf
from cpbart._utils.types import Floats, RowIndex


@dataclass(frozen=True)
class Components:
    link: Link
    noise: Link
    location: np.ndarray  # float32, by (draw, row)
    inverse_scale: np.ndarray | None  # the same; None for a scale of 1

    @property
    def n_draws(self) -> int:
        return self.location.shape[0]

    def _part(self, draws: RowIndex, index: tuple) -> "Components":
        scale = self.inverse_scale
        return Components(
            self.link.of_draws(draws),
            self.noise.of_draws(draws),
            np.ascontiguousarray(self.location[index]),
            None if scale is None else np.ascontiguousarray(scale[index]),
        )

    def of_draws(self, draws: RowIndex) -> "Components":
        return self._part(draws, (draws,))

    def of_rows(self, rows: RowIndex) -> "Components":
        return self._part(slice(None), (slice(None), rows))

    def paired(self, draws: np.ndarray, rows: np.ndarray) -> "Components":
        """One row, whose draws are these (draw, row) pairs."""
        return self._part(draws, (draws[:, None], rows[:, None]))

    # Each draw on its own. The results go by (draw, row).

    def draw_scores(self, deviates: Floats | float) -> Floats:
        """Each draw's quantile at Φ(deviates), which broadcast against (draw, row)."""
        noise = self.noise.forward(np.atleast_2d(deviates))[0]
        if self.inverse_scale is not None:
            noise = noise / self.inverse_scale
        return self.link.inverse(self.location + noise)[0]

    def draw_deviates(self, scores: Floats) -> tuple[Floats, Floats | float]:
        """e = Φ⁻¹ of each draw's cdf at one score a row, and de/dz."""
        pseudo_response, slope = self.link.forward(scores)
        noise = pseudo_response - self.location
        if self.inverse_scale is not None:
            noise = noise * self.inverse_scale
            slope = slope * self.inverse_scale
        deviates, noise_slope = self.noise.inverse(noise)
        return deviates, slope * noise_slope

    def draw_log_densities(self, scores: Floats) -> Floats:
        """Each draw's log density at one score a row."""
        deviates, slope = self.draw_deviates(scores)
        return normal_logpdf(deviates) + np.log(slope)

    # Their average, at (row, score) pairs.

    @np.errstate(divide="ignore")
    def logs(self, rows: np.ndarray, scores: Floats) -> Floats:
        """The logs of the cdf, the survival function and the density, at finite scores."""
        sums = self._sums(rows, scores, np.zeros(len(scores)))
        logs = np.log(sums[:3])
        # Sums that underflow are taken again, relative to their largest term.
        least_squared_deviate = sums[3]
        far = np.flatnonzero(least_squared_deviate > 1200)
        if far.size:
            boost = least_squared_deviate[far] / 2
            again = np.log(self._sums(rows[far], scores[far], boost)[:3]) - boost
            logs[:, far] = np.where(logs[:, far] < -500, again, logs[:, far])
        return logs

    @np.errstate(divide="ignore")
    def quick_logs(self, rows: np.ndarray, scores: Floats) -> Floats:
        """As `logs`, to about six digits."""
        if self._normal_laws is None:
            return self.logs(rows, scores)
        logs = np.log(curves.quick_sums(*self._normal_laws, rows, scores))
        far = logs.min(axis=0) < -40
        if far.any():
            logs[:, far] = self.logs(rows[far], scores[far])
        return logs

    @cached_property
    def _link_slopes(self) -> Floats:
        """By draw. The kernel reads them only where the link has no table."""
        slope = self.link.slope if isinstance(self.link, LinearLink) else 1.0
        return np.broadcast_to(slope, (self.n_draws, 1))[:, 0].copy()

    @cached_property
    def _normal_laws(self) -> tuple[np.ndarray, np.ndarray] | None:
        """If every component is normal in z: the means by (row, draw), and 1 / sd by draw."""
        is_linear = isinstance(self.link, LinearLink) and isinstance(self.noise, LinearLink)
        if not is_linear or self.inverse_scale is not None:
            return None
        rates = self._link_slopes.astype(np.float32)
        return np.divide(self.location.T, rates, order="C"), rates

    def _sums(self, rows: np.ndarray, scores: Floats, log_boost: Floats) -> Floats:
        link, noise = (
            None if law.table is None else np.ascontiguousarray(law.table)
            for law in (self.link, self.noise)
        )
        return curves.mixture_sums(
            self.location,
            self.inverse_scale,
            self._link_slopes,
            link,
            noise,
            rows,
            scores,
            log_boost,
        )
