/* Vector operations for AVX2. simd_portable.h says what each does. */
#include <immintrin.h>

#define TABLE cpbart_avx2
#define TARGET_NAME "avx2"

enum { LANES = 8, BYTE_LANES = 32, LABELS_AT_ONCE = 7, MAX_MASKED_LABELS = 7 };

typedef __m256 Floats;
typedef __m256i Labels;
typedef __m256i Bytes;
typedef __m256i Flags;

INLINE Labels load_labels(const uint8_t *p) {
    return _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)p));
}
INLINE Floats add_where(Floats total, Labels labels, int label, Floats x) {
    Floats where = _mm256_castsi256_ps(_mm256_cmpeq_epi32(labels, _mm256_set1_epi32(label)));
    return total + _mm256_and_ps(where, x);
}
INLINE float add_lanes(Floats x) {
    __m128 half = _mm256_castps256_ps128(x) + _mm256_extractf128_ps(x, 1);
    half += _mm_movehl_ps(half, half);
    return half[0] + half[1];
}

INLINE Floats look_up(const float *table, int size, const uint8_t *p) {
    if (size > 16)
        return (Floats){table[p[0]], table[p[1]], table[p[2]], table[p[3]],
                        table[p[4]], table[p[5]], table[p[6]], table[p[7]]};
    Labels at = load_labels(p);
    Floats first = _mm256_permutevar8x32_ps(_mm256_loadu_ps(table), at);
    if (size <= 8) return first;
    return _mm256_blendv_ps(first, _mm256_permutevar8x32_ps(_mm256_loadu_ps(table + 8), at),
                            _mm256_castsi256_ps(_mm256_slli_epi32(at, 28)));
}

INLINE Bytes load_bytes(const uint8_t *p) { return _mm256_loadu_si256((const __m256i *)p); }
INLINE void store_bytes(uint8_t *p, Bytes x) { _mm256_storeu_si256((__m256i *)p, x); }
INLINE Flags equal(Bytes x, uint8_t value) {
    return _mm256_cmpeq_epi8(x, _mm256_set1_epi8((char)value));
}
INLINE Bytes set_where(Bytes x, Flags where, uint8_t value) {
    return _mm256_blendv_epi8(x, _mm256_set1_epi8((char)value), where);
}

typedef __m256i Tally;
INLINE Tally count_flags(Tally tally, Flags flags) { return _mm256_sub_epi8(tally, flags); }
INLINE int tally_total(Tally tally) {
    const __m256i sums = _mm256_sad_epu8(tally, _mm256_setzero_si256());
    return (int)(sums[0] + sums[1] + sums[2] + sums[3]);
}

INLINE uint64_t flag_bits(Flags flags) { return (uint32_t)_mm256_movemask_epi8(flags); }

INLINE Flags in_range(Bytes x, uint8_t low, uint8_t high) {
    Bytes above = _mm256_sub_epi8(x, _mm256_set1_epi8((char)low));
    return _mm256_cmpeq_epi8(above, _mm256_min_epu8(above, _mm256_set1_epi8((char)(high - low))));
}

INLINE Flags in_set(Bytes x, const uint8_t *set) {
    Bytes first = _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)set));
    Bytes second = _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)(set + 16)));
    Bytes at = _mm256_srli_epi16(x, 3) & _mm256_set1_epi8(15);
    Bytes byte =
        _mm256_blendv_epi8(_mm256_shuffle_epi8(first, at), _mm256_shuffle_epi8(second, at), x);
    Bytes bit = _mm256_shuffle_epi8(_mm256_set1_epi64x((long long)0x8040201008040201ULL),
                                    x & _mm256_set1_epi8(7));
    return _mm256_cmpeq_epi8(byte & bit, bit);
}

#include "list_bits.h"
