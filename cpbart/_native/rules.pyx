"""Split rules: their prior, and proposals that look at the residuals first.

An ordered variable has one rule for each cut in its span. With missing values it has two for
each cut, and one more that parts the missing from the rest. All are equally likely. A set
variable sends one level left with probability 1/2, and otherwise tosses a coin for each level.
"""

from libc.math cimport INFINITY, exp, fabs, fmax, fmin, ldexp, log, log1p, sqrt
from libc.string cimport memset

from cpbart._native.buffers cimport bit_source, uniform
from cpbart._native.cpu cimport Routing, kernels

import numpy as np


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

    cdef void fill_histogram(self, const NodeRows *node_rows, Span span) noexcept nogil:
        cdef Routing rows
        cdef int n_bins = self.bins.top[span.variable] + 1, k
        cdef Totals whole = Totals(0, 0)
        rows.bins = &self.bins.codes[span.variable, 0]
        rows.source[0] = node_rows.leaves[0]
        rows.source[1] = node_rows.leaves[1]
        kernels().histogram(&rows, node_rows.offsets, node_rows.labels, node_rows.residuals,
                            node_rows.weights, self.bins.n_padded, n_bins, self.by_bin)
        if self.noise_precision != 1:
            for k in range(n_bins):
                self.by_bin[k].sum *= self.noise_precision
                self.by_bin[k].weight *= self.noise_precision
        if self.bins.is_set[span.variable]:
            span.low = 1
            span.high = n_bins - 1
        # A running total, two bins at a time, which halves its chain of dependent additions.
        for k in range(span.low, span.high, 2):
            self.left[k - span.low] = plus(whole, self.by_bin[k])
            whole = plus(whole, plus(self.by_bin[k], self.by_bin[k + 1]))
            self.left[k + 1 - span.low] = whole
        if span.low <= span.high and (span.high - span.low) % 2 == 0:
            whole = plus(whole, self.by_bin[span.high])
            self.left[span.high - span.low] = whole
        self.whole = plus(whole, self.by_bin[0])
        self.span = span

    cdef bint weigh_rules(self, const NodeRows *node_rows, Span span) noexcept nogil:
        """Prepare informed proposals for this variable. False if there can be none."""
        cdef int n_cuts = max(span.high - span.low, 0), k
        if self.bins.is_set[span.variable]:
            self.fill_histogram(node_rows, span)
            return self.weigh_levels()
        self.n_rules = self.count_rules(span)
        if self.n_rules == 0:
            return False
        self.fill_histogram(node_rows, span)
        if self.n_rules > n_cuts:
            for k in range(n_cuts):
                self.left[n_cuts + k] = plus(self.left[k], self.by_bin[0])
            self.left[2 * n_cuts] = self.by_bin[0]
        self.log_mean_evidence = kernels().weigh_cuts(
            self.left, self.n_rules, self.whole, self.prior_precision, self.min_weight,
            self.shares, &self.total_share
        ) - log(self.n_rules)
        return self.log_mean_evidence > -INFINITY

    cdef bint weigh_levels(self) noexcept nogil:
        """Sets are too many to sum over, so each level leans the way that its residuals do."""
        cdef int n_bins = self.bins.top[self.span.variable] + 1, level
        cdef double mean, excess, chi_square = 1, half_gap
        if self.whole.weight <= 0:
            return False
        mean = self.whole.sum / self.whole.weight
        for level in range(n_bins):
            if self.by_bin[level].weight > 0:
                excess = self.by_bin[level].sum - mean * self.by_bin[level].weight
                chi_square += excess * excess / self.by_bin[level].weight - 1
        half_gap = sqrt(fmax(chi_square, 1) / self.whole.weight)
        for level in range(n_bins):
            excess = self.by_bin[level].sum - mean * self.by_bin[level].weight
            self.right_probability[level] = 1 / (1 + exp(fmin(fmax(-2 * half_gap * excess, -6), 6)))
        return True

    cdef void draw_informed(self, Rule *rule) noexcept nogil:
        cdef int variable = self.span.variable, k, chosen = 0
        cdef double rest
        cdef bint flip
        if self.bins.is_set[variable]:
            blank_rule(rule, variable, True)
            flip = uniform(self.bits) < 0.5
            for k in range(not self.bins.has_missing[variable], self.bins.top[variable] + 1):
                if (uniform(self.bits) < self.right_probability[k]) == flip:
                    add_level(rule, k)
            return
        rest = self.total_share * uniform(self.bits)
        for k in range(self.n_rules):
            if self.shares[k] > 0:
                chosen = k
                rest -= self.shares[k]
                if rest <= 0:
                    break
        self.numbered_rule(self.span, chosen, rule)

    cdef void redraw_levels(self, const NodeRows *node_rows, Span span, Rule *rule) noexcept nogil:
        """Send each level left or right by its likelihood under the two leaf values."""
        cdef double gap = node_rows.offsets[1] - node_rows.offsets[0]
        cdef double middle = node_rows.offsets[0] + 0.5 * gap, log_odds
        cdef int variable = span.variable, level
        self.fill_histogram(node_rows, span)
        blank_rule(rule, variable, True)
        for level in range(not self.bins.has_missing[variable], self.bins.top[variable] + 1):
            log_odds = gap * (self.by_bin[level].sum - middle * self.by_bin[level].weight)
            if uniform(self.bits) * (1 + exp(fmin(log_odds, 700))) < 1:
                add_level(rule, level)

    cdef double log_importance(self, const Rule *rule) noexcept nogil:
        """The rule's prior times its evidence, over its probability of being proposed.

        For a cut that is the mean evidence of all cuts, whichever was drawn.
        """
        if not rule.is_set:
            return self.log_mean_evidence
        cdef int variable = self.span.variable, level
        cdef double straight = 0, flipped = 0, probability
        cdef Totals left, right
        self.side_totals(rule, &left, &right)
        for level in range(not self.bins.has_missing[variable], self.bins.top[variable] + 1):
            probability = self.right_probability[level]
            if has_level(rule, level):
                probability = 1 - probability
            straight += log(probability)
            flipped += log1p(-probability)
        probability = fmax(straight, flipped) + log(0.5 + 0.5 * exp(-fabs(straight - flipped)))
        return (
            self.log_prior(self.span, rule)
            + log_split_evidence(left, right, self.prior_precision)
            - probability
        )

    cdef void side_totals(self, const Rule *rule, Totals *left, Totals *right) noexcept nogil:
        """How the rule parts the last histogram."""
        cdef Totals sides[2]
        cdef int k, side
        sides[0] = sides[1] = Totals(0, 0)
        if rule.is_set:
            for k in range(self.bins.top[rule.variable] + 1):
                side = not has_level(rule, k)
                sides[side] = plus(sides[side], self.by_bin[k])
        else:
            if rule.high > 0:
                sides[0] = self.left[rule.high - self.span.low]
            for k in range(max(rule.high + 1, self.span.low), self.span.high + 1):
                sides[1] = plus(sides[1], self.by_bin[k])
            sides[rule.low] = plus(sides[rule.low], self.by_bin[0])
        left[0] = sides[0]
        right[0] = sides[1]

    cdef void send_unseen_missing(self, Rule *rule, bint left) noexcept nogil:
        """Give a side to missing values in a column that has none to learn from."""
        if self.bins.has_missing[rule.variable]:
            return
        if rule.is_set:
            rule.levels[0] |= left
        else:
            rule.low = not left
