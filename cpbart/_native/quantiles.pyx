"""Inverts a mixture's cdf, through a curve of Φ⁻¹(cdf) against the score for each row.

The curve is nearly straight, so a few knots give any number of quantiles. A piece is halved until
a cubic through its ends predicts its middle. Where the knots lie depends on the row alone: the
levels only decide which of them are worked out, so quantiles from separate calls agree.

Each part of a pooled mixture has a curve of its own, against its learnt link if it has one. Their
weighted sum is then solved by Newton's method, with no further sum over the draws.

A mean needs the whole curve, which heavy tails bend. So a *guide* is drawn from a few of the draws,
and the curve of all the draws is taken against the guide's height. That one is straight but for the
Monte Carlo error of the few, and meets the same tolerance with far fewer knots.
"""

cimport cython
from libc.math cimport INFINITY, M_PI, M_SQRT1_2, erfc, exp, fabs, log, sqrt
from libc.stdint cimport int32_t
from libc.stdlib cimport free, malloc

from cpbart._native.cpu cimport TABLE_KNOTS, NOISE_CELLS, UNEVEN_KNOTS, RowMixture, kernels
from cpbart._native.lines cimport along_line

import numpy as np

N_NOISE_CELLS = NOISE_CELLS

# Of the prediction for the middle. The middle then becomes a knot, which divides the error by 16.
cdef double TOLERANCE = 1e-4
# A mean averages the errors of all the pieces, whose signs differ, so its curve may be coarser.
cdef double COARSE_TOLERANCE = 6e-4
cdef double MAX_DEVIATE = 37
cdef double GUIDED_SPREAD = 1.4  # so that two strides reach the last cell of a mean

cdef enum:
    MAX_PIECES = 8192
    MAX_STRIDES = 160
    MAX_HALVINGS = 36

cdef struct Knot:
    double x, y, slope

cdef struct Piece:
    Knot start, end
    int children  # the position of the first of two, or 0 before it is halved
    int halvings_left

cdef struct Curve:
    RowMixture mixture
    double weight
    bint is_coarse
    double spread  # of the row's mixture, roughly
    Knot centre
    int n_strides[2]  # taken from the centre, downwards and upwards
    int strides[2][MAX_STRIDES]
    int n_pieces, last_found
    Piece *pieces
    # The learnt link from a score to x, as a broken line; none if x is the score.
    Py_ssize_t n_corners
    const double *scores
    const double *values
    Curve *guide  # whose height is this one's x; or NULL


cdef Knot knot_at(const Curve *curve, double x) noexcept nogil:
    cdef double out[2]
    cdef Knot guided = knot_of_height(curve.guide, x) if curve.guide else Knot(x, x, 1)
    kernels().mixture_deviate(&curve.mixture, guided.x, out)
    return Knot(x, out[0], min(out[1] / max(guided.slope, 1e-100), 1e100))


cdef int add_piece(Curve *curve, Knot start, Knot end, int halvings_left) noexcept nogil:
    cdef Piece *piece = &curve.pieces[curve.n_pieces]
    piece.start = start
    piece.end = end
    piece.children = 0
    piece.halvings_left = halvings_left
    curve.n_pieces += 1
    return curve.n_pieces - 1


cdef void take_stride(Curve *curve, int side) noexcept nogil:
    """One more piece outwards, longer than the last."""
    cdef int n_taken = curve.n_strides[side]
    cdef Knot inner = curve.centre
    cdef double length = 1.4 * curve.spread
    cdef const Piece *last
    if n_taken:
        last = &curve.pieces[curve.strides[side][n_taken - 1]]
        inner = last.end if side else last.start
        length = (2.5 if curve.is_coarse else 1.5) * (last.end.x - last.start.x)
    cdef Knot outer = knot_at(curve, inner.x + length if side else inner.x - length)
    if side:
        outer.y = max(outer.y, inner.y)
        curve.strides[side][n_taken] = add_piece(curve, inner, outer, MAX_HALVINGS)
    else:
        outer.y = min(outer.y, inner.y)
        curve.strides[side][n_taken] = add_piece(curve, outer, inner, MAX_HALVINGS)
    curve.n_strides[side] += 1


