/* Φ⁻¹ of one row's mixture cdf, and its slope, in float32: what finding a quantile needs. */

enum { DRAWS = 256 };

/* Draw d's noise at the score, x = (link(score) − centre) × rate, and dx / dscore. */
INLINE void noise_of_draws(const RowMixture *m, double score, ptrdiff_t start, int n,
                           float *restrict x, float *restrict slope) {
    const float *centres = m->centres + start, *rates = m->rates + start;
    if (m->uneven_links) {
        for (int d = 0; d < n; d++) {
            const double *table = m->uneven_links + (start + d) * 3 * UNEVEN_KNOTS;
            const Tangent link = uneven_quantile(table, score);
            x[d] = (float)(link.value - centres[d]) * rates[d];
            slope[d] = (float)link.slope * rates[d];
        }
        return;
    }
    if (!m->links) {
        const float high = (float)score, low = (float)(score - high);
        for (int d = 0; d < n; d++) {
            x[d] = (high - centres[d] + low) * rates[d];
            slope[d] = rates[d];
        }
        return;
    }
    /* The score is the same for every draw, and so are the weights of Hermite's cubic. */
    const double position = (score + TABLE_REACH) * (1 / KNOT_STEP);
    const int knot = (int)MIN(MAX(position, 0.0), TABLE_KNOTS - 2.0);
    const Tangent of_rise = hermite(position - knot, 1, 0, 0);
    const Tangent of_first = hermite(position - knot, 0, KNOT_STEP, 0);
    const Tangent of_second = hermite(position - knot, 0, 0, KNOT_STEP);
    const float *value = m->links + 2 * knot * m->n_draws + start, *first = value + m->n_draws;
    const float *next = first + m->n_draws, *second = next + m->n_draws;
    const float a = (float)of_rise.value, b = (float)of_first.value, c = (float)of_second.value;
    const float da = (float)(of_rise.slope / KNOT_STEP), db = (float)(of_first.slope / KNOT_STEP);
    const float dc = (float)(of_second.slope / KNOT_STEP);
    for (int d = 0; d < n; d++) {
        const float rise = next[d] - value[d];
        x[d] = (value[d] - centres[d] + (a * rise + b * first[d] + c * second[d])) * rates[d];
        slope[d] = (da * rise + db * first[d] + dc * second[d]) * rates[d];
    }
}

/* Carries the noise x to `out`, by a cubic in each cell of s = 1 + 4 |x|. An octave of s has 16
 * cells, so the bits of s give the cell and the place in it. */
INLINE void along_cubics(const RowMixture *m, const float *tables, ptrdiff_t start, int n,
                         const float *restrict x, float *restrict out, float *restrict slope) {
    enum { SHIFT = 23 - 4, ONE = 127 << 4 };
    int32_t at[DRAWS];
    float t[DRAWS], cubics[DRAWS][4];
    for (int d = 0; d < n; d++) {
        const float s = MIN(1 + 4 * fabsf(x[d]), 0x1.fffp0f * (1ull << (NOISE_CELLS / 16 - 1)));
        int32_t bits;
        memcpy(&bits, &s, sizeof bits);
        at[d] = (m->noise_of[start + d] * 2 + (x[d] < 0)) * NOISE_CELLS + (bits >> SHIFT) - ONE;
        t[d] = (float)(bits & ((1 << SHIFT) - 1)) * (1.0f / (1 << SHIFT));
        const int32_t inverse_bits = (254 << 23) - (bits & (255 << 23)); /* 1 / the octave */
        float inverse;
        memcpy(&inverse, &inverse_bits, sizeof inverse);
        slope[d] *= 64 * inverse;
    }
#pragma GCC unroll 8
    for (int d = 0; d < n; d++) memcpy(cubics[d], tables + 4 * scalar(at[d]), sizeof cubics[d]);
    for (int d = 0; d < n; d++) {
        const float *c = cubics[d];
        out[d] = c[0] + t[d] * (c[1] + t[d] * (c[2] + t[d] * c[3]));
        slope[d] *= fabsf(c[1] + t[d] * (2 * c[2] + 3 * t[d] * c[3]));
    }
}

