"""Each kernel, for each instruction set, against a naive NumPy version."""

import ctypes as ct
import os
import re
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import interpolate, special, stats

from cpbart._native import cpu, curves, loops
from cpbart._native.bins import aligned, find_bins
from cpbart._native.correlation import conditional_mean, cross_products
from cpbart._native.quantiles import Part, mixture_quantiles
from cpbart._native.regression import rotated, scan_features, sum_of_squares
from cpbart.copulas import standard_gamma, truncated_normal
from helpers import ROOT, assert_follows, python

pytestmark = pytest.mark.usefixtures("instruction_set")

PAD, N = 127, 2048 * 2 + 192
Pointer, Size, Bytes2 = ct.c_void_p, ct.c_ssize_t, ct.c_uint8 * 2
HEADER = (ROOT / "cpbart/_native/kernels/kernels.h").read_text()
SLOTS = ["name", *re.findall(r"\(\*(\w+)\)\(", HEADER)]


def structure(**fields):
    return type("Structure", (ct.Structure,), {"_fields_": list(fields.items())})


Rule = structure(variable=ct.c_int32, flags=ct.c_uint8 * 4, levels=ct.c_uint8 * 32)
Routing = structure(
    bins=Pointer, rule=ct.POINTER(Rule), source=Bytes2, right=Bytes2, second_left=ct.c_uint8
)
NodeRows = structure(
    n_rows=Size,
    n_bins=ct.c_int,
    **dict.fromkeys(["bins", "labels", "residuals", "weights"], Pointer),
    leaves=Bytes2,
    offsets=ct.c_float * 2,
)
Cuts = structure(
    **dict.fromkeys(["low", "high", "has_missing"], ct.c_int),
    **dict.fromkeys(["noise_precision", "prior_precision", "min_weight"], ct.c_double),
    n_steps=ct.c_int,
    offset=ct.c_double,
    totals=ct.c_float * (2 + 4 * 256 + 4 * 8),
    shares=ct.c_float * 512,
)
Pass = structure(
    n_rows=Size,
    residuals=Pointer,
    weights=Pointer,
    previous=Pointer,
    change=Pointer,
    n_previous=ct.c_int,
    multiplies=ct.c_int,
    labels=Pointer,
    proposal=ct.POINTER(Routing),
    n_labels=ct.c_int,
    sums=Pointer,
    weight_sums=Pointer,
)


def at(array):
    return Pointer(None if array is None else array.ctypes.data)


def call(name, *arguments, returns=None):
    address = (Pointer * len(SLOTS)).from_address(cpu.address())[SLOTS.index(name)]
    return ct.CFUNCTYPE(returns, *map(type, arguments))(address)(*arguments)


def labels_of(rng, n_labels, n_rows=N):
    return np.r_[rng.integers(n_labels, size=n_rows - 21), np.full(21, PAD)].astype(np.uint8)


def random_routing(rng, is_set, source, right, second_left):
    bins = rng.integers(256, size=N).astype(np.uint8)
    low, high = int(rng.integers(2)), int(rng.integers(1, 255))
    goes_left = rng.random(256) < 0.5 if is_set else np.isin(np.arange(256), range(low, high + 1))
    rule = Rule(0, (is_set, low, high, 0), tuple(np.packbits(goes_left, bitorder="little")))
    return Routing(at(bins), ct.pointer(rule), source, right, second_left), bins, goes_left[bins]


