/* Both tails and the density of the predictive, summed over the draws. */

INLINE void pick(const float *values, const int32_t *rows, int n, float *restrict out) {
#pragma GCC unroll 8
    for (int i = 0; i < n; i++) out[i] = values[scalar(rows[i])];
}

static void mixture_chunk(const Mixture *m, ptrdiff_t start, int n) {
    enum { WHOLE = 8 };
    const ptrdiff_t table_size = m->are_uneven ? 3 * UNEVEN_KNOTS : 2 * TABLE_KNOTS;
    _Alignas(64) double z[POINTS], boost[POINTS], errors[POINTS], slopes[POINTS],
        deviates[POINTS], rates[POINTS], nearest[POINTS];
    _Alignas(64) double lower[POINTS] = {0}, upper[POINTS] = {0}, density[POINTS] = {0};
    _Alignas(64) int32_t rows[POINTS];
    _Alignas(64) float picked[POINTS];
    /* Whole vectors only: a point's result must not depend on its place among the others. */
    const int padded = (n + WHOLE - 1) / WHOLE * WHOLE;
    for (int i = 0; i < padded; i++) {
        const ptrdiff_t point = start + MIN(i, n - 1);
        rows[i] = m->rows[point];
        z[i] = m->scores[point];
        boost[i] = m->log_boost[point];
        nearest[i] = INFINITY;
    }
    for (ptrdiff_t draw = 0; draw < m->n_draws; draw++) {
        const float *location = m->location + draw * m->n_rows;
        const double *w = errors;
        if (draw + 4 < m->n_draws) {
            __builtin_prefetch(location + 4 * m->n_rows + rows[0]);
            __builtin_prefetch(location + 4 * m->n_rows + rows[padded - 1]);
        }
        pick(location, rows, padded, picked);
        if (m->links) {
            table_quantile(m->links + draw * table_size, m->are_uneven, z, padded, errors, slopes);
            for (int i = 0; i < padded; i++) errors[i] -= picked[i];
        } else {
            const double link_slope = m->link_slope[draw];
            for (int i = 0; i < padded; i++) {
                errors[i] = link_slope * z[i] - picked[i];
                slopes[i] = link_slope;
            }
        }
        if (m->inverse_scale) {
            pick(m->inverse_scale + draw * m->n_rows, rows, padded, picked);
            for (int i = 0; i < padded; i++) {
                errors[i] *= picked[i];
                slopes[i] *= picked[i];
            }
        }
        if (m->noises) {
            table_score(m->noises + draw * table_size, m->are_uneven, errors, padded, deviates,
                        rates);
            for (int i = 0; i < padded; i++) slopes[i] *= rates[i];
            w = deviates;
        }
        for (int i = 0; i < padded; i++) {
            const double square = w[i] * w[i], exponent = boost[i] - 0.5 * square;
            const double bell = exp_double(MIN(exponent, 1.0));
            const double tail = bell * scaled_tail(fabs(w[i])), rest = 1 - tail;
            lower[i] += w[i] < 0 ? tail : rest;
            upper[i] += w[i] < 0 ? rest : tail;
            density[i] += bell * slopes[i];
            nearest[i] = MIN(nearest[i], square);
        }
    }
    for (int i = 0; i < n; i++) {
        m->lower[start + i] = lower[i] / (double)m->n_draws;
        m->upper[start + i] = upper[i] / (double)m->n_draws;
        m->density[start + i] = density[i] * INVERSE_ROOT_2_PI / (double)m->n_draws;
        m->nearest[start + i] = nearest[i];
    }
}

static void mixture(const Mixture *m) {
    for (ptrdiff_t start = 0; start < m->n_points; start += POINTS)
        mixture_chunk(m, start, (int)MIN(POINTS, m->n_points - start));
}
