cimport cython
from libc.stdint cimport uint8_t
from numpy.random cimport bitgen_t

from cpbart._native.bins cimport Bins
from cpbart._native.cpu cimport LABEL_SLOTS, MAX_LEAVES, NodeRows, Pass, Routing, Totals
from cpbart._native.draws cimport Move
from cpbart._native.nodes cimport Tree
from cpbart._native.rules cimport Span, Splitter


cdef struct Proposal:
    Move move
    int node
    bint possible, informed, redraws
    double log_ratio  # the Metropolis-Hastings ratio, but for the Bayes factors
    Totals sides[2]  # of the node's rows, left and right, as the move would part them


@cython.final
cdef class Nodes:
    cdef readonly int n_trees
    cdef object memory
    cdef Tree *trees


@cython.final
cdef class LeafIndex:
    cdef Bins bins
    cdef uint8_t[:, ::1] labels  # (tree, padded row)


cdef class Forest:
    cdef readonly Nodes nodes
    cdef readonly LeafIndex leaf_index
    cdef readonly Splitter splitter
    cdef public long long n_sweeps
    cdef Bins bins
    cdef bitgen_t *bits
    cdef int min_rows
    cdef double informed_share
    cdef double log_grow_odds[MAX_LEAVES]
    cdef long long[:, ::1] move_counts  # (kind of move, proposed or accepted)

    cdef float[::1] residuals, weights
    cdef uint8_t[::1] cell_labels
    cdef double noise_precision
    cdef Pass rows
    cdef float change[LABEL_SLOTS]
    cdef double sums[LABEL_SLOTS]
    cdef double weight_sums[LABEL_SLOTS]
    cdef Totals totals[MAX_LEAVES + 2]

    cdef uint8_t[::1] accepted_bytes
    cdef int n_accepted

    cdef double log_evidence(self, Totals left, Totals right) noexcept nogil
    cdef void draw_values(self, int n_leaves, float *values) noexcept nogil

    cdef void update_trees(self) noexcept nogil

    # Final, so that the compiler can inline them.
    @cython.final
    cdef void propose(self, int index, Proposal *proposal) noexcept nogil

    @cython.final
    cdef bint propose_grow(self, const Tree *tree, Proposal *proposal) noexcept nogil

    @cython.final
    cdef bint propose_prune(self, const Tree *tree, Proposal *proposal) noexcept nogil

    @cython.final
    cdef bint propose_change(self, const Tree *tree, Proposal *proposal) noexcept nogil

    @cython.final
    cdef bint pick_twig(self, const Tree *tree, Proposal *proposal) noexcept nogil

    @cython.final
    cdef bint propose_rule(self, const Tree *tree, Proposal *proposal) noexcept nogil

    @cython.final
    cdef Span span(self, const Tree *tree, int node, int variable) noexcept nogil

    @cython.final
    cdef void part_rows(self, const Tree *tree, const Move *move, Routing *out) noexcept nogil

    @cython.final
    cdef void sum_by_leaf(self, const Tree *tree, Proposal *proposal) noexcept nogil

    @cython.final
    cdef bint accepts(self, const Tree *tree, Proposal *proposal) noexcept nogil

    @cython.final
    cdef bint accepts_informed(self, const Tree *tree, Proposal *proposal,
                               double threshold) noexcept nogil

    @cython.final
    cdef bint redraws_rule(self, NodeRows *node_rows, Span span, const Tree *tree,
                           Proposal *proposal, double threshold) noexcept nogil

    @cython.final
    cdef bint apply_move(self, Tree *tree, Proposal *proposal) noexcept nogil

    @cython.final
    cdef void draw_leaves(self, Tree *tree) noexcept nogil
