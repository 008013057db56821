"""The Gibbs steps of random intercepts and slopes."""

from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy.special import ndtri

from cpbart._native.regression import scan_correlated_groups, scan_groups
from cpbart._utils.arrays import hashed_levels, mixed
from cpbart._utils.types import Floats
from cpbart.terms._basis import split_precisions


@dataclass(frozen=True)
class GroupEffect:
    """One coefficient for each group, times the row's value of a column if it is a slope."""

    groups: np.ndarray  # of each row; -1 for a new one
    keys: np.ndarray
    size: int
    slopes: Floats | None

    @property
    def variances(self) -> Floats:
        return np.ones(len(self.groups)) if self.slopes is None else self.slopes**2

    def draw(
        self,
        coefficients: Floats,
        residual: Floats,
        precisions: Floats | float,
        scale: float,
        rng: np.random.Generator,
    ) -> tuple[Floats, Floats]:
        """Each group's coefficient is N(S / P, 1 / P), with P = Σ w x² + 1 / scale²."""
        weights, precision = split_precisions(precisions)
        normals = rng.standard_normal(self.size)
        return scan_groups(
            self.groups, self.slopes, coefficients, residual, weights, precision, scale**-2, normals
        )

    def values(self, coefficients: Floats, scales: Floats) -> Floats:
        values = coefficients[:, self.groups].astype(float)
        is_new = self.groups < 0
        if is_new.any():
            values[:, is_new] = _of_new_groups(self.keys[is_new], scales, self.size)
        return values if self.slopes is None else values * self.slopes


@dataclass(frozen=True)
class CorrelatedEffect:
    """Each group has d effects u = L ξ, and a row with the features φ has the value φᵀu.

    The coefficients are each group's ξ and then a d × d matrix A, all N(0, scale²) as in any
    effect. With M the mean of φφᵀ,

        L = A / √tr(Aᵀ M A)

    so that u has the covariance scale² L Lᵀ. That is a Wishart matrix of d degrees of freedom,
    scaled to give the rows a mean variance of scale², whatever the correlations are.
    """

    groups: np.ndarray  # of each row; -1 for a new one
    keys: np.ndarray
    n_groups: int
    features: Floats  # by (row, feature)
    moments: Floats  # M

    @property
    def size(self) -> int:
        return (self.n_groups + len(self.moments)) * len(self.moments)

    @property
    def variances(self) -> Floats:
        """How the mean of 1 is shared among the rows depends on A."""
        return np.ones(len(self.groups))

    def draw(
        self,
        coefficients: Floats,
        residual: Floats,
        precisions: Floats | float,
        scale: float,
        rng: np.random.Generator,
    ) -> tuple[Floats, Floats]:
        """Metropolis steps on each row of A with every ξ integrated out, and then ξ given A."""
        weights, precision = split_precisions(precisions)
        d = len(self.moments)
        normals = rng.standard_normal(self.size)
        # The posterior of A is about 1 / √J wide, or wider if the groups say little.
        steps = np.minimum(np.exp(rng.uniform(-1.5, 1.5, d)) / sqrt(self.n_groups), 1)
        return scan_correlated_groups(
            self.groups,
            self.features,
            np.ascontiguousarray(self.moments),
            coefficients,
            residual,
            weights,
            precision,
            scale,
            normals,
            steps,
            rng.standard_exponential(d),
        )

    def values(self, coefficients: Floats, scales: Floats) -> Floats:
        standard, loadings = _split(coefficients, self.moments)
        is_new = self.groups < 0
        values = np.zeros((len(coefficients), len(self.groups)))
        for k in range(len(self.moments)):
            own = standard[:, self.groups, k].astype(float)
            if is_new.any():
                keys = mixed(self.keys[is_new], [k])
                own[:, is_new] = _of_new_groups(keys, scales, self.n_groups)
            values += own * np.einsum("dj,ij->di", loadings[:, :, k], self.features)
        return values


def in_own_units(coefficients: Floats, scales: Floats, moments: Floats) -> tuple[Floats, Floats]:
    """Of draws of a `CorrelatedEffect`: u by (..., group, feature), and its covariance."""
    standard, loadings = _split(coefficients, moments)
    transposed = np.swapaxes(loadings, -1, -2)
    effects = standard @ transposed.astype(standard.dtype)
    return effects, scales[..., None, None] ** 2 * (loadings @ transposed)


def _split(coefficients: Floats, moments: Floats) -> tuple[Floats, Floats]:
    """ξ by (..., group, feature), and L."""
    d = len(moments)
    stacked = coefficients.reshape(*coefficients.shape[:-1], -1, d)
    A = stacked[..., -d:, :].astype(float)
    norms = np.sqrt(np.einsum("...ik,ij,...jk->...", A, moments, A))
    return stacked[..., :-d, :], A / np.maximum(norms, 1e-300)[..., None, None]


def _of_new_groups(keys: np.ndarray, scales: Floats, n_groups: int) -> Floats:
    """Coefficients from the prior, by (draw, row).

    The group and the draw decide each, so that it is the same for all the group's rows, whichever
    other rows come with them.
    """
    of_draw = mixed(np.ascontiguousarray(scales, float).view(np.uint64), range(len(scales)))
    # The marginal took its mean and its spread from these J groups, which a new one then misses by
    # the factor √((J + 1) / (J − 1)).
    widening = np.sqrt((n_groups + 1) / max(n_groups - 1, 1))
    return widening * scales[:, None] * ndtri(hashed_levels(of_draw[:, None], keys))
