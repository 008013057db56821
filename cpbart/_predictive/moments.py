"""Means, variances and the CRPS, as sums over cells of each row's quantiles.

Within a cell the response is averaged exactly over the score, jumps and all. What is left is an
error of second order in the cells' width, which a second sum over double cells takes away.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from cpbart._native.loops import KNOT_SCORES
from cpbart._predictive.mixture import Mixture
from cpbart._response.row_tables import RowTables
from cpbart._response.table import ResponseTable
from cpbart._response.transport import Transport
from cpbart._utils.types import Floats


def cell_edges(reach: float, n_cells: int) -> Floats:
    """The edges of cells from −reach to reach, narrowest in the middle."""
    end = np.arcsinh(reach / 2)
    return 2 * np.sinh(np.linspace(-end, end, n_cells + 1))


def cell_probabilities(edges: Floats) -> Floats:
    """The outermost cells take the tails beyond them."""
    tails = ndtr(-np.abs(edges))
    tails[[0, -1]] = 0
    return np.abs(np.diff(tails))


_USUAL = cell_edges(6.5, 256)
_AT_AN_ATOM = cell_edges(6.5, 1024)
_DEEP = cell_edges(36, 2048)
# Between two modes of the noise the quantiles all but jump, which leaves an error of first order.
_ACROSS_VALLEYS = cell_edges(6.5, 4096)
_TABLE_REACH = KNOT_SCORES[-1]
# An integral has converged if the outermost cells hold less than this share of it.
_EDGE_SHARE = 1e-4


@dataclass(frozen=True)
class Cells:
    """Arrays by (row, edge)."""

    deviates: Floats
    scores: Floats
    integrals: list[Floats]
    table: ResponseTable | RowTables  # which gave them

    def doubled(self) -> "Cells":
        integrals = [own[:, ::2] for own in self.integrals]
        return Cells(self.deviates[::2], self.scores[:, ::2], integrals, self.table)

    @cached_property
    def probabilities(self) -> Floats:
        return cell_probabilities(self.deviates)

    def average(self, integral: Floats, fallback: Floats) -> Floats:
        """By cell; `fallback` holds the integrand at the edges, for a cell with no width."""
        widths = np.diff(self.scores)
        return np.where(
            widths > 1e-9, np.diff(integral) / np.maximum(widths, 1e-9), fallback[:, 1:]
        )

    @cached_property
    def means(self) -> Floats:
        y = self.integrals[0]
        return self.average(self.integrals[1], y).clip(y[:, :-1], y[:, 1:])


Integrand = Callable[[Cells], Floats]  # each cell's part of an integral


def _mean_parts(cells: Cells) -> Floats:
    return cells.probabilities * cells.means


def _variance_parts(cells: Cells) -> Floats:
    squares = cells.means**2
    within = cells.average(cells.integrals[2], cells.integrals[0] ** 2) - squares
    between = (cells.means - _mean_parts(cells).sum(axis=1, keepdims=True)) ** 2
    # Far from the centre the difference is rounding; the extrapolation then stands in for it.
    return cells.probabilities * (between + np.where(within > 1e-9 * squares, within, 0))


def _extrapolated(integrand: Integrand, cells: Cells) -> tuple[Floats, Floats]:
    """Richardson's extrapolation of the sum, and the cells' own parts of it."""
    parts = integrand(cells)
    return (4 * parts.sum(axis=1) - integrand(cells.doubled()).sum(axis=1)) / 3, parts


def _no_heavier_than_the_marginal(deviates: Floats, scores: Floats) -> Floats:
    """Past the end of their tables, links go on in straight lines, whose slopes may be at odds.

    The marginal is the average of the rows' distributions, so out there a row's score cannot in
    truth rise faster than its deviate.
    """
    first, last = np.flatnonzero(np.abs(deviates) <= _TABLE_REACH)[[0, -1]]
    floor = scores[:, [first]] + np.minimum(deviates - deviates[first], 0)
    ceiling = scores[:, [last]] + np.maximum(deviates - deviates[last], 0)
    return scores.clip(floor, ceiling)


class Moments:
    """An integral that diverges comes back as inf, or as NaN if it does so both ways."""

    def __init__(self, mixture: Mixture, transport: Transport, edges: Floats = _USUAL) -> None:
        self._mixture = mixture
        self._transport = transport
        has_valleys = any(part.is_uneven for part in mixture.parts)
        self._usual = _ACROSS_VALLEYS if has_valleys else edges

    def _cells(
        self, deviates: Floats, squares: bool, *, row: int | None = None, is_coarse: bool = False
    ) -> Cells:
        mixture, transport = self._mixture, self._transport
        if row is not None:
            mixture, transport = mixture.of_rows([row]), transport.take([row])
        by_row = np.tile(deviates, (mixture.n_rows, 1))
        if is_coarse:  # a mean, which takes the parts one at a time
            (part,) = mixture.parts
            scores = part.coarse_quantile_scores(by_row)
        else:
            scores = mixture.quantile_scores(by_row)
        if deviates[-1] > _TABLE_REACH:
            scores = _no_heavier_than_the_marginal(deviates, scores)
        table = transport.table_over(scores, is_coarse=is_coarse)
        return Cells(deviates, scores, table.integrals(scores, squares), table)

    def _unsettled(self, cells: Cells, parts: Floats) -> np.ndarray:
        """By (side, row): whether the end of the cells or of the table still matters."""
        sizes = np.abs(parts)
        lowest, highest = np.reshape(cells.table.ends, (2, -1, 1))
        outer = np.abs(cells.deviates) > cells.deviates[-1] - 0.5
        lower = (outer & (cells.deviates < 0) | (cells.scores < lowest + 0.5))[:, :-1]
        upper = (outer & (cells.deviates > 0) | (cells.scores > highest - 0.5))[:, 1:]
        edges = np.array([np.where(side, sizes, 0).sum(axis=1) for side in (lower, upper)])
        matters = ~(edges <= _EDGE_SHARE * sizes.sum(axis=1)) | np.isinf(edges)
        # A side that runs away would dwarf the other, which is then judged by its own half.
        halves = np.array([half.sum(axis=1) for half in np.array_split(sizes, 2, axis=1)])
        return matters | matters.any(axis=0) & (edges > _EDGE_SHARE * halves)

    @np.errstate(over="ignore", invalid="ignore")
    def _integrate(
        self, cells: Cells, integrand_of: Callable[..., Integrand], order: float
    ) -> tuple[Floats, np.ndarray]:
        """The integral, and by (side, row) whether it diverges."""
        total, parts = _extrapolated(integrand_of(slice(None)), cells)
        unsettled = self._unsettled(cells, parts)
        for row in np.flatnonzero(unsettled.any(axis=0)).tolist():
            deep = self._cells(_DEEP, order == 2, row=row)
            (total[row],), parts = _extrapolated(integrand_of([row]), deep)
            unsettled[:, row] = self._unsettled(deep, parts)[:, 0]
            if unsettled[:, row].any():
                unsettled[:, row] &= (
                    np.array(self._transport.take([row]).tail_indices) < 1.5 * order
                )
        return total, unsettled

    def mean(self) -> Floats:
        if len(self._mixture.parts) > 1:
            means = [
                Moments(Mixture([part]), self._transport).mean() for part in self._mixture.parts
            ]
            with np.errstate(invalid="ignore"):
                return np.sum(np.array(self._mixture.shares)[:, None] * means, axis=0)
        cells = self._cells(self._usual, False, is_coarse=True)
        total, (down, up) = self._integrate(cells, lambda _: _mean_parts, 1)
        total = np.maximum(np.minimum(total, cells.table.highest), cells.table.lowest)
        return np.select(
            [down & up, down, up], [np.nan, -np.inf, np.inf], cells.table.centre + total
        )

    def restricted_mean(self, limits: Floats, scores: Floats) -> Floats:
        """The mean of min(y, limit). The limits and their scores go by (set, row)."""
        cells = self._cells(self._usual, False)
        result = np.empty(limits.shape)
        for k in range(len(limits)):
            limit = (limits[k] - cells.table.centre).clip(cells.table.lowest, cells.table.highest)
            at = scores[k].clip(cells.scores[:, 0], cells.scores[:, -1])[:, None]
            # Past the limit's score, the integral of the response goes on at the limit.
            past = cells.table.integrals(at)[1] + limit[:, None] * (cells.scores - at)
            y, integral = cells.integrals
            capped = [np.minimum(y, limit[:, None]), np.where(cells.scores > at, past, integral)]
            result[k] = _extrapolated(_mean_parts, replace(cells, integrals=capped))[0]
        return np.minimum(cells.table.centre + result, limits)

    def var(self) -> Floats:
        cells = self._cells(self._usual, True)
        total, diverges = self._integrate(cells, lambda _: _variance_parts, 2)
        return np.where(diverges.any(axis=0), np.inf, np.maximum(total, 0))

    def crps(self, y: Floats, scores: Floats) -> Floats:
        """Twice the integral of the pinball loss. The arguments go by (set, row)."""
        cells = self._cells(self._usual, False)
        result = self._crps(cells, y, scores)
        # A row that is nearly sure of an atom has a small CRPS, nearly all from one jump's cell.
        first, last = np.searchsorted(cells.deviates, [-0.5, 0.5])
        rows = np.flatnonzero(cells.integrals[0][:, first] == cells.integrals[0][:, last])
        if rows.size and self._usual is _USUAL:
            own = Moments(self._mixture.of_rows(rows), self._transport.take(rows), _AT_AN_ATOM)
            result[:, rows] = own.crps(y[:, rows], scores[:, rows])
        return result

    def _crps(self, cells: Cells, y: Floats, scores: Floats) -> Floats:
        result = np.full(y.shape, np.inf)
        for k in range(len(y)):
            finite = np.isfinite(y[k])
            observed = np.where(finite, y[k] - cells.table.centre, 0)[:, None]

            def integrand_of(
                rows: slice, observed: Floats = observed, at: Floats = scores[k]
            ) -> Integrand:
                return lambda cells: self._crps_parts(cells, observed[rows], at[rows, None])

            total, diverges = self._integrate(cells, integrand_of, 0.5)
            result[k] = np.where(finite & ~diverges.any(axis=0), np.maximum(total, 0), np.inf)
        return result

    def _crps_parts(self, cells: Cells, observed: Floats, at: Floats) -> Floats:
        """2 ((1 − α) (q − y)₊ + α (y − q)₊) over each cell. `at` is the score of y."""
        z = cells.scores
        y = cells.integrals[0]
        at = at.clip(z[:, :1], z[:, -1:])
        start = cells.table.integrals(at)[1]
        rising = np.where(z > at, cells.integrals[1] - start - observed * (z - at), 0)
        gap = cells.means - observed
        crossed = (z[:, :-1] < at) & (at < z[:, 1:])
        over = np.where(
            crossed, cells.average(rising, np.maximum(y - observed, 0)), np.maximum(gap, 0)
        )
        below = ndtr(cells.deviates)
        above = ndtr(-cells.deviates)
        losses = (above[:-1] + above[1:]) * over + (below[:-1] + below[1:]) * (over - gap)
        return cells.probabilities * losses
