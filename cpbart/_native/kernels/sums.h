/* The pass that a sweep makes for each tree, and the sum of a forest's leaf values. */

enum { KEEP, ADD, MULTIPLY };

INLINE Floats updated(const int update, const Pass *p, const float *change, int size,
                      ptrdiff_t row) {
    Floats r = load_floats(p->residuals + row);
    if (update == KEEP) return r;
    Floats step = look_up(change, size, p->previous_labels + row);
    r = update == ADD ? r + step : r * step;
    store_floats(p->residuals + row, r);
    return r;
}

INLINE void update_block(const int update, const Pass *pass, ptrdiff_t start, ptrdiff_t n) {
    const Pass p = *pass;
    for (ptrdiff_t row = start; row < start + n; row += 4 * LANES)
#pragma GCC unroll 4
        for (int k = 0; k < 4; k++) updated(update, &p, p.change, p.n_previous, row + k * LANES);
}

/* Sums labels first..first+count-1. With `count` a constant, the totals stay in registers. */
INLINE void sum_masked(const int count, const int update, const int weighted, const Pass *pass,
                       const uint8_t *labels, ptrdiff_t start, ptrdiff_t n, int first) {
    const Pass p = *pass;
    float change[LANES == 4 ? 1 : 32]; /* a copy that the stores cannot alias */
    const float *table = p.change;
    const int size = LANES == 16 ? 32 : p.n_previous <= 8 ? 8 : 16;
    if (update != KEEP && LANES > 4) table = memcpy(change, p.change, sizeof change);
    Floats sums[LABELS_AT_ONCE] = {0}, weights[LABELS_AT_ONCE] = {0};
    /* The next block's bytes come from beyond the caches while this one is being summed. */
    const uintptr_t next_labels = (uintptr_t)p.labels + (uintptr_t)start + BLOCK;
    const uintptr_t next_bins =
        p.proposal ? (uintptr_t)p.proposal->bins + (uintptr_t)start + BLOCK : next_labels;
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        if (update == ADD && LANES > 4) {
            __builtin_prefetch((const void *)(next_labels + (uintptr_t)i));
            __builtin_prefetch((const void *)(next_bins + (uintptr_t)i));
        }
        Floats r = updated(update, &p, table, size, start + i), w = r;
        if (weighted) {
            w = load_floats(p.weights + start + i);
            r *= w;
        }
        Labels label = load_labels(labels + i);
#pragma GCC unroll 16
        for (int k = 0; k < count; k++) {
            sums[k] = add_where(sums[k], label, first + k, r);
            if (weighted) weights[k] = add_where(weights[k], label, first + k, w);
        }
    }
#pragma GCC unroll 16
    for (int k = 0; k < count; k++) {
        p.sums[first + k] += add_lanes(sums[k]);
        if (weighted) p.weight_sums[first + k] += add_lanes(weights[k]);
    }
}

INLINE void sum_group(int count, const int update, const int weighted, const Pass *p,
                      const uint8_t *labels, ptrdiff_t start, ptrdiff_t n, int first) {
#define CASE(k)                                                                              \
    case k:                                                                                  \
        sum_masked(MIN(k, LABELS_AT_ONCE), update, weighted, p, labels, start, n, first);    \
        break;
    switch (count) {
        CASE(1) CASE(2) CASE(3) CASE(4) CASE(5) CASE(6)
        CASE(7) CASE(8) CASE(9) CASE(10) CASE(11) CASE(12)
    }
#undef CASE
}

/* For many labels. Four sets of totals keep neighbouring rows from waiting on each other. */
INLINE void sum_scattered(const int weighted, const Pass *p, const uint8_t *labels,
                          ptrdiff_t start, ptrdiff_t n) {
    Pair totals[4][LABEL_SLOTS];
    for (int k = 0; k < 4; k++) {
        memset(totals[k], 0, (size_t)p->n_labels * sizeof(Pair));
        totals[k][PAD_LABEL] = (Pair){0};
    }
    const float *r = p->residuals + start, *w = weighted ? p->weights + start : r;
    for (ptrdiff_t i = 0; i < n; i += 16)
#pragma GCC unroll 16
        for (int k = 0; k < 16; k++) {
            if (weighted)
                totals[k % 4][labels[i + k]] += (Pair){r[i + k] * w[i + k], w[i + k]};
            else
                totals[k % 4][labels[i + k]][0] += r[i + k];
        }
    for (int label = 0; label < p->n_labels; label++)
        for (int k = 0; k < 4; k++) {
            p->sums[label] += totals[k][label][0];
            if (weighted) p->weight_sums[label] += totals[k][label][1];
        }
}

