/* The loops over rows. target.c builds one table of them for each instruction set. */
#ifndef CPBART_KERNELS_H
#define CPBART_KERNELS_H

#include <stddef.h>
#include <stdint.h>

enum {
    MAX_LEAVES = 64,
    MAX_BINS = 256,
    BIN_LANES = 8, /* see histogram.h */
    ROW_ALIGN = 64,  /* tree kernels take rows in whole multiples of this */
    LABEL_SLOTS = 128,
    PAD_LABEL = LABEL_SLOTS - 1, /* marks the padding rows, which no sum counts */
    NOISE_CELLS = 16 * 36,
    VARIATES = 256,
    TABLE_KNOTS = 129,
    UNEVEN_KNOTS = 257, /* of a distribution whose table also lists its knots' scores */
    TABLE_REACH = 8 /* a distribution is tabulated at normal scores up to this */
};

/* A row goes left if its bin is in `levels` (is_set) or in low..high. Bin 0 is "missing". */
typedef struct {
    int32_t variable;
    uint8_t is_set, low, high, unused;
    uint8_t levels[MAX_BINS / 8];
} Rule;

/* Rows labelled from[k] that the rule sends right are relabelled right[k]. The other rows of
 * from[1] become second_left. For a single leaf, from[1] is from[0] and only right[0] is used. */
typedef struct {
    const uint8_t *bins;
    const Rule *rule;
    uint8_t from[2], right[2], second_left;
} Routing;

/* One pass: finish the previous tree's update of the residuals, and sum them by label. */
typedef struct {
    ptrdiff_t n_rows;
    float *residuals;
    const float *weights; /* or NULL */
    const uint8_t *previous_labels;
    const float *change; /* LABEL_SLOTS values, by previous label */
    int n_previous, multiplies;
    const uint8_t *labels;
    const Routing *proposal; /* or NULL; applied to a copy of the labels */
    int n_labels;
    double *sums, *weight_sums; /* out; weight_sums only with weights */
} Pass;

typedef struct {
    double sum, weight;
} Totals;

/* The rows of a leaf or of two sibling leaves, and one variable's bins at all the rows. For a
 * single leaf the two labels are the same. An offset is what the tree fits in that leaf. */
typedef struct {
    ptrdiff_t n_rows;
    int n_bins;
    const uint8_t *bins, *labels;
    const float *residuals, *weights; /* the weights may be NULL */
    uint8_t leaves[2];
    float offsets[2];
} NodeRows;

/* The cuts of an ordered variable at a node, which come after the bins low..high-1. */
typedef struct {
    int low, high, has_missing;
    double noise_precision, prior_precision, min_weight;
    /* The rest is what `weigh_cuts` leaves for `draw_cut`. The arrays go by place (histogram.h),
     * and their totals are pairs of a sum and a weight, without the offset. */
    int n_steps;
    double offset;
    float missing[2];
    /* By (side, sum or weight): what a cut has within its own lane, and in the others. */
    float within[2][2][MAX_BINS], beyond[2][2][BIN_LANES];
    float shares[2 * MAX_BINS]; /* with the missing on the right, and then on the left */
} Cuts;

/* The matrices of the smooth term's evidence on a block of rows, each by (row, row). */
typedef struct {
    ptrdiff_t n_rows;
    double *covariance, *smooth_slope, *rough_slope, *smooth, *rough;
    double *spare; /* (row) */
} KernelBlock;

/* The mixture over draws of a row's distributions, at points on the scale of normal scores. */
typedef struct {
    ptrdiff_t n_draws, n_rows, n_points;
    const float *location;      /* (draw, row) */
    const float *inverse_scale; /* (draw, row), or NULL for 1 */
    const double *link_slope;   /* (draw): the pseudo-response is link_slope * score, */
    const double *links;        /* unless these (draw, 2, TABLE_KNOTS) tables give it */
    const double *noises;       /* (draw, 2, TABLE_KNOTS), or NULL for normal noise */
    int are_uneven;             /* whether both go by (draw, 3, UNEVEN_KNOTS) instead */
    const int32_t *rows;
    const double *scores, *log_boost; /* sums are multiplied by exp(log_boost) */
    double *lower, *upper, *density, *nearest; /* out; nearest: least squared deviate */
} Mixture;

/* One row's mixture, in float32. At a score, draw d's noise is (link(score) − centre) × rate. */
typedef struct {
    ptrdiff_t n_draws;
    const float *centres, *rates;
    const float *links;      /* (knot, value or slope, draw), or NULL where the link is the score */
    const float *noises;     /* (table, sign, NOISE_CELLS, 4) cubics, or NULL for normal noise */
    const float *tails;      /* likewise, of the probability beyond the noise; or NULL */
    const int32_t *noise_of; /* each draw's distribution */
    /* Or in their places, (draw, 3, UNEVEN_KNOTS) tables, which have no quicker form. */
    const double *uneven_links, *uneven_noises;
} RowMixture;

/* A regression whose rows have the precisions noise_precision * weights. */
typedef struct {
    ptrdiff_t n_features, n_rows;
    const float *features; /* (feature, padded row) */
    const float *weights;  /* or NULL */
    const double *normals; /* a standard normal for each feature */
    double noise_precision, prior_precision;
} Regression;

typedef struct {
    const char *name;

    void (*route)(const Routing *, const uint8_t *labels, uint8_t *out, ptrdiff_t n,
                  ptrdiff_t n_right[2]);
    void (*merge)(uint8_t *labels, uint8_t kept, uint8_t gone, uint8_t last, ptrdiff_t n);
    void (*update_and_sum)(const Pass *, ptrdiff_t n_right[2]);
    float (*start_residuals)(const double *target, const double *fitted, ptrdiff_t n, double *copy,
                             float *residuals);
    void (*sum_leaves)(const uint8_t *labels, ptrdiff_t n, const float *values,
                       const int32_t *n_leaves, int n_trees, float *out);
    void (*histogram)(const NodeRows *, Totals *out);
    double (*weigh_cuts)(const NodeRows *, Cuts *);
    int (*draw_cut)(const Cuts *, double uniform, Totals sides[2]);

    void (*add_kernels)(const KernelBlock *, const double variances[2]);
    void (*weigh_kernels)(const KernelBlock *, const double *alpha, double out[2]);

    void (*table_quantile)(const double *table, int is_uneven, const double *scores, ptrdiff_t n,
                           double *out, double *slopes);
    void (*table_score)(const double *table, int is_uneven, const double *values, ptrdiff_t n,
                        double *out, double *slopes);
    double (*log_jacobian)(const double *slopes, const double *scores, const double *weights,
                           ptrdiff_t n);
    double (*log_likelihood)(const double *noise, int is_uneven, const double *values,
                             const double *location, const double *scale, const double *weights,
                             ptrdiff_t n);
    void (*exponentials)(const double *x, double factor, double limit, ptrdiff_t n, double *out);
    void (*score_sums)(const double *scores, const double *location, const double *weights,
                       ptrdiff_t n, double out[4]);
    void (*truncated_normal)(const double *low, const double *high, const double *uniforms,
                             ptrdiff_t n, double *out);
    void (*gamma)(double shape, const double *uniforms, ptrdiff_t n, double *out);
    void (*scan_features)(const Regression *, double *coefficients, float *residuals,
                          float *values);
    void (*mixture)(const Mixture *);
    void (*mixture_deviate)(const RowMixture *, double score, double out[2]);
} Kernels;

/* The tables that this processor can run, slowest first. Returns how many, at most 3. */
int cpbart_usable_kernels(const Kernels **out);

#endif
