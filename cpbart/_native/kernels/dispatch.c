/* Finds the instruction sets that this processor has. Built for the baseline.
 * It asks CPUID itself: __builtin_cpu_supports needs a runtime that Windows does not link. */
#include "kernels.h"

extern const Kernels cpbart_portable, cpbart_avx2, cpbart_avx512;

#ifdef __x86_64__
#include <cpuid.h>

/* Bits of XCR0: the registers that the operating system saves between threads. */
enum { SAVES_YMM = 0x06, SAVES_ZMM = 0xe6 };

static int has_all(unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; }

static int add_vector_kernels(const Kernels **out) {
    unsigned eax, ebx, ecx, edx, saved;
    if (!__get_cpuid(1, &eax, &ebx, &ecx, &edx)) return 0;
    if (!has_all(ecx, bit_OSXSAVE | bit_AVX | bit_FMA | bit_POPCNT)) return 0;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(edx) : "c"(0));
    if (!__get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx)) return 0;

    if (!has_all(saved, SAVES_YMM) || !has_all(ebx, bit_AVX2 | bit_BMI)) return 0;
    out[0] = &cpbart_avx2;
    const unsigned avx512 = bit_AVX512F | bit_AVX512BW | bit_AVX512DQ | bit_AVX512VL;
    if (!has_all(saved, SAVES_ZMM) || !has_all(ebx, avx512)) return 1;
    out[1] = &cpbart_avx512;
    return 2;
}
#else
#define add_vector_kernels(out) 0
#endif

int cpbart_usable_kernels(const Kernels **out) {
    out[0] = &cpbart_portable;
    return 1 + add_vector_kernels(out + 1);
}
