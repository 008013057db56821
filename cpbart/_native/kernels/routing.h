/* Relabelling rows when a leaf splits or two leaves merge. */

INLINE void route_by(const int is_set, const int n_sources, const Routing *routing,
                     const uint8_t *labels, uint8_t *out, ptrdiff_t n, ptrdiff_t n_right[2]) {
    const Routing r = *routing;
    const Rule rule = *r.rule;
    for (ptrdiff_t start = 0; start < n; start += BLOCK) {
        const ptrdiff_t end = MIN(start + BLOCK, n);
        Tally went_right[2] = {0};
#pragma GCC unroll 2
        for (ptrdiff_t i = start; i < end; i += BYTE_LANES) {
            const Bytes bins = load_bytes(r.bins + i), old = load_bytes(labels + i);
            const Flags left =
                is_set ? in_set(bins, rule.levels) : in_range(bins, rule.low, rule.high);
            Bytes label = old;
            for (int k = 0; k < n_sources; k++) {
                const Flags own = equal(old, r.from[k]), right = own & ~left;
                if (k) label = set_where(label, own, r.second_left);
                label = set_where(label, right, r.right[k]);
                went_right[k] = count_flags(went_right[k], right);
            }
            store_bytes(out + i, label);
        }
        for (int k = 0; k < n_sources; k++) n_right[k] += tally_total(went_right[k]);
    }
}

/* Adds to n_right[k] the rows of from[k] that went right. `out` may be `labels`. */
static void route(const Routing *routing, const uint8_t *labels, uint8_t *out, ptrdiff_t n,
                  ptrdiff_t n_right[2]) {
    const int one_leaf = routing->from[0] == routing->from[1];
    if (routing->rule->is_set && one_leaf)
        route_by(1, 1, routing, labels, out, n, n_right);
    else if (routing->rule->is_set)
        route_by(1, 2, routing, labels, out, n, n_right);
    else if (one_leaf)
        route_by(0, 1, routing, labels, out, n, n_right);
    else
        route_by(0, 2, routing, labels, out, n, n_right);
}

/* The last label then takes the free one, so that labels stay 0..n_leaves-1. */
static void merge(uint8_t *labels, uint8_t kept, uint8_t gone, uint8_t last, ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i += BYTE_LANES) {
        Bytes label = load_bytes(labels + i);
        label = set_where(label, equal(label, gone), kept);
        store_bytes(labels + i, set_where(label, equal(label, last), gone));
    }
}