@pytest.mark.parametrize("is_set", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_route(is_set, seed):
    rng = np.random.default_rng(seed)
    labels, out, counts = labels_of(rng, 6), np.empty(N, np.uint8), np.zeros(2, np.intp)
    routing, _bins, left = random_routing(rng, is_set, (4, 1), (1, 9), 8)
    call("route", ct.pointer(routing), at(labels), at(out), Size(N), at(counts))
    moved = np.select(
        [labels == 4, labels == 1], [np.where(left, 4, 1), np.where(left, 8, 9)], labels
    )
    assert_array_equal(out, moved)
    assert_array_equal(counts, [np.sum((labels == k) & ~left) for k in (4, 1)])


@pytest.mark.parametrize("is_set", [False, True])
@pytest.mark.parametrize("n_labels", [1, 6])
def test_route_one_leaf_in_place(is_set, n_labels):
    rng = np.random.default_rng(0)
    labels, counts = labels_of(rng, n_labels), np.zeros(2, np.intp)
    routing, _bins, left = random_routing(rng, is_set, (0, 0), (7, 9), 0)
    moved = np.where((labels == 0) & ~left, 7, labels)
    call("route", ct.pointer(routing), at(labels), at(labels), Size(N), at(counts))
    assert_array_equal(labels, moved)
    assert_array_equal(counts, [np.sum(moved == 7), 0])


@pytest.mark.parametrize(("kept", "gone"), [(0, 2), (5, 2), (1, 5)])
def test_merge(kept, gone):
    labels = labels_of(np.random.default_rng(0), 6)
    merged = np.where(labels == gone, kept, labels)
    call("merge", at(labels), ct.c_uint8(kept), ct.c_uint8(gone), ct.c_uint8(5), Size(N))
    assert_array_equal(labels, np.where(merged == 5, gone, merged))


@pytest.mark.parametrize("mode", ["plain", "weighted", "multiplies"])
def test_update_and_sum(mode):
    rng = np.random.default_rng(0)
    update = np.multiply if mode == "multiplies" else np.add
    sizes = [1, 4, 8, 9, 15, 16, 17, 32, 33, 66]
    of_few = product(range(2, 10), sizes)
    for n_leaves, n_previous in [*of_few, *((k, rng.choice(sizes)) for k in [*range(10, 40), 64])]:
        labels, previous = labels_of(rng, n_leaves), labels_of(rng, n_previous)
        residuals, change = rng.standard_normal(N, "f4"), rng.standard_normal(128, "f4")
        weights = None if mode == "plain" else rng.random(N, "f4")
        updated = update(residuals, change[previous])
        proposes, spare = n_leaves % 3 > 0, (n_leaves, n_leaves + 1)
        routing, _bins, left = random_routing(rng, n_leaves % 2, (0, 1), spare, 1)
        cells = np.where(proposes & (labels < 2) & ~left, labels + n_leaves, labels)
        sums, counts, n_cells = np.empty((2, 128)), np.empty(2, np.intp), n_leaves + 2 * proposes
        rows = Pass(N, at(residuals), at(weights), at(previous), at(change), n_previous)
        rows.multiplies, rows.labels, rows.n_labels = mode == "multiplies", at(labels), n_cells
        rows.proposal = ct.pointer(routing) if proposes else None
        rows.sums, rows.weight_sums = at(sums[0]), at(sums[1])
        call("update_and_sum", ct.pointer(rows), at(counts))
        assert_allclose(residuals[:-21], updated[:-21], rtol=1e-6)
        products = updated if weights is None else updated * weights
        assert_allclose(sums[0, :n_cells], np.bincount(cells, products)[:n_cells], atol=2e-3)
        assert_array_equal(counts, np.bincount(cells)[list(spare)])
        if weights is not None:
            assert_allclose(sums[1, :n_cells], np.bincount(cells, weights)[:n_cells], atol=2e-3)
        # A sweep ends with a pass that only updates.
        rows.n_labels, rows.proposal = 0, None
        call("update_and_sum", ct.pointer(rows), at(counts))
        assert_allclose(residuals[:-21], update(updated, change[previous])[:-21], rtol=1e-6)


def test_start_residuals():
    target, fitted = np.random.default_rng(0).standard_normal((2, 77))
    copy, residuals = np.empty(77), np.empty(77, "f4")
    arguments = at(target), at(fitted), Size(77), at(copy), at(residuals)
    assert call("start_residuals", *arguments, returns=ct.c_float) == np.abs(residuals).max()
    assert_array_equal([copy, residuals], [target, (target - fitted).astype("f4")])
    target[5] = np.nan
    assert np.isnan(call("start_residuals", *arguments, returns=ct.c_float))


def test_sum_leaves():
    rng = np.random.default_rng(0)
    n_leaves = np.array([*range(1, 36), 64], np.int32)
    labels = np.array([labels_of(rng, k) for k in n_leaves])
    values, out = rng.standard_normal(n_leaves.sum() + 128, "f4"), np.empty(N, "f4")
    call("sum_leaves", at(labels), Size(N), at(values), at(n_leaves), ct.c_int(36), at(out))
    starts = np.cumsum(n_leaves) - n_leaves
    assert_allclose(out[:-21], values[starts[:, None] + labels].sum(axis=0)[:-21], atol=1e-5)


@pytest.mark.parametrize("n_bins", [3, 64, 65, 256])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("n_labels", "leaves"), [(4, (3, 1)), (4, (3, 3)), (2, (1, 0))])
@pytest.mark.parametrize("n", [64, 9 * N])
def test_histogram(n_bins, weighted, n_labels, leaves, n):
    rng = np.random.default_rng(0)
    labels, bins = labels_of(rng, n_labels, n), rng.integers(n_bins, size=n).astype(np.uint8)
    residuals, weights = rng.standard_normal(n, "f4"), rng.random(n, "f4") if weighted else None
    out = np.empty((256, 2))
    node = NodeRows(n, n_bins, *map(at, (bins, labels, residuals, weights)), leaves, (0.5, -2))
    call("histogram", ct.pointer(node), at(out))
    out = out[:n_bins]
    inside = np.isin(labels, leaves) * (weights if weighted else 1)
    values = residuals + np.where(labels == leaves[0], 0.5, -2)
    expected = [np.bincount(bins, inside * v, n_bins) for v in (values, 1.0)]
    # Each bin is added up in float32, so its rounding grows with its rows.
    assert (np.abs(out.T - expected) <= 2e-6 * np.bincount(bins, inside > 0, n_bins)).all()