INLINE void sum_block(const int weighted, const Pass *pass, const uint8_t *labels,
                      ptrdiff_t start, ptrdiff_t n) {
    const Pass p = *pass;
    const int masked = p.n_labels <= MAX_MASKED_LABELS;
    int done = 0;
    if (masked && p.n_labels > 0 && !p.multiplies && p.n_previous <= 2 * LANES) {
        done = MIN(p.n_labels, LABELS_AT_ONCE);
        sum_group(done, ADD, weighted, pass, labels, start, n, 0);
    } else if (p.multiplies) {
        update_block(MULTIPLY, pass, start, n);
    } else if (LANES == 4 && pairs_pay(p.n_previous, n)) {
        add_by_pairs(pass, start, n);
    } else {
        update_block(ADD, pass, start, n);
    }
    if (!masked) {
        if (pairs_pay(p.n_labels, n))
            sum_by_pairs(weighted, pass, labels, start, n);
        else
            sum_scattered(weighted, pass, labels, start, n);
        return;
    }
    for (; done < p.n_labels; done += LABELS_AT_ONCE)
        sum_group(MIN(p.n_labels - done, LABELS_AT_ONCE), KEEP, weighted, pass, labels, start, n,
                  done);
}

/* n_right[k] counts the rows that the proposal sends right from its from[k]. */
static void update_and_sum(const Pass *p, ptrdiff_t n_right[2]) {
    _Alignas(64) uint8_t proposed[BLOCK];
    n_right[0] = n_right[1] = 0;
    for (int k = 0; k < 16; k++) p->sums[k] = p->weight_sums[k] = 0; /* no loop, for most trees */
    for (int k = 16; k < p->n_labels; k++) p->sums[k] = p->weight_sums[k] = 0;
    for (ptrdiff_t start = 0; start < p->n_rows; start += BLOCK) {
        ptrdiff_t n = MIN(BLOCK, p->n_rows - start);
        const uint8_t *labels = p->labels + start;
        if (p->proposal) {
            Routing block = *p->proposal;
            block.bins += start;
            route(&block, labels, proposed, n, n_right);
            labels = proposed;
        }
#ifdef TARGET_avx2
        if (suits_subsets(p)) {
            sum_by_subsets(p, labels, start, n);
            continue;
        }
#endif
        if (p->weights)
            sum_block(1, p, labels, start, n);
        else
            sum_block(0, p, labels, start, n);
    }
}

/* Starts a sweep: copies the target, and returns the largest residual, or NaN if any is. */
static float start_residuals(const double *target, const double *fitted, ptrdiff_t n,
                             double *restrict copy, float *restrict residuals) {
    uint32_t largest = 0; /* the bits of sizes order as the sizes do, with NaN on top */
    for (ptrdiff_t i = 0; i < n; i++) {
        const float residual = (float)(target[i] - fitted[i]);
        uint32_t bits;
        memcpy(&bits, &residual, sizeof bits);
        largest = MAX(largest, bits & 0x7fffffff);
        residuals[i] = residual;
        copy[i] = target[i];
    }
    float size;
    memcpy(&size, &largest, sizeof size);
    return size;
}

/* `labels` is (tree, row); `values` holds the trees' leaves in turn, then LABEL_SLOTS spare. */
static void sum_leaves(const uint8_t *labels, ptrdiff_t n, const float *values,
                       const int32_t *n_leaves, int n_trees, float *out) {
    enum { VECTORS = ROW_ALIGN / LANES, TREES_AT_ONCE = 16 };
    memset(out, 0, (size_t)n * sizeof *out);
    /* Few enough trees at once for the processor to see each one's labels as a stream. */
    for (int first = 0; first < n_trees; first += TREES_AT_ONCE) {
        const int last = MIN(first + TREES_AT_ONCE, n_trees);
        const float *table = values;
        for (ptrdiff_t row = 0; row < n; row += ROW_ALIGN) {
            Floats total[VECTORS];
#pragma GCC unroll 16
            for (int k = 0; k < VECTORS; k++) total[k] = load_floats(out + row + k * LANES);
            table = values;
            for (int tree = first; tree < last; table += n_leaves[tree++])
#pragma GCC unroll 16
                for (int k = 0; k < VECTORS; k++)
                    total[k] += look_up(table, n_leaves[tree], labels + tree * n + row + k * LANES);
#pragma GCC unroll 16
            for (int k = 0; k < VECTORS; k++) store_floats(out + row + k * LANES, total[k]);
        }
        values = table;
    }
}
