"""The two kinds of forest: normal leaves that add up to a mean, gamma leaves for a variance."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, lgamma, log, sqrt
from libc.stdint cimport int32_t
from libc.string cimport memcpy
from numpy.random.c_distributions cimport random_standard_gamma, random_standard_normal

from cpbart._native.buffers cimport data_of, doubles, empty_doubles
from cpbart._native.cpu cimport LABEL_SLOTS, MAX_LEAVES, Totals, kernels
from cpbart._native.draws cimport Move, shorten
from cpbart._native.nodes cimport Tree
from cpbart._native.rules cimport log_split_evidence
from cpbart._trees cimport Forest

import numpy as np

cnp.import_array()

# Rounding in the float32 residuals is undone this often, and at once after a large residual.
cdef int REBUILD_EVERY = 64
cdef double LARGE_RESIDUAL = 1000
# Squares and products of such numbers still fit in float32.
cdef double LARGEST_INPUT = 1e15


cdef class FittedForest(Forest):
    """A forest with its value at each row, which can keep its draws."""

    cdef readonly object fitted  # replaced, never changed, so that a caller can hold on to it
    cdef readonly long long version  # counts the changes to `fitted`
    cdef float[::1] packed_values
    cdef int32_t[::1] packed_sizes
    cdef bint busy
    cdef bytearray kept_moves, kept_values
    cdef list kept_ends

    def __cinit__(self, *_):
        self.packed_values = np.zeros(self.nodes.n_trees * MAX_LEAVES + LABEL_SLOTS, np.float32)
        self.packed_sizes = np.zeros(self.nodes.n_trees, np.int32)
        self.publish(np.zeros(self.bins.n_rows))

    cdef publish(self, cnp.ndarray fitted):
        cnp.PyArray_CLEARFLAGS(fitted, cnp.NPY_ARRAY_WRITEABLE)
        self.fitted = fitted
        self.version += 1

    cpdef check_not_sweeping(self):
        if self.busy:
            raise RuntimeError("This forest is in the middle of a sweep on another thread.")

    cdef load_weights(self, weights):
        cdef const double *given = doubles(weights, self.bins.n_rows, "weights")
        cdef float *own = &self.weights[0]
        cdef Py_ssize_t n = self.bins.n_rows, i
        cdef int valid = 1
        cdef float largest = <float>LARGEST_INPUT
        self.rows.weights = NULL
        if given:
            for i in range(n):
                own[i] = <float>given[i]
                valid &= (own[i] >= 0) & (own[i] <= largest)
            if not valid:
                raise ValueError(f"weights must lie between 0 and {LARGEST_INPUT:g}.")
            self.rows.weights = own

    cdef Py_ssize_t pack_leaves(self) noexcept nogil:
        cdef const Tree *tree
        cdef Py_ssize_t at = 0
        cdef int index, label
        for index in range(self.nodes.n_trees):
            tree = &self.nodes.trees[index]
            self.packed_sizes[index] = tree.n_leaves
            # Most trees take one copy of a fixed size, whose excess the next tree overwrites.
            memcpy(&self.packed_values[at], tree.value, 8 * sizeof(float))
            for label in range(8, tree.n_leaves):
                self.packed_values[at + label] = tree.value[label]
            at += tree.n_leaves
        return at

    cdef void add_up_leaves(self, double *out) noexcept nogil:
        cdef float *total = &self.residuals[0]
        cdef Py_ssize_t i
        self.pack_leaves()
        kernels().sum_leaves(&self.leaf_index.labels[0, 0], self.bins.n_padded,
                             &self.packed_values[0], &self.packed_sizes[0], self.nodes.n_trees,
                             total)
        for i in range(self.bins.n_rows):
            out[i] = total[i]

    cdef finish_sweep(self, cnp.ndarray fitted):
        self.busy = False
        self.publish(fitted)
        if self.kept_moves is not None:
            self.kept_moves += (<char *>&self.accepted_bytes[0])[:self.n_accepted * sizeof(Move)]

    def leaf_sums(self):
        """The number of leaves, and the sum of their squared values."""
        self.check_not_sweeping()
        cdef Py_ssize_t n_leaves = self.pack_leaves(), k
        cdef double total = 0
        for k in range(n_leaves):
            total += <double>self.packed_values[k] * self.packed_values[k]
        return n_leaves, total

    def keep_draw(self):
        self.check_not_sweeping()
        if self.kept_moves is None:
            self.resume_keeping(self.nodes.splits().tobytes())
        cdef Py_ssize_t n_leaves = self.pack_leaves()
        shorten(&self.packed_values[0], n_leaves)
        self.kept_values += (<char *>&self.packed_values[0])[:n_leaves * sizeof(float)]
        self.kept_ends.append(len(self.kept_moves) // sizeof(Move))

    def resume_keeping(self, moves=b""):
        """Log every move from here on, after the given ones."""
        self.kept_moves = bytearray(moves)
        self.kept_values = bytearray()
        self.kept_ends = []

    def take_kept(self):
        """Hand over the bytes of the moves and leaf values so far, and each draw's last move."""
        if self.kept_moves is None:
            return None
        kept = self.kept_moves, self.kept_ends, self.kept_values
        self.resume_keeping()
        return kept

    def restore(self, splits, values, fitted, n_sweeps):
        self.check_not_sweeping()
        fitted = np.array(fitted, float)
        if fitted.shape != (self.bins.n_rows,) or not np.isfinite(fitted).all():
            raise ValueError("The forest's fitted values do not fit its table.")
        self.restore_trees(splits, values)
        self.publish(fitted)
        self.n_sweeps = n_sweeps


