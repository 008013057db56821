"""Distributions of equal weight for a block of rows, on the scale of normal scores.

Component d says of row i that  link_d(z) = location[d, i] + scale[d, i] × noise_d(e),  for a
standard normal deviate e. So its cdf at the score z is Φ(e), and its density is φ(e) de/dz.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from cpbart._native import curves
from cpbart._native.quantiles import N_NOISE_CELLS, Part, mixture_quantiles
from cpbart._noise.link import (
    STANDARD_NORMAL,
    BrokenLineLink,
    LinearLink,
    Link,
    RowLink,
    TabulatedLink,
)
from cpbart._noise.tabulate import normal_logpdf
from cpbart._utils.arrays import shuffled_levels
from cpbart._utils.types import Floats, Foreign, RowIndex

# Draws share a table of noise if theirs differ by less than this, times the root of their number:
# in probability near the centre, and in the deviate far out. Those errors average out.
_CLOSE_PROBABILITY, _CLOSE_DEVIATE = 8e-6, 4e-4
_CENTRAL_KNOTS, _FAR_KNOTS = [48, 58, 70, 80], [8, 120]
_GUIDING_DRAWS = 125  # with fewer the curve of all the draws needs more knots
_MIN_GUIDED_DRAWS = 2000  # below this the guide costs as much as it spares
_MAX_LOCATION = 1e18  # its square is still a float32
_LEAST_NOISE_SHARE = 0.1  # arbitrary; only a row that the data say nothing of comes near it


@dataclass(frozen=True)
class Components:
    """The distributions that some draws of one model give to a block of rows."""

    link: Link  # of each draw, or one for them all
    noise: Link  # likewise
    location: np.ndarray  # float32, by (draw, row)
    inverse_scale: np.ndarray | None  # the same; None for a scale of 1

    @property
    def n_draws(self) -> int:
        return self.location.shape[0]

    def _part(self, draws: RowIndex | None, index: tuple) -> "Components":
        scale = self.inverse_scale
        return Components(
            self.link if draws is None else self.link.of_draws(draws),
            self.noise if draws is None else self.noise.of_draws(draws),
            np.ascontiguousarray(self.location[index]),
            None if scale is None else np.ascontiguousarray(scale[index]),
        )

    def of_draws(self, draws: RowIndex) -> "Components":
        return self._part(draws, (draws,))

    def of_rows(self, rows: RowIndex) -> "Components":
        part = self._part(None, (slice(None), rows))
        if isinstance(part.noise, RowLink):
            return replace(part, noise=RowLink(part.noise.tables[rows]))
        return part

    def paired(self, draws: np.ndarray, rows: np.ndarray) -> "Components":
        """One row, whose draws are these (draw, row) pairs."""
        return self._part(draws, (draws[:, None], rows[:, None]))

    def drifted(self, drifts: dict[int, Floats]) -> "Components":
        """With each draw's median score moved by  Σ drift × a normal deviate for its cause."""
        rows = np.flatnonzero(np.any(list(drifts.values()), axis=0))
        moves: Foreign = sum(
            ndtri(shuffled_levels(self.n_draws, cause))[:, None] * sizes[rows]
            for cause, sizes in sorted(drifts.items())
        )
        return self._moved(moves, rows)

    def with_shared_error(self, errors: Floats) -> "Components":
        """With a part of each row's noise handed to its draws, as errors of their median scores.

        The noise keeps the rest of its variance, so that the draws still pool to the same width.
        """
        noise_variance = np.mean(self.noise_sds() ** 2, axis=0)
        kept = np.maximum(1 - np.mean(errors**2, axis=0) / noise_variance, _LEAST_NOISE_SHARE)
        inverse_scale = (1 if self.inverse_scale is None else self.inverse_scale) / np.sqrt(kept)
        inverse_scale = np.broadcast_to(inverse_scale, errors.shape).astype(np.float32, order="C")
        return replace(self._moved(errors, slice(None)), inverse_scale=inverse_scale)

    def _moved(self, moves: Floats, rows: RowIndex) -> "Components":
        location = self.location.copy()
        medians = self.link.inverse(location[:, rows].astype(float))[0]
        location[:, rows] = self.link.forward(medians + moves)[0].clip(
            -_MAX_LOCATION, _MAX_LOCATION
        )
        return replace(self, location=location)

    # Each draw on its own. The results go by (draw, row).

    def draw_scores(self, deviates: Floats | float) -> Floats:
        """Each draw's quantile at Φ(deviates), which broadcast against (draw, row)."""
        return self._scores_of_noise(self.noise.forward(np.atleast_2d(deviates))[0])

    def noise_sds(self) -> Floats:
        """Of each draw's score at each row: half the range of its central 68%."""
        return (self.draw_scores(1.0) - self.draw_scores(-1.0)) / 2

    def draw_scores_by_row(self, deviates: Floats) -> Iterator[Floats]:
        """For one row after another, each draw's quantiles, by (draw, deviate)."""
        is_by_row = isinstance(self.noise, RowLink)
        noise = None if is_by_row else self.noise.forward(deviates[None])[0]
        for row in range(self.location.shape[1]):
            own = self.of_rows([row])
            yield own.draw_scores(deviates) if noise is None else own._scores_of_noise(noise)  # noqa: SLF001

    def _scores_of_noise(self, noise: Floats) -> Floats:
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
        if isinstance(self.link, BrokenLineLink):
            values, slopes = self.link.forward(scores)
            logs = self.past_learnt_link.logs(rows, values.clip(-1e100, 1e100))
            logs[2] += np.log(slopes)
            return logs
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

    @cached_property
    def for_quantiles(self) -> Part:
        """The float32 form that `mixture_quantiles` reads."""
        inner = self.past_learnt_link
        location = np.ascontiguousarray(self.location.T)
        rates = self._link_slopes.astype(np.float32)[None]
        centres = location / rates if isinstance(self.link, LinearLink) else location
        if self.inverse_scale is not None:
            rates = np.multiply(self.inverse_scale.T, rates, order="C")
        line = self.link.corners if isinstance(self.link, BrokenLineLink) else None
        starts = inner.middles_and_spreads()
        if self.is_uneven:
            return Part(centres, rates, None, None, None, starts, line, *self._tables)
        links = _links_by_knot(self.link) if isinstance(self.link, TabulatedLink) else None
        noises = noise_of = None
        if isinstance(self.noise, TabulatedLink):
            noises, noise_of = _noise_cubics(self.noise, "deviates")
        return Part(centres, rates, links, noises, noise_of, starts, line)

    def coarse_quantile_scores(self, deviates: Floats) -> Floats:
        """Precise enough for a mean, by (row, level). `quantiles.pyx` explains the guide."""
        part, guide, tails = self.for_quantiles, None, None
        if isinstance(self.noise, TabulatedLink) and not self.is_uneven:
            tails = _noise_cubics(self.noise, "tails")[0]
            if self.n_draws >= _MIN_GUIDED_DRAWS:
                guide = part.thinned(self.n_draws // _GUIDING_DRAWS)
        return mixture_quantiles([part], [1.0], deviates, True, guide, tails)

    @property
    def is_uneven(self) -> bool:
        """Whether the noise is of the kind that needs uneven tables, as one with two modes is."""
        return isinstance(self.noise, TabulatedLink) and self.noise.is_uneven

    @property
    def _tables(self) -> tuple[Floats | None, Floats | None]:
        link, noise = (
            None if own.table is None else np.ascontiguousarray(own.table)
            for own in (self.link, self.noise)
        )
        return link, noise

    @property
    def past_learnt_link(self) -> "Components":
        """The same, but of the pseudo-response if all the draws share a learnt link to it."""
        is_learnt = isinstance(self.link, BrokenLineLink)
        return replace(self, link=STANDARD_NORMAL) if is_learnt else self

    def middles_and_spreads(self) -> Floats:
        """Of each row's mixture, roughly, from a few of the draws."""
        few = self.of_draws(slice(None, None, -(-self.n_draws // 32)))
        medians = np.sort(few.draw_scores(0.0), axis=0)
        widths = np.sort(few.noise_sds(), axis=0)
        middle = len(medians) // 2
        quarter = len(medians) // 4
        spread = np.hypot(widths[middle], (medians[-1 - quarter] - medians[quarter]) / 1.35)
        # Rounded, so that the last bit of a vector loop cannot tie a row to its place in the block.
        return np.array([medians[middle], np.maximum(spread, 1e-9)], np.float32).astype(float)

    @cached_property
    def _link_slopes(self) -> Floats:
        """By draw. The kernel reads them only where the link has no table."""
        slope = self.link.slope if isinstance(self.link, LinearLink) else 1.0
        return np.broadcast_to(slope, (self.n_draws, 1))[:, 0].copy()

    def _sums(self, rows: np.ndarray, scores: Floats, log_boost: Floats) -> Floats:
        return curves.mixture_sums(
            self.location,
            self.inverse_scale,
            self._link_slopes,
            *self._tables,
            rows,
            scores,
            log_boost,
        )


# The draws' tables of links and noise, laid out for the float32 kernel that finds quantiles.


def _links_by_knot(link: TabulatedLink) -> np.ndarray:
    """By (knot, value or slope, draw), so that one score reads neighbouring draws."""
    if "by knot" not in link.layouts:
        link.layouts["by knot"] = np.ascontiguousarray(link.table.transpose(2, 1, 0), np.float32)
    return link.layouts["by knot"]


def _noise_cubics(noise: TabulatedLink, of: str) -> tuple[np.ndarray, np.ndarray]:
    """Cubics in the noise, by (table, sign, cell, power); and each draw's table.

    They are `of` its "deviates", or of its "tails": the probability beyond it, away from 0.
    """
    if "shared" not in noise.layouts:
        noise.layouts["shared"] = _shared_tables(noise)
    shared, table_of_draw = noise.layouts["shared"]
    if of not in noise.layouts:
        noise.layouts[of] = _cubics(shared, of_tails=of == "tails")
    return noise.layouts[of], table_of_draw


def _shared_tables(noise: TabulatedLink) -> tuple[TabulatedLink, np.ndarray]:
    tables = noise.table
    typical = np.median(tables[:, 0], axis=0)
    root = np.sqrt(len(tables))
    central = ndtr(noise.inverse(typical[_CENTRAL_KNOTS])[0]) / (_CLOSE_PROBABILITY * root)
    far = np.arcsinh(noise.inverse(typical[_FAR_KNOTS])[0] / 8) * 8 / (_CLOSE_DEVIATE * root)
    keys = np.round(np.c_[central, far])
    _, table_of_draw, sizes = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    order = np.argsort(table_of_draw.ravel(), kind="stable")
    means = np.add.reduceat(tables[order], np.cumsum(sizes) - sizes) / sizes[:, None, None]
    return TabulatedLink(means), table_of_draw.ravel().astype(np.int32)


def _cubics(shared: TabulatedLink, *, of_tails: bool) -> np.ndarray:
    """Hermite's cubics between the edges of the cells. `deviates.h` has the cells."""
    cell = np.arange(N_NOISE_CELLS + 1)
    edges: Floats = (2.0 ** (cell // 16) * (1 + cell % 16 / 16) - 1) / 4
    cubics = np.empty((len(shared.table), 2, N_NOISE_CELLS, 4), np.float32)
    for side, sign in enumerate((1, -1)):
        values, slopes = shared.inverse(sign * edges)
        if of_tails:
            # Smaller ones would be slow to compute with in float32.
            slopes = -sign * slopes * np.exp(normal_logpdf(values)) * (np.abs(values) < 10)
            values = ndtr(-sign * values.clip(-10, 10))
        rise = np.diff(values)
        first, second = (
            sign * np.diff(edges) * np.asarray(slopes)[:, ends] for ends in (np.s_[:-1], np.s_[1:])
        )
        powers = (values[:, :-1], first, 3 * rise - 2 * first - second, first + second - 2 * rise)
        cubics[:, side] = np.stack(powers, axis=-1)
    return cubics