INLINE void deviates_of_draws(const RowMixture *m, double score, ptrdiff_t start, int n,
                              float *restrict w, float *restrict slope) {
    float x[DRAWS];
    noise_of_draws(m, score, start, n, m->noises ? x : w, slope);
    if (m->noises) along_cubics(m, m->noises, start, n, x, w, slope);
    for (int d = 0; m->uneven_noises && d < n; d++) {
        const double *table = m->uneven_noises + (start + d) * 3 * UNEVEN_KNOTS;
        const Tangent deviate = uneven_score(table, w[d]);
        w[d] = (float)MIN(MAX(deviate.value, -1e15), 1e15); /* its square must be a float */
        slope[d] *= (float)deviate.slope;
    }
}

/* Where every draw lies far out on one side: the sums relative to the nearest draw's term. */
static void far_deviate(const RowMixture *m, double score, double out[2]) {
    float w[DRAWS], slope[DRAWS], nearest = INFINITY;
    double tail = 0, density = 0;
    for (ptrdiff_t start = 0; start < m->n_draws; start += DRAWS) {
        const int n = (int)MIN(DRAWS, m->n_draws - start);
        deviates_of_draws(m, score, start, n, w, slope);
        float least = nearest, own_tail = 0, own_density = 0;
        int32_t least_bits; /* the bits of sizes order as the sizes do, and Clang vectorises it */
        memcpy(&least_bits, &least, sizeof least);
        for (int d = 0; d < n; d++) {
            int32_t bits;
            memcpy(&bits, w + d, sizeof bits);
            least_bits = MIN(least_bits, bits & 0x7fffffff);
        }
        memcpy(&least, &least_bits, sizeof least);
#pragma omp simd reduction(+ : own_tail, own_density)
        for (int d = 0; d < n; d++) {
            const float size = fabsf(w[d]);
            const float bell = exp_float(-0.5f * (size - least) * (size + least));
            own_tail += bell * scaled_tail_float(size);
            own_density += bell * slope[d];
        }
        const double fall = start ? exp(-0.5 * ((double)nearest - least) * (nearest + least)) : 0;
        tail = tail * fall + own_tail;
        density = density * fall + own_density;
        nearest = least;
    }
    /* Solves  exp(−e² / 2) scaled_tail(e) = exp(−nearest² / 2) × the mean of those terms. */
    double e = nearest;
    for (int k = 0; k < 5; k++)
        e = sqrt((double)nearest * nearest + 2 * log(scaled_tail(e) * (double)m->n_draws / tail));
    out[0] = copysign(e, w[0]);
    out[1] = density / tail * scaled_tail(e);
}

/* Returns whether the mixture's smaller tail is at least `least`, without which `out` is not set.
 * The draws' tails come from their deviates, or in half the time straight from tables. */
INLINE int near_deviate(const int from_tables, const RowMixture *m, double score, double least,
                        double out[2]) {
    float w[DRAWS], slope[DRAWS], tails[DRAWS];
    double below = 0, above = 0, density = 0;
    for (ptrdiff_t start = 0; start < m->n_draws; start += DRAWS) {
        const int n = (int)MIN(DRAWS, m->n_draws - start);
        if (from_tables) {
            noise_of_draws(m, score, start, n, w, slope);
            along_cubics(m, m->tails, start, n, w, tails, slope);
        } else {
            deviates_of_draws(m, score, start, n, w, slope);
        }
        float lower = 0, upper = 0, own_density = 0;
#pragma omp simd reduction(+ : lower, upper, own_density)
        for (int d = 0; d < n; d++) {
            const float bell = from_tables ? 1 : exp_float(-0.5f * w[d] * w[d]);
            const float tail = from_tables ? tails[d] : bell * scaled_tail_float(fabsf(w[d]));
            const float rest = 1 - tail;
            lower += w[d] < 0 ? tail : rest;
            upper += w[d] < 0 ? rest : tail;
            own_density += bell * slope[d];
        }
        below += lower;
        above += upper;
        density += own_density;
    }
    const double tail = MIN(below, above) / (double)m->n_draws;
    if (tail < least) return 0;
    const double e = normal_quantile(tail);
    out[0] = below < above ? e : -e;
    if (from_tables) density /= INVERSE_ROOT_2_PI;
    out[1] = density / (double)m->n_draws * exp(0.5 * e * e);
    return 1;
}

/* Below 1e-12 a normal tail falls too fast for a cubic in each cell. */
static void mixture_deviate(const RowMixture *m, double score, double out[2]) {
    score = MIN(MAX(score, -1e12), 1e12);
    if (m->tails && near_deviate(1, m, score, 1e-12, out)) return;
    if (!near_deviate(0, m, score, 1e-17, out)) far_deviate(m, score, out);
}
