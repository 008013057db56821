"""Each row's response as a table in its normal score, for a marginal that depends on the row.

One table for all the rows is made once, and can afford thousands of knots. These are made at every
call, so they cover only the scores at which the row is predicted, and bend between their knots.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cpbart._response.table import BODY, MAX_VALUE
from cpbart._response.transport import SCORE_REACH, score_of_tails
from cpbart._utils.types import Floats, Mask, Positions
from cpbart.marginals import GLM
from cpbart.marginals._negative_binomial import NegativeBinomial

if TYPE_CHECKING:  # a transport makes its tables
    from cpbart._response.row_transport import RowTransport

_FAR = 1000.0  # a score past every knot
# The first knots are at every so many edges of the cells: a quarter of a standard deviation apart
# in the middle. The next two are shares of the stretch between two of those.
_FIRST_STEP = 8
_TOLERANCE = 2e-4  # of its area; the mean then errs by under 1e-4 standard deviations
_WIDE_ATOM = 0.1  # narrower steps are smoothed over, which moves the CRPS by under 1e-4
_MIN_WIDTH = 1e-7  # what is left between two atoms is rounding
_MAX_HALVINGS = 40
_SMOOTH_STEP = 4
# Counts get a knot for every second edge, from exact quantiles at every 32nd.
_COUNT_STEP, _ANCHOR_STEP = 2, 32


class Knots(NamedTuple):
    """In the order of their rows, and then of their scores. A jump has two with one score."""

    rows: Positions
    z: Floats
    y: Floats


class RowTables:
    """It answers as a `ResponseTable` does, with a value for each row. Past its knots it is flat.

    A piece that starts at z₀ is  y = y₀ + slope t + bend t²,  where t = z − z₀.
    """

    def __init__(self, knots: Knots, middles: Floats, centre: Floats, ends: Floats) -> None:
        """The integrals start near the scores `middles`. The values are relative to `centre`."""
        self.centre = centre  # (row,)
        self.ends = ends  # (side, row): the scores at which the marginal's ppf gives out
        counts = np.bincount(knots.rows, minlength=len(centre))
        first = np.cumsum(counts) - counts
        # By (row, knot). A short row repeats its last knot, and each has one more far to each side.
        taken = first[:, None] + np.arange(-1, counts.max() + 1).clip(0, counts[:, None] - 1)
        z = np.maximum.accumulate(knots.z[taken].clip(-_FAR / 2, _FAR / 2), axis=1)
        y = np.maximum.accumulate(knots.y[taken] - centre[:, None], axis=1)
        z[:, 0], z[:, -1] = -_FAR, _FAR
        self.lowest, self.highest = y[:, 0], y[:, -1]
        self._shifts = 4 * _FAR * np.arange(len(z))[:, None]  # so that one search serves all rows
        self._keys = (z[:, :-1] + self._shifts).ravel()

        widths = np.diff(z)
        chords = np.divide(np.diff(y), widths, out=np.zeros(widths.shape), where=widths > 0)
        bends = _bends(widths, chords)
        # Each piece is written from its end that is nearer the middle, and the integrals run
        # outwards from there, so that a heavy tail does not swamp the rest.
        is_below = z[:, 1:] <= middles[:, None]
        is_below[:, 0] = True
        steps = np.where(is_below, -widths, widths)
        self._z = np.where(is_below, z[:, 1:], z[:, :-1])
        self._powers = np.where(is_below, y[:, 1:], y[:, :-1]), chords - bends * steps, bends
        self._steps, self._is_below = steps, is_below
        self._starts: dict[int, Floats] = {}

    @np.errstate(over="ignore", invalid="ignore")
    def _start_of(self, order: int) -> Floats:
        """The integral of y, or of its square, at the start of each piece."""
        if order not in self._starts:
            areas = _integral(order, self._steps, *self._powers)
            below = np.where(self._is_below, areas, 0)[:, :0:-1].cumsum(axis=1)[:, ::-1]
            above = np.where(self._is_below, 0, areas)[:, :-1].cumsum(axis=1)
            self._starts[order] = np.pad(below, ((0, 0), (0, 1))) + np.pad(above, ((0, 0), (1, 0)))
        return self._starts[order]

    def integrals(self, z: Floats, squares: bool = False) -> list[Floats]:
        """The response at `z`, its integral, and perhaps that of its square, by (row, score)."""
        piece = np.searchsorted(self._keys, z.clip(1 - _FAR, _FAR - 1) + self._shifts) - 1
        t = z - self._z.take(piece)
        start, slope, bend = (own.take(piece) for own in self._powers)
        return [start + t * (slope + t * bend)] + [
            self._start_of(order).take(piece) + _integral(order, t, start, slope, bend)
            for order in range(1, 2 + squares)
        ]


def _integral(order: int, t: Floats, a: Floats, b: Floats, c: Floats) -> Floats:
    """Of (a + b t + c t²) to the power `order`, from 0."""
    b, c = b * t, c * t * t
    if order == 1:
        return t * (a + b / 2 + c / 3)
    return t * (a * (a + b + 2 * c / 3) + b * (b / 3 + c / 2) + c * c / 5)


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def _bends(widths: Floats, chords: Floats) -> Floats:
    """The harmonic mean of the second differences at a piece's ends, as in van Leer's limiter.

    It is 0 where they disagree in sign, as at a kink or a jump, and never lets a piece fall.
    """
    second = np.diff(chords) / (widths[:, :-1] + widths[:, 1:])
    second = np.where((chords[:, :-1] > 0) & (chords[:, 1:] > 0), second, 0)
    left, right = second[:, :-1], second[:, 1:]
    inner = np.where(np.sign(left) * np.sign(right) > 0, 2 / (1 / left + 1 / right), 0)
    limit = np.where(widths > 0, chords / widths, 0)
    return np.pad(inner, ((0, 0), (1, 1))).clip(-limit, limit)


def row_tables(transport: "RowTransport", scores: Floats, *, is_coarse: bool) -> RowTables:
    """`scores` are the edges of each row's cells, by (row, edge). A mean `is_coarse`."""
    middles = scores[:, scores.shape[1] // 2]
    scores = scores.clip(*transport.reach)
    ends = np.repeat(np.array(transport.reach)[:, None], len(scores), axis=1)
    dist = transport.distribution
    if isinstance(dist, NegativeBinomial):
        knots = _count_knots(transport, dist, scores[:, :: 1 + is_coarse])
        return RowTables(knots, middles, np.floor(dist.mu), ends)
    # A GLM's other families are smooth, so their knots need no checking.
    is_smooth = isinstance(transport.marginal, GLM) and transport.shifts is None
    z = scores[:, :: _SMOOTH_STEP if is_smooth else _FIRST_STEP]
    y = transport.response(z.T, may_fail=np.abs(z.T) > BODY).T
    is_sound = np.abs(y) < MAX_VALUE
    if not is_sound.any(axis=1).all():
        raise ValueError("The marginal's ppf is not finite at the scores of some row's prediction.")
    for side, extreme in enumerate((np.nanmin, np.nanmax)):
        last = extreme(np.where(is_sound, z, np.nan), axis=1)
        ends[side] = np.where(is_sound[:, -side], ends[side], last)
    knots = Knots(np.nonzero(is_sound)[0], z[is_sound], y[is_sound])
    knots = knots if is_smooth else _refined(transport, knots)
    return RowTables(knots, middles, transport.medians, ends)


class _Gaps(NamedTuple):
    """Stretches of scores between two knots, in the order of their rows."""

    rows: Positions
    start: Floats
    end: Floats
    first: Floats  # the responses at the two ends
    last: Floats
    span: Floats  # the width and the rise of the first stretch that it is a part of
    rise: Floats

    def where(self, chosen: Mask | Positions) -> "_Gaps":
        return _Gaps._make(own[chosen] for own in self)


def _refined(transport: "RowTransport", first: Knots) -> Knots:
    """Halve each stretch until a line through its ends nearly meets its middle.

    An atom gets a knot at each end of its scores, so that its jumps need no search.
    """
    rows, z, y = first
    low, high = _atoms(transport, first)
    found = [(rows, low, y), (rows, high, y)]
    gaps = _Gaps(rows[1:], high[:-1], low[1:], y[:-1], y[1:], np.diff(z), np.diff(y))
    gaps = gaps.where(np.diff(rows) == 0)
    for _ in range(_MAX_HALVINGS):
        gaps = gaps.where((gaps.end - gaps.start > _MIN_WIDTH) & (gaps.first < gaps.last))
        if not gaps.rows.size:
            break
        z = (gaps.start + gaps.end) / 2
        (y,) = transport.at_pairs(gaps.rows, z, _responses)
        y = np.fmin(np.fmax(y, gaps.first), gaps.last)
        low, high = (
            end.clip(gaps.start, gaps.end) for end in _atoms(transport, Knots(gaps.rows, z, y))
        )
        found += [(gaps.rows, low, y), (gaps.rows[low < high], high[low < high], y[low < high])]
        # The line reaches y at some score. Times the rise, its distance from y's own is an area.
        rise = gaps.last - gaps.first
        on_line = gaps.start + (y - gaps.first) / rise * (gaps.end - gaps.start)
        miss = np.abs(on_line - on_line.clip(low, high)) * (rise / gaps.rise)
        is_rough = (miss > _TOLERANCE * gaps.span) | (high - low > _WIDE_ATOM * gaps.span)
        is_rough &= rise > 16 * np.spacing(np.abs(y))
        halves = gaps._replace(end=low, last=y), gaps._replace(start=high, first=y)
        gaps = _Gaps(
            *(np.stack(pair, axis=1)[is_rough].ravel() for pair in zip(*halves, strict=True))
        )
    rows, z, y = (np.concatenate(own) for own in zip(*found, strict=True))
    order = np.lexsort((z, y, rows))
    rows, z, y = rows[order], z[order], y[order]
    is_new = np.r_[True, (np.diff(rows) != 0) | (z[1:] != z[:-1]) | (y[1:] != y[:-1])]
    return Knots(rows[is_new], z[is_new], y[is_new])


def _responses(transport: "RowTransport", z: Floats) -> list[Floats]:
    return [transport.response(z, may_fail=np.abs(z) > BODY)]


def _atoms(transport: "RowTransport", knots: Knots) -> tuple[Floats, Floats]:
    """The scores that share each knot's response."""

    def ends(own: "RowTransport", y: Floats) -> list[Floats]:
        scores = own.scores(y)
        return [scores.low, scores.high]

    low, high = knots.z.copy(), knots.z.copy()
    if transport.may_have_atoms:
        is_atom = transport.at_pairs(knots.rows, knots.y, lambda own, y: [own.mass(y)])[0] > 0
        if is_atom.any():
            low[is_atom], high[is_atom] = transport.at_pairs(
                knots.rows[is_atom], knots.y[is_atom], ends
            )
    return np.minimum(low, knots.z).clip(-_FAR, _FAR), np.maximum(high, knots.z).clip(-_FAR, _FAR)


def _count_knots(transport: "RowTransport", dist: NegativeBinomial, scores: Floats) -> Knots:
    """From the cdf at chosen counts, which is far cheaper than quantiles at chosen scores.

    The response steps from k to k + 1 at the score of F(k). Where the counts are so many that some
    are skipped, a curve passes through the middles of the steps.
    """
    anchors = np.log1p(transport.response(scores[:, ::_ANCHOR_STEP].T).T)
    shares = np.arange(0, _ANCHOR_STEP, _COUNT_STEP) / _ANCHOR_STEP
    between = anchors[:, :-1, None] + np.diff(anchors)[:, :, None] * shares
    counts = np.rint(np.expm1(np.c_[between.reshape(len(scores), -1), anchors[:, -1]]))
    is_new = np.diff(counts, prepend=-1) > 0
    rows, k = np.nonzero(is_new)[0], counts[is_new]
    z = transport.shifted(
        score_of_tails(*NegativeBinomial(dist.mu[rows], dist.theta[rows]).tails(k))
    )
    is_step = (np.diff(k) == 1) | (np.diff(rows) != 0)  # and so is each end of a row
    y = k[:, None] + 0.5 + np.c_[np.r_[True, is_step], np.r_[is_step, True]] * [-0.5, 0.5]
    is_kept = np.c_[np.ones(len(k), bool), y[:, 0] < y[:, 1]]
    twice = np.nonzero(is_kept)[0]
    return Knots(rows[twice], z[twice].clip(-SCORE_REACH - 1, SCORE_REACH + 1), y[is_kept])
