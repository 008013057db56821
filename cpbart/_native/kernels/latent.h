/* Turning uniform numbers into each row's latent variable. */

/* Standard normals cut to low..high, by inversion in whichever tail keeps the precision. */
static void truncated_normal(const double *low, const double *high, const double *uniforms,
                             ptrdiff_t n, double *restrict out) {
    const double far = 30; /* beyond this the cdf is about to underflow */
    for (ptrdiff_t i = 0; i < n; i++) {
        const double from = low[i], to = high[i], sign = from > -to ? -1 : 1;
        const double a = MIN(sign * from, sign * to), b = MAX(sign * from, sign * to);
        const double below = normal_cdf(a);
        const double x = normal_quantile(below + uniforms[i] * (normal_cdf(b) - below));
        out[i] = sign * MIN(MAX(x, a), b);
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
    for (ptrdiff_t i = 0; i < n; i++) {
        const double x = normal_quantile(uniforms[i]), root = MAX(1 + spread * x, 1e-90);
        const double v = root * root * root;
        const double bound = 0.5 * x * x + d * (1 - v + log_double(v));
        out[i] = uniforms[n + i] < exp_double(bound) ? d * v : -1;
    }
}
