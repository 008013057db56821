"""The kept forests, stored as the moves between them, and their values at new rows.

Predicting replays the moves on the rows' leaf indices, so no row is routed again through a
tree that kept its shape.
"""

from cpbart._native.cpu cimport LABEL_SLOTS, MAX_LEAVES

import numpy as np

from cpbart._native.bins import aligned, padded

MOVE = np.dtype([
    ("tree", "i4"), ("kind", "u1"), ("left", "u1"), ("right", "u1"), ("unused", "u1"),
    ("variable", "i4"), ("is_set", "u1"), ("low", "u1"), ("high", "u1"), ("spare", "u1"),
    ("levels", "u1", 32),
])
assert MOVE.itemsize == sizeof(Move)
LEAF_LIMIT = MAX_LEAVES


def shortened(values):
    """In float32, rounded as the kept leaves are."""
    result = np.array(values, np.float32)
    cdef float[::1] own = result
    if own.shape[0]:
        shorten(&own[0], own.shape[0])
    return result


cdef class ForestDraws:
    """One chain's forests. Every tree starts as one leaf.

    Draw `d` follows `moves[:n_moves[d]]`. `values` holds the leaf values by draw, tree and
    label. The arrays are copied and checked, so that replaying them stays in bounds.
    """

    cdef readonly int n_trees, n_columns
    cdef readonly Py_ssize_t n_draws
    cdef const uint8_t[::1] move_bytes
    cdef const long long[::1] move_ends
    cdef long long[::1] value_ends
    cdef const float[::1] leaf_values

    def __cinit__(self, int n_trees, int n_columns, moves, n_moves, values):
        moves = np.asarray(moves)
        n_moves = np.asarray(n_moves)
        values = np.asarray(values)
        if (moves.dtype, n_moves.dtype, values.dtype) != (MOVE, np.int64, np.float32):
            raise ValueError("The forest's arrays have the wrong types.")
        if (moves.ndim, n_moves.ndim, values.ndim) != (1, 1, 1) or n_trees < 1 or n_columns < 1:
            raise ValueError("The forest's arrays have the wrong shapes.")
        steps = np.diff(n_moves, prepend=0, append=len(moves))
        if (n_moves < 0).any() or (steps < 0).any() or len(n_moves) * <object>n_trees > len(values):
            raise ValueError("The forest's counts of moves do not fit its arrays.")
        if not np.isfinite(values).all():
            raise ValueError("The forest has leaf values that are not finite.")
        self.n_trees = n_trees
        self.n_columns = n_columns
        self.n_draws = len(n_moves)
        self.move_bytes = np.pad(np.ascontiguousarray(moves).view(np.uint8), (0, sizeof(Move)))
        self.move_ends = np.array(n_moves, np.longlong)
        self.leaf_values = np.pad(values, (0, LABEL_SLOTS))
        self.value_ends = np.zeros(self.n_draws + 1, np.longlong)
        self.check_moves()
        if self.value_ends[self.n_draws] != len(values):
            raise ValueError("The forest's leaf values do not match its trees.")

    cdef check_moves(self):
        cdef int32_t[::1] n_leaves = np.ones(self.n_trees, np.int32)
        cdef const Move *moves = <const Move *>&self.move_bytes[0]
        cdef const Move *move
        cdef Py_ssize_t draw, at = 0
        cdef long long total = self.n_trees
        cdef int growth
        for draw in range(self.n_draws):
            while at < self.move_ends[draw]:
                move = &moves[at]
                at += 1
                growth = (move.kind == GROW) - (move.kind == PRUNE)
                if not (
                    0 <= move.tree < self.n_trees
                    and 0 <= move.rule.variable < self.n_columns
                    and move.kind <= CHANGE
                    and move.left < MAX_LEAVES
                    and move.right < MAX_LEAVES
                    and 1 <= n_leaves[move.tree] + growth <= MAX_LEAVES
                ):
                    raise ValueError(f"The forest's move {at - 1} is impossible.")
                n_leaves[move.tree] += growth
                total += growth
            self.value_ends[draw + 1] = self.value_ends[draw] + total

    def arrays(self):
        """Copies of `moves`, `n_moves` and `values`."""
        return (
            np.array(self.move_bytes[:self.move_bytes.shape[0] - sizeof(Move)]).view(MOVE),
            np.array(self.move_ends, np.int64),
            np.array(self.leaf_values[:self.value_ends[self.n_draws]]),
        )

    def __reduce__(self):
        return ForestDraws, (self.n_trees, self.n_columns, *self.arrays())

    def evaluate(self, codes, float[:, ::1] out not None, Py_ssize_t first=0, Py_ssize_t step=1):
        """Write the values at `codes` (column, row) of draws first, first + step, ... to `out`."""
        cdef Py_ssize_t n_rows = out.shape[1]
        cdef Py_ssize_t n_padded = padded(n_rows)
        cdef Py_ssize_t at = 0
        cdef Py_ssize_t k, draw
        if np.shape(codes) != (self.n_columns, n_rows):
            raise ValueError("codes and out do not match the forest.")
        if first < 0 or step < 1 or first + <object>step * (out.shape[0] - 1) >= self.n_draws:
            raise ValueError("out asks for draws that the forest does not have.")
        if n_rows == 0:
            return
        own_codes = aligned((self.n_columns, n_padded), np.uint8)
        own_codes[:, :n_rows] = codes
        cdef const uint8_t[:, ::1] bins = own_codes
        cdef uint8_t[:, ::1] labels = aligned((self.n_trees, n_padded), np.uint8)
        cdef int32_t[::1] n_leaves = np.ones(self.n_trees, np.int32)
        cdef float[::1] total = aligned(n_padded, np.float32)
        cdef const Move *moves = <const Move *>&self.move_bytes[0]
        cdef const Move *move
        with nogil:
            for k in range(out.shape[0]):
                draw = first + k * step
                while at < self.move_ends[draw]:
                    move = &moves[at]
                    at += 1
                    relabel(move, &bins[move.rule.variable, 0], &labels[move.tree, 0], n_padded,
                            n_leaves[move.tree])
                    n_leaves[move.tree] += (move.kind == GROW) - (move.kind == PRUNE)
                kernels().sum_leaves(&labels[0, 0], n_padded,
                                     &self.leaf_values[self.value_ends[draw]], &n_leaves[0],
                                     self.n_trees, &total[0])
                memcpy(&out[k, 0], &total[0], n_rows * sizeof(float))
