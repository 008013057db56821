/* The informed move: a node's residuals by bin, and the evidence for every cut. */

typedef double TotalsPair __attribute__((vector_size(16)));

INLINE void histogram_of(const int weighted, const int copies, const Routing *node,
                         const float offsets[2], const uint8_t *labels, const float *residuals,
                         const float *weights, ptrdiff_t n, int n_bins, Totals *out) {
    TotalsPair totals[MAX_BINS];
    int32_t rows[BLOCK + BYTE_LANES];
    float offset_of[LABEL_SLOTS];
    const uint8_t first = node->from[0], second = node->from[1];
    offset_of[second] = offsets[1];
    offset_of[first] = offsets[0];
    memset(totals, 0, (size_t)(n_bins * copies) * sizeof totals[0]);
    for (ptrdiff_t start = 0; start < n; start += BLOCK) {
        const uint8_t *label = labels + start, *bins = node->bins + start;
        const float *r = residuals + start;
        const int size = (int)MIN(BLOCK, n - start);
        int count = 0;
        for (int i = 0; i < size; i += BYTE_LANES) {
            Bytes x = load_bytes(label + i);
            __builtin_prefetch(bins + i);
            count += list_flags(equal(x, first) | equal(x, second), i, rows + count);
        }
#pragma GCC unroll 4
        for (int k = 0; k < count; k++) {
            const int32_t i = rows[k];
            TotalsPair row = {r[i] + offset_of[label[i]], 1};
            if (weighted) row *= (double)weights[start + i];
            totals[bins[i] * copies + (k & (copies - 1))] += row;
        }
    }
    for (int bin = 0; bin < n_bins; bin++) {
        TotalsPair total = totals[bin * copies];
        for (int k = 1; k < copies; k++) total += totals[bin * copies + k];
        out[bin] = (Totals){total[0], total[1]};
    }
}

/* Adds up residual + offsets[k] over the rows labelled node->from[k]. */
static void histogram(const Routing *node, const float offsets[2], const uint8_t *labels,
                      const float *residuals, const float *weights, ptrdiff_t n, int n_bins,
                      Totals *out) {
    /* With few bins, neighbouring rows would wait on the same total. */
    const int few = n_bins <= MAX_BINS / 4;
    if (weights && few)
        histogram_of(1, 4, node, offsets, labels, residuals, weights, n, n_bins, out);
    else if (weights)
        histogram_of(1, 1, node, offsets, labels, residuals, weights, n, n_bins, out);
    else if (few)
        histogram_of(0, 4, node, offsets, labels, residuals, weights, n, n_bins, out);
    else
        histogram_of(0, 1, node, offsets, labels, residuals, weights, n, n_bins, out);
}

/* The log of the summed evidence of n <= 2 * MAX_BINS cuts, over that of the uncut node.
 * `shares` gets numbers in proportion to each; 0 where a side weighs under least_weight. */
static double weigh_cuts(const Totals *left, int n, Totals all, double prior_precision,
                         double least_weight, float *restrict shares) {
    float gains[2 * MAX_BINS], best = 0, total = 0;
    const double precision = all.weight + prior_precision, mean = all.sum / precision;
    const double unit = 1 / precision, root_unit = sqrt(unit);
    /* Centring on the node's mean keeps the gain free of cancellation, so float32 will do. */
#ifndef __clang__ /* it cannot vectorise a float maximum, and warns if asked to */
#pragma omp simd reduction(max : best)
#endif
    for (int k = 0; k < n; k++) {
        const double weight = left[k].weight, other = all.weight - weight;
        const double excess = left[k].sum - mean * weight;
        const float a = (float)((weight + prior_precision) * unit);
        const float b = (float)((other + prior_precision) * unit);
        const float d = (float)(excess * root_unit);
        const float e = (float)((mean * prior_precision - excess) * root_unit);
        const float valid = (float)(MIN(weight, other) >= least_weight ? 1.0 : 0.0);
        const float inverse = 1 / MAX(a * b, 1e-30f);
        gains[k] = 0.5f * valid * (e * e * b + d * d * a) * inverse;
        shares[k] = valid * sqrtf(inverse);
        best = MAX(best, gains[k]);
    }
#pragma omp simd reduction(+ : total)
    for (int k = 0; k < n; k++) {
        shares[k] *= exp_float(gains[k] - best);
        total += shares[k];
    }
    return log(total * sqrt(prior_precision * unit)) + best - 0.5 * mean * mean * prior_precision;
}
