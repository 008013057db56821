"""The evidence of an exact Gaussian process on a block of rows, and its gradient.

For rows with the normal scores z, a warp t of them is

    t(z) ~ N(0, C),     C = K + 1 + diag(σ² / weights)

with the kernel K of `_kernel.py`, whose matrix is M = diag(m) (I + T). The warp stands in for the
link that the chains will learn.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import ndtri

from cpbart._utils.types import Floats, Foreign, Positions
from cpbart.terms._kernel import Kernel, exponential, matern52, squared_distances
from cpbart.terms._warp import pieces

N_SCORE_PIECES = 6  # of equal probability; they can bend z back into a skewed y
_JITTER = 1e-5  # of the kernel's variance; a hundred times the rounding of single precision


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


def score_pieces(z: Floats) -> tuple[Floats, Floats]:
    """The `scores` and `score_shares` of a `Block`.

    Tied rows share a stretch of ranks, and count evenly along it. At one point, a steep piece would
    raise their density without bound.
    """
    levels = np.linspace(0, 1, N_SCORE_PIECES + 1)
    scores = pieces(z[:, None], ndtri(levels)[:, None])[:, :, 0]
    low, high = (
        np.searchsorted(np.sort(z), z, side)[:, None] / len(z) for side in ("left", "right")
    )
    shares = np.diff(levels.clip(low, high), axis=1) / (high - low)
    return scores - scores.mean(axis=0), shares
