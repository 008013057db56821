"""Learns the smooth term's kernel and warps, by the evidence of an exact Gaussian process.

For a block of rows with the normal scores z, a warp t of them is

    t(z) ~ N(0, C),     C = K + 1 + diag(σ² / weights)

with the kernel K of `_kernel.py`, whose matrix is M = diag(m) (I + T). The warp stands in for the
link that the chains will learn. Each step of Adam's gradient descent sees one block, so that it
costs the same on any table. Most blocks are a random row's neighbours, since only near rows can
tell a rough process from noise.

On few rows the metrics and the warps can be fitted to the noise, and the intervals are then too
narrow. There they must beat a plain kernel, by more than chance would. It has no rough part, and
learns only its variances.
"""

from math import log, sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import ndtri

from cpbart._utils.types import Constants, Floats, Foreign, Positions
from cpbart.terms._kernel import Kernel, exponential, matern52, squared_distances
from cpbart.terms._warp import pieces, tamed, whitened

_BLOCK_ROWS = 300  # a step costs the cube of this; 500 gained 0.3% of the CRPS in thrice the time
_MIN_STEPS, _MAX_STEPS, _ROWS_PER_STEP = 40, 120, 30  # so that most rows are seen ten times
_SCATTERED_EVERY = 4  # steps; such a block is a random sample, which shows the long range
_N_SCORE_PIECES = 6
_JITTER = 1e-5  # of the kernel's variance; a hundred times the rounding of single precision
_MEMORY, _LONG_MEMORY = 0.8, 0.95  # Adam's, shortened for so few steps


class Parameters(NamedTuple):
    """What the search moves. All but T are logs."""

    variances: Floats  # s², r², a², b², σ²
    smooth: Floats  # (column,): m
    mixing: Floats  # (column, column): T
    rough: Floats  # (column,): l
    slopes: Floats  # (piece, column): of the columns' warps
    score_slopes: Floats  # (piece,): of t

    def kernel(self) -> Kernel:
        metric = np.exp(self.smooth)[:, None] * (np.eye(len(self.smooth)) + self.mixing)
        return Kernel(metric, np.exp(self.rough), np.exp(self.variances))


# The precisions of normal priors about the start, and Adam's longest steps. They were tuned on
# twenty tables. A column may all but vanish, while T and the warps are held in.
_PRECISIONS = (0.1, 0.2, 30.0, 0.2, 20.0, 4.0)
_RATES = (0.44, 0.22, 0.066, 0.22, 0.11, 0.066)
# The plain kernel's variances start with half of z as noise, and a few long steps settle them.
_PLAIN_START, _PLAIN_RATES, _PLAIN_STEPS = (-2, -16, -2, -4, -0.7), (0.8, 0, 0.8, 0.8, 0.8), 12
_FEW_ROWS = 3 * _BLOCK_ROWS  # on more, what chance gains is small beside the rows


def _start(n_pieces: int, p: int) -> Parameters:
    """Two typical rows are one smooth length apart, and four or five rough ones."""
    lengths = np.full(p, -0.5 * log(2 * p))
    variances = np.array([-0.5, -2.5, -2, -4, -2])
    zeros = (np.zeros((n_pieces, p)), np.zeros(_N_SCORE_PIECES))
    return Parameters(variances, lengths, np.zeros((p, p)), lengths + 1.5, *zeros)


class Block(NamedTuple):
    """Some rows, as the evidence sees them."""

    columns: Floats  # (row, piece, column): their `pieces`
    whitened: Floats  # (row, direction): the columns as they came, `whitened`
    scores: Floats  # (row, piece): the `pieces` of z
    score_shares: Floats  # (row, piece): the share of the row that lies in each piece of t
    weights: Floats  # (row,)

    def take(self, rows: Positions) -> "Block":
        return Block(*(own[rows] for own in self))


