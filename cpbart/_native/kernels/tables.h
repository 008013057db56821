/* A distribution is a table: its quantiles at TABLE_KNOTS even normal scores, then their slopes.
 * Both directions are cubic Hermite curves through the knots, and straight beyond them.
 * An uneven table has UNEVEN_KNOTS knots, and their scores as a third row. */

#define KNOT_STEP (2.0 * TABLE_REACH / (TABLE_KNOTS - 1))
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

/* The two ends of an interval of a distribution. */
typedef struct {
    double value[2], slope[2];
} Piece;

INLINE void copy_piece(const double *table, ptrdiff_t knot, Piece *out) {
    memcpy(out->value, table + knot, sizeof out->value);
    memcpy(out->slope, table + TABLE_KNOTS + knot, sizeof out->slope);
}

/* The last knot of an uneven table's row that is not above x, but for the row's end. */
INLINE ptrdiff_t uneven_knot(const double *row, double x) {
    ptrdiff_t knot = 0;
    for (int step = UNEVEN_KNOTS / 2; step; step /= 2) knot += step * (row[knot + step] <= x);
    return knot;
}

INLINE Tangent uneven_quantile(const double *table, double score) {
    const double *value = table + uneven_knot(table + 2 * UNEVEN_KNOTS, score);
    const double *slope = value + UNEVEN_KNOTS, *z = slope + UNEVEN_KNOTS, width = z[1] - z[0];
    const Tangent curve =
        hermite((score - z[0]) / width, value[1] - value[0], slope[0] * width, slope[1] * width);
    return (Tangent){value[0] + curve.value, curve.slope / width};
}

INLINE Tangent uneven_score(const double *table, double x) {
    const double *value = table + uneven_knot(table, x), width = value[1] - value[0];
    const double *slope = value + UNEVEN_KNOTS, *z = slope + UNEVEN_KNOTS;
    const Tangent curve =
        hermite((x - value[0]) / width, z[1] - z[0], width / slope[0], width / slope[1]);
    return (Tangent){z[0] + curve.value, curve.slope / width};
}

static void table_quantile(const double *table, int is_uneven, const double *scores, ptrdiff_t n,
                           double *restrict out, double *restrict slopes) {
    if (is_uneven) {
        for (ptrdiff_t i = 0; i < n; i++) {
            const Tangent curve = uneven_quantile(table, scores[i]);
            out[i] = curve.value;
            slopes[i] = curve.slope;
        }
        return;
    }
    int32_t knots[POINTS];
    Piece pieces[POINTS];
    for (;; n -= POINTS, scores += POINTS, out += POINTS, slopes += POINTS) {
        const int size = (int)MIN(POINTS, n);
        for (int i = 0; i < size; i++) {
            const double position = (scores[i] + TABLE_REACH) * (1 / KNOT_STEP);
            const double above = MAX(position, 0.0); /* in this order, NaN gives 0 */
            knots[i] = (int32_t)MIN(above, TABLE_KNOTS - 2.0);
        }
        for (int i = 0; i < size; i++) copy_piece(table, scalar(knots[i]), pieces + i);
        for (int i = 0; i < size; i++) {
            const Piece *piece = pieces + i;
            const Tangent curve = hermite((scores[i] + TABLE_REACH) * (1 / KNOT_STEP) - knots[i],
                                          piece->value[1] - piece->value[0],
                                          piece->slope[0] * KNOT_STEP, piece->slope[1] * KNOT_STEP);
            out[i] = piece->value[0] + curve.value;
            slopes[i] = curve.slope * (1 / KNOT_STEP);
        }
        if (n <= POINTS) break;
    }
}

/* Coarse knots are counted in vectors, and a short binary search does the rest. */
INLINE void find_pieces(const double *table, const double *values, int n, int32_t *restrict knots,
                        Piece *restrict pieces) {
    enum { COARSE = 8 };
    for (int i = 0; i < n; i++) {
        double coarse = 0;
#pragma GCC unroll 16
        for (int knot = COARSE; knot < TABLE_KNOTS - 1; knot += COARSE)
            coarse += table[knot] <= values[i] ? (double)COARSE : 0.0;
        knots[i] = (int32_t)coarse;
    }
    for (int i = 0; i < n; i++) {
        ptrdiff_t knot = scalar(knots[i]);
#pragma GCC unroll 4
        for (int step = COARSE / 2; step; step /= 2)
            knot += step * scalar(table[knot + step] <= values[i]);
        copy_piece(table, knot, pieces + i);
        knots[i] = (int32_t)knot;
    }
}

