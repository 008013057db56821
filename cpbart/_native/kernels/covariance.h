/* The smooth term's kernel among a block of rows. `terms/_kernel.py` has the formulas. Each matrix
 * is symmetric, and only its entries (i, j >= i) are read and written. */

/* `products` holds the inner products of some points, and is left with dk / d(d²). */
INLINE void kernel_among(const int is_rough, double *restrict products, double *restrict values,
                         double *restrict squares, ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i++) squares[i] = products[i * n + i];
    for (ptrdiff_t i = 0; i < n; i++, products += n, values += n) {
        const double own = squares[i];
        for (ptrdiff_t j = i; j < n; j++) {
            const double square = MAX(own + squares[j] - 2 * products[j], 0.0);
            products[j] = sqrt(is_rough ? square : 5 * square);
        }
        for (ptrdiff_t j = i; j < n; j++) {
            const double d = products[j], decay = exp_double(-d);
            values[j] = is_rough ? decay : (1 + d + d * d * (1.0 / 3)) * decay;
            /* The rough part's slope is held finite near 0. */
            products[j] = is_rough ? -0.5 * decay / MAX(d, 1e-3) : -5.0 / 6 * (1 + d) * decay;
        }
    }
}

static void add_kernels(const KernelBlock *b, const double variances[2]) {
    const ptrdiff_t n = b->n_rows;
    kernel_among(0, b->smooth_slope, b->smooth, b->spare, n);
    kernel_among(1, b->rough_slope, b->rough, b->spare, n);
    const double first = variances[0], second = variances[1];
    for (ptrdiff_t i = 0; i < n; i++)
#pragma omp simd
        for (ptrdiff_t at = i * n + i; at < (i + 1) * n; at++)
            b->covariance[at] += first * b->smooth[at] + second * b->rough[at];
}

/* The covariance now holds C⁻¹, and becomes D = C⁻¹ − α αᵀ. Off the diagonal the slopes are
 * multiplied by D, and on it they become 0. `out` gets Σ D k for the two parts. */
static void weigh_kernels(const KernelBlock *block, const double *alpha, double out[2]) {
    const KernelBlock b = *block;
    const ptrdiff_t n = b.n_rows;
    double smooth = 0, rough = 0, trace = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        const ptrdiff_t row = i * n;
        const double own = alpha[i];
        trace += b.covariance[row + i] -= own * own;
        b.smooth_slope[row + i] = b.rough_slope[row + i] = 0;
#pragma omp simd reduction(+ : smooth, rough)
        for (ptrdiff_t j = i + 1; j < n; j++) {
            const double D = b.covariance[row + j] -= own * alpha[j];
            smooth += D * b.smooth[row + j];
            rough += D * b.rough[row + j];
            b.smooth_slope[row + j] *= D;
            b.rough_slope[row + j] *= D;
        }
    }
    out[0] = 2 * smooth + trace;
    out[1] = 2 * rough + trace;
}
