/* A Gibbs scan over the coefficients of a regression with the prior N(0, 1 / prior_precision). */

/* Σ w x r and Σ w x², in float32 within a block and in float64 across them. */
INLINE Totals feature_totals(const int weighted, const float *x, const float *w, const float *r,
                             ptrdiff_t n) {
    Totals totals = {0, 0};
    for (ptrdiff_t start = 0; start < n; start += BLOCK) {
        const ptrdiff_t end = MIN(start + BLOCK, n);
        Floats sum[4] = {0}, weight[4] = {0};
        for (ptrdiff_t i = start; i < end; i += 4 * LANES)
#pragma GCC unroll 4
            for (int k = 0; k < 4; k++) {
                const ptrdiff_t at = i + k * LANES;
                const Floats plain = load_floats(x + at);
                Floats wx = plain;
                if (weighted) wx *= load_floats(w + at);
                sum[k] += wx * load_floats(r + at);
                weight[k] += wx * plain;
            }
        totals.sum += add_lanes(sum[0] + sum[1] + sum[2] + sum[3]);
        totals.weight += add_lanes(weight[0] + weight[1] + weight[2] + weight[3]);
    }
    return totals;
}

/* Given the others, a coefficient is N(S / P, 1 / P), with P = Σ w x² + prior_precision and
 * S = Σ w x (r + x β). `residuals` are kept up to date, and `values` gets the new fit. */
static void scan_features(const Regression *model, double *coefficients, float *restrict residuals,
                          float *restrict values) {
    const ptrdiff_t n = model->n_rows;
    memset(values, 0, (size_t)n * sizeof *values);
    for (ptrdiff_t j = 0; j < model->n_features; j++) {
        const float *x = model->features + j * n;
        const Totals totals = model->weights ? feature_totals(1, x, model->weights, residuals, n)
                                             : feature_totals(0, x, x, residuals, n);
        const double precision = model->noise_precision * totals.weight + model->prior_precision;
        const double sum = model->noise_precision * (totals.sum + totals.weight * coefficients[j]);
        const float drawn = (float)(sum / precision + model->normals[j] / sqrt(precision));
        const float change = (float)(drawn - coefficients[j]);
        coefficients[j] = drawn;
        const float *next = j + 1 < model->n_features ? x + n : x;
        for (ptrdiff_t row = 0; row < n; row += 16) {
            __builtin_prefetch(next + row);
#pragma GCC unroll 4
            for (ptrdiff_t at = row; at < row + 16; at += LANES) {
                const Floats feature = load_floats(x + at);
                store_floats(residuals + at, load_floats(residuals + at) - change * feature);
                store_floats(values + at, load_floats(values + at) + drawn * feature);
            }
        }
    }
}