static void table_score(const double *table, int is_uneven, const double *values, ptrdiff_t n,
                        double *restrict out, double *restrict slopes) {
    if (is_uneven) {
        for (ptrdiff_t i = 0; i < n; i++) {
            const Tangent curve = uneven_score(table, values[i]);
            out[i] = curve.value;
            slopes[i] = curve.slope;
        }
        return;
    }
    int32_t knots[POINTS];
    Piece pieces[POINTS];
    for (;; n -= POINTS, values += POINTS, out += POINTS, slopes += POINTS) {
        const int size = (int)MIN(POINTS, n);
        find_pieces(table, values, size, knots, pieces);
        for (int i = 0; i < size; i++) {
            const Piece *piece = pieces + i;
            const double width = piece->value[1] - piece->value[0];
            const double first = piece->slope[0], second = piece->slope[1];
            const double inverse = 1 / (width * first * second), rate = inverse * first * second;
            const Tangent curve = hermite((values[i] - piece->value[0]) * rate, KNOT_STEP,
                                          width * width * second * inverse,
                                          width * width * first * inverse);
            out[i] = knots[i] * KNOT_STEP - TABLE_REACH + curve.value;
            slopes[i] = curve.slope * rate;
        }
        if (n <= POINTS) break;
    }
}

INLINE double weighted_sum(const double *terms, const double *weights, int n) {
    double total = 0;
    if (weights) {
#pragma omp simd reduction(+ : total)
        for (int i = 0; i < n; i++) total += terms[i] * weights[i];
    } else {
#pragma omp simd reduction(+ : total)
        for (int i = 0; i < n; i++) total += terms[i];
    }
    return total;
}

/* Σ weight × (log(dv/dz) + z² / 2), which is − Σ weight × log g(v) but for a constant. */
static double log_jacobian(const double *slopes, const double *scores, const double *weights,
                           ptrdiff_t n) {
    double total = 0, terms[POINTS];
    for (ptrdiff_t start = 0; start < n; start += POINTS) {
        const int size = (int)MIN(POINTS, n - start);
        const double *z = scores + start;
        for (int i = 0; i < size; i++) terms[i] = log_double(slopes[start + i]) + 0.5 * z[i] * z[i];
        total += weighted_sum(terms, weights ? weights + start : NULL, size);
    }
    return total;
}

/* Σ weight × log(h((v − f) / σ) / σ), but for the same constant. With the deviate e of the noise,
 * a term is log(de/dv) − e² / 2. `noise`, `scale` and `weights` may be NULL. */
static double log_likelihood(const double *noise, int is_uneven, const double *values,
                             const double *location, const double *scale, const double *weights,
                             ptrdiff_t n) {
    double total = 0, errors[POINTS], slopes[POINTS], deviates[POINTS], rates[POINTS];
    for (ptrdiff_t start = 0; start < n; start += POINTS) {
        const int size = (int)MIN(POINTS, n - start);
        const double *e = errors;
        for (int i = 0; i < size; i++) slopes[i] = scale ? 1 / scale[start + i] : 1;
        for (int i = 0; i < size; i++)
            errors[i] = (values[start + i] - location[start + i]) * slopes[i];
        if (noise) {
            table_score(noise, is_uneven, errors, size, deviates, rates);
            for (int i = 0; i < size; i++) slopes[i] *= rates[i];
            e = deviates;
        }
        for (int i = 0; i < size; i++) slopes[i] = log_double(slopes[i]) - 0.5 * e[i] * e[i];
        total += weighted_sum(slopes, weights ? weights + start : NULL, size);
    }
    return total;
}

/* exp(factor × x), with the exponent kept within ±limit. */
static void exponentials(const double *x, double factor, double limit, ptrdiff_t n,
                         double *restrict out) {
    for (ptrdiff_t i = 0; i < n; i++) {
        const double above = MAX(factor * x[i], -limit);
        out[i] = MIN(above, limit);
    }
    for (ptrdiff_t i = 0; i < n; i++) out[i] = exp_double(out[i]);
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
