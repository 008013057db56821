"""The evidence of an exact Gaussian process on a block of rows, and its gradient.

For rows with the normal scores z, a warp t of them is

    t(z) ~ N(0, C),     C = K + 1 + diag(σ² / weights)

with the kernel K of `_kernel.py`, whose matrix is M = diag(m) (I + T). The warp stands in for the
link that the chains will learn.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import ndtri

from cpbart._native.covariance import add_kernels, weigh_kernels
from cpbart._utils.types import Floats, Positions
from cpbart.terms._kernel import Kernel
from cpbart.terms._warp import pieces

N_SCORE_PIECES = 6  # of equal probability; they can bend z back into a skewed y
_JITTER = 1e-5  # of the kernel's variance; the chains hold the features in single precision
_WHOLE_TRIANGLE = 48  # rows; a smaller one is not worth halving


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


def evidence_loss(at: Parameters, block: Block) -> tuple[float, Parameters]:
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
    centred = x - x.mean(axis=0)  # so that the small distances keep their digits
    u, v = kernel.points(centred)
    noise = noise_variance / block.weights
    jitter = _JITTER * kernel.variances[:2]
    trends = np.hstack([sqrt(linear_variance / p) * x, sqrt(whitened_variance) * block.whitened])

    # Each matrix is symmetric. Only its lower half is kept, in the order that LAPACK wants.
    matrices = np.empty((5, n_rows, n_rows))
    C, smooth_slope, rough_slope = (own.T for own in matrices[:3])
    with_intercept = np.hstack([trends, np.ones((n_rows, 1))])
    for points, products in ((with_intercept, C), (u, smooth_slope), (v, rough_slope)):
        blas.dsyrk(1.0, points.T, c=products, trans=True, lower=True, overwrite_c=True)
    add_kernels(matrices, smooth_variance, rough_variance)
    matrices[0].flat[:: n_rows + 1] += noise + jitter.sum()
    log_determinant = _invert(C)
    alpha = blas.dsymv(1.0, C, t, lower=True)
    counts = block.score_shares.sum(axis=0)
    loss = (log_determinant + t @ alpha) / 2 - counts @ at.score_slopes

    by_smooth, by_rough = weigh_kernels(matrices, alpha)
    D = C
    diagonal = D.diagonal()
    by_trends = blas.dsymm(1.0, D, trends, lower=True)
    of_trends = (by_trends * trends).sum(axis=0)
    by_variances = [
        smooth_variance * by_smooth + jitter[0] * diagonal.sum(),
        rough_variance * by_rough + jitter[1] * diagonal.sum(),
        of_trends[:p].sum(),
        of_trends[p:].sum(),
        diagonal @ noise,
    ]
    by_u = smooth_variance * _by_points(smooth_slope, u)
    by_v = rough_variance * _by_points(rough_slope, v)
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


def _by_points(weighted_slopes: Floats, points: Floats) -> Floats:
    """The derivative by point i is  2 Σⱼ Dᵢⱼ k′ᵢⱼ (uᵢ − uⱼ)."""
    with_ones = np.hstack([points, np.ones((len(points), 1))])
    sums = blas.dsymm(2.0, weighted_slopes, with_ones, lower=True)
    return sums[:, -1:] * points - sums[:, :-1]


def _invert(matrix: Floats) -> float:
    """In place, a positive definite matrix. Returns the log of its determinant."""
    if lapack.dpotrf(matrix, lower=True, overwrite_a=True, clean=False)[1]:
        raise np.linalg.LinAlgError
    log_determinant = 2 * np.log(matrix.diagonal()).sum()
    _invert_triangle(matrix)
    lapack.dlauum(matrix, lower=True, overwrite_c=True)
    return log_determinant


def _invert_triangle(L: Floats) -> None:
    """In place, by halves, which takes a third of the time of LAPACK's own at these sizes."""
    if len(L) <= _WHOLE_TRIANGLE:
        L[:] = lapack.dtrtri(L, lower=True)[0]
        return
    half = len(L) // 2
    first, corner, second = L[:half, :half], L[half:, :half], L[half:, half:]
    _invert_triangle(first)
    _invert_triangle(second)
    product = blas.dtrmm(-1.0, first, corner, side=1, lower=True)
    corner[:] = blas.dtrmm(1.0, second, product, lower=True, overwrite_b=True)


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