def evidence_loss(
    at: Parameters, block: Block, dtype: Foreign = np.float32
) -> tuple[float, Parameters]:
    """Minus the log evidence, but for a constant, and its gradient.

    With α = C⁻¹ t and D = C⁻¹ − α αᵀ, its derivative is tr(D dC) / 2.
    """
    kernel = at.kernel()
    smooth_variance, rough_variance, linear_variance, whitened_variance, noise_variance = (
        kernel.variances.tolist()
    )
    slopes, score_slopes = np.exp(at.slopes), np.exp(at.score_slopes)
    x = np.einsum("ikj,kj->ij", block.columns, slopes)
    t = block.scores @ score_slopes
    n_rows, p = x.shape

    centred = x - x.mean(axis=0)  # so that single precision keeps the small distances
    u, v = (own.astype(dtype) for own in kernel.points(centred))
    smooth, smooth_slope = matern52(_among(u))
    rough, rough_slope = exponential(_among(v))
    noise = noise_variance / block.weights
    jitter = _JITTER * kernel.variances[:2]
    trends = np.hstack([sqrt(linear_variance / p) * x, sqrt(whitened_variance) * block.whitened])
    covariance = trends @ trends.T
    covariance += smooth_variance * smooth + rough_variance * rough
    covariance += 1
    covariance.flat[:: n_rows + 1] += noise + jitter.sum()
    inverse, log_determinant = _inverse(covariance)
    alpha = inverse @ t
    counts = block.score_shares.sum(axis=0)
    loss = (log_determinant + t @ alpha) / 2 - counts @ at.score_slopes

    inverse -= np.outer(alpha, alpha)
    diagonal = inverse.diagonal()
    by_trends = inverse @ trends
    D = inverse.astype(dtype)
    by_variances = [
        smooth_variance * np.vdot(D, smooth) + jitter[0] * diagonal.sum(),
        rough_variance * np.vdot(D, rough) + jitter[1] * diagonal.sum(),
        *(own.sum() for own in np.split(by_trends * trends, [p], axis=1)),
        diagonal @ noise,
    ]
    by_u = smooth_variance * _by_points(D, smooth_slope, u)
    by_v = rough_variance * _by_points(D, rough_slope, v)
    by_metric = centred.T @ by_u
    by_x = by_u @ kernel.smooth_metric.T + by_v * kernel.rough_metric
    by_x += sqrt(linear_variance / p) * by_trends[:, :p]
    gradient = Parameters(
        variances=np.array(by_variances) / 2,
        smooth=(by_metric * kernel.smooth_metric).sum(axis=1),
        mixing=np.exp(at.smooth)[:, None] * by_metric,
        rough=(centred * by_v).sum(axis=0) * kernel.rough_metric,
        slopes=np.einsum("ikj,ij->kj", block.columns, by_x) * slopes,
        score_slopes=alpha @ block.scores * score_slopes - counts,
    )
    return float(loss), gradient


def _among(points: Floats) -> Floats:
    squares = squared_distances(points, points)
    np.fill_diagonal(squares, 0)
    return squares


def _by_points(D: Floats, slope: Floats, points: Floats) -> Floats:
    """The derivative by point i is  2 Σⱼ Dᵢⱼ k′ᵢⱼ (uᵢ − uⱼ).  It uses `slope` up."""
    slope *= D
    np.fill_diagonal(slope, 0)
    return 2 * (slope.sum(axis=1)[:, None] * points - slope @ points)


