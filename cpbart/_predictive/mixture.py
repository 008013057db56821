"""The predictive of a block of rows: a weighted mixture of sets of components."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpbart._native.quantiles import mixture_quantiles
from cpbart._predictive.components import Components
from cpbart._utils.types import Floats, Positions, RowIndex

_SAMPLES_AT_ONCE = 4096


def evenly_weighted(sizes: Sequence[int], shares: Sequence[float], total: int) -> list[Positions]:
    """From each set of draws, as near its share of the total as can be, evenly spaced."""
    counts = np.diff(np.round(total * np.cumsum(shares)), prepend=0).astype(int)
    return [np.arange(k) * size // max(k, 1) for size, k in zip(sizes, counts, strict=True)]


@dataclass(frozen=True)
class Mixture:
    """For each row of a block, the distribution of its normal score over all the draws."""

    parts: Sequence[Components]  # one for each model, or for each chain that has its own link
    shares: Sequence[float] = (1.0,)  # of the parts; positive, and adding up to 1

    @property
    def n_rows(self) -> int:
        return self.parts[0].location.shape[1]

    @property
    def n_draws(self) -> int:
        return sum(part.n_draws for part in self.parts)

    def of_rows(self, rows: RowIndex) -> "Mixture":
        return Mixture([part.of_rows(rows) for part in self.parts], self.shares)

    # The mixture itself, at (row, score) pairs.

    @np.errstate(divide="ignore")
    def logs(self, rows: np.ndarray, scores: Floats) -> Floats:
        """The logs of the cdf, the survival function and the density."""
        logs = np.log([scores > 0, scores < 0, np.zeros(len(scores))])  # right at ±∞
        finite = np.isfinite(scores)
        logs[:, finite] = self._pool([p.logs(rows[finite], scores[finite]) for p in self.parts])
        return logs

    def quantile_scores(self, deviates: Floats) -> Floats:
        """The scores at which the cdf is Φ(deviates), by (row, level)."""
        order = np.argsort(-np.array(self.shares), kind="stable")
        parts = [self.parts[k].for_quantiles for k in order]
        shares = [self.shares[k] for k in order]
        return mixture_quantiles(parts, shares, np.ascontiguousarray(deviates))

    def _pool(self, logs: list[Floats]) -> Floats:
        """log Σ share × exp(logs), over the parts."""
        total = logs[0] + np.log(self.shares[0])
        for own, share in zip(logs[1:], self.shares[1:], strict=True):
            total = np.logaddexp(total, own + np.log(share))
        return total

    def sample_scores(self, uniforms: Floats, deviates: Floats) -> Floats:
        """A uniform picks a component, and a deviate its quantile. All go by (sample, row)."""
        picks = uniforms.ravel()
        scores = np.empty(len(picks))
        starts = np.r_[0, np.cumsum(self.shares)[:-1]]
        part_of = np.searchsorted(starts, picks, side="right") - 1
        for k, part in enumerate(self.parts):
            own = np.flatnonzero(part_of == k)
            for some in np.split(own, range(_SAMPLES_AT_ONCE, len(own), _SAMPLES_AT_ONCE)):
                position = (picks[some] - starts[k]) / self.shares[k] * part.n_draws
                draws = np.minimum(position.astype(int), part.n_draws - 1)
                chosen = part.paired(draws, some % self.n_rows)
                scores[some] = chosen.draw_scores(deviates.reshape(-1, 1)[some])[:, 0]
        return scores.reshape(uniforms.shape)

    # Draws of equal weight. The results go by (draw, row).

    def thinned(self, max_draws: int) -> "Mixture":
        """At most this many draws, evenly spaced, with from each part as near its share."""
        if len(self.parts) == 1:
            step = -(-self.n_draws // max_draws)
            return Mixture([self.parts[0].of_draws(slice(None, None, step))])
        total = min(max_draws, self.n_draws)
        chosen = evenly_weighted([part.n_draws for part in self.parts], self.shares, total)
        parts = [p.of_draws(own) for p, own in zip(self.parts, chosen, strict=True) if len(own)]
        return Mixture(parts, [part.n_draws / total for part in parts])

    @cached_property
    def equal_parts(self) -> Sequence[Components]:
        return self.parts if len(self.parts) == 1 else self.thinned(self.n_draws).parts

    def draw_scores(self, deviates: Floats | float) -> Floats:
        """Each draw's quantile at Φ(deviates), which broadcast against the rows."""
        return np.concatenate([part.draw_scores(deviates) for part in self.equal_parts])

    def noise_sds(self) -> Floats:
        """Of each draw's score, by (draw, row)."""
        return np.concatenate([part.noise_sds() for part in self.equal_parts])

    def draw_samples(self, deviates: Floats) -> Floats:
        """As `draw_scores`, with a deviate for each draw and row."""
        parts = self.equal_parts
        split = np.split(deviates, np.cumsum([part.n_draws for part in parts])[:-1])
        return np.concatenate([p.draw_scores(own) for p, own in zip(parts, split, strict=True)])

    def draw_deviates(self, scores: Floats) -> Floats:
        """Φ⁻¹ of each draw's cdf at one score a row."""
        return np.concatenate([part.draw_deviates(scores)[0] for part in self.equal_parts])

    def draw_log_densities(self, scores: Floats) -> Floats:
        """Each draw's log density at one score a row."""
        return np.concatenate([part.draw_log_densities(scores) for part in self.equal_parts])