cdef void halve(Curve *curve, Piece *piece) noexcept nogil:
    cdef Knot start = piece.start
    cdef Knot end = piece.end
    cdef double width = end.x - start.x
    cdef double rise = end.y - start.y
    cdef Knot middle = knot_at(curve, start.x + width / 2)
    # What the cubic through the two ends says of the middle: its height and its slope.
    cdef double height = start.y + rise / 2 + width * (start.slope - end.slope) / 8
    cdef double slope = 1.5 * rise - width * (start.slope + end.slope) / 4
    cdef double miss = fabs(middle.y - height) + fabs(width * middle.slope - slope) / 8
    # Far out, an error in the deviate is a much smaller error in probability.
    cdef double nearest = max(start.y, -end.y, 0)
    cdef double tolerance = COARSE_TOLERANCE if curve.is_coarse else TOLERANCE
    cdef bint is_rough = miss > tolerance * exp(min(nearest * nearest / 4, 5))
    cdef int left = piece.halvings_left - 1 if is_rough and nearest < MAX_DEVIATE else 0
    middle.y = min(max(middle.y, start.y), end.y)
    piece.children = add_piece(curve, start, middle, left)
    add_piece(curve, middle, end, left)


cdef inline bint is_before(double point, const Knot *knot, bint by_height) noexcept nogil:
    return point < (knot.y if by_height else knot.x)


cdef const Piece *find(Curve *curve, double point, bint by_height) noexcept nogil:
    """The finished piece that holds this x, or this height."""
    cdef Piece *piece = &curve.pieces[curve.last_found]
    if curve.n_pieces and not is_before(point, &piece.start, by_height):
        if is_before(point, &piece.end, by_height):
            return piece
    cdef int side = not is_before(point, &curve.centre, by_height)
    cdef int stride
    for stride in range(MAX_STRIDES):
        if stride == curve.n_strides[side]:
            take_stride(curve, side)
        piece = &curve.pieces[curve.strides[side][stride]]
        if is_before(point, &piece.end if side else &piece.start, by_height) == side:
            break
    while piece.halvings_left:
        if not piece.children:
            if curve.n_pieces > MAX_PIECES - 2 * MAX_STRIDES - 2:
                break
            halve(curve, piece)
        piece = &curve.pieces[piece.children]
        piece += not is_before(point, &piece.end, by_height)
    curve.last_found = piece - curve.pieces
    return piece


cdef inline (double, double, double) cubic_of(const Piece *piece) noexcept nogil:
    """From (0, 0) to (1, 1), the terms in t, t² and t³. Slopes of at most 3 keep it rising."""
    cdef double unit = (piece.end.x - piece.start.x) / max(piece.end.y - piece.start.y, 1e-100)
    cdef double first = min(piece.start.slope * unit, 3)
    cdef double second = min(piece.end.slope * unit, 3)
    return first, 3 - 2 * first - second, first + second - 2


cdef Knot knot_of_height(Curve *curve, double deviate) noexcept nogil:
    cdef const Piece *piece = find(curve, deviate, True)
    cdef double linear, square, cube, miss
    linear, square, cube = cubic_of(piece)
    cdef double goal = (deviate - piece.start.y) / max(piece.end.y - piece.start.y, 1e-100)
    goal = min(max(goal, 0), 1)
    cdef double t = goal
    cdef double low = 0
    cdef double high = 1
    for _ in range(60):
        miss = t * (linear + t * (square + t * cube)) - goal
        if fabs(miss) < (1e-7 if curve.is_coarse else 1e-13):
            break
        if miss > 0:
            high = t
        else:
            low = t
        t -= miss / (linear + t * (2 * square + 3 * t * cube))
        if not low < t < high:
            t = 0.5 * (low + high)
    cdef double width = piece.end.x - piece.start.x
    cdef double slope = (piece.end.y - piece.start.y) * (linear + t * (2 * square + 3 * t * cube))
    return Knot(piece.start.x + t * width, deviate, slope / width)


cdef double score_at(Curve *curve, double deviate) noexcept nogil:
    cdef double x = knot_of_height(curve, deviate).x, unused
    if curve.guide:
        x = knot_of_height(curve.guide, x).x
    if not curve.n_corners:
        return x
    return along_line(curve.values, curve.scores, curve.n_corners, x, &unused)


