/* Finds the instruction sets that this processor has. Built for the baseline. */
#include "kernels.h"

extern const Kernels cpbart_portable, cpbart_avx2, cpbart_avx512;

int cpbart_usable_kernels(const Kernels **out) {
    int count = 0;
    out[count++] = &cpbart_portable;
#ifdef __x86_64__
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma") ||
        !__builtin_cpu_supports("bmi") || !__builtin_cpu_supports("popcnt"))
        return count;
    out[count++] = &cpbart_avx2;
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
        __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
        out[count++] = &cpbart_avx512;
#endif
    return count;
}
