from numpy.random cimport bitgen_t

from cpbart._native.bins cimport Bins
from cpbart._native.cpu cimport MAX_BINS, Cuts, NodeRows, Rule, Totals

cimport cython


# A variable at a node, and the bins low..high that the node's ancestors leave to it.
cdef struct Span:
    int variable, low, high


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
    cdef object memory_of_cuts
    cdef Cuts *cuts  # of an ordered variable
    cdef Totals by_level[MAX_BINS]  # of a set variable, like the next
    cdef double right_probability[MAX_BINS]
    cdef double log_mean_evidence

    cdef int draw_variable(self) noexcept nogil
    cdef int count_rules(self, Span span) noexcept nogil
    cdef void numbered_rule(self, Span span, int number, Rule *rule) noexcept nogil
    cdef bint draw_from_prior(self, Span span, Rule *rule) noexcept nogil
    cdef double log_prior(self, Span span, const Rule *rule) noexcept nogil
    cdef void look_at(self, NodeRows *node_rows, Span span) noexcept nogil
    cdef void sum_by_level(self, const NodeRows *node_rows) noexcept nogil
    cdef bint weigh_rules(self, NodeRows *node_rows, Span span) noexcept nogil
    cdef bint weigh_levels(self) noexcept nogil
    cdef void draw_informed(self, Rule *rule, Totals *sides) noexcept nogil
    cdef void redraw_levels(self, NodeRows *node_rows, Span span, Rule *rule,
                            Totals *sides) noexcept nogil
    cdef double log_importance(self, const Rule *rule) noexcept nogil
    cdef void part_levels(self, const Rule *rule, Totals *sides) noexcept nogil
    cdef void send_unseen_missing(self, Rule *rule, bint left) noexcept nogil


cdef inline Totals plus(Totals a, Totals b) noexcept nogil:
    return Totals(a.sum + b.sum, a.weight + b.weight)


cdef double log_split_evidence(Totals left, Totals right, double prior_precision) noexcept nogil
