"""The response as a broken line in the score, for the ramps of a learnt link."""

import warnings
from contextlib import suppress

import numpy as np
from scipy import stats

from cpbart._response.modes import MAX_SMALL_MODE, empty_stretches, spread_ranks
from cpbart._response.transport import NormalScores, Transport
from cpbart._utils.types import Floats
from cpbart.marginals._resolve import as_fitted

_MAX_RAMPS = 12
_N_QUANTILES = 100
_MAX_CORNERS = 1000
_MAX_ROWS = 5000  # in which to look for empty stretches
_WIDTH_OF_NORMAL = 2.56  # its middle 80%, in standard deviations
_MIN_JUMP = 5
_FAR_SCORE = 4.0  # past any atom at 0, so that an atom there is a count
_MAX_JUMP = 30
_TOLERANCE = 0.004  # of a segment's rise


def corners_of(
    transport: Transport, scores: NormalScores, weights: Floats | None, *, is_stiff: bool
) -> tuple[Floats, Floats, Floats, Floats]:
    """The fields of `Ramps`: the corners' scores and responses, the cuts, and the jumps.

    A stiff link has one stretch, and so is a weighted sum of z and y.
    """
    # A marginal that depends on the row lends its typical row's responses. But one row's counts
    # step where the others' do not, so a smooth response with their kind of tail stands in.
    if transport.depends_on_row and transport.mass(transport.response(np.array([_FAR_SCORE]))):
        transport = Transport(as_fitted(stats.expon()), transport.n_rows)
    typical = scores.typical().clip(-8, 8)
    size = len(typical) if weights is None else weights.sum()

    def quantiles(count: int) -> Floats:
        levels = np.linspace(0, 1, count + 1)
        found = np.quantile(typical, levels, weights=weights, method="inverted_cdf")
        return np.unique(np.round(found, 6))

    cuts = quantiles(1 if is_stiff else int(np.clip(np.sqrt(size) / 2.5, 1, _MAX_RAMPS)))
    if len(cuts) == 1:
        cuts = cuts + np.array([-1.0, 1.0])
    tail = np.r_[np.arange(0.25, 4, 0.25), np.arange(4, 28, 1.0)]
    jumps = _jumps(transport, typical)
    inner = np.r_[cuts, quantiles(_N_QUANTILES), jumps[:, :2].ravel()]
    z = np.unique(np.r_[cuts[0] - tail, inner, cuts[-1] + tail])
    y = _responses(transport, z)

    # Where the response jumps from atom to atom, the line through the atoms will do.
    if 2 * np.mean(transport.mass(np.unique(y[(cuts[0] <= z) & (z <= cuts[-1])])) > 0) < 1:
        z, y = _refined(transport, z, y, cuts[0] - 1, cuts[-1] + 1)
    return z, y, cuts, jumps


def _jumps(transport: Transport, scores: Floats) -> Floats:
    """For each empty stretch before a small mode: its ends' scores, and its scaled width."""
    z = np.sort(scores)[spread_ranks(len(scores), _MAX_ROWS)]
    y = _responses(transport, z)
    ends = np.round(z, 6)
    jumps = []
    for cut, mode_width in empty_stretches(y):
        width = (y[cut + 1] - y[cut]) / (mode_width / _WIDTH_OF_NORMAL)
        n_beyond = min(cut + 1, len(z) - cut - 1)
        is_small = n_beyond <= min(MAX_SMALL_MODE, len(scores) / 10)
        if is_small and width > _MIN_JUMP and ends[cut] < ends[cut + 1]:
            jumps.append([ends[cut], ends[cut + 1], min(width, _MAX_JUMP)])
    return np.reshape(jumps, (-1, 3))


def _responses(transport: Transport, z: Floats) -> Floats:
    """Rising, and flat where the marginal's ppf gives out."""
    y = np.full(len(z), np.nan)
    is_central = np.abs(z) <= 5
    y[is_central] = transport.response(z[is_central])
    with (
        warnings.catch_warnings(action="ignore"),
        suppress(ArithmeticError, RuntimeError, ValueError),
    ):
        y[~is_central] = transport.response(z[~is_central], may_fail=True)
    is_sound = np.abs(y) < 1e152
    return np.maximum.accumulate(np.interp(z, z[is_sound], y[is_sound]))


def _refined(
    transport: Transport, z: Floats, y: Floats, first: float, last: float
) -> tuple[Floats, Floats]:
    """Halve each segment between two scores until it is nearly straight."""
    pending = np.flatnonzero((z[:-1] >= first) & (z[1:] <= last))
    while pending.size and len(z) + pending.size < _MAX_CORNERS:
        left = y[pending]
        right = y[pending + 1]
        middles = (z[pending] + z[pending + 1]) / 2
        values = np.fmin(np.fmax(transport.response(middles, may_fail=True), left), right)
        is_bent = np.abs(values - (left + right) / 2) > _TOLERANCE * (right - left)
        is_bent &= z[pending + 1] - z[pending] > 1e-6
        pending = pending[is_bent]
        z = np.insert(z, pending + 1, middles[is_bent])
        y = np.insert(y, pending + 1, values[is_bent])
        halves = pending + np.arange(len(pending))
        pending = np.sort(np.r_[halves, halves + 1])
    return z, y
