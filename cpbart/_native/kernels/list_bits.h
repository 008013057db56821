/* Listing a word's set bits by table, for instruction sets that cannot compress a vector. */

typedef uint16_t Row;
typedef Row EightRows __attribute__((vector_size(16)));
typedef uint8_t EightPlaces __attribute__((vector_size(8)));

/* Entry b holds the places of b's set bits, a byte each. A new lowest bit moves them all up one. */
#define WITH(x, bit) (((x) + 0x0101010101010101ULL) << 8 * (bit))
#define BITS_1(x) WITH(x, 0), WITH(x, 1)
#define BITS_2(x) BITS_1(WITH(x, 0)), BITS_1(WITH(x, 1))
#define BITS_3(x) BITS_2(WITH(x, 0)), BITS_2(WITH(x, 1))
#define BITS_4(x) BITS_3(WITH(x, 0)), BITS_3(WITH(x, 1))
#define BITS_5(x) BITS_4(WITH(x, 0)), BITS_4(WITH(x, 1))
#define BITS_6(x) BITS_5(WITH(x, 0)), BITS_5(WITH(x, 1))
#define BITS_7(x) BITS_6(WITH(x, 0)), BITS_6(WITH(x, 1))
#define BITS_8(x) BITS_7(WITH(x, 0)), BITS_7(WITH(x, 1))
static const uint64_t PLACES[256] = {BITS_8(0)};

/* Writes first_row + the place of each set bit, and perhaps rubbish up to 64 entries. */
INLINE int list_bits(uint64_t bits, int first_row, Row *out) {
    uint64_t ones = bits - (bits >> 1 & 0x5555555555555555);
    ones = (ones & 0x3333333333333333) + (ones >> 2 & 0x3333333333333333);
    /* Byte k counts the set bits of bytes 0 to k. */
    const uint64_t so_far = ((ones + (ones >> 4)) & 0x0f0f0f0f0f0f0f0f) * 0x0101010101010101;
    EightRows first = (EightRows){0} + (Row)first_row;
#pragma GCC unroll 8
    for (int k = 0; k < 64; k += 8, first += 8) {
        const uint64_t places = PLACES[bits >> k & 255];
        const EightRows rows = __builtin_convertvector((EightPlaces)places, EightRows) + first;
        memcpy(out + (so_far << 8 >> k & 255), &rows, sizeof rows);
    }
    return (int)(so_far >> 56);
}
