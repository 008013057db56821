/* The informed move: the evidence for every cut of a histogram. */

/* The log of the summed evidence of n <= 2 * MAX_BINS cuts, over that of the uncut node.
 * `shares` gets numbers in proportion to each, 0 where a side weighs under min_weight, and
 * `total` their sum. */
static double weigh_cuts(const Totals *left, int n, Totals all, double prior_precision,
                         double min_weight, float *restrict shares, float *total) {
    float gains[2 * MAX_BINS], best, sum = 0;
    int32_t best_bits = 0; /* gains are positive, so their bits order as they do */
    const double precision = all.weight + prior_precision, mean = all.sum / precision;
    const double unit = 1 / precision, root_unit = sqrt(unit);
    /* Centring on the node's mean keeps the gain free of cancellation, so float32 will do. */
    for (int k = 0; k < n; k++) {
        const double weight = left[k].weight, other = all.weight - weight;
        const double excess = left[k].sum - mean * weight;
        const float a = (float)((weight + prior_precision) * unit);
        const float b = (float)((other + prior_precision) * unit);
        const float d = (float)(excess * root_unit);
        const float e = (float)((mean * prior_precision - excess) * root_unit);
        const float valid = (float)(MIN(weight, other) >= min_weight ? 1.0 : 0.0);
        const float inverse = 1 / MAX(a * b, 1e-30f);
        const float gain = 0.5f * valid * (e * e * b + d * d * a) * inverse;
        int32_t bits;
        memcpy(&bits, &gain, sizeof bits);
        best_bits = MAX(best_bits, bits);
        gains[k] = gain;
        shares[k] = valid * sqrtf(inverse);
    }
    memcpy(&best, &best_bits, sizeof best);
#pragma omp simd reduction(+ : sum)
    for (int k = 0; k < n; k++) {
        shares[k] *= exp_float(gains[k] - best);
        sum += shares[k];
    }
    *total = sum;
    return log(sum * sqrt(prior_precision * unit)) + best - 0.5 * mean * mean * prior_precision;
}