@pytest.mark.parametrize(("n_bins", "low", "high"), [(3, 1, 2), (30, 4, 27), (256, 9, 255)])
@pytest.mark.parametrize(("n", "mean"), [(128, 0), (1024, 5), (5 * N, 300)])
@pytest.mark.parametrize("has_missing", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_weigh_and_draw_cuts(n_bins, low, high, n, mean, has_missing, weighted):
    rng = np.random.default_rng(0)
    labels, residuals = labels_of(rng, 3, n), rng.standard_normal(n, "f4")
    bins = (rng.integers(low, high + 1, n) * (rng.random(n) >= 0.2 * has_missing)).astype(np.uint8)
    weights = np.exp(3 * rng.standard_normal(n, "f4") - 6) if weighted else None
    noise, precision = 0.5, 7.0
    least = 1e-30 if weighted else 1.5 * noise
    offsets = np.array([mean, mean + 0.25], "f4")
    inside = noise * np.isin(labels, (2, 0)) * (weights.astype(float) if weighted else 1)
    by_row = np.c_[inside * (residuals + offsets.astype(float)[1 * (labels == 0)]), inside]

    # A rule is its last bin on the left, plus 256 if the missing go left too.
    rules = [*range(low, high), *[256 + k for k in (*range(low, high), 0) if has_missing]]
    is_left = np.array([np.where(bins == 0, k >= 256, bins <= k % 256) for k in rules])
    sides = np.stack([is_left @ by_row, ~is_left @ by_row], axis=1)

    def log_evidence(total, weight):
        return 0.5 * (total**2 / (weight + precision) - np.log1p(weight / precision))

    expected = log_evidence(*sides.T).sum(axis=0) - log_evidence(*by_row.sum(axis=0))
    expected[sides[:, :, 1].min(axis=1) < least] = -np.inf
    node = NodeRows(n, n_bins, *map(at, (bins, labels, residuals, weights)), (2, 0), (*offsets,))
    cuts = ct.pointer(Cuts(low, high, has_missing, noise, precision, least))
    total = call("weigh_cuts", ct.pointer(node), cuts, returns=ct.c_double)
    # The prior's pull, far from 0, is the one term that float32 rounds.
    pull = 0.5 * mean**2 * precision
    assert total == pytest.approx(special.logsumexp(expected), abs=1e-4 + 4e-7 * pull)
    n_steps, shares = cuts.contents.n_steps, np.array(cuts.contents.shares)
    missing_left, last_bin = np.divmod(rules, 256)
    shares = shares[8 * (n_steps * missing_left + last_bin % n_steps) + last_bin // n_steps]
    assert_allclose(shares / shares.sum(), special.softmax(expected), atol=1e-4)

    found, counts = np.empty((2, 2)), np.zeros(len(rules))
    for uniform in np.r_[1e-17, (np.arange(400) + 0.5) / 400, 1 - 1e-16]:
        rule = call("draw_cut", cuts, ct.c_double(uniform), at(found), returns=ct.c_int)
        assert not counts[rules.index(rule) + 1 :].any()  # they come in order
        counts[rules.index(rule)] += 1
        assert np.abs(found - sides[rules.index(rule)]).max() < 1e-5 * (1 + mean) * inside.sum()
    assert not counts[expected == -np.inf].any()
    assert np.abs(counts - 400 * special.softmax(expected)).max() < 2.1


def test_find_bins():
    rng = np.random.default_rng(0)
    edges = np.sort(rng.standard_normal(254))
    values = np.r_[rng.standard_normal(999), edges, -np.inf, np.inf]
    assert_array_equal(
        find_bins(np.r_[values, np.nan], edges), np.r_[np.searchsorted(edges, values) + 1, 0]
    )


def sinh_distribution(rate):
    z = loops.KNOT_SCORES
    return np.array([np.sinh(rate * z) / rate, np.cosh(rate * z)])


def test_tabulated_distributions():
    dist, z = sinh_distribution(0.5), np.random.default_rng(0).uniform(-8, 8, 700)
    forward = interpolate.CubicHermiteSpline(loops.KNOT_SCORES, *dist)
    backward = interpolate.CubicHermiteSpline(dist[0], loops.KNOT_SCORES, 1 / dist[1])
    assert_allclose(loops.table_quantile(dist, z), [forward(z), forward(z, 1)], atol=1e-10)
    assert_allclose(
        loops.table_score(dist, forward(z)), [backward(forward(z), k) for k in (0, 1)], atol=1e-10
    )
    assert_allclose(loops.table_score(dist, loops.table_quantile(dist, [-30, 30])[0])[0], [-30, 30])


def test_exponentials():
    x = np.random.default_rng(0).uniform(-800, 800, 333)
    assert_allclose(loops.exponentials(x, -0.5, 300), np.exp((-x / 2).clip(-300, 300)), rtol=1e-11)


def test_log_likelihood_and_sums():
    rng = np.random.default_rng(0)
    z, f = rng.standard_normal((2, 700))
    scale, weights = rng.uniform(0.5, 2, (2, 700))
    noise = (np.sinh(0.3 * z) / 0.3 - f) / scale
    log_h = stats.norm.logpdf(np.arcsinh(0.2 * noise) / 0.2) - np.log(
        np.hypot(1, 0.2 * noise) * scale
    )
    log_g = stats.norm.logpdf(z) - np.log(np.cosh(0.3 * z))
    v, slopes = loops.table_quantile(sinh_distribution(0.3), z)
    total = loops.log_likelihood(sinh_distribution(0.2), v, f, scale, weights)
    total += loops.log_jacobian(slopes, z, weights)
    assert total == pytest.approx(weights @ (log_h - log_g), abs=1e-3)
    assert_allclose(
        loops.score_sums(z, f, weights), np.array([z * 0 + 1, z * z, z * f, f * f]) @ weights
    )


@pytest.mark.parametrize(
    ("low", "high"),
    [(-np.inf, np.inf), (-1, 0.5), (3, np.inf), (-9, -8.5), (45, np.inf), (-60.01, -60)],
)
def test_truncated_normal(low, high):
    sample = truncated_normal(np.random.default_rng(0), np.full(20_000, low), high)
    assert_follows(sample, stats.truncnorm(low, high).cdf)


@pytest.mark.parametrize(("low", "high"), [(-np.inf, 0), (0.5, np.inf), (-0.2, 0.1), (9, 10)])
def test_normal_scores_within(low, high):
    n, slope, sd = 20_000, 1.7, 0.6
    location = np.random.default_rng(0).standard_normal(n)
    ends = np.repeat([[low], [high]], n, axis=1).astype(float)
    z = loops.normal_scores_within(np.random.PCG64(1), ends, location, slope, sd)
    exact = stats.truncnorm(*(slope * ends - location) / sd, location / slope, sd / slope)
    assert_follows(exact.cdf(z), "uniform")
    with pytest.raises(ValueError, match="NaN"):
        loops.normal_scores_within(np.random.PCG64(1), ends, location * np.nan, slope, sd)


def test_truncated_normal_inverts_the_cdf():
    uniforms = np.r_[np.logspace(-200, -1, 50), np.linspace(0.1, 0.999, 50)]
    low, out = np.full(100, -np.inf), np.empty(100)
    high = -low
    call("truncated_normal", at(low), at(high), at(uniforms), Size(100), at(out))
    assert_allclose(out, special.ndtri(uniforms), atol=1e-9)


@pytest.mark.parametrize("shape", [0.3, 1.0, 2.5, 300.0])
def test_gamma(shape):
    assert_follows(standard_gamma(np.random.default_rng(0), shape, 100_000), stats.gamma(shape).cdf)


def test_mixture():
    rng = np.random.default_rng(0)
    location, inverse = rng.standard_normal((30, 5), "f4"), 0.5 + rng.random((30, 5), "f4")
    stretch, rows, z = rng.uniform(1, 2, 30), rng.integers(5, size=300), rng.uniform(-9, 9, 300)
    sums = curves.mixture_sums(location, inverse, stretch, None, None, rows, z, np.zeros(300))
    w = (stretch[:, None] * z - location[:, rows]) * inverse[:, rows]
    terms = (
        special.ndtr(w),
        special.ndtr(-w),
        stats.norm.pdf(w) * stretch[:, None] * inverse[:, rows],
    )
    assert_allclose(sums[:3], np.mean(terms, axis=1), rtol=1e-10)


def test_quantiles_of_pooled_mixtures():
    rng = np.random.default_rng(0)
    centres = rng.standard_normal((2, 5, 1300), "f4") / 4 + np.float32([0, 1])[:, None, None]
    rates = 1 + rng.random((2, 5, 1300), "f4")
    starts = np.array([np.zeros(5), np.ones(5)])
    parts = [Part(centres[k], rates[k], None, None, None, starts, None) for k in (0, 1)]
    deviates = rng.uniform(-6, 2, (5, 40))
    z = mixture_quantiles(parts, [0.7, 0.3], deviates)
    cdfs = special.ndtr((z[:, :, None] - centres[:, :, None]) * rates[:, :, None]).mean(axis=3)
    assert_allclose(special.ndtri(0.7 * cdfs[0] + 0.3 * cdfs[1]), deviates, atol=5e-4)


def test_broken_line():
    rng = np.random.default_rng(0)
    xs, ys = np.cumsum(rng.random((2, 50)), axis=1)
    points = rng.uniform(-5, 35, 500)
    line = interpolate.make_interp_spline(xs, ys, k=1)
    assert_allclose(loops.broken_line(xs, ys, points), [line(points), line(points, 1)])


@pytest.mark.parametrize("is_weighted", [False, True])
def test_scan_features(is_weighted):
    rng = np.random.default_rng(0)
    n_rows = N - 21
    features = aligned((7, N), np.float32)
    features[:, :n_rows] = rng.standard_normal((7, n_rows))
    start, normals = rng.standard_normal((2, 7))
    residual = rng.standard_normal(n_rows)
    weights = rng.random(n_rows) if is_weighted else None
    drawn, values = scan_features(features, start, residual, weights, 2.0, 3.0, normals)
    w = 2.0 * (weights if is_weighted else 1)
    for x, old, new, normal in zip(features[:, :n_rows], start, drawn, normals, strict=True):
        precision = np.sum(w * x * x) + 3
        mean = np.sum(w * x * (residual + old * x)) / precision
        assert new == pytest.approx(mean + normal / np.sqrt(precision), abs=1e-4)
        residual = residual + (old - new) * x
    assert_allclose(values, drawn @ features[:, :n_rows], atol=1e-4)


def test_rotations_and_squares_of_coefficients():
    rng = np.random.default_rng(0)
    rotation = rng.standard_normal((9, 9))
    coefficients = rng.standard_normal(9)
    assert_allclose(rotated(rotation, coefficients, back=False), rotation.T @ coefficients)
    assert_allclose(rotated(rotation, coefficients, back=True), rotation @ coefficients)
    assert sum_of_squares(coefficients) == pytest.approx(coefficients @ coefficients)


@pytest.mark.parametrize("is_weighted", [False, True])
def test_moments_of_correlated_noise(is_weighted):
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((4, 4)) @ rng.standard_normal((4, 101))
    weights = rng.random(101) if is_weighted else None
    products = cross_products(list(noise), weights)
    assert_allclose(products, (noise * (weights if is_weighted else 1)) @ noise.T)

    others = [0, 1, 3]
    slopes = np.linalg.solve(products[np.ix_(others, others)], products[others, 2])
    mean = conditional_mean(list(noise), np.linalg.inv(products), 2)
    assert_allclose(mean, slopes @ noise[others])


def test_environment_forces_the_instruction_set(instruction_set, tmp_path):
    code = "from cpbart._native import cpu; print(cpu.active())"
    forced = python("-c", code, cwd=tmp_path, env={**os.environ, "CPBART_KERNEL": instruction_set})
    assert forced.stdout.strip() == instruction_set
    refused = python("-c", code, cwd=tmp_path, env={**os.environ, "CPBART_KERNEL": "sse9"})
    assert "CPBART_KERNEL must be one of" in refused.stderr


@pytest.mark.parametrize("fractions", [[], [0.3], [0.9, 0.2], [0.0, 0.5, 0.7]])
def test_interpolate_tables_is_exact_for_cubics(fractions):
    cubics = np.random.default_rng(0).standard_normal((len(fractions), 4, 258))

    def tables(point):
        return np.prod([np.ones(258), *map(np.polyval, cubics, point)], axis=0)

    stencil = np.array([tables(node) for node in product(range(-1, 3), repeat=len(fractions))])
    assert_allclose(loops.interpolate_tables(stencil, fractions), tables(fractions), atol=1e-10)
    with pytest.raises(ValueError, match="four tables along each axis"):
        loops.interpolate_tables(stencil, [*fractions, 0.5])