cdef class NormalForest(FittedForest):
    """Leaves are N(0, leaf_variance), and a row's target is normal about their sum."""

    cdef double prior_precision

    cdef double log_evidence(self, Totals left, Totals right) noexcept nogil:
        return log_split_evidence(left, right, self.prior_precision)

    cdef void draw_values(self, int n_leaves, float *values) noexcept nogil:
        # μ ~ N(S / (W + 1/c), 1 / (W + 1/c)), for total precision W and weighted sum S.
        cdef double variance, noise
        cdef int label
        for label in range(n_leaves):
            variance = 1 / (self.totals[label].weight + self.prior_precision)
            noise = sqrt(variance) * random_standard_normal(self.bits)
            values[label] = <float>(self.totals[label].sum * variance + noise)

    def sweep(self, target not None, double leaf_variance, weights, double noise_precision):
        """Row `i` has precision `noise_precision * weights[i]`."""
        self.check_not_sweeping()
        cdef Py_ssize_t n = self.bins.n_rows, i
        cdef const double *goal = doubles(target, n, "target")
        cdef const double *before = doubles(self.fitted, n, "fitted")
        cdef float *residuals = &self.residuals[0]
        if not 1 / LARGEST_INPUT <= leaf_variance <= LARGEST_INPUT:
            raise ValueError(f"c must lie in 1e-15 to 1e15; got {leaf_variance}.")
        if not 1 / LARGEST_INPUT <= noise_precision <= LARGEST_INPUT:
            raise ValueError(f"A single weight must lie in 1e-15 to 1e15; got {noise_precision}.")
        self.load_weights(weights)
        fitted = empty_doubles(n)
        cdef double *after = data_of(fitted)
        cdef float largest = kernels().start_residuals(goal, before, n, after, residuals)
        if not largest <= LARGEST_INPUT:
            raise ValueError(f"target must be finite, and at most {LARGEST_INPUT:g} in size.")
        self.prior_precision = self.splitter.prior_precision = 1 / leaf_variance
        self.noise_precision = noise_precision
        self.busy = True
        with self.splitter.lock, nogil:
            self.residuals[n:] = 0
            self.update_trees()
            if largest <= LARGE_RESIDUAL and self.n_sweeps % REBUILD_EVERY:
                for i in range(n):
                    after[i] -= residuals[i]
            else:
                self.add_up_leaves(after)
        self.finish_sweep(fitted)

    def rescale(self, double factor):
        """Multiply every leaf value."""
        self._map_leaves(factor, 0)

    def shift(self, double step):
        """Add to every leaf value."""
        self._map_leaves(1, step)

    cdef _map_leaves(self, double factor, double step):
        fitted = self.fitted * factor
        if step:
            fitted += step * self.nodes.n_trees
        self.check_not_sweeping()
        cdef Tree *tree
        cdef int index, label
        for index in range(self.nodes.n_trees):
            tree = &self.nodes.trees[index]
            for label in range(tree.n_leaves):
                tree.value[label] = <float>(tree.value[label] * factor + step)
        self.publish(fitted)


