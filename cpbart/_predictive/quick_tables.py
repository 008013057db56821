"""The draws' tables of links and noise, laid out for the float32 kernel that finds quantiles."""

import numpy as np
from scipy.special import ndtr

from cpbart._native.quantiles import N_NOISE_CELLS
from cpbart._noise.link import TabulatedLink
from cpbart._utils.types import Floats

# Draws share a table of noise if theirs differ by less than this, times the root of their number:
# in probability near the centre, and in the deviate far out. Those errors average out.
_CLOSE_PROBABILITY, _CLOSE_DEVIATE = 8e-6, 4e-4
_CENTRAL_KNOTS, _FAR_KNOTS = [48, 58, 70, 80], [8, 120]


def links_by_knot(link: TabulatedLink) -> np.ndarray:
    """By (knot, value or slope, draw), so that one score reads neighbouring draws."""
    if "by knot" not in link.layouts:
        link.layouts["by knot"] = np.ascontiguousarray(link.table.transpose(2, 1, 0), np.float32)
    return link.layouts["by knot"]


def noise_cubics(noise: TabulatedLink) -> tuple[np.ndarray, np.ndarray]:
    """The deviate as a cubic of the noise, by (table, sign, cell, power); and each draw's table."""
    if "cubics" not in noise.layouts:
        shared, table_of_draw = _shared_tables(noise)
        noise.layouts["cubics"] = (_cubics(shared), table_of_draw)
    return noise.layouts["cubics"]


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


def _cubics(shared: TabulatedLink) -> np.ndarray:
    """Hermite's cubics between the edges of the cells. `deviates.h` has the cells."""
    cell = np.arange(N_NOISE_CELLS + 1)
    edges: Floats = (2.0 ** (cell // 16) * (1 + cell % 16 / 16) - 1) / 4
    cubics = np.empty((len(shared.table), 2, N_NOISE_CELLS, 4), np.float32)
    for side, sign in enumerate((1, -1)):
        deviates, slopes = shared.inverse(sign * edges)
        rise = np.diff(deviates)
        first, second = (
            sign * np.diff(edges) * np.asarray(slopes)[:, ends] for ends in (np.s_[:-1], np.s_[1:])
        )
        powers = (deviates[:, :-1], first, 3 * rise - 2 * first - second, first + second - 2 * rise)
        cubics[:, side] = np.stack(powers, axis=-1)
    return cubics
