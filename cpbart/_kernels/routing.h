/* Relabelling rows when a leaf splits or two leaves merge. */

INLINE void route_by(const int is_set, const Routing *routing, const uint8_t *labels,
                     uint8_t *out, ptrdiff_t n, ptrdiff_t n_right[2]) {
    const Routing r = *routing;
    const Rule rule = *r.rule;
    ptrdiff_t from_first = 0, from_second = 0;
    for (ptrdiff_t i = 0; i < n; i += BYTE_LANES) {
        Bytes bins = load_bytes(r.bins + i), label = load_bytes(labels + i);
        Flags left = is_set ? in_set(bins, rule.levels) : in_range(bins, rule.low, rule.high);
        Flags first = equal(label, r.from[0]), second = equal(label, r.from[1]);
        label = set_where(label, second & left, r.left[1]);
        label = set_where(label, second & ~left, r.right[1]);
        label = set_where(label, first & left, r.left[0]);
        label = set_where(label, first & ~left, r.right[0]);
        store_bytes(out + i, label);
        from_first += count_flags(first & ~left);
        from_second += count_flags(second & ~left);
    }
    n_right[0] += from_first;
    n_right[1] += from_second;
}

/* Adds to n_right[k] the rows of from[k] that went right. `out` may be `labels`. */
static void route(const Routing *routing, const uint8_t *labels, uint8_t *out, ptrdiff_t n,
                  ptrdiff_t n_right[2]) {
    if (routing->rule->is_set)
        route_by(1, routing, labels, out, n, n_right);
    else
        route_by(0, routing, labels, out, n, n_right);
}

/* The last label then takes the free one, so that labels stay 0..n_leaves-1. */
static void merge(uint8_t *labels, uint8_t kept, uint8_t gone, uint8_t last, ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i += BYTE_LANES) {
        Bytes label = load_bytes(labels + i);
        label = set_where(label, equal(label, gone), kept);
        store_bytes(labels + i, set_where(label, equal(label, last), gone));
    }
}
