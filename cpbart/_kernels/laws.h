/* A law is a table: its quantiles at LAW_KNOTS even normal scores, then their slopes.
 * Both directions are cubic Hermite curves through the knots, and straight beyond them. */

#define KNOT_STEP (2.0 * LAW_REACH / (LAW_KNOTS - 1))
enum { POINTS = 256 };

typedef struct {
    double value, slope;
} Tangent;

/* Rises by `rise` as t goes from 0 to 1, with slopes `first` and `second` at the ends. */
INLINE Tangent hermite(double t, double rise, double first, double second) {
    const double inside = MIN(MAX(t, 0.0), 1.0);
    const double square = 3 * rise - 2 * first - second, cube = first + second - 2 * rise;
    const double slope = first + inside * (2 * square + 3 * inside * cube);
    return (Tangent){inside * (first + inside * (square + inside * cube)) + (t - inside) * slope,
                     slope};
}

static void law_quantile(const double *law, const double *scores, ptrdiff_t n,
                         double *restrict out, double *restrict slopes) {
    const double *slope_at = law + LAW_KNOTS;
    for (ptrdiff_t i = 0; i < n; i++) {
        const double position = (scores[i] + LAW_REACH) * (1 / KNOT_STEP);
        const double above = MAX(position, 0.0); /* in this order, NaN gives 0 */
        const int k = (int)MIN(above, LAW_KNOTS - 2.0);
        const Tangent curve = hermite(position - k, law[k + 1] - law[k], slope_at[k] * KNOT_STEP,
                                      slope_at[k + 1] * KNOT_STEP);
        out[i] = law[k] + curve.value;
        slopes[i] = curve.slope * (1 / KNOT_STEP);
    }
}

/* For each value, the knot that starts its interval. */
INLINE void find_knots(const double *law, const double *values, int n, int32_t *restrict knots) {
    enum { COARSE = 8 };
    /* Counting coarse knots costs less than the first gathers of a binary search. */
    for (int i = 0; i < n; i++) {
        double coarse = 0;
#pragma GCC unroll 16
        for (int knot = COARSE; knot < LAW_KNOTS - 1; knot += COARSE)
            coarse += law[knot] <= values[i] ? (double)COARSE : 0.0;
        knots[i] = (int32_t)coarse;
    }
    for (int step = COARSE / 2; step; step /= 2)
        for (int i = 0; i < n; i++)
            knots[i] += (int32_t)(law[knots[i] + step] <= values[i] ? (double)step : 0.0);
}

static void law_score(const double *law, const double *values, ptrdiff_t n, double *restrict out,
                      double *restrict slopes) {
    const double *slope_at = law + LAW_KNOTS;
    int32_t knots[POINTS];
    for (ptrdiff_t start = 0; start < n; start += POINTS) {
        const int size = (int)MIN(POINTS, n - start);
        find_knots(law, values + start, size, knots);
        for (int i = 0; i < size; i++) {
            const int k = knots[i];
            const double width = law[k + 1] - law[k], first = slope_at[k], second = slope_at[k + 1];
            const double inverse = 1 / (width * first * second), rate = inverse * first * second;
            const Tangent curve = hermite((values[start + i] - law[k]) * rate, KNOT_STEP,
                                          width * width * second * inverse,
                                          width * width * first * inverse);
            out[start + i] = k * KNOT_STEP - LAW_REACH + curve.value;
            slopes[start + i] = curve.slope * rate;
        }
    }
}

/* The sum of weight * log(h(v - f) / g(v)). `noise`, `scale` and `weights` may be NULL. */
static double log_likelihood(const double *link, const double *noise, const double *scores,
                             const double *location, const double *scale, const double *weights,
                             ptrdiff_t n) {
    double total = 0, errors[POINTS], slopes[POINTS], deviates[POINTS], rates[POINTS];
    for (ptrdiff_t start = 0; start < n; start += POINTS) {
        const int size = (int)MIN(POINTS, n - start);
        const double *z = scores + start, *w = errors;
        law_quantile(link, z, size, errors, slopes);
        for (int i = 0; i < size; i++) errors[i] -= location[start + i];
        if (scale)
            for (int i = 0; i < size; i++) {
                const double inverse = 1 / scale[start + i];
                errors[i] *= inverse;
                slopes[i] *= inverse;
            }
        if (noise) {
            law_score(noise, errors, size, deviates, rates);
            for (int i = 0; i < size; i++) slopes[i] *= rates[i];
            w = deviates;
        }
        for (int i = 0; i < size; i++)
            slopes[i] = log_double(slopes[i]) + 0.5 * (z[i] * z[i] - w[i] * w[i]);
        if (weights)
            for (int i = 0; i < size; i++) slopes[i] *= weights[start + i];
#pragma omp simd reduction(+ : total)
        for (int i = 0; i < size; i++) total += slopes[i];
    }
    return total;
}

/* The weighted sums of 1, z^2, z f and f^2: all that the Gaussian copula needs of the rows. */
static void score_sums(const double *scores, const double *location, const double *weights,
                       ptrdiff_t n, double out[4]) {
    double count = 0, zz = 0, zf = 0, ff = 0;
#define ACCUMULATE(weight)                                                                   \
    _Pragma("omp simd reduction(+ : count, zz, zf, ff)") for (ptrdiff_t i = 0; i < n; i++) { \
        count += weight;                                                                     \
        zz += weight * scores[i] * scores[i];                                                \
        zf += weight * scores[i] * location[i];                                              \
        ff += weight * location[i] * location[i];                                            \
    }
    if (weights) {
        ACCUMULATE(weights[i])
    } else {
        ACCUMULATE(1.0)
    }
#undef ACCUMULATE
    out[0] = count, out[1] = zz, out[2] = zf, out[3] = ff;
}