def _inverse(matrix: Floats) -> tuple[Floats, float]:
    """Of a positive definite matrix, which it uses up, with the log of its determinant."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError
    log_determinant = 2 * np.log(factor.diagonal()).sum()
    half = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    half.flat[:: len(half) + 1] /= 2
    return half + half.T, log_determinant


def _score_pieces(z: Floats) -> tuple[Floats, Floats]:
    """The `scores` and `score_shares` of a `Block`.

    Tied rows share a stretch of ranks, and count evenly along it. At one point, a steep piece would
    raise their density without bound.
    """
    levels = np.linspace(0, 1, _N_SCORE_PIECES + 1)
    scores = pieces(z[:, None], ndtri(levels)[:, None])[:, :, 0]
    low, high = (
        np.searchsorted(np.sort(z), z, side)[:, None] / len(z) for side in ("left", "right")
    )
    shares = np.diff(levels.clip(low, high), axis=1) / (high - low)
    return scores - scores.mean(axis=0), shares


def learn_kernel(
    warps: Constants, standardised: Floats, z: Floats, weights: Floats, rng: np.random.Generator
) -> Constants:
    """The `Kernel`, and the slopes of the columns' pieces, which the `warps` still lack.

    The rows must come in random order. A gain of G by chance understates a variance by the factor
    exp(2 G / n), which is the "optimism".
    """
    x = tamed(warps, standardised)
    scores = _score_pieces((z - z.mean()) / (z.std() or 1))
    table = Block(pieces(x, warps["cuts"]), whitened(warps, standardised), *scores, weights)
    n_rows, p = x.shape
    n_steps = int(np.clip(n_rows // _ROWS_PER_STEP, _MIN_STEPS, _MAX_STEPS))
    start = _start(len(warps["cuts"]) - 1, p)
    rates = Parameters(*(np.array(rate * sqrt(_MIN_STEPS / n_steps)) for rate in _RATES))
    # A row of T then moves as far in any number of columns.
    found = _descend(start, rates._replace(mixing=rates.mixing / sqrt(p)), n_steps, table, x, rng)

    by_chance = _gain_by_chance(x)
    if n_rows <= _FEW_ROWS:
        start = start._replace(variances=np.array(_PLAIN_START))
        held = Parameters(*np.zeros(len(rates)))
        rates = held._replace(variances=np.array(_PLAIN_RATES), score_slopes=2 * rates.score_slopes)
        plain = _descend(start, rates, _PLAIN_STEPS, table, x, rng)
        parts = np.array_split(np.arange(n_rows), -(-n_rows // _BLOCK_ROWS))
        blocks = [table.take(rows) for rows in parts]
        gain = sum(evidence_loss(plain, own)[0] - evidence_loss(found, own)[0] for own in blocks)
        if gain <= by_chance:
            found, by_chance = plain, 0
    optimism = np.exp(np.minimum(2 * by_chance / n_rows, 1))  # past e it is no small correction
    return vars(found.kernel()) | {"slopes": np.exp(found.slopes), "optimism": optimism}


def _gain_by_chance(x: Floats) -> float:
    """About the most that the search adds to the log evidence, where a line is all there is.

    It was fitted to simulations of 30 to 600 rows and 1 to 60 columns. Collinear ones count as few.
    """
    q = np.minimum(np.linalg.svd(x - x.mean(axis=0), compute_uv=False) ** 2 / len(x), 1).sum()
    return 3 + 1.5 * q + q**2 / 30


def _descend(
    start: Parameters,
    rates: Parameters,
    n_steps: int,
    table: Block,
    x: Floats,
    rng: np.random.Generator,
) -> Parameters:
    """Adam's steps down the loss of one block after another, under a prior about the start."""
    at = Parameters(*(own.copy() for own in start))
    means, squares = ([np.zeros_like(own) for own in at] for _ in range(2))
    for step in range(1, n_steps + 1):
        rows = _next_rows(x, at, step, rng)
        try:
            of_block = evidence_loss(at, table.take(rows))[1]
        except np.linalg.LinAlgError:  # with almost no noise, rounding may cost C its rank
            at.variances[-1] += 1
            continue
        pace = min(1, 2 * (1 - (step - 1) / n_steps))  # the second half settles down
        for k, own in enumerate(at):
            gradient = of_block[k] / len(rows) + _PRECISIONS[k] * (own - start[k]) / len(x)
            # T's entries share their size of step, or those with no signal would wander as far.
            square = np.mean(gradient**2) if own is at.mixing else gradient**2
            means[k] += (1 - _MEMORY) * (gradient - means[k])
            squares[k] += (1 - _LONG_MEMORY) * (square - squares[k])
            size = np.sqrt(squares[k] / (1 - _LONG_MEMORY**step)) + 1e-9
            own -= pace * rates[k] * means[k] / (1 - _MEMORY**step) / size
    return at


def _next_rows(x: Floats, at: Parameters, step: int, rng: np.random.Generator) -> Positions:
    if len(x) <= _BLOCK_ROWS:
        return np.arange(len(x))
    if step % _SCATTERED_EVERY == 1:
        return rng.choice(len(x), _BLOCK_ROWS, replace=False)
    gaps = (x - x[rng.integers(len(x))]) @ at.kernel().smooth_metric
    return np.argpartition(np.einsum("ij,ij->i", gaps, gaps), _BLOCK_ROWS)[:_BLOCK_ROWS]
