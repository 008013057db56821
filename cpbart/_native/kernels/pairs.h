/* Rows two at a time: an entry for each pair of labels halves the indexed reads and writes.
 * A label's slot is (label + 1) % PAIR_SLOTS, which leaves slot 0 to the padding. */

enum { PAIR_SLOTS = 16, PAIRED_AT_ONCE = 32 };
_Static_assert((PAD_LABEL + 1) % PAIR_SLOTS == 0, "the padding needs a slot of its own");

typedef float Quad __attribute__((vector_size(16)));

/* Whether the labels fit, and the rows repay a table of all their pairs. */
INLINE int pairs_pay(int n_labels, ptrdiff_t n_rows) {
    return n_labels < PAIR_SLOTS && n_rows >= 8 * n_labels * n_labels;
}

/* For each two rows, `unit` times their place in a table by (first slot, second slot). */
INLINE void find_pairs(const uint8_t *labels, ptrdiff_t n, const uint16_t unit, uint16_t *places) {
    typedef uint16_t Words __attribute__((vector_size(BYTE_LANES)));
    for (ptrdiff_t i = 0; i < n; i += BYTE_LANES) {
        const Words slots = ((Words)load_bytes(labels + i) + 0x0101) & 0x0f0f;
        const Words both = ((slots << 12 | slots) >> 8) * unit;
        memcpy(places + i / 2, &both, sizeof both);
    }
}

/* The previous tree's change to the residuals. */
INLINE void add_by_pairs(const Pass *p, ptrdiff_t start, ptrdiff_t n) {
    typedef uint64_t TwoPairs __attribute__((vector_size(16)));
    uint64_t change[PAIR_SLOTS * PAIR_SLOTS];
    float of_slot[PAIR_SLOTS] = {p->change[PAD_LABEL]};
    memcpy(of_slot + 1, p->change, sizeof of_slot - sizeof(float));
    for (int first = 0; first <= p->n_previous; first++)
        for (int second = 0; second <= p->n_previous; second++)
            change[first * PAIR_SLOTS + second] = (uint64_t)(Pair){of_slot[first], of_slot[second]};
    uint16_t places[BLOCK / 2];
    find_pairs(p->previous_labels + start, n, 1, places);
    for (ptrdiff_t row = 0; row < n; row += PAIRED_AT_ONCE) {
        const uint16_t *place = places + row / 2;
        float *residuals = p->residuals + start + row;
#pragma GCC unroll 8
        for (int k = 0; k < PAIRED_AT_ONCE; k += 4) {
            Quad r;
            memcpy(&r, residuals + k, sizeof r);
            r += (Quad)(TwoPairs){change[place[k / 2]], change[place[k / 2 + 1]]};
            memcpy(residuals + k, &r, sizeof r);
        }
    }
}

/* Four rows go into a front and a back total. With weights each is (wr, wr, w, w) for its own
 * two rows. Without, both take all four residuals, and only their own two lanes are read. */
INLINE void sum_by_pairs(const int weighted, const Pass *p, const uint8_t *labels,
                         ptrdiff_t start, ptrdiff_t n) {
    Quad totals[PAIR_SLOTS][PAIR_SLOTS][2];
    const int n_slots = p->n_labels + 1;
    for (int first = 0; first < n_slots; first++)
        memset(totals[first], 0, (size_t)n_slots * sizeof totals[0][0]);
    uint16_t places[BLOCK / 2];
    find_pairs(labels, n, sizeof totals[0][0], places);
    const float *residuals = p->residuals + start;
    const float *weights = weighted ? p->weights + start : residuals;
    for (ptrdiff_t row = 0; row < n; row += PAIRED_AT_ONCE) {
        const uint16_t *place = places + row / 2;
#pragma GCC unroll 8
        for (int k = 0; k < PAIRED_AT_ONCE; k += 4) {
            Quad r, w;
            memcpy(&r, residuals + row + k, sizeof r);
            memcpy(&w, weights + row + k, sizeof w);
            if (weighted) r *= w;
            Quad *front = (Quad *)((char *)totals + place[k / 2]);
            Quad *back = (Quad *)((char *)totals + place[k / 2 + 1]) + 1;
            *front += weighted ? (Quad){r[0], r[1], w[0], w[1]} : r;
            *back += weighted ? (Quad){r[2], r[3], w[2], w[3]} : r;
        }
    }
    Quad as_first[PAIR_SLOTS], as_second[PAIR_SLOTS] = {0};
    for (int first = 0; first < n_slots; first++) {
        Quad across = {0};
        for (int second = 0; second < n_slots; second++) {
            const Quad front = totals[first][second][0], back = totals[first][second][1];
            const Quad own_lanes = {back[2], back[3], back[2], back[3]};
            const Quad both = front + (weighted ? back : own_lanes);
            across += both;
            as_second[second] += both;
        }
        as_first[first] = across;
    }
    for (int label = 0; label < p->n_labels; label++) {
        p->sums[label] += as_first[label + 1][0] + as_second[label + 1][1];
        if (weighted) p->weight_sums[label] += as_first[label + 1][2] + as_second[label + 1][3];
    }
}
