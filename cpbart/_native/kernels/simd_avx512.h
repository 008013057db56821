/* Vector operations for AVX-512. simd_portable.h says what each does. */
#include <immintrin.h>

#define TABLE cpbart_avx512
#define TARGET_NAME "avx512"

enum { LANES = 16, BYTE_LANES = 64, LABELS_AT_ONCE = 12, MAX_MASKED_LABELS = 30 };

typedef __m512 Floats;
typedef __m512i Labels;
typedef __m512i Bytes;
typedef __mmask64 Flags;

INLINE Labels load_labels(const uint8_t *p) {
    return _mm512_cvtepu8_epi32(_mm_loadu_si128((const __m128i *)p));
}
INLINE Floats add_where(Floats total, Labels labels, int label, Floats x) {
    return _mm512_mask_add_ps(total, _mm512_cmpeq_epi32_mask(labels, _mm512_set1_epi32(label)),
                              total, x);
}
INLINE float add_lanes(Floats x) { return _mm512_reduce_add_ps(x); }

INLINE Floats look_up(const float *table, int size, const uint8_t *p) {
    Labels at = load_labels(p);
    Floats found = _mm512_permutex2var_ps(_mm512_loadu_ps(table), at, _mm512_loadu_ps(table + 16));
    for (int first = 32; first < size; first += 16)
        found = _mm512_mask_permutexvar_ps(found,
                                           _mm512_cmpge_epi32_mask(at, _mm512_set1_epi32(first)),
                                           at, _mm512_loadu_ps(table + first));
    return found;
}

INLINE Bytes load_bytes(const uint8_t *p) { return _mm512_loadu_si512(p); }
INLINE void store_bytes(uint8_t *p, Bytes x) { _mm512_storeu_si512(p, x); }
INLINE Flags equal(Bytes x, uint8_t value) {
    return _mm512_cmpeq_epi8_mask(x, _mm512_set1_epi8((char)value));
}
INLINE Bytes set_where(Bytes x, Flags where, uint8_t value) {
    return _mm512_mask_mov_epi8(x, where, _mm512_set1_epi8((char)value));
}

typedef int Tally;
INLINE Tally count_flags(Tally tally, Flags flags) { return tally + __builtin_popcountll(flags); }
INLINE int tally_total(Tally tally) { return tally; }

INLINE uint64_t flag_bits(Flags flags) { return flags; }

INLINE Flags in_range(Bytes x, uint8_t low, uint8_t high) {
    return _mm512_cmple_epu8_mask(_mm512_sub_epi8(x, _mm512_set1_epi8((char)low)),
                                  _mm512_set1_epi8((char)(high - low)));
}

INLINE Flags in_set(Bytes x, const uint8_t *set) {
    Bytes first = _mm512_broadcast_i32x4(_mm_loadu_si128((const __m128i *)set));
    Bytes second = _mm512_broadcast_i32x4(_mm_loadu_si128((const __m128i *)(set + 16)));
    Bytes at = _mm512_srli_epi16(x, 3) & _mm512_set1_epi8(15);
    Bytes byte = _mm512_mask_shuffle_epi8(_mm512_shuffle_epi8(first, at), _mm512_movepi8_mask(x),
                                          second, at);
    Bytes bits = _mm512_set1_epi64((long long)0x8040201008040201ULL);
    return _mm512_test_epi8_mask(byte, _mm512_shuffle_epi8(bits, x & _mm512_set1_epi8(7)));
}

typedef int32_t Row;
INLINE int list_bits(uint64_t bits, int first_row, Row *out) {
    __m512i rows = _mm512_add_epi32(
        _mm512_set1_epi32(first_row),
        _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15));
    int count = 0;
    for (int part = 0; part < 4; part++) {
        __mmask16 chosen = (__mmask16)(bits >> (16 * part));
        _mm512_storeu_si512(out + count, _mm512_maskz_compress_epi32(chosen, rows));
        count += __builtin_popcount(chosen);
        rows = _mm512_add_epi32(rows, _mm512_set1_epi32(16));
    }
    return count;
}
