"""Split rules: their prior, and proposals that look at the residuals first.

An ordered variable has one rule for each cut in its span. With missing values it has two for
each cut, and one more that parts the missing from the rest. All are equally likely. A set
variable sends one level left with probability 1/2, and otherwise tosses a coin for each level.
"""

from libc.math cimport INFINITY, exp, fabs, fmax, fmin, ldexp, log, log1p, sqrt
from libc.string cimport memset

from cpbart._native.buffers cimport bit_source, uniform
from cpbart._native.cpu cimport kernels

import numpy as np

from cpbart._native.bins import aligned


cdef inline bint has_level(const Rule *rule, int level) noexcept nogil:
    return (rule.levels[level >> 3] >> (level & 7)) & 1


cdef inline void add_level(Rule *rule, int level) noexcept nogil:
    rule.levels[level >> 3] |= 1 << (level & 7)


cdef inline void blank_rule(Rule *rule, int variable, bint is_set) noexcept nogil:
    memset(rule, 0, sizeof(Rule))
    rule.variable = variable
    rule.is_set = is_set


cdef double log_split_evidence(Totals left, Totals right, double prior_precision) noexcept nogil:
    """log B for normal leaves: two against one, their values integrated out.

    A leaf whose rows have total precision W and weighted residual sum S has, up to a constant,
    the log marginal likelihood  S² / (2 (W + 1/c)) − log(c W + 1) / 2.
    """
    cdef double a = left.weight + prior_precision
    cdef double b = right.weight + prior_precision
    cdef double whole = a + b - prior_precision
    cdef double total = left.sum + right.sum
    return 0.5 * (
        left.sum * left.sum / a + right.sum * right.sum / b - total * total / whole
        + log(whole * prior_precision / (a * b))
    )


