/* Turning uniform numbers into each row's latent variable. */

/* These take at most VARIATES rows at once. Each stage is a loop of its own, since the processor
 * can then work on many rows at a time, and does not wait on one long chain of products. */

INLINE void normal_quantiles(const double *p, ptrdiff_t n, double *restrict out) {
    double inverse_roots[VARIATES];
    for (ptrdiff_t i = 0; i < n; i++) out[i] = log_tail(p[i]);
    for (ptrdiff_t i = 0; i < n; i++) {
        out[i] = sqrt(-2 * out[i]);
        inverse_roots[i] = 1 / sqrt(out[i]);
    }
    for (ptrdiff_t i = 0; i < n; i++) out[i] = quantile_from(p[i], out[i], inverse_roots[i]);
}

/* Skips the work where every end is open, as all the lower ones of censored rows are. */
INLINE void normal_cdfs(const double *x, ptrdiff_t n, double *restrict out) {
    int64_t any_closed = 0;
    for (ptrdiff_t i = 0; i < n; i++) any_closed |= fabs(x[i]) < 40;
    if (any_closed) {
        for (ptrdiff_t i = 0; i < n; i++) out[i] = exp_double(-0.5 * x[i] * x[i]);
        for (ptrdiff_t i = 0; i < n; i++) out[i] *= scaled_tail(fabs(x[i]));
    } else {
        for (ptrdiff_t i = 0; i < n; i++) out[i] = 0;
    }
    for (ptrdiff_t i = 0; i < n; i++) out[i] = x[i] < 0 ? out[i] : 1 - out[i];
}

/* Standard normals cut to low..high, by inversion in whichever tail keeps the precision. */
static void truncated_normal(const double *low, const double *high, const double *uniforms,
                             ptrdiff_t n, double *restrict out) {
    const double far = 30; /* beyond this the cdf is about to underflow */
    double signs[VARIATES], a[VARIATES], b[VARIATES], below[VARIATES], probabilities[VARIATES];
    for (ptrdiff_t i = 0; i < n; i++) {
        const double from = low[i], to = high[i], sign = from > -to ? -1 : 1;
        signs[i] = sign;
        a[i] = MIN(sign * from, sign * to);
        b[i] = MAX(sign * from, sign * to);
    }
    normal_cdfs(a, n, below);
    normal_cdfs(b, n, probabilities);
    for (ptrdiff_t i = 0; i < n; i++)
        probabilities[i] = below[i] + uniforms[i] * (probabilities[i] - below[i]);
    normal_quantiles(probabilities, n, out);
    for (ptrdiff_t i = 0; i < n; i++) {
        const double above = MAX(out[i], a[i]);
        out[i] = signs[i] * MIN(above, b[i]);
    }
    for (ptrdiff_t i = 0; i < n; i++) {
        if (low[i] < far && high[i] > -far) continue;
        /* Out there x^2 / 2 is exponential, to a relative 1 / far^2. */
        const double near = MIN(fabs(low[i]), fabs(high[i])), width = high[i] - low[i];
        const double mass = -expm1(-width * (near + 0.5 * width));
        out[i] = copysign(sqrt(near * near - 2 * log1p(-uniforms[i] * mass)), low[i]);
    }
}

/* One round of Marsaglia and Tsang (2000) for shape >= 1, from 2n uniforms; -1 if rejected. */
static void gamma_variates(double shape, const double *uniforms, ptrdiff_t n,
                           double *restrict out) {
    const double d = shape - 1.0 / 3, spread = 1 / sqrt(9 * d);
    double bounds[VARIATES];
    normal_quantiles(uniforms, n, out);
    for (ptrdiff_t i = 0; i < n; i++) {
        const double x = out[i], root = MAX(1 + spread * x, 1e-90);
        out[i] = root * root * root;
        bounds[i] = 0.5 * x * x + d * (1 - out[i]);
    }
    for (ptrdiff_t i = 0; i < n; i++) bounds[i] += d * log_double(out[i]);
    for (ptrdiff_t i = 0; i < n; i++)
        out[i] = uniforms[n + i] < exp_double(bounds[i]) ? d * out[i] : -1;
}
