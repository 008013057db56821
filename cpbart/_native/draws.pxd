from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, uint8_t, uint32_t
from libc.string cimport memcpy

from cpbart._native.cpu cimport Routing, Rule, kernels


cdef enum:
    GROW = 0
    PRUNE = 1
    CHANGE = 2

# What happened to a tree, in terms of leaf labels alone. A prune ignores `rule`.
cdef struct Move:
    int32_t tree
    uint8_t kind, left, right, unused
    Rule rule


cdef inline int second_leaf(const Move *move) noexcept nogil:
    """With `move.left`, the leaves whose rows the move parts or joins."""
    return move.left if move.kind == GROW else move.right


cdef inline void relabel(
    const Move *move, const uint8_t *bins, uint8_t *labels, Py_ssize_t n_rows, int n_leaves
) noexcept nogil:
    """Apply a move to the leaf indices of a tree that had `n_leaves` before it."""
    cdef Routing routing
    cdef ptrdiff_t n_right[2]
    n_right[0] = n_right[1] = 0
    if move.kind == PRUNE:
        kernels().merge(labels, move.left, move.right, n_leaves - 1, n_rows)
        return
    routing.bins = bins
    routing.rule = &move.rule
    routing.source[0] = move.left
    routing.source[1] = second_leaf(move)
    routing.second_left = move.left
    routing.right[0] = routing.right[1] = move.right
    kernels().route(&routing, labels, labels, n_rows, n_right)


cdef inline void shorten(float *values, Py_ssize_t n) noexcept nogil:
    """Round to 16 significant bits, so that a saved number needs three bytes and not four.

    That errs by a relative 2e-5 at most, far below the spread of any posterior that float32 holds.
    """
    cdef uint32_t bits
    cdef Py_ssize_t k
    for k in range(n):
        memcpy(&bits, values + k, sizeof(bits))
        bits = (bits + 0x80u) & 0xFFFFFF00u
        memcpy(values + k, &bits, sizeof(bits))