cdef double deviate_at(Curve *curve, double score, double *slope) noexcept nogil:
    cdef double x = score
    slope[0] = 1
    if curve.n_corners:
        x = along_line(curve.scores, curve.values, curve.n_corners, score, slope)
    cdef const Piece *piece = find(curve, min(max(x, -1e12), 1e12), False)
    cdef double linear, square, cube
    linear, square, cube = cubic_of(piece)
    cdef double width = piece.end.x - piece.start.x
    cdef double rise = piece.end.y - piece.start.y
    cdef double t = min(max((x - piece.start.x) / width, 0), 1)
    slope[0] *= rise / width * (linear + t * (2 * square + 3 * t * cube))
    return piece.start.y + rise * t * (linear + t * (square + t * cube))


cdef double pooled_score(Curve *curves, int n_curves, double deviate) noexcept nogil:
    """Solves  log Σ weight Φ(∓deviate_k(z)) = log Φ(∓deviate), in the smaller tail."""
    cdef double score = score_at(curves, deviate)
    if n_curves == 1:
        return score
    cdef double sign = 1 if deviate < 0 else -1
    cdef double goal = erfc(-sign * deviate * M_SQRT1_2)
    cdef double low = -INFINITY
    cdef double high = INFINITY
    cdef double reach = 0.25
    cdef double tail, density, own, slope, miss, step
    cdef int k
    for attempt in range(200):
        tail = density = 0
        for k in range(n_curves):
            own = deviate_at(&curves[k], score, &slope)
            tail += curves[k].weight * erfc(-sign * own * M_SQRT1_2)
            density += curves[k].weight * exp(-0.5 * own * own) * slope
        miss = sign * log(max(tail, 1e-320) / goal)
        if miss > 0:
            high = score
        else:
            low = score
        step = -miss * tail / (density * sqrt(2 / M_PI))
        if fabs(miss) < 1e-7 or high - low < 1e-14 * (1 + fabs(score)):
            break
        if not 0 < fabs(step) < reach:
            step = -reach if miss > 0 else reach
            reach *= 2
        score += step
        if high - low < INFINITY and (attempt > 12 or not low < score < high):
            score = 0.5 * (low + high)
    return score


@cython.final
cdef class Part:
    """The arrays of one part of a mixture. `kernels.h` describes them, under RowMixture.

    `centres` go by (row, draw), and so do `rates` unless one row of them serves for all. `starts`
    are each row's rough middle and spread. `line` is the learnt link, by (score or value, corner).
    """

    cdef const float[:, ::1] centres, rates
    cdef const float[:, :, ::1] links
    cdef const float[:, :, :, ::1] noises
    cdef const int32_t[::1] noise_of
    cdef const double[:, ::1] starts, line
    cdef const double[:, :, ::1] uneven_links, uneven_noises

    def __cinit__(self, centres, rates, links, noises, noise_of, starts, line,
                  uneven_links=None, uneven_noises=None):
        n_rows, n_draws = centres.shape
        is_sound = (
            n_draws > 0
            and rates.shape in ((1, n_draws), centres.shape)
            and starts.shape == (2, n_rows)
            and np.isfinite(starts).all()
            and (starts[1] > 0).all()
            and (links is None or links.shape == (TABLE_KNOTS, 2, n_draws))
            and (line is None or (len(line) == 2 and line.shape[1] > 1))
        )
        if noises is not None:
            is_sound &= noises.shape[1:] == (2, NOISE_CELLS, 4) and noise_of.shape == (n_draws,)
            is_sound &= 0 <= noise_of.min() and noise_of.max() < len(noises) < 100_000
        for tables in (uneven_links, uneven_noises):
            is_sound &= tables is None or tables.shape == (n_draws, 3, UNEVEN_KNOTS)
        if not is_sound:
            raise ValueError("The arrays of the mixture do not match one another.")
        self.centres = centres
        self.rates = rates
        self.links = links
        self.noises = noises
        self.noise_of = noise_of
        self.starts = starts
        self.line = line
        self.uneven_links = uneven_links
        self.uneven_noises = uneven_noises

    def thinned(self, Py_ssize_t step):
        """With every `step`-th draw."""
        def every(array):
            return None if array is None else np.ascontiguousarray(np.asarray(array)[..., ::step])

        if self.uneven_noises is not None:
            raise ValueError("A mixture of uneven tables has no guide.")
        has_noises = self.noises is not None
        return Part(
            every(self.centres), every(self.rates),
            None if self.links is None else every(self.links),
            np.asarray(self.noises) if has_noises else None,
            every(self.noise_of) if has_noises else None,
            np.asarray(self.starts), None,
        )

    cdef void lend(self, Curve *curve):
        curve.mixture.n_draws = self.centres.shape[1]
        curve.mixture.links = curve.mixture.noises = curve.mixture.tails = NULL
        curve.guide = NULL
        if self.links is not None:
            curve.mixture.links = &self.links[0, 0, 0]
        if self.noises is not None:
            curve.mixture.noises = &self.noises[0, 0, 0, 0]
            curve.mixture.noise_of = &self.noise_of[0]
        curve.mixture.uneven_links = curve.mixture.uneven_noises = NULL
        if self.uneven_links is not None:
            curve.mixture.uneven_links = &self.uneven_links[0, 0, 0]
        if self.uneven_noises is not None:
            curve.mixture.uneven_noises = &self.uneven_noises[0, 0, 0]
        curve.n_corners = 0 if self.line is None else self.line.shape[1]
        if curve.n_corners:
            curve.scores = &self.line[0, 0]
            curve.values = &self.line[1, 0]

    cdef void start_row(self, Curve *curve, Py_ssize_t row) noexcept nogil:
        curve.mixture.centres = &self.centres[row, 0]
        curve.mixture.rates = &self.rates[min(row, self.rates.shape[0] - 1), 0]
        curve.spread = GUIDED_SPREAD if curve.guide else self.starts[1, row]
        curve.centre = knot_at(curve, 0 if curve.guide else self.starts[0, row])
        curve.n_strides[0] = curve.n_strides[1] = curve.n_pieces = curve.last_found = 0


