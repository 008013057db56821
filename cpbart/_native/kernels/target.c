/* All the kernels, compiled once for each instruction set. */
#include <float.h>
#include <math.h>
#include <string.h>

#include "kernels.h"

#define INLINE static inline __attribute__((always_inline))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

/* Rows handled at once: few enough to stay in the first cache, and to add up in float32. */
enum { BLOCK = 2048 };

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "a word's low byte must come first");

typedef float Pair __attribute__((vector_size(8)));

/* Keeps a loop's indexed loads scalar. The vector gather that a compiler would choose is several
 * times slower on processors with the microcode against Gather Data Sampling. */
INLINE ptrdiff_t scalar(ptrdiff_t index) {
    __asm__("" : "+r"(index));
    return index;
}

#if defined(TARGET_avx512)
#include "simd_avx512.h"
#elif defined(TARGET_avx2)
#include "simd_avx2.h"
#else
#include "simd_portable.h"
#endif

INLINE Floats load_floats(const float *p) {
    Floats x;
    memcpy(&x, p, sizeof x);
    return x;
}
INLINE void store_floats(float *p, Floats x) { memcpy(p, &x, sizeof x); }

#include "special.h"

#include "covariance.h"
#include "histogram.h"
#include "latent.h"
#include "tables.h"
#include "mixture.h"
#include "pairs.h"
#include "routing.h"
#ifdef TARGET_avx2
#include "subsets.h"
#endif
#include "sums.h"

#include "cuts.h"
#include "deviates.h"
#include "regression.h"

const Kernels TABLE = {
    .name = TARGET_NAME,
    .route = route,
    .merge = merge,
    .update_and_sum = update_and_sum,
    .start_residuals = start_residuals,
    .sum_leaves = sum_leaves,
    .histogram = histogram,
    .weigh_cuts = weigh_cuts,
    .draw_cut = draw_cut,
    .add_kernels = add_kernels,
    .weigh_kernels = weigh_kernels,
    .table_quantile = table_quantile,
    .table_score = table_score,
    .log_jacobian = log_jacobian,
    .log_likelihood = log_likelihood,
    .exponentials = exponentials,
    .score_sums = score_sums,
    .truncated_normal = truncated_normal,
    .gamma = gamma_variates,
    .scan_features = scan_features,
    .mixture = mixture,
    .mixture_deviate = mixture_deviate,
};
