/* Special functions without branches or calls, so that loops over them vectorise. */

#define LOG_2 0.6931471805599453
#define INVERSE_ROOT_2_PI 0.3989422804014327
#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))

INLINE uint64_t bits_of(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof x);
    return bits;
}
INLINE double from_bits(uint64_t bits) {
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

/* Highest power first, an odd number of terms. Two chains halve the wait on each product. */
INLINE double polynomial(const double *terms, const int n, double x) {
    double even = terms[0], odd = terms[1], square = x * x;
#pragma GCC unroll 16
    for (int k = 2; k < n - 1; k += 2) {
        even = even * square + terms[k];
        odd = odd * square + terms[k + 1];
    }
    return even * square + terms[n - 1] + odd * x;
}

/* For x <= 0, to a relative 1e-6 near 0; 0 below -60, which keeps clear of slow denormals. */
INLINE float exp_float(float x) {
    const float rounder = 0x1.8p23f, clipped = MAX(x, -60.0f);
    float shifted = clipped * (float)(1 / LOG_2) + rounder, power;
    const float r = clipped - (shifted - rounder) * (float)LOG_2;
    uint32_t bits;
    memcpy(&bits, &shifted, sizeof bits);
    bits = (bits + 127) << 23;
    memcpy(&power, &bits, sizeof bits);
    /* Taylor's series, in pairs of terms that need not wait for each other. */
    const float square = r * r, tail = (1.0f / 24 + r * (1.0f / 120)) + square * (1.0f / 720);
    const float series = (1 + r) + square * ((0.5f + r * (1.0f / 6)) + square * tail);
    return x < -60.0f ? 0.0f : power * series;
}

/* For x <= 700, to a relative 1e-12; 0 below -708. */
INLINE double exp_double(double x) {
    static const double terms[] = {1.0 / 3628800, 1.0 / 362880, 1.0 / 40320, 1.0 / 5040,
                                   1.0 / 720,     1.0 / 120,    1.0 / 24,    1.0 / 6,
                                   0.5,           1,            1};
    const double rounder = 0x1.8p52, shifted = x * (1 / LOG_2) + rounder;
    const double r = x - (shifted - rounder) * LOG_2;
    const double value = from_bits((bits_of(shifted) + 1023) << 52) * polynomial(terms, 11, r);
    return x < -708 ? 0 : value;
}

/* For normal, positive x. */
INLINE double log_double(double x) {
    static const double terms[] = {2.0 / 17, 2.0 / 15, 2.0 / 13, 2.0 / 11, 2.0 / 9,
                                   2.0 / 7,  2.0 / 5,  2.0 / 3,  2};
    const uint64_t root_half = 0x3fe6a09e667f3bcdULL;
    const uint64_t shifted = bits_of(x) + (bits_of(1.0) - root_half);
    const double exponent = from_bits((shifted >> 52) | bits_of(0x1p52)) - (0x1p52 + 1023);
    const double mantissa = from_bits((shifted & ((1ULL << 52) - 1)) + root_half);
    const double s = (mantissa - 1) / (mantissa + 1);
    return exponent * LOG_2 + s * polynomial(terms, COUNT(terms), s * s);
}

/* The normal tail beyond x >= 0, times exp(x^2 / 2). A Chebyshev fit, to a relative 3e-14. */
INLINE double scaled_tail(double x) {
    static const double terms[] = {
        -6.7024972706444957e-09, -3.7030794804817754e-09, 7.4439843669288638e-08,
        6.013650770335901e-08,   -5.410406509709948e-07,  -7.8937413144031831e-07,
        3.3281254625188388e-06,  9.9484773564403141e-06,  -1.1872005976287205e-05,
        -0.0001089782802372129,  -0.00015957459913881606, 0.00059867500989799357,
        0.0041590134501471492,   0.01382372778361661,     0.033004073228847741,
        0.06270663133187393,     0.099061123194089953,    0.1330765005780509,
        0.15383860995001253};
    const double t = 5 / (5 + x);
    return t * polynomial(terms, COUNT(terms), 2 * t - 1);
}

/* The same in float32, to a relative 1e-6 for x up to 14. */
INLINE float scaled_tail_float(float x) {
    static const float terms[] = {
        -9.76441218e-05f, 0.000311804181f, 0.000364672188f, -0.00231682062f, -0.00349458182f,
        0.0157541556f, 0.076673225f, 0.169777301f, 0.243027887f};
    const float t = 3 / (3 + x), u = 2 * t - 1;
    float total = terms[0];
#pragma GCC unroll 16
    for (int k = 1; k < COUNT(terms); k++) total = total * u + terms[k];
    return t * total;
}

INLINE double log_tail(double p) {
    const double tail = MIN(p, 1 - p);
    return log_double(MAX(tail, 1e-300));
}

/* Φ⁻¹(p), given t = √(−2 log_tail(p)). A Chebyshev fit in 1 / √t, to 1e-10. */
INLINE double quantile_from(double p, double t, double inverse_root) {
    static const double terms[] = {
        -7.4442477706819495e-07, 3.5833233120189421e-07,  4.3250261819287412e-06,
        -3.4068575817632009e-06, -1.2697905825785588e-05, 2.2641233231804379e-05,
        4.9189851456405403e-06,  -5.2033771485570104e-05, -8.9529207808427468e-06,
        0.00037559894477984257,  -0.00082393530023559466, -0.00076272207042759764,
        0.011856116632499971,    -0.061570445889425007,   -0.32006679412616018,
        -0.43716864329918087,    0.80688189464757398};
    const double x = t * polynomial(terms, COUNT(terms), (inverse_root - 0.541) * (1 / 0.381));
    return p < 0.5 ? -x : x;
}

INLINE double normal_quantile(double p) {
    const double t = sqrt(-2 * log_tail(p));
    return quantile_from(p, t, 1 / sqrt(t));
}
