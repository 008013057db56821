# The declarations of kernels/kernels.h, which documents them.
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, uint8_t


cdef extern from "kernels.h" nogil:
    enum:
        MAX_LEAVES
        MAX_BINS
        ROW_ALIGN
        LABEL_SLOTS
        PAD_LABEL
        NOISE_CELLS
        VARIATES
        TABLE_KNOTS
        UNEVEN_KNOTS
        TABLE_REACH

    ctypedef struct Rule:
        int32_t variable
        uint8_t is_set, low, high, unused
        uint8_t levels[32]

    ctypedef struct Routing:
        const uint8_t *bins
        const Rule *rule
        uint8_t source "from" [2]
        uint8_t right[2]
        uint8_t second_left

    ctypedef struct Pass:
        ptrdiff_t n_rows
        float *residuals
        const float *weights
        const uint8_t *previous_labels
        const float *change
        int n_previous, multiplies
        const uint8_t *labels
        const Routing *proposal
        int n_labels
        double *sums
        double *weight_sums

    ctypedef struct Totals:
        double sum, weight

    ctypedef struct NodeRows:
        ptrdiff_t n_rows
        int n_bins
        const uint8_t *bins
        const uint8_t *labels
        const float *residuals
        const float *weights
        uint8_t leaves[2]
        float offsets[2]

    ctypedef struct Cuts:
        int low, high, has_missing
        double noise_precision, prior_precision, min_weight

    ctypedef struct KernelBlock:
        ptrdiff_t n_rows
        double *covariance
        double *smooth_slope
        double *rough_slope
        double *smooth
        double *rough
        double *spare

    ctypedef struct Mixture:
        ptrdiff_t n_draws, n_rows, n_points
        const float *location
        const float *inverse_scale
        const double *link_slope
        const double *links
        const double *noises
        int are_uneven
        const int32_t *rows
        const double *scores
        const double *log_boost
        double *lower
        double *upper
        double *density
        double *nearest

    ctypedef struct RowMixture:
        ptrdiff_t n_draws
        const float *centres
        const float *rates
        const float *links
        const float *noises
        const float *tails
        const int32_t *noise_of
        const double *uneven_links
        const double *uneven_noises

    ctypedef struct Regression:
        ptrdiff_t n_features, n_rows
        const float *features
        const float *weights
        const double *normals
        double noise_precision, prior_precision

    ctypedef struct Kernels:
        const char *name
        void (*route)(
            const Routing *, const uint8_t *, uint8_t *, ptrdiff_t, ptrdiff_t *
        ) noexcept nogil
        void (*merge)(uint8_t *, uint8_t, uint8_t, uint8_t, ptrdiff_t) noexcept nogil
        void (*update_and_sum)(const Pass *, ptrdiff_t *) noexcept nogil
        float (*start_residuals)(
            const double *, const double *, ptrdiff_t, double *, float *
        ) noexcept nogil
        void (*sum_leaves)(
            const uint8_t *, ptrdiff_t, const float *, const int32_t *, int, float *
        ) noexcept nogil
        void (*histogram)(const NodeRows *, Totals *) noexcept nogil
        double (*weigh_cuts)(const NodeRows *, Cuts *) noexcept nogil
        int (*draw_cut)(const Cuts *, double, Totals *) noexcept nogil
        void (*add_kernels)(const KernelBlock *, const double *) noexcept nogil
        void (*weigh_kernels)(const KernelBlock *, const double *, double *) noexcept nogil
        void (*table_quantile)(
            const double *, int, const double *, ptrdiff_t, double *, double *
        ) noexcept nogil
        void (*table_score)(
            const double *, int, const double *, ptrdiff_t, double *, double *
        ) noexcept nogil
        double (*log_jacobian)(
            const double *, const double *, const double *, ptrdiff_t
        ) noexcept nogil
        double (*log_likelihood)(
            const double *, int, const double *, const double *, const double *, const double *,
            ptrdiff_t
        ) noexcept nogil
        void (*exponentials)(const double *, double, double, ptrdiff_t, double *) noexcept nogil
        void (*score_sums)(
            const double *, const double *, const double *, ptrdiff_t, double *
        ) noexcept nogil
        void (*truncated_normal)(
            const double *, const double *, const double *, ptrdiff_t, double *
        ) noexcept nogil
        void (*gamma)(double, const double *, ptrdiff_t, double *) noexcept nogil
        void (*scan_features)(const Regression *, double *, float *, float *) noexcept nogil
        void (*mixture)(const Mixture *) noexcept nogil
        void (*mixture_deviate)(const RowMixture *, double, double *) noexcept nogil

    int cpbart_usable_kernels(const Kernels **out)


cdef const Kernels *kernels() noexcept nogil
