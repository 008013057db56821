"""A forest's nodes and leaf-index maps, and the Metropolis-Hastings moves on each tree.

A move takes a tree T to T', with the leaf values integrated out. It is accepted with probability

    min(1, p(T') / p(T) × q(T | T') / q(T' | T) × L(T') / L(T))
           prior ratio    proposal ratio          ratio of marginal likelihoods

Notation: P(d) is the prior probability that a node at depth d splits. T has b leaves and w twigs, a
twig being a node whose children are both leaves. B(rule) is the Bayes factor of a node's rows in
the two leaves of that rule against the same rows in one leaf.

`Forest` knows nothing of what a leaf means: `_native/leaves.pyx` supplies B and the leaf draws.
"""

cimport cython
from libc.math cimport INFINITY, exp, expf, log
from libc.stddef cimport ptrdiff_t
from libc.string cimport memcmp, memcpy

from cpbart._native.buffers cimport uniform
from cpbart._native.cpu cimport PAD_LABEL, Rule, kernels
from cpbart._native.draws cimport CHANGE, GROW, PRUNE, relabel, second_leaf
from cpbart._native.nodes cimport (
    NONE, Node, edit, prefetch_tree, sibling_is_leaf, span_at, start_tree
)
from cpbart._native.rules cimport plus

import numpy as np

from cpbart._native.bins import aligned
from cpbart._native.draws import MOVE, ForestDraws

# Grow and prune are equally likely, so their probabilities cancel. The rest goes to change.
cdef double GROW_PROBABILITY = 0.35
cdef double[MAX_LEAVES + 1] LOG  # of the counts of leaves and twigs
LOG[:] = [log(count) for count in range(MAX_LEAVES + 1)]


cdef inline double partial_sum(const Pass *rows, int label, float value) noexcept nogil:
    """A leaf's sum of residuals as it would be without the leaf's own value."""
    if rows.multiplies:
        return rows.sums[label] * exp(value)
    return rows.sums[label] + rows.weight_sums[label] * value


cdef inline float residual_change(const Pass *rows, float old, float new) noexcept nogil:
    return expf(old - new) if rows.multiplies else old - new


cdef class Nodes:
    """The split rules, leaf values and leaf sizes of every tree."""

    def __cinit__(self, int n_trees, int n_rows):
        self.memory = aligned(n_trees * sizeof(Tree), np.uint8)
        cdef uint8_t[::1] memory = self.memory
        self.trees = <Tree *>&memory[0]
        self.n_trees = n_trees
        for index in range(n_trees):
            start_tree(&self.trees[index], n_rows)

    def n_leaves(self):
        cdef int[::1] counts = np.empty(self.n_trees, np.intc)
        for j in range(self.n_trees):
            counts[j] = self.trees[j].n_leaves
        return np.asarray(counts)

    def count_splits(self, int n_columns):
        """On each column, over all the trees."""
        cdef long long[::1] counts = np.zeros(n_columns, np.longlong)
        cdef const Tree *tree
        cdef int j, label, node, parent
        for j in range(self.n_trees):
            tree = &self.trees[j]
            # Every leaf but the first is the leftmost one below some split's right child.
            for label in range(tree.n_leaves):
                node = tree.node_of[label]
                parent = tree.nodes[node].parent
                while parent != NONE and tree.nodes[parent].left == node:
                    node, parent = parent, tree.nodes[parent].parent
                if parent != NONE and tree.nodes[parent].rule.variable < n_columns:
                    counts[tree.nodes[parent].rule.variable] += 1
        return np.asarray(counts)

    def leaves(self):
        """The values and the sizes of the leaves, by tree and label."""
        cdef Py_ssize_t total = self.n_leaves().sum(), at = 0
        cdef float[::1] values = np.empty(total, np.float32)
        cdef int[::1] sizes = np.empty(total, np.intc)
        cdef int j, label
        for j in range(self.n_trees):
            for label in range(self.trees[j].n_leaves):
                values[at] = self.trees[j].value[label]
                sizes[at] = self.trees[j].size[label]
                at += 1
        return np.asarray(values), np.asarray(sizes)

    def splits(self):
        """The grow moves that build these trees with these labels, parents first."""
        result = np.zeros(self.n_leaves().sum() - self.n_trees + 1, MOVE)
        cdef uint8_t[::1] memory = result.view(np.uint8)
        cdef Move *move = <Move *>&memory[0]
        cdef const Node *nodes
        cdef const Node *node
        cdef uint8_t waiting[2 * MAX_LEAVES]
        cdef int j, n_waiting
        for j in range(self.n_trees):
            nodes = self.trees[j].nodes
            waiting[0] = 0
            n_waiting = 1
            while n_waiting:
                n_waiting -= 1
                node = &nodes[waiting[n_waiting]]
                if node.left != NONE:
                    move.tree = j
                    move.kind = GROW
                    move.rule = node.rule
                    move.left = node.label
                    move.right = nodes[node.right].label
                    move += 1
                    waiting[n_waiting] = node.right
                    waiting[n_waiting + 1] = node.left
                    n_waiting += 2
        return result[:len(result) - 1]