cdef class GammaForest(FittedForest):
    """A leaf's value is minus the log of a Gamma(shape, rate) precision.

    A row's target is normal about 0, and the leaves' sum is the log of its variance. The
    residual of a row is its squared target over that variance.
    """

    cdef double shape, rate, log_constant

    def __cinit__(self, bins, n_trees, bit_generator, split_probabilities, min_rows, informed_share,
                  double shape, double rate):
        if not (0 < shape < INFINITY and 0 < rate < INFINITY):
            raise ValueError("shape and rate must be positive and finite.")
        self.shape = shape
        self.rate = rate
        self.log_constant = shape * log(rate) - lgamma(shape)
        self.informed_share = 0  # the sum over cuts is written for normal leaves
        self.rows.multiplies = True

    cdef double log_leaf_evidence(self, double total, double weight) noexcept nogil:
        # rate^shape / Γ(shape) × Γ(shape + n/2) / (rate + Σr²/2)^(shape + n/2)
        cdef double shape = self.shape + 0.5 * weight
        return self.log_constant + lgamma(shape) - shape * log(self.rate + 0.5 * max(total, 0))

    cdef double log_evidence(self, Totals left, Totals right) noexcept nogil:
        return (
            self.log_leaf_evidence(left.sum, left.weight)
            + self.log_leaf_evidence(right.sum, right.weight)
            - self.log_leaf_evidence(left.sum + right.sum, left.weight + right.weight)
        )

    cdef void draw_values(self, int n_leaves, float *values) noexcept nogil:
        cdef Totals totals
        cdef double variate
        cdef int label
        for label in range(n_leaves):
            totals = self.totals[label]
            variate = random_standard_gamma(self.bits, self.shape + 0.5 * totals.weight)
            values[label] = <float>log((self.rate + 0.5 * max(totals.sum, 0)) / max(variate, 1e-30))

    def sweep(self, target not None, weights):
        """Row `i` counts `weights[i]` times."""
        self.check_not_sweeping()
        cdef Py_ssize_t n = self.bins.n_rows, i
        cdef const double *goal = doubles(target, n, "target")
        cdef const double *before = doubles(self.fitted, n, "fitted")
        cdef float *residuals = &self.residuals[0]
        cdef double largest = LARGEST_INPUT
        cdef int valid = 1
        for i in range(n):
            valid &= fabs(goal[i]) <= largest
        if not valid:
            raise ValueError(f"target must be finite, and at most {LARGEST_INPUT:g} in size.")
        self.load_weights(weights)
        fitted = empty_doubles(n)
        cdef double *after = data_of(fitted)
        self.busy = True
        with self.splitter.lock, nogil:
            kernels().exponentials(before, -1, 600, n, after)
            for i in range(n):
                residuals[i] = <float>min(goal[i] * goal[i] * after[i], largest)
            self.residuals[n:] = 0
            self.update_trees()
            self.add_up_leaves(after)
        self.finish_sweep(fitted)
