/* The informed move: a node's residuals by bin. */

/* Rows that are added up on their own, so that no total in float32 has very many terms. */
enum { HISTOGRAM_ROWS = 8 * BLOCK };

/* The bins are dealt to BIN_LANES lanes, in runs of n_steps, so that a running total over them is
 * a sum of whole vectors. A bin's *place* is  step × BIN_LANES + lane. */
enum { MAX_STEPS = MAX_BINS / BIN_LANES };

INLINE int bin_at(int place, int n_steps) {
    return (place & (BIN_LANES - 1)) * n_steps + (int)((unsigned)place / BIN_LANES);
}

/* With MAX_STEPS, that is a rotation of the bin's bits. */
INLINE uint8_t place_of(uint8_t bin) { return (uint8_t)(bin << 3 | bin >> 5); }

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

/* Rows of the second leaf are shifted by the gap between the offsets. The totals go by place; or
 * with several `copies`, which are taken in turn, by (copy, bin). */
INLINE void add_to_bins(const int weighted, const int shifted, const int copies,
                        const NodeRows *node, ptrdiff_t start, ptrdiff_t end, Pair *totals) {
    enum { BATCH = 8 }; /* reading rows ahead of the writes keeps them from waiting */
    Row rows[BLOCK + ROW_ALIGN];
    float shift[LABEL_SLOTS];
    shift[node->leaves[1]] = node->offsets[1] - node->offsets[0];
    shift[node->leaves[0]] = 0;
    for (; start < end; start += BLOCK) {
        const uint8_t *label = node->labels + start, *bins = node->bins + start;
        const float *r = node->residuals + start, *w = weighted ? node->weights + start : r;
        const int size = (int)MIN(BLOCK, end - start);
        for (int i = 0; i < size; i += ROW_ALIGN) __builtin_prefetch(bins + i);
        const int count = list_rows(label, size, node->leaves[0], node->leaves[1], rows);
        int done = 0;
        for (; done + BATCH <= count; done += BATCH) {
            Pair entry[BATCH];
            ptrdiff_t at[BATCH];
#pragma GCC unroll 8
            for (int k = 0; k < BATCH; k++) {
                const ptrdiff_t i = rows[done + k];
                entry[k] = entry_of(shifted ? r[i] + shift[label[i]] : r[i], weighted ? w[i] : 1);
                at[k] = copies > 1 ? k % copies * (MAX_BINS / copies) + bins[i] : place_of(bins[i]);
            }
#pragma GCC unroll 8
            for (int k = 0; k < BATCH; k++) totals[at[k]] += entry[k];
        }
        for (; done < count; done++) {
            const ptrdiff_t i = rows[done];
            const Pair entry = entry_of(r[i] + shift[label[i]], weighted ? w[i] : 1);
            totals[copies > 1 ? bins[i] : place_of(bins[i])] += entry;
        }
    }
}

INLINE void add_rows(const int copies, const NodeRows *node, ptrdiff_t start, Pair *totals) {
    const ptrdiff_t end = MIN(start + HISTOGRAM_ROWS, node->n_rows);
#pragma GCC unroll 128 /* or it would be a string instruction, which is slow to start */
    for (int k = 0; k < 2 * MAX_BINS; k += LANES) store_floats((float *)totals + k, (Floats){0});
    if (node->weights)
        add_to_bins(1, 1, copies, node, start, end, totals);
    else if (node->leaves[0] != node->leaves[1])
        add_to_bins(0, 1, copies, node, start, end, totals);
    else
        add_to_bins(0, 0, copies, node, start, end, totals);
}

/* The node's sum of residuals, about its first offset, and its weight. Returns n_steps. */
static int totals_by_place(const NodeRows *node, Pair *out) {
    /* With few bins, neighbouring rows would wait on the same total. */
    enum { COPIES = 4, FEW_BINS = MAX_BINS / COPIES };
    const int has_few = node->n_bins <= FEW_BINS;
    const int n_steps = has_few ? (node->n_bins + BIN_LANES - 1) / BIN_LANES : MAX_STEPS;
    Pair totals[MAX_BINS];
    if (has_few) memset(out, 0, FEW_BINS * sizeof *out);
    for (ptrdiff_t start = 0; start < node->n_rows; start += HISTOGRAM_ROWS) {
        if (has_few) {
            add_rows(COPIES, node, start, totals);
            for (int place = 0; place < n_steps * BIN_LANES; place++)
                for (int copy = 0; copy < MAX_BINS; copy += FEW_BINS)
                    out[place] += totals[copy + bin_at(place, n_steps)];
        } else {
            add_rows(1, node, start, start ? totals : out);
            for (int place = 0; start && place < MAX_BINS; place++) out[place] += totals[place];
        }
    }
    return n_steps;
}

/* Adds up residual + offset over the node's rows, by bin. */
static void histogram(const NodeRows *node, Totals *out) {
    Pair totals[MAX_BINS];
    const int n_steps = totals_by_place(node, totals);
    for (int place = 0; place < n_steps * BIN_LANES; place++) {
        const double sum = totals[place][0], weight = totals[place][1];
        out[bin_at(place, n_steps)] = (Totals){sum + node->offsets[0] * weight, weight};
    }
}
