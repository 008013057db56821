/* Vector operations in the compiler's own 16-byte vectors: SSE2 on x86, NEON on ARM. */
#define TABLE cpbart_portable
#define TARGET_NAME "portable"

/* Up to MAX_MASKED_LABELS, a masked add for each label beats an indexed add for each row. */
enum { LANES = 4, BYTE_LANES = 16, LABELS_AT_ONCE = 2, MAX_MASKED_LABELS = 2 };

typedef float Floats __attribute__((vector_size(16)));
typedef int32_t Labels __attribute__((vector_size(16)));
typedef uint8_t Bytes __attribute__((vector_size(16)));
typedef Bytes Flags; /* all bits of a lane, or none */

INLINE Labels load_labels(const uint8_t *p) {
    int32_t four;
    memcpy(&four, p, 4);
    /* Each lane keeps its byte in place, which spares a shuffle; add_where matches that. */
    return (Labels){four, four, four, four} &
           (Labels)(Bytes){255, 0, 0, 0, 0, 255, 0, 0, 0, 0, 255, 0, 0, 0, 0, 255};
}
INLINE Floats add_where(Floats total, Labels labels, int label, Floats x) {
    uint8_t k = (uint8_t)label;
    Labels wanted = (Labels)(Bytes){k, 0, 0, 0, 0, k, 0, 0, 0, 0, k, 0, 0, 0, 0, k};
    return total + (Floats)((labels == wanted) & (Labels)x);
}
INLINE float add_lanes(Floats x) { return (x[0] + x[1]) + (x[2] + x[3]); }

/* table[label] for labels below `size`. The table is readable up to LABEL_SLOTS. */
INLINE Floats look_up(const float *table, int size, const uint8_t *p) {
    (void)size;
    return (Floats){table[p[0]], table[p[1]], table[p[2]], table[p[3]]};
}

INLINE Bytes load_bytes(const uint8_t *p) {
    Bytes x;
    memcpy(&x, p, sizeof x);
    return x;
}
INLINE void store_bytes(uint8_t *p, Bytes x) { memcpy(p, &x, sizeof x); }
INLINE Flags equal(Bytes x, uint8_t value) { return (Flags)(x == value); }
INLINE Bytes set_where(Bytes x, Flags where, uint8_t value) {
    return (x & ~where) | (where & value);
}

/* A count of flags, good for the rows of one block. */
typedef Bytes Tally;
INLINE Tally count_flags(Tally tally, Flags flags) { return tally - flags; }
INLINE int tally_total(Tally tally) {
    int total = 0;
    for (int k = 0; k < BYTE_LANES; k++) total += tally[k];
    return total;
}


/* One bit for each lane. */
INLINE uint64_t flag_bits(Flags flags) {
    typedef uint64_t Halves __attribute__((vector_size(16)));
    const Halves bits = (Halves)flags & 0x8040201008040201;
    return (bits[0] * 0x0101010101010101 >> 56) | (bits[1] * 0x0101010101010101 >> 56 << 8);
}

INLINE Flags in_range(Bytes x, uint8_t low, uint8_t high) {
    return (Flags)((Bytes)(x - low) <= (uint8_t)(high - low));
}

INLINE Flags in_set(Bytes x, const uint8_t *set) {
    uint8_t lanes[BYTE_LANES];
    store_bytes(lanes, x);
    for (int k = 0; k < BYTE_LANES; k++)
        lanes[k] = (uint8_t)-((set[lanes[k] >> 3] >> (lanes[k] & 7)) & 1);
    return load_bytes(lanes);
}

#include "list_bits.h"
