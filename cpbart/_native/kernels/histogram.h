/* The informed move: a node's residuals by bin. */

/* Rows whose totals are kept in float32, before they are carried into float64. */
enum { HISTOGRAM_ROWS = 8 * BLOCK };

/* Lists the rows that carry either label, and returns how many. */
INLINE int list_rows(const uint8_t *labels, int n, uint8_t first, uint8_t second, Row *rows) {
    int count = 0;
    for (int i = 0; i < n; i += ROW_ALIGN) {
        uint64_t chosen = 0;
#pragma GCC unroll 4
        for (int k = 0; k < ROW_ALIGN; k += BYTE_LANES) {
            const Bytes x = load_bytes(labels + i + k);
            chosen |= flag_bits(equal(x, first) | equal(x, second)) << k;
        }
        count += list_bits(chosen, i, rows + count);
    }
    return count;
}

INLINE Pair entry_of(float value, float weight) { return (Pair){value * weight, weight}; }

/* Rows of the second leaf are shifted by `gap`. Each bin has `copies` totals, taken in turn. */
INLINE void add_to_bins(const int weighted, const int shifted, const int copies,
                        const Routing *node, float gap, const uint8_t *labels,
                        const float *residuals, const float *weights, ptrdiff_t start,
                        ptrdiff_t end, Pair *totals) {
    enum { BATCH = 8 }; /* reading rows ahead of the writes keeps them from waiting */
    Row rows[BLOCK + ROW_ALIGN];
    float shift[LABEL_SLOTS];
    shift[node->from[1]] = gap;
    shift[node->from[0]] = 0;
    for (; start < end; start += BLOCK) {
        const uint8_t *label = labels + start, *bins = node->bins + start;
        const float *r = residuals + start, *w = weighted ? weights + start : r;
        const int size = (int)MIN(BLOCK, end - start);
        for (int i = 0; i < size; i += ROW_ALIGN) __builtin_prefetch(bins + i);
        const int count = list_rows(label, size, node->from[0], node->from[1], rows);
        int done = 0;
        for (; done + BATCH <= count; done += BATCH) {
            Pair entry[BATCH];
            ptrdiff_t at[BATCH];
#pragma GCC unroll 8
            for (int k = 0; k < BATCH; k++) {
                const ptrdiff_t i = rows[done + k];
                entry[k] = entry_of(shifted ? r[i] + shift[label[i]] : r[i], weighted ? w[i] : 1);
                at[k] = k % copies * (MAX_BINS / copies) + (ptrdiff_t)bins[i];
            }
#pragma GCC unroll 8
            for (int k = 0; k < BATCH; k++) totals[at[k]] += entry[k];
        }
        for (; done < count; done++) {
            const ptrdiff_t i = rows[done];
            totals[bins[i]] += entry_of(r[i] + shift[label[i]], weighted ? w[i] : 1);
        }
    }
}

INLINE void histogram_of(const int weighted, const int shifted, const Routing *node,
                         const float offsets[2], const uint8_t *labels, const float *residuals,
                         const float *weights, ptrdiff_t n, int n_bins, Totals *restrict out) {
    /* With few bins, neighbouring rows would wait on the same total. */
    enum { COPIES = 4, FEW_BINS = MAX_BINS / COPIES };
    const float gap = offsets[1] - offsets[0];
    Pair totals[MAX_BINS];
    for (ptrdiff_t start = 0; start < n; start += HISTOGRAM_ROWS) {
        const ptrdiff_t end = MIN(start + HISTOGRAM_ROWS, n);
        memset(totals, 0, sizeof totals);
        if (n_bins <= FEW_BINS) {
            add_to_bins(weighted, shifted, COPIES, node, gap, labels, residuals, weights, start,
                        end, totals);
            for (int copy = FEW_BINS; copy < MAX_BINS; copy += FEW_BINS)
                for (int bin = 0; bin < n_bins; bin++) totals[bin] += totals[copy + bin];
        } else {
            add_to_bins(weighted, shifted, 1, node, gap, labels, residuals, weights, start, end,
                        totals);
        }
        float flat[2 * MAX_BINS]; /* a loop over pairs would not vectorise */
        memcpy(flat, totals, sizeof totals);
        const double offset = offsets[0];
        for (int bin = 0; bin < n_bins; bin++) {
            const double weight = flat[2 * bin + 1], sum = flat[2 * bin] + offset * weight;
            out[bin].sum = start ? out[bin].sum + sum : sum;
            out[bin].weight = start ? out[bin].weight + weight : weight;
        }
    }
}

/* Adds up residual + offsets[k] over the rows labelled node->from[k]. The two labels are the
 * same for a single leaf. */
static void histogram(const Routing *node, const float offsets[2], const uint8_t *labels,
                      const float *residuals, const float *weights, ptrdiff_t n, int n_bins,
                      Totals *out) {
    if (weights)
        histogram_of(1, 1, node, offsets, labels, residuals, weights, n, n_bins, out);
    else if (node->from[0] != node->from[1])
        histogram_of(0, 1, node, offsets, labels, residuals, weights, n, n_bins, out);
    else
        histogram_of(0, 0, node, offsets, labels, residuals, weights, n, n_bins, out);
}