cdef class LeafIndex:
    """For each tree, the label of the leaf that holds each row."""

    def __cinit__(self, int n_trees, Bins bins not None):
        labels = aligned((n_trees, bins.n_padded), np.uint8)
        labels[:, bins.n_rows:] = PAD_LABEL
        self.labels = labels
        self.bins = bins

    def copy(self):
        return np.array(self.labels[:, :self.bins.n_rows])


cdef class Forest:
    """`split_probabilities[d]` is the prior probability that a node at depth `d` splits."""

    def __cinit__(self, Bins bins not None, int n_trees, bit_generator, split_probabilities,
                  int min_rows, double informed_share, *_):
        probabilities = np.zeros(MAX_LEAVES + 1)
        probabilities[:len(split_probabilities)] = split_probabilities
        if n_trees < 1 or min_rows < 1 or not ((probabilities >= 0) & (probabilities < 1)).all():
            raise ValueError("n_trees and min_rows must be positive, and each P(split) below 1.")
        self.bins = bins
        self.min_rows = min_rows
        self.informed_share = informed_share
        self.nodes = Nodes(n_trees, bins.n_rows)
        self.leaf_index = LeafIndex(n_trees, bins)
        self.splitter = Splitter(bins, bit_generator)
        self.bits = self.splitter.bits
        for depth in range(MAX_LEAVES):
            # The prior ratio of a grow: P(d) (1 − P(d + 1))² / (1 − P(d)).
            self.log_grow_odds[depth] = log(
                probabilities[depth] / (1 - probabilities[depth])
                * (1 - probabilities[depth + 1]) ** 2
            )
        self.move_counts = np.zeros((3, 2), np.longlong)
        self.residuals = aligned(bins.n_padded, np.float32)
        self.weights = aligned(bins.n_padded, np.float32)
        self.cell_labels = aligned(bins.n_padded, np.uint8)
        self.accepted_bytes = aligned(n_trees * sizeof(Move), np.uint8)
        self.noise_precision = 1
        self.rows.n_rows = bins.n_padded
        self.rows.residuals = &self.residuals[0]
        self.rows.change = self.change
        self.rows.sums = self.sums
        self.rows.weight_sums = self.weight_sums

    # What a leaf means.

    cdef double log_evidence(self, Totals left, Totals right) noexcept nogil:
        """log B: two leaves against one, their values integrated out."""
        return -INFINITY

    cdef void draw_values(self, int n_leaves, float *values) noexcept nogil:
        """Of a tree's leaves, given their `totals`."""

    # One sweep.

    cdef void update_trees(self) noexcept nogil:
        """One move on each tree, then its leaves. Leaves the residuals up to date."""
        cdef Proposal proposal
        cdef ptrdiff_t unused[2]
        cdef Tree *tree
        cdef int index
        self.splitter.noise_precision = self.noise_precision
        self.splitter.min_weight = (
            1e-30 if self.rows.weights else (self.min_rows - 0.5) * self.noise_precision
        )
        self.n_accepted = 0
        # The first pass has no tree before it, so it applies a change of nothing.
        self.rows.previous_labels = &self.leaf_index.labels[0, 0]
        self.rows.n_previous = self.nodes.trees[0].n_leaves
        for index in range(LABEL_SLOTS):
            self.change[index] = self.rows.multiplies
        for index in range(self.nodes.n_trees):
            tree = &self.nodes.trees[index]
            prefetch_tree(tree + (index + 1 < self.nodes.n_trees))
            self.propose(index, &proposal)
            self.sum_by_leaf(tree, &proposal)
            self.move_counts[proposal.move.kind, 0] += 1
            if proposal.possible and self.accepts(tree, &proposal):
                if self.apply_move(tree, &proposal):
                    self.move_counts[proposal.move.kind, 1] += 1
                    continue
            self.draw_leaves(tree)
        self.rows.n_labels = 0
        self.rows.proposal = NULL
        kernels().update_and_sum(&self.rows, unused)
        self.n_sweeps += 1

    @cython.final
    cdef Span span(self, const Tree *tree, int node, int variable) noexcept nogil:
        return span_at(tree, node, variable, self.bins.top[variable])

    @cython.final
    cdef void propose(self, int index, Proposal *proposal) noexcept nogil:
        """Pick the move and the node; also the rule, unless the move is informed."""
        cdef const Tree *tree = &self.nodes.trees[index]
        cdef Move *move = &proposal.move
        cdef double u = uniform(self.bits)
        move.tree = index
        move.unused = 0
        move.kind = GROW if u < GROW_PROBABILITY else PRUNE if u < 2 * GROW_PROBABILITY else CHANGE
        u = uniform(self.bits)
        proposal.informed = u < self.informed_share
        proposal.redraws = move.kind == CHANGE and u < 0.5 * self.informed_share
        if move.kind == GROW:
            proposal.possible = self.propose_grow(tree, proposal)
        elif move.kind == PRUNE:
            proposal.possible = self.propose_prune(tree, proposal)
        else:
            proposal.possible = self.propose_change(tree, proposal)

    @cython.final
    cdef bint propose_grow(self, const Tree *tree, Proposal *proposal) noexcept nogil:
        """Split one of the b leaves, at depth d. The way back prunes one of the w' twigs of T'.

            ratio = P(d) (1 − P(d + 1))² / (1 − P(d))  ×  b / w'  ×  B(new rule)
        """
        cdef Move *move = &proposal.move
        if tree.n_leaves == MAX_LEAVES:
            return False
        move.left = <int>(uniform(self.bits) * tree.n_leaves)
        move.right = tree.n_leaves
        proposal.node = tree.node_of[move.left]
        # The leaf becomes a twig, and its parent stops being one if it was.
        cdef int n_twigs = tree.n_twigs + (not sibling_is_leaf(tree, proposal.node))
        proposal.log_ratio = self.log_grow_odds[tree.nodes[proposal.node].depth]
        proposal.log_ratio += LOG[tree.n_leaves] - LOG[n_twigs]
        if proposal.log_ratio == -INFINITY or tree.size[move.left] // 2 < self.min_rows:
            return False
        return self.propose_rule(tree, proposal)

    @cython.final
    cdef bint propose_prune(self, const Tree *tree, Proposal *proposal) noexcept nogil:
        """Join the leaves of one of the w twigs, at depth d. The way back grows one of b − 1.

            ratio = (1 − P(d)) / (P(d) (1 − P(d + 1))²)  ×  w / (b − 1)  ×  1 / B(old rule)
        """
        cdef int n_twigs = tree.n_twigs
        if not self.pick_twig(tree, proposal):
            return False
        proposal.log_ratio = -self.log_grow_odds[tree.nodes[proposal.node].depth]
        proposal.log_ratio += LOG[n_twigs] - LOG[tree.n_leaves - 1]
        return True

    @cython.final
    cdef bint propose_change(self, const Tree *tree, Proposal *proposal) noexcept nogil:
        """Give one twig a new rule. The shape stays, so its prior and the choice of twig cancel.

            ratio = B(new rule) / B(old rule)
        """
        if not self.pick_twig(tree, proposal):
            return False
        proposal.log_ratio = 0
        return proposal.redraws or self.propose_rule(tree, proposal)

    @cython.final
    cdef bint pick_twig(self, const Tree *tree, Proposal *proposal) noexcept nogil:
        if tree.n_twigs == 0:
            return False
        proposal.node = tree.twig_nodes[<int>(uniform(self.bits) * tree.n_twigs)]
        cdef const Node *node = &tree.nodes[proposal.node]
        proposal.move.left = node.label
        proposal.move.right = tree.nodes[node.right].label
        proposal.move.rule = node.rule
        return True

    @cython.final
    cdef bint propose_rule(self, const Tree *tree, Proposal *proposal) noexcept nogil:
        """A rule is drawn from its prior, so that its prior and proposal probabilities cancel.

        An informed move draws only the variable here, and the cut once it has seen the rows.
        """
        cdef Rule *rule = &proposal.move.rule
        rule.variable = self.splitter.draw_variable()
        if proposal.informed:
            return True
        return self.splitter.draw_from_prior(self.span(tree, proposal.node, rule.variable), rule)

    @cython.final
    cdef void part_rows(self, const Tree *tree, const Move *move, Routing *out) noexcept nogil:
        """Rows that the rule sends right take a spare label, one for each leaf they come from."""
        out.bins = &self.bins.codes[move.rule.variable, 0]
        out.rule = &move.rule
        out.source[0] = move.left
        out.source[1] = out.second_left = second_leaf(move)
        out.right[0] = tree.n_leaves
        out.right[1] = tree.n_leaves + 1

    @cython.final
    cdef void sum_by_leaf(self, const Tree *tree, Proposal *proposal) noexcept nogil:
        """The tree's one pass over the rows. Fills `totals`, and the proposal's two sides."""
        cdef const Move *move = &proposal.move
        cdef Routing routing
        cdef int n_leaves = tree.n_leaves, n_spare = 0, label, k
        cdef ptrdiff_t n_right[2]
        cdef Totals *totals = self.totals
        cdef float value
        self.rows.labels = &self.leaf_index.labels[move.tree, 0]
        self.rows.proposal = NULL
        if proposal.possible and not proposal.informed and move.kind != PRUNE:
            self.part_rows(tree, move, &routing)
            self.rows.proposal = &routing
            n_spare = 1 if move.kind == GROW else 2
        self.rows.n_labels = n_leaves + n_spare
        kernels().update_and_sum(&self.rows, n_right)
        self.rows.previous_labels = self.rows.labels
        self.rows.n_previous = n_leaves

        if not self.rows.weights:
            for label in range(n_leaves):
                self.weight_sums[label] = tree.size[label]
            for k in range(n_spare):
                self.weight_sums[n_leaves + k] = n_right[k]
                self.weight_sums[routing.source[k]] -= n_right[k]
        for label in range(n_leaves + n_spare):
            value = tree.value[label if label < n_leaves else routing.source[label - n_leaves]]
            totals[label].weight = self.weight_sums[label] * self.noise_precision
            totals[label].sum = self.noise_precision * partial_sum(&self.rows, label, value)
        # Each side is added up on its own: with uneven weights, a difference would be rounding.
        proposal.sides[0] = proposal.sides[1] = Totals(0, 0)
        for k in range(n_spare):
            label = routing.source[k]
            proposal.sides[0] = plus(proposal.sides[0], totals[label])
            proposal.sides[1] = plus(proposal.sides[1], totals[n_leaves + k])
            totals[label] = plus(totals[label], totals[n_leaves + k])

    @cython.final
    cdef bint accepts(self, const Tree *tree, Proposal *proposal) noexcept nogil:
        """Whether log u < log_ratio + log B(new rule) − log B(old rule), for a uniform u."""
        cdef const Move *move = &proposal.move
        cdef double threshold = log(uniform(self.bits)) - proposal.log_ratio
        cdef double gain = 0
        if proposal.informed:
            return self.accepts_informed(tree, proposal, threshold)
        if move.kind != PRUNE:
            gain += self.log_evidence(proposal.sides[0], proposal.sides[1])
        if move.kind != GROW:
            gain -= self.log_evidence(self.totals[move.left], self.totals[move.right])
        return gain > threshold

    @cython.final
    cdef bint accepts_informed(self, const Tree *tree, Proposal *proposal,
                               double threshold) noexcept nogil:
        """As `accepts`, for a rule proposed with probability q(rule) after a look at the rows.

        Each B(rule) becomes the importance weight p(rule) B(rule) / q(rule). Cuts are proposed
        in proportion to B, so their weight is the mean of B over all the node's cuts.
        """
        cdef Move *move = &proposal.move
        cdef const Rule *old = &tree.nodes[proposal.node].rule
        cdef Span span = self.span(tree, proposal.node, move.rule.variable)
        cdef Totals left = self.totals[move.left], right
        cdef NodeRows node_rows
        cdef double gain = 0
        node_rows.labels, node_rows.residuals, node_rows.weights = (
            self.rows.labels, self.rows.residuals, self.rows.weights
        )
        node_rows.leaves[0] = move.left
        node_rows.leaves[1] = second_leaf(move)
        node_rows.offsets[0] = tree.value[node_rows.leaves[0]]
        node_rows.offsets[1] = tree.value[node_rows.leaves[1]]
        if move.kind != GROW:
            right = self.totals[move.right]
            if min(left.weight, right.weight) < self.splitter.min_weight:
                return False  # no informed move could bring this rule back
        if proposal.redraws:
            return self.redraws_rule(&node_rows, span, tree, proposal, threshold)
        if move.kind != PRUNE:
            if not self.splitter.weigh_rules(&node_rows, span):
                return False
            if move.kind == GROW and not self.bins.is_set[span.variable]:
                if not self.splitter.log_mean_evidence > threshold:
                    return False  # whichever cut we drew
            self.splitter.draw_informed(&move.rule, proposal.sides)
            gain = self.splitter.log_importance(&move.rule)
        if move.kind == GROW:
            return gain > threshold
        # The old rule's weight is at least its own term, which often spares the histogram.
        span = self.span(tree, proposal.node, old.variable)
        if gain - self.splitter.log_prior(span, old) - self.log_evidence(left, right) < threshold:
            return False
        return (
            self.splitter.weigh_rules(&node_rows, span)
            and gain - self.splitter.log_importance(old) > threshold
        )

    @cython.final
    cdef bint redraws_rule(self, NodeRows *node_rows, Span span, const Tree *tree,
                           Proposal *proposal, double threshold) noexcept nogil:
        """Draw a twig's rule again, given its variable.

        For a cut this is a Gibbs draw, so the ratio is 1. A set of levels is drawn from its
        likelihood, which leaves the ratio p(new rule) / p(old rule).
        """
        cdef const Rule *old = &tree.nodes[proposal.node].rule
        cdef Rule *new = &proposal.move.rule
        cdef double gain = 0
        if old.is_set:
            self.splitter.redraw_levels(node_rows, span, new, proposal.sides)
            gain = self.splitter.log_prior(span, new) - self.splitter.log_prior(span, old)
        elif self.splitter.weigh_rules(node_rows, span):
            self.splitter.draw_informed(new, proposal.sides)
        else:
            return False
        return gain > threshold

    @cython.final
    cdef bint apply_move(self, Tree *tree, Proposal *proposal) noexcept nogil:
        """Make the move and draw the leaves. False if a leaf would hold too few rows."""
        cdef Move *move = &proposal.move
        cdef uint8_t *labels = &self.leaf_index.labels[move.tree, 0]
        cdef int n_leaves = tree.n_leaves, n_cells = n_leaves, n_left, n_right = 0, cell
        cdef ptrdiff_t counts[2]
        cdef Routing routing
        # The residuals still hold the old leaves' values. Rows of one cell share an old leaf
        # and a new one, so the next pass can bring them up to date by a look-up.
        cdef float value
        cdef float old_value[MAX_LEAVES + 2]
        cdef uint8_t new_label[MAX_LEAVES + 2]
        for cell in range(n_leaves):
            old_value[cell] = tree.value[cell]
            new_label[cell] = cell
        n_left = tree.size[move.left] + (0 if move.kind == GROW else tree.size[move.right])
        if move.kind == PRUNE:
            memcpy(&self.cell_labels[0], labels, self.bins.n_padded)
            new_label[n_leaves - 1] = move.right
            new_label[move.right] = move.left if move.left != n_leaves - 1 else move.right
            self.totals[move.left] = plus(self.totals[move.left], self.totals[move.right])
            tree.size[move.left] = n_left
            self.totals[move.right] = self.totals[n_leaves - 1]
        else:
            self.part_rows(tree, move, &routing)
            counts[0] = counts[1] = 0
            kernels().route(&routing, labels, &self.cell_labels[0], self.bins.n_padded, counts)
            n_right = counts[0] + counts[1]
            n_left -= n_right
            if min(n_left, n_right) < self.min_rows:
                return False
            self.splitter.send_unseen_missing(&move.rule, n_left > n_right)
            if move.kind == CHANGE:
                if not memcmp(&move.rule, &tree.nodes[proposal.node].rule, sizeof(Rule)):
                    return False
                new_label[move.right] = move.left
            for cell in range(1 if move.kind == GROW else 2):
                old_value[n_cells] = tree.value[routing.source[cell]]
                new_label[n_cells] = move.right
                n_cells += 1
            self.totals[move.left] = proposal.sides[0]
            tree.size[move.left] = n_left
            self.totals[move.right] = proposal.sides[1]
            tree.size[move.right] = n_right
        relabel(move, &self.bins.codes[move.rule.variable, 0], labels, self.bins.n_padded, n_leaves)
        edit(tree, move)
        (<Move *>&self.accepted_bytes[0])[self.n_accepted] = move[0]
        self.n_accepted += 1

        self.draw_leaves(tree)
        for cell in range(n_cells):
            value = tree.value[new_label[cell]]
            self.change[cell] = residual_change(&self.rows, old_value[cell], value)
        self.rows.previous_labels = &self.cell_labels[0]
        self.rows.n_previous = n_cells
        return True

    @cython.final
    cdef void draw_leaves(self, Tree *tree) noexcept nogil:
        cdef int label
        cdef float values[MAX_LEAVES]
        self.draw_values(tree.n_leaves, values)
        for label in range(tree.n_leaves):
            self.change[label] = residual_change(&self.rows, tree.value[label], values[label])
            tree.value[label] = values[label]

    # Reading and restoring the state.

    def take_move_counts(self):
        """Moves proposed and accepted since the last call, for grow, prune and change."""
        move_counts = np.array(self.move_counts, np.int64)
        self.move_counts[:, :] = 0
        return move_counts

    def restore_trees(self, splits, values):
        """Give a new forest the trees that `nodes.splits` and `nodes.leaves` describe."""
        cdef int n_trees = self.nodes.n_trees, index, label
        draws = ForestDraws(n_trees, self.bins.n_columns, splits, [len(splits)], values)
        splits, _, values = draws.arrays()
        self.check_splits(splits)
        cdef const uint8_t[::1] memory = np.append(splits, np.zeros(1, MOVE)).view(np.uint8)
        cdef const Move *move = <const Move *>&memory[0]
        cdef Tree *tree
        cdef Span span
        for _ in range(len(splits)):
            tree = &self.nodes.trees[move.tree]
            span = self.span(tree, tree.node_of[move.left], move.rule.variable)
            if move.rule.is_set != self.bins.is_set[span.variable] or not (
                move.rule.high == 0 or span.low <= move.rule.high < span.high
            ):
                raise ValueError("The forest has a rule that does not fit its table.")
            relabel(move, &self.bins.codes[span.variable, 0],
                    &self.leaf_index.labels[move.tree, 0], self.bins.n_padded, tree.n_leaves)
            edit(tree, move)
            move += 1
        leaf_values = iter(values)
        for index in range(n_trees):
            tree = &self.nodes.trees[index]
            sizes = np.bincount(self.leaf_index.labels[index], minlength=MAX_LEAVES)
            for label in range(tree.n_leaves):
                tree.value[label] = next(leaf_values)
                tree.size[label] = sizes[label]

    def check_splits(self, splits):
        if self.nodes.n_leaves().max() > 1 or (splits["kind"] != GROW).any():
            raise ValueError("Only a new forest can be restored, and only from grow moves.")
        labels = [{0} for _ in range(self.nodes.n_trees)]
        for tree, left, right in splits[["tree", "left", "right"]].tolist():
            if left not in labels[tree] or right in labels[tree]:
                raise ValueError("The forest's splits do not form trees.")
            labels[tree].add(right)
        if any([max(used) >= len(used) for used in labels]):
            raise ValueError("The forest's leaf labels have gaps.")