cdef class Splitter:
    """Draws the rule of a split: from its prior, or in the light of a node's rows."""

    def __cinit__(self, Bins bins not None, bit_generator):
        self.bins = bins
        self.bit_generator = bit_generator
        self.lock = bit_generator.lock
        self.bits = bit_source(bit_generator)
        self.memory_of_cuts = aligned(sizeof(Cuts), np.uint8)
        cdef unsigned char[::1] memory = self.memory_of_cuts
        self.cuts = <Cuts *>&memory[0]
        self.set_odds(bins.splittable())

    def set_odds(self, odds):
        """Choose variables in proportion to these."""
        odds = np.array(odds, float)
        if odds.shape != (self.bins.n_columns,) or not (odds >= 0).all() or odds.sum() == np.inf:
            raise ValueError(f"odds must be {self.bins.n_columns} finite numbers, none negative.")
        self.even_odds = odds.min() == odds.max()
        self.cumulative = np.cumsum(odds if odds.any() else odds + 1)

    cdef int draw_variable(self) noexcept nogil:
        cdef int low = 0, high = self.bins.n_columns - 1, middle
        cdef double u = uniform(self.bits)
        if self.even_odds:
            return <int>(u * (high + 1))
        u *= self.cumulative[high]
        while low < high:
            middle = (low + high) // 2
            if self.cumulative[middle] < u:
                low = middle + 1
            else:
                high = middle
        return low

    cdef int count_rules(self, Span span) noexcept nogil:
        cdef int n_cuts = max(span.high - span.low, 0)
        return 2 * n_cuts + 1 if self.bins.has_missing[span.variable] else n_cuts

    cdef void numbered_rule(self, Span span, int number, Rule *rule) noexcept nogil:
        """First the cuts with the missing on the right, then on the left, then alone."""
        cdef int n_cuts = max(span.high - span.low, 0)
        blank_rule(rule, span.variable, False)
        if number < n_cuts:
            rule.low = 1
            rule.high = span.low + number
        elif number < 2 * n_cuts:
            rule.high = span.low + number - n_cuts

    cdef bint draw_from_prior(self, Span span, Rule *rule) noexcept nogil:
        """False if the node has no rule for this variable."""
        cdef int first = not self.bins.has_missing[span.variable]
        cdef int top = self.bins.top[span.variable], level, n_rules
        if not self.bins.is_set[span.variable]:
            n_rules = self.count_rules(span)
            self.numbered_rule(span, <int>(uniform(self.bits) * n_rules), rule)
            return n_rules > 0
        blank_rule(rule, span.variable, True)
        if uniform(self.bits) < 0.5:
            add_level(rule, first + <int>(uniform(self.bits) * (top + 1 - first)))
        else:
            for level in range(first, top + 1):
                rule.levels[level >> 3] |= (uniform(self.bits) < 0.5) << (level & 7)
        return True

    cdef double log_prior(self, Span span, const Rule *rule) noexcept nogil:
        """Given the variable."""
        if not rule.is_set:
            return -log(self.count_rules(span))
        cdef int first = not self.bins.has_missing[span.variable]
        cdef int n_levels = self.bins.top[span.variable] + 1 - first, n_left = 0, level
        for level in range(first, first + n_levels):
            n_left += has_level(rule, level)
        return log(ldexp(0.5, -n_levels) + (0.5 / n_levels if n_left == 1 else 0))

    cdef void look_at(self, NodeRows *node_rows, Span span) noexcept nogil:
        node_rows.n_rows = self.bins.n_padded
        node_rows.n_bins = self.bins.top[span.variable] + 1
        node_rows.bins = &self.bins.codes[span.variable, 0]
        self.span = span

    cdef void sum_by_level(self, const NodeRows *node_rows) noexcept nogil:
        cdef int level
        kernels().histogram(node_rows, self.by_level)
        for level in range(node_rows.n_bins):
            self.by_level[level].sum *= self.noise_precision
            self.by_level[level].weight *= self.noise_precision

    cdef bint weigh_rules(self, NodeRows *node_rows, Span span) noexcept nogil:
        """Prepare informed proposals for this variable. False if there can be none."""
        self.look_at(node_rows, span)
        if self.bins.is_set[span.variable]:
            self.sum_by_level(node_rows)
            return self.weigh_levels()
        cdef int n_rules = self.count_rules(span)
        if n_rules == 0:
            return False
        self.cuts.low = span.low
        self.cuts.high = span.high
        self.cuts.has_missing = self.bins.has_missing[span.variable]
        self.cuts.noise_precision = self.noise_precision
        self.cuts.prior_precision = self.prior_precision
        self.cuts.min_weight = self.min_weight
        self.log_mean_evidence = kernels().weigh_cuts(node_rows, self.cuts) - log(n_rules)
        return self.log_mean_evidence > -INFINITY

    cdef bint weigh_levels(self) noexcept nogil:
        """Sets are too many to sum over, so each level leans the way that its residuals do."""
        cdef int n_bins = self.bins.top[self.span.variable] + 1, level
        cdef double mean, excess, chi_square = 1, half_gap
        cdef Totals whole = Totals(0, 0)
        for level in range(n_bins):
            whole = plus(whole, self.by_level[level])
        if whole.weight <= 0:
            return False
        mean = whole.sum / whole.weight
        for level in range(n_bins):
            if self.by_level[level].weight > 0:
                excess = self.by_level[level].sum - mean * self.by_level[level].weight
                chi_square += excess * excess / self.by_level[level].weight - 1
        half_gap = sqrt(fmax(chi_square, 1) / whole.weight)
        for level in range(n_bins):
            excess = self.by_level[level].sum - mean * self.by_level[level].weight
            self.right_probability[level] = 1 / (1 + exp(fmin(fmax(-2 * half_gap * excess, -6), 6)))
        return True

    cdef void draw_informed(self, Rule *rule, Totals *sides) noexcept nogil:
        """Also gives the totals of the rule's two sides."""
        cdef int variable = self.span.variable, k
        cdef bint flip
        blank_rule(rule, variable, self.bins.is_set[variable])
        if rule.is_set:
            flip = uniform(self.bits) < 0.5
            for k in range(not self.bins.has_missing[variable], self.bins.top[variable] + 1):
                if (uniform(self.bits) < self.right_probability[k]) == flip:
                    add_level(rule, k)
            self.part_levels(rule, sides)
        else:
            k = kernels().draw_cut(self.cuts, uniform(self.bits), sides)
            rule.low = k < MAX_BINS
            rule.high = k % MAX_BINS

    cdef void redraw_levels(self, NodeRows *node_rows, Span span, Rule *rule,
                            Totals *sides) noexcept nogil:
        """Send each level left or right by its likelihood under the two leaf values."""
        cdef double gap = node_rows.offsets[1] - node_rows.offsets[0]
        cdef double middle = node_rows.offsets[0] + 0.5 * gap, log_odds
        cdef int variable = span.variable, level
        self.look_at(node_rows, span)
        self.sum_by_level(node_rows)
        blank_rule(rule, variable, True)
        for level in range(not self.bins.has_missing[variable], self.bins.top[variable] + 1):
            log_odds = gap * (self.by_level[level].sum - middle * self.by_level[level].weight)
            if uniform(self.bits) * (1 + exp(fmin(log_odds, 700))) < 1:
                add_level(rule, level)
        self.part_levels(rule, sides)

    cdef double log_importance(self, const Rule *rule) noexcept nogil:
        """The rule's prior times its evidence, over its probability of being proposed.

        For a cut that is the mean evidence of all cuts, whichever was drawn.
        """
        if not rule.is_set:
            return self.log_mean_evidence
        cdef int variable = self.span.variable, level
        cdef double straight = 0, flipped = 0, probability
        cdef Totals sides[2]
        self.part_levels(rule, sides)
        for level in range(not self.bins.has_missing[variable], self.bins.top[variable] + 1):
            probability = self.right_probability[level]
            if has_level(rule, level):
                probability = 1 - probability
            straight += log(probability)
            flipped += log1p(-probability)
        probability = fmax(straight, flipped) + log(0.5 + 0.5 * exp(-fabs(straight - flipped)))
        return (
            self.log_prior(self.span, rule)
            + log_split_evidence(sides[0], sides[1], self.prior_precision)
            - probability
        )

    cdef void part_levels(self, const Rule *rule, Totals *sides) noexcept nogil:
        """How a set parts the last histogram."""
        cdef int level, side
        sides[0] = sides[1] = Totals(0, 0)
        for level in range(self.bins.top[rule.variable] + 1):
            side = not has_level(rule, level)
            sides[side] = plus(sides[side], self.by_level[level])

    cdef void send_unseen_missing(self, Rule *rule, bint left) noexcept nogil:
        """Give a side to missing values in a column that has none to learn from."""
        if self.bins.has_missing[rule.variable]:
            return
        if rule.is_set:
            rule.levels[0] |= left
        else:
            rule.low = not left
