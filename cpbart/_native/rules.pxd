from libc.stdint cimport uint8_t
from numpy.random cimport bitgen_t

from cpbart._native.bins cimport Bins
from cpbart._native.cpu cimport MAX_BINS, Rule, Totals

cimport cython


# A variable at a node, and the bins low..high that the node's ancestors leave to it.
cdef struct Span:
    int variable, low, high

# The rows of a leaf or of two sibling leaves, with what their tree fits added back.
cdef struct NodeRows:
    const uint8_t *labels
    const float *residuals
    const float *weights
    uint8_t leaves[2]
    float offsets[2]


@cython.final
cdef class Splitter:
    cdef Bins bins
    cdef object bit_generator
    cdef object lock  # the generator's, which a sweep holds while it draws
    cdef bitgen_t *bits
    cdef double[::1] cumulative
    cdef bint even_odds
    cdef double noise_precision, prior_precision, min_weight

    # What `weigh_rules` last found.
    cdef Span span
    cdef Totals whole
    cdef Totals by_bin[MAX_BINS]
    cdef Totals left[2 * MAX_BINS]
    cdef float shares[2 * MAX_BINS]
    cdef float total_share
    cdef double right_probability[MAX_BINS]
    cdef int n_rules
    cdef double log_mean_evidence

    cdef int draw_variable(self) noexcept nogil
    cdef int count_rules(self, Span span) noexcept nogil
    cdef void numbered_rule(self, Span span, int number, Rule *rule) noexcept nogil
    cdef bint draw_from_prior(self, Span span, Rule *rule) noexcept nogil
    cdef double log_prior(self, Span span, const Rule *rule) noexcept nogil
    cdef void fill_histogram(self, const NodeRows *node_rows, Span span) noexcept nogil
    cdef bint weigh_rules(self, const NodeRows *node_rows, Span span) noexcept nogil
    cdef bint weigh_levels(self) noexcept nogil
    cdef void draw_informed(self, Rule *rule) noexcept nogil
    cdef void redraw_levels(self, const NodeRows *node_rows, Span span, Rule *rule) noexcept nogil
    cdef double log_importance(self, const Rule *rule) noexcept nogil
    cdef void side_totals(self, const Rule *rule, Totals *left, Totals *right) noexcept nogil
    cdef void send_unseen_missing(self, Rule *rule, bint left) noexcept nogil


cdef inline Totals plus(Totals a, Totals b) noexcept nogil:
    return Totals(a.sum + b.sum, a.weight + b.weight)


cdef double log_split_evidence(Totals left, Totals right, double prior_precision) noexcept nogil