def mixture_quantiles(list parts not None, weights, const double[:, ::1] deviates not None,
                      bint is_coarse=False, Part guide=None,
                      const float[:, :, :, ::1] tails=None):
    """The scores at which the pooled cdf is Φ(deviates), by (row, level).

    The search starts from the first part, so the heaviest should come first. A lone part may have
    a `guide`, and the `tails` of its noises.
    """
    cdef int n_pooled = len(parts)
    if n_pooled != 1 and not (guide is None and tails is None):
        raise ValueError("Only a lone part can have a guide or tails.")
    if guide is not None:
        parts = [*parts, guide]
        weights = [*weights, 0]
    cdef int n_curves = len(parts)
    cdef Py_ssize_t n_rows = deviates.shape[0]
    cdef Py_ssize_t row, level
    cdef int k
    cdef Part part
    cdef double goal
    result = np.empty((n_rows, deviates.shape[1]))
    cdef double[:, ::1] out = result
    cdef Curve *curves = <Curve *>malloc(n_curves * sizeof(Curve))
    cdef Piece *pieces = <Piece *>malloc(n_curves * MAX_PIECES * sizeof(Piece))
    cdef void **lenders = <void **>malloc(n_curves * sizeof(void *))
    try:
        if not (n_curves and curves and pieces and lenders):
            raise MemoryError("There is no room for the curves of the quantiles.")
        for k in range(n_curves):
            part = parts[k]
            if part is None or part.centres.shape[0] != n_rows:
                raise ValueError("Every part must have the rows of the deviates.")
            part.lend(&curves[k])
            if tails is not None:
                if part.noises is None or np.shape(tails) != np.shape(part.noises):
                    raise ValueError("The tails must match the noises.")
                curves[k].mixture.tails = &tails[0, 0, 0, 0]
            curves[k].weight = weights[k]
            curves[k].is_coarse = is_coarse
            curves[k].pieces = pieces + k * MAX_PIECES
            lenders[k] = <void *>part
        if guide is not None:
            curves[0].guide = &curves[1]
        with nogil:
            for row in range(n_rows):
                for k in reversed(range(n_curves)):
                    (<Part>lenders[k]).start_row(&curves[k], row)
                for level in range(deviates.shape[1]):
                    goal = deviates[row, level]
                    if fabs(goal) < INFINITY:
                        goal = min(max(goal, -MAX_DEVIATE), MAX_DEVIATE)
                        out[row, level] = pooled_score(curves, n_pooled, goal)
                    else:
                        out[row, level] = goal
    finally:
        free(curves)
        free(pieces)
        free(lenders)
    return result
