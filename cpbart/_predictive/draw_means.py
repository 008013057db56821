"""Each draw's own mean, by the cells of `moments.py`.

A row has thousands of draws, so its response is first averaged over the steps of a grid in which no
cell needs a search. Where the draws share a learnt link, the grid is of the pseudo-response.
"""

from functools import cache

import numpy as np

from cpbart._native import curves
from cpbart._noise.link import BrokenLineLink
from cpbart._predictive.components import Components
from cpbart._predictive.mixture import Mixture
from cpbart._predictive.moments import cell_edges, cell_probabilities
from cpbart._response.transport import Transport
from cpbart._utils.types import Floats

_USUAL, _ACROSS_VALLEYS = cell_edges(6, 64), cell_edges(6.5, 1024)
# The grid's unit, in standard deviations of the narrowest draw. Its steps then blur the response
# by a variance of under 1e-4 of that draw's.
_UNIT = 4.0
_N_TABLE_EDGES = 257  # as many as the tables of `moments.py` are made for
_grid = cache(curves.widening_grid)


def draw_means(mixture: Mixture, transport: Transport, limits: Floats | None = None) -> Floats:
    """Of y, or of min(y, limit) with one limit a row. By (draw, row)."""
    means = np.concatenate([_means(part, transport, limits).T for part in mixture.equal_parts])
    return means if limits is None else np.minimum(means, limits)


def _means(part: Components, transport: Transport, limits: Floats | None) -> Floats:
    """By (row, draw)."""
    edges = _ACROSS_VALLEYS if part.is_uneven else _USUAL
    probabilities = cell_probabilities(edges), cell_probabilities(edges[::2])
    inner = part.past_learnt_link
    lowest, highest = inner.draw_scores(edges[0]).min(0), inner.draw_scores(edges[-1]).max(0)
    centres = np.median(inner.draw_scores(0.0), axis=0)
    units = _UNIT * inner.noise_sds().min(axis=0).clip(5e-10)
    n_octaves = np.log2(1 + np.maximum(highest - centres, centres - lowest) / units).astype(int) + 1
    limit_scores = None if limits is None else transport.scores(limits).high

    means = np.empty(part.location.shape[::-1])
    for row, points in enumerate(inner.draw_scores_by_row(edges)):
        grid = _grid(n_octaves[row])
        z = (centres[row] + units[row] * grid).clip(lowest[row], highest[row])
        z = part.link.inverse(z)[0] if isinstance(part.link, BrokenLineLink) else z
        table = transport.take([row]).table_over(z[None, :: len(z) // (_N_TABLE_EDGES - 1)])
        y, integral = (own[0] for own in table.integrals(z[None]))
        if limits is not None and limit_scores is not None:
            # Past the limit's score, the integral of the response goes on at the limit.
            at = np.clip(limit_scores[row], z[0], z[-1])
            limit = np.clip(limits[row] - table.centre, table.lowest, table.highest)
            past = table.integrals(np.array([[at]]))[1][0] + limit * (z - at)
            y, integral = np.minimum(y, limit), np.where(z > at, past, integral)
        widths = np.diff(z)
        heights = np.where(widths > 1e-9, np.diff(integral) / np.maximum(widths, 1e-9), y[1:])
        own = curves.draw_means(points, centres[row], units[row], grid, heights, *probabilities)
        means[row] = table.centre + own.clip(table.lowest, table.highest)
    return means
