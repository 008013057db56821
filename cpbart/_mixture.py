"""The predictive of a block of rows, on the scale of normal scores."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri_exp

from cpbart import _curves, _rows
from cpbart._checks import Floats
from cpbart.copulas._tabulate import normal_logpdf


@dataclass(frozen=True)
class DrawLaws:
    """By draw: the map from a score to the pseudo-response, and the law of the noise."""

    stretch: Floats  # the map, where there are no `links`
    links: Floats | None
    noises: Floats | None  # None for normal noise

    def take(self, draws: Any) -> "DrawLaws":
        links, noises = (None if t is None else t[draws] for t in (self.links, self.noises))
        return DrawLaws(np.ascontiguousarray(self.stretch[draws]), links, noises)


@dataclass(frozen=True)
class Mixture:
    laws: DrawLaws
    location: np.ndarray  # by (draw, row)
    inverse_scale: np.ndarray | None

    @property
    def n_draws(self) -> int:
        return self.location.shape[0]

    @property
    def n_rows(self) -> int:
        return self.location.shape[1]

    def _part(self, laws: DrawLaws, index: Any) -> "Mixture":
        scale = (
            None if self.inverse_scale is None else np.ascontiguousarray(self.inverse_scale[index])
        )
        return Mixture(laws, np.ascontiguousarray(self.location[index]), scale)

    def thinned(self, most_draws: int) -> "Mixture":
        draws = slice(None, None, -(-self.n_draws // most_draws))
        return self._part(self.laws.take(draws), draws)

    def of_rows(self, rows: Any) -> "Mixture":
        return self._part(self.laws, (slice(None), rows))

    def paired(self, draws: np.ndarray, rows: np.ndarray) -> "Mixture":
        """One row, whose draws are these (draw, row) pairs."""
        return self._part(self.laws.take(draws), (draws[:, None], rows[:, None]))

    def draw_scores(self, deviates: Any) -> Floats:
        """Each draw's quantile at Φ(deviates), which broadcast against (draw, row)."""
        laws, noise = self.laws, np.atleast_2d(deviates)
        if laws.noises is not None:
            noise = np.broadcast_to(noise, (self.n_draws, noise.shape[1]))
            noise = _rows.law_quantile(laws.noises, noise)[0]
        v = self.location + (noise if self.inverse_scale is None else noise / self.inverse_scale)
        return (
            v / laws.stretch[:, None] if laws.links is None else _rows.law_score(laws.links, v)[0]
        )

    def draw_log_densities(self, scores: Floats) -> Floats:
        """Each draw's log density at one score a row."""
        v, slopes = self._pseudo_response(scores)
        noise = v - self.location
        if self.inverse_scale is not None:
            noise, slopes = noise * self.inverse_scale, slopes * self.inverse_scale
        if self.laws.noises is not None:
            noise, rates = _rows.law_score(self.laws.noises, noise)
            slopes = slopes * rates
        return normal_logpdf(noise) + np.log(slopes)

    def draw_deviates(self, scores: Floats) -> Floats:
        """Φ⁻¹ of each draw's cdf at one score a row."""
        noise = self._pseudo_response(scores)[0] - self.location
        noise = noise if self.inverse_scale is None else noise * self.inverse_scale
        return noise if self.laws.noises is None else _rows.law_score(self.laws.noises, noise)[0]

    def _pseudo_response(self, scores: Floats) -> tuple[Floats, Floats]:
        if self.laws.links is None:
            return self.laws.stretch[:, None] * scores, self.laws.stretch[:, None]
        return _rows.law_quantile(self.laws.links, np.broadcast_to(scores, self.location.shape))

    def _sums(self, rows: np.ndarray, scores: Floats, log_boost: Floats) -> Floats:
        laws = self.laws
        return _curves.mixture_sums(
            self.location,
            self.inverse_scale,
            laws.stretch,
            laws.links,
            laws.noises,
            rows,
            scores,
            log_boost,
        )

    @np.errstate(divide="ignore")
    def logs(self, rows: np.ndarray, scores: Floats) -> Floats:
        """The logs of the cdf, the survival function and the density, at (row, score) pairs."""
        logs = np.empty((3, len(scores)))
        finite = np.isfinite(scores)
        logs[:, ~finite] = np.log(
            [scores[~finite] > 0, scores[~finite] < 0, np.zeros((~finite).sum())]
        )
        rows, scores = rows[finite], scores[finite]
        sums = self._sums(rows, scores, np.zeros(len(scores)))
        sums[:3] = np.log(sums[:3])
        # Sums that underflow are taken again, relative to their largest term.
        far = np.flatnonzero(sums[3] > 1200)
        if far.size:
            boost = sums[3, far] / 2
            again = np.log(self._sums(rows[far], scores[far], boost)[:3]) - boost
            sums[:3, far] = np.where(sums[:3, far] < -500, again, sums[:3, far])
        logs[:, finite] = sums[:3]
        return logs

    @cached_property
    def _centres_and_rates(self) -> tuple[np.ndarray, np.ndarray]:
        rates = self.laws.stretch.astype(np.float32)
        return np.divide(self.location.T, rates, order="C"), rates

    @np.errstate(divide="ignore")
    def _quick_logs(self, rows: np.ndarray, scores: Floats) -> Floats:
        """As `logs`, to about six digits."""
        if self.laws.links is not None:
            return self.logs(rows, scores)
        logs = np.log(_curves.quick_sums(*self._centres_and_rates, rows, scores))
        far = logs.min(axis=0) < -40
        if far.any():
            logs[:, far] = self.logs(rows[far], scores[far])
        return logs

    def deviates(self, rows: np.ndarray, scores: Floats) -> tuple[Floats, Floats]:
        """Φ⁻¹ of the cdf, and its slope. For one normal draw this is a straight line."""
        below, above, density = self._quick_logs(rows, scores)
        deviates = np.where(below < above, 1, -1) * ndtri_exp(np.minimum(below, above))
        return deviates, np.exp(np.minimum(density - normal_logpdf(deviates), 300))
