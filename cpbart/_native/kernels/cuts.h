/* The informed move: the evidence for every cut of a histogram, and the draw of one. */

enum { LEFT, RIGHT };
enum { SUM, WEIGHT };

/* BIN_LANES pairs, as their sums and their weights. */
INLINE void unzip(const Pair *pairs, float out[2][BIN_LANES]) {
#ifdef __AVX2__ /* the compiler's own choice crosses the halves of a vector, which is slow */
    const float *p = (const float *)pairs;
    const __m256 a = _mm256_loadu2_m128(p + 8, p), b = _mm256_loadu2_m128(p + 12, p + 4);
    _mm256_storeu_ps(out[SUM], _mm256_shuffle_ps(a, b, 0x88));
    _mm256_storeu_ps(out[WEIGHT], _mm256_shuffle_ps(a, b, 0xdd));
#else
    for (int lane = 0; lane < BIN_LANES; lane++)
        out[SUM][lane] = pairs[lane][SUM], out[WEIGHT][lane] = pairs[lane][WEIGHT];
#endif
}

/* Each lane adds up its own run of bins, and is then given the totals of the other lanes. The right
 * sides are added from the other end: with uneven weights, a difference would be rounding. */
static void add_up_sides(const Pair *restrict totals, Cuts *restrict cuts) {
    const int n_steps = cuts->n_steps;
    float left[2][BIN_LANES] = {0}, right[2][BIN_LANES] = {0};
    for (int up = 0, down = n_steps - 1; up < n_steps; up++, down--) {
        float lower[2][BIN_LANES], upper[2][BIN_LANES];
        unzip(totals + up * BIN_LANES, lower);
        unzip(totals + down * BIN_LANES, upper);
#pragma GCC unroll 2
        for (int k = SUM; k <= WEIGHT; k++)
#pragma omp simd
            for (int lane = 0; lane < BIN_LANES; lane++) {
                left[k][lane] += lower[k][lane];
                cuts->within[LEFT][k][up * BIN_LANES + lane] = left[k][lane];
                cuts->within[RIGHT][k][down * BIN_LANES + lane] = right[k][lane];
                right[k][lane] += upper[k][lane];
            }
    }
    for (int k = SUM; k <= WEIGHT; k++) {
        float before = 0, after = 0;
        for (int lane = 0, back = BIN_LANES - 1; lane < BIN_LANES; lane++, back--) {
            cuts->beyond[LEFT][k][lane] = before;
            cuts->beyond[RIGHT][k][back] = after;
            before += left[k][lane];
            after += left[k][back];
        }
    }
}

/* The sum or the weight on one side of a cut, without the missing. */
INLINE float of_side(const Cuts *cuts, int side, int k, int step, int lane) {
    return cuts->within[side][k][step * BIN_LANES + lane] + cuts->beyond[side][k][lane];
}

/* A side whose rows have the precision W and the weighted sum S has the excess
 * e = S − m (W + 1/c)  over the node's mean m, and the gain  e² / (2 (W + 1/c)).  Centred so, the
 * gain is free of cancellation, and float32 will do. In units of the node's precision: */
typedef struct {
    float per_weight, prior;                          /* W + 1/c */
    float excess_per_sum, excess_per_weight, shrink; /* e */
    float min_weight;
} SideUnits;

/* Fills `gains`, and `inverses` with 1 / ((W₁ + 1/c) (W₂ + 1/c)). Returns the largest gain. */
INLINE float gains_of_cuts(const int has_missing, const int missing_side, const Cuts *restrict cuts,
                           const SideUnits u, float *restrict gains, float *restrict inverses) {
    const int n_steps = cuts->n_steps, low = cuts->low, high = cuts->high;
    float best[BIN_LANES] = {0};
    for (int step = 0; step < n_steps; step++)
#pragma omp simd
        for (int lane = 0; lane < BIN_LANES; lane++) {
            float s = of_side(cuts, LEFT, SUM, step, lane);
            float t = of_side(cuts, RIGHT, SUM, step, lane);
            float v = of_side(cuts, LEFT, WEIGHT, step, lane);
            float w = of_side(cuts, RIGHT, WEIGHT, step, lane);
            int is_rule = 1; /* without missing values, a cut outside the span has an empty side */
            if (has_missing) {
                const int bin = lane * n_steps + step;
                is_rule = ((low <= bin) & (bin < high)) | ((bin == 0) & (missing_side == LEFT));
                if (missing_side == LEFT) s += cuts->missing[SUM], v += cuts->missing[WEIGHT];
                if (missing_side == RIGHT) t += cuts->missing[SUM], w += cuts->missing[WEIGHT];
            }
            const float a = v * u.per_weight + u.prior, b = w * u.per_weight + u.prior;
            const float d = s * u.excess_per_sum + (v * u.excess_per_weight - u.shrink);
            const float e = t * u.excess_per_sum + (w * u.excess_per_weight - u.shrink);
            const float inverse = 1 / MAX(a * b, 1e-30f);
            const float valid = is_rule & (MIN(v, w) >= u.min_weight) ? inverse : 0;
            const float gain = (d * d * b + e * e * a) * (0.5f * valid);
            gains[step * BIN_LANES + lane] = gain;
            inverses[step * BIN_LANES + lane] = valid;
            best[lane] = MAX(best[lane], gain);
        }
    for (int width = BIN_LANES / 2; width; width /= 2)
        for (int lane = 0; lane < width; lane++) best[lane] = MAX(best[lane], best[lane + width]);
    return best[0];
}

