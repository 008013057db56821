/* Unweighted sums by label for AVX2, which has no masked addition.
 *
 * Read a label as the set of its bits. For each set A, one multiply-add gives
 *     S(A) = Σ r Π_{b in A} bit_b(label),
 * the sum over the labels that contain A. Inclusion and exclusion then gives each label's own sum.
 * That takes fewer instructions than comparing every row with every label. */

enum { N_SETS = 8 }; /* of three bits; with more, the table of pairs is faster */

/* Of labels in the top bytes of their lanes: 2.0f where the bit is set, and 0 at the padding. */
INLINE Floats twice_bit(__m256i labels, const int bit) {
#define AT(label) (char)(((label) >> bit & 1) << 6)
    const __m128i table = _mm_setr_epi8(AT(0), AT(1), AT(2), AT(3), AT(4), AT(5), AT(6), AT(7),
                                        0, 0, 0, 0, 0, 0, 0, 0);
#undef AT
    return _mm256_castsi256_ps(_mm256_shuffle_epi8(_mm256_set_m128i(table, table), labels));
}

INLINE __m256i in_top_bytes(const uint8_t *labels) {
    const __m256i eight = _mm256_broadcastq_epi64(_mm_loadl_epi64((const __m128i *)labels));
    const __m256i places = _mm256_slli_epi32(_mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7), 24);
    return _mm256_shuffle_epi8(eight, places | _mm256_set1_epi32(0x808080));
}

/* Lane k has the total of the lanes of x[k]. */
INLINE Floats add_lanes_of_eight(const Floats x[8]) {
    const Floats low = _mm256_hadd_ps(_mm256_hadd_ps(x[0], x[1]), _mm256_hadd_ps(x[2], x[3]));
    const Floats high = _mm256_hadd_ps(_mm256_hadd_ps(x[4], x[5]), _mm256_hadd_ps(x[6], x[7]));
    return _mm256_permute2f128_ps(low, high, 0x20) + _mm256_permute2f128_ps(low, high, 0x31);
}

/* Updates the residuals from a table of `size` changes, and gives 2^|A| S(A) for `count` sets. */
INLINE Floats sum_sets(const int count, const int size, const Pass *p, const uint8_t *labels,
                       ptrdiff_t start, ptrdiff_t n) {
    float change[16]; /* a copy that the stores cannot alias */
    memcpy(change, p->change, sizeof change);
    float *residuals = p->residuals + start;
    const uint8_t *previous = p->previous_labels + start;
    /* The next block's bytes come from beyond the caches while this one is being summed. */
    const uintptr_t next_labels = (uintptr_t)p->labels + (uintptr_t)start + BLOCK;
    const uintptr_t next_bins =
        p->proposal ? (uintptr_t)p->proposal->bins + (uintptr_t)start + BLOCK : next_labels;
    Floats sums[N_SETS] = {0};
    for (ptrdiff_t line = 0; line < n; line += ROW_ALIGN) {
        __builtin_prefetch((const void *)(next_labels + (uintptr_t)line));
        __builtin_prefetch((const void *)(next_bins + (uintptr_t)line));
#pragma GCC unroll 8
        for (int lane = 0; lane < ROW_ALIGN; lane += LANES) {
            const ptrdiff_t i = line + lane;
            const __m256i label = in_top_bytes(labels + i);
            const Floats r = load_floats(residuals + i) + look_up(change, size, previous + i);
            store_floats(residuals + i, r);
            const Floats bit_0 = twice_bit(label, 0), bit_1 = twice_bit(label, 1);
            const Floats bit_2 = twice_bit(label, 2), r_1 = r * bit_1, r_2 = r * bit_2;
            const Floats r_12 = r_1 * bit_2;
            const Floats terms[N_SETS] = {r,   r * bit_0,   r_1,  r_1 * bit_0,
                                          r_2, r_2 * bit_0, r_12, r_12 * bit_0};
#pragma GCC unroll 8
            for (int k = 0; k < count; k++) sums[k] += terms[k];
        }
    }
    return add_lanes_of_eight(sums);
}

INLINE Floats sum_sets_of(int count, const int size, const Pass *p, const uint8_t *labels,
                          ptrdiff_t start, ptrdiff_t n) {
#define CASE(k) \
    case k:     \
        return sum_sets(k, size, p, labels, start, n);
    switch (count) { CASE(2) CASE(3) CASE(4) CASE(5) CASE(6) CASE(7) }
#undef CASE
    return sum_sets(N_SETS, size, p, labels, start, n);
}

/* From 2^|A| S(A) to the sums by label: for each bit, S(A) −= S(A and that bit). */
INLINE Floats exclude(Floats sums) {
    sums *= (Floats){1, 0.5f, 0.5f, 0.25f, 0.5f, 0.25f, 0.25f, 0.125f};
    sums -= _mm256_castsi256_ps(_mm256_srli_epi64(_mm256_castps_si256(sums), 32));
    sums -= _mm256_castsi256_ps(_mm256_srli_si256(_mm256_castps_si256(sums), 8));
    return sums - _mm256_permute2f128_ps(sums, sums, 0x81);
}

INLINE int suits_subsets(const Pass *p) {
    const int has_few = 1 < p->n_labels && p->n_labels <= N_SETS && p->n_previous <= 16;
    return has_few && !p->weights && !p->multiplies;
}

/* Updates a block's residuals, and adds them to the first N_SETS of `p->sums`.
 * Inlined among the other passes, its totals would lose their registers. */
static __attribute__((noinline)) void sum_by_subsets(const Pass *p, const uint8_t *labels,
                                                     ptrdiff_t start, ptrdiff_t n) {
    const int count = p->n_labels;
    const Floats sums = exclude(p->n_previous <= 8 ? sum_sets_of(count, 8, p, labels, start, n)
                                                   : sum_sets_of(count, 16, p, labels, start, n));
    for (int k = 0; k < N_SETS; k++) p->sums[k] += sums[k];
    if (start + n < p->n_rows) return;
    Floats padding = {0}; /* which has no bits, and so was counted with label 0 */
    for (ptrdiff_t i = n - ROW_ALIGN; i < n; i += LANES)
        padding = add_where(padding, load_labels(labels + i), PAD_LABEL,
                            load_floats(p->residuals + start + i));
    p->sums[0] -= add_lanes(padding);
}