/* The log of the summed evidence of the node's cuts, over that of the uncut node. */
static double weigh_cuts(const NodeRows *node, Cuts *cuts) {
    _Alignas(64) Pair totals[MAX_BINS];
    _Alignas(64) float gains[2 * MAX_BINS], inverses[2 * MAX_BINS];
    cuts->n_steps = totals_by_place(node, totals);
    cuts->offset = node->offsets[0];
    memcpy(cuts->missing, totals, sizeof cuts->missing);
    totals[0] = (Pair){0};
    add_up_sides(totals, cuts);

    const double noise = cuts->noise_precision, prior = cuts->prior_precision;
    const double weight = noise * (of_side(cuts, RIGHT, WEIGHT, 0, 0) + cuts->missing[WEIGHT]);
    const double sum =
        noise * (of_side(cuts, RIGHT, SUM, 0, 0) + cuts->missing[SUM]) + cuts->offset * weight;
    const double unit = 1 / (weight + prior), root_unit = sqrt(unit), mean = sum * unit;
    const SideUnits u = {
        (float)(noise * unit), (float)(prior * unit),
        (float)(noise * root_unit), (float)(noise * (cuts->offset - mean) * root_unit),
        (float)(mean * prior * root_unit), (float)MAX(cuts->min_weight / noise, FLT_MIN),
    };
    const int size = cuts->n_steps * BIN_LANES;
    float best, total = 0;
    if (cuts->has_missing) {
        const float first = gains_of_cuts(1, RIGHT, cuts, u, gains, inverses);
        const float second = gains_of_cuts(1, LEFT, cuts, u, gains + size, inverses + size);
        best = MAX(first, second);
    } else {
        best = gains_of_cuts(0, RIGHT, cuts, u, gains, inverses);
    }
    const int n_shares = cuts->has_missing ? 2 * size : size;
#pragma omp simd reduction(+ : total)
    for (int k = 0; k < n_shares; k++) {
        cuts->shares[k] = sqrtf(inverses[k]) * exp_float(gains[k] - best);
        total += cuts->shares[k];
    }
    return log(total * sqrt(prior * unit)) + best - 0.5 * mean * mean * prior;
}

/* Which of `n` shares, `stride` apart, the running total passes `*rest` at. It takes the earlier
 * ones off `*rest`, and whatever the rounding, it picks no share of 0. */
INLINE int pick_share(const float *shares, int n, int stride, float *rest) {
    int chosen = 0;
    float running = 0, before = 0;
    for (int k = 0; k < n; k++) {
        const int is_next = (shares[k * stride] > 0) & (running <= *rest);
        chosen = is_next ? k : chosen;
        before = is_next ? running : before;
        running += shares[k * stride];
    }
    *rest -= before;
    return chosen;
}

/* Draws a cut in proportion to its evidence, which some cut must have. Gives the totals of its two
 * sides, and returns its last bin on the left, plus MAX_BINS if the missing go left too. */
static int draw_cut(const Cuts *cuts, double uniform, Totals sides[2]) {
    /* In the order of `numbered_rule`, so that a saved chain goes on as it would have: the lanes
     * with the missing on the right, those with them on the left, and last the missing alone. */
    enum { ALONE = 2 * BIN_LANES };
    const int n_steps = cuts->n_steps, size = n_steps * BIN_LANES;
    const int n_runs = cuts->has_missing ? ALONE + 1 : BIN_LANES;
    float of_run[ALONE + 1] = {0}, rest = 0;
    for (int first = 0; first < size; first += BIN_LANES)
#pragma omp simd
        for (int k = 0; k < BIN_LANES; k++) of_run[k] += cuts->shares[first + k];
    if (cuts->has_missing) {
        of_run[ALONE] = cuts->shares[size];
        for (int first = 0; first < size; first += BIN_LANES)
#pragma omp simd
            for (int k = 0; k < BIN_LANES; k++)
                of_run[BIN_LANES + k] += first + k ? cuts->shares[size + first + k] : 0;
    }
    for (int k = 0; k < n_runs; k++) rest += of_run[k];
    rest *= (float)uniform;
    const int run = pick_share(of_run, n_runs, 1, &rest);
    const int missing_go_left = run >= BIN_LANES, lane = run % BIN_LANES;
    int step = run == BIN_LANES;
    if (run != ALONE) {
        const float *own = cuts->shares + missing_go_left * size + step * BIN_LANES + lane;
        step += pick_share(own, n_steps - step, BIN_LANES, &rest);
    }
    for (int side = LEFT; side <= RIGHT; side++) {
        const double missing = side != missing_go_left;
        const double sum = of_side(cuts, side, SUM, step, lane) + missing * cuts->missing[SUM];
        const double weight =
            of_side(cuts, side, WEIGHT, step, lane) + missing * cuts->missing[WEIGHT];
        sides[side].sum = cuts->noise_precision * (sum + cuts->offset * weight);
        sides[side].weight = cuts->noise_precision * weight;
    }
    return lane * n_steps + step + missing_go_left * MAX_BINS;
}
