"""The effect that is a weighted sum of features."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cpbart._native.bins import aligned, padded
from cpbart._native.regression import scan_features
from cpbart._utils.public import public
from cpbart._utils.types import Floats

_ROWS_AT_ONCE = 4096


@public("cpbart.terms")
class Basis:
    """The `Effect` ``features @ coefficients``.

    Parameters
    ----------
    features : array-like of shape (n_rows, size)
        They must be finite. Their coefficients share one prior, so give them like scales.

    Attributes
    ----------
    size : int
    variances : ndarray of shape (n_rows,)

    Examples
    --------
    >>> Basis([[1.0, 2.0], [0.0, 1.0]]).values(np.array([[10.0, 1.0]]), np.ones(1))
    array([[12.,  1.]])
    """

    def __init__(self, features: ArrayLike) -> None:
        self._features = np.asarray(features, np.float32)
        if self._features.ndim != 2 or not self._features.shape[1]:
            raise ValueError(f"features must be (n_rows, size); got {self._features.shape}.")
        self._variances = np.einsum("ij,ij->i", self._features, self._features, dtype=float)
        if not np.isfinite(self._variances).all():
            raise ValueError("The features of a term must be finite: fill the gaps in its columns.")

    @property
    def size(self) -> int:
        """The number of features."""
        return self._features.shape[1]

    @property
    def variances(self) -> Floats:
        """Each row's sum of squared features."""
        return self._variances

    @cached_property
    def _orthogonal(self) -> tuple[Floats, np.ndarray]:
        """A rotation that makes the features orthogonal, and those features by (feature, row).

        The prior is the same after it, and under equal weights the coefficients are then
        independent, so that drawing them one at a time loses nothing.
        """
        n_rows = len(self._features)
        blocks = [slice(k, min(k + _ROWS_AT_ONCE, n_rows)) for k in range(0, n_rows, _ROWS_AT_ONCE)]
        gram = np.zeros((self.size, self.size))
        for rows in blocks:
            block = self._features[rows].astype(float)
            gram += block.T @ block
        rotation = np.ascontiguousarray(np.linalg.eigh(gram)[1])
        rotated = aligned((self.size, padded(n_rows)), np.float32)
        for rows in blocks:
            rotated[:, rows] = rotation.T @ self._features[rows].T
        return rotation, rotated

    def draw(
        self,
        coefficients: Floats,
        residual: Floats,
        precisions: Floats | float,
        scale: float,
        rng: np.random.Generator,
    ) -> tuple[Floats, Floats]:
        """Draw each coefficient from its normal full conditional. See `Effect.draw`."""
        rotation, features = self._orthogonal
        weights, precision = split_precisions(precisions)
        # einsum, since a threaded BLAS would let the number of cores into the draws.
        start = np.einsum("jk,j->k", rotation, coefficients)
        normals = rng.standard_normal(len(start))
        drawn, values = scan_features(
            features, start, residual, weights, precision, scale**-2, normals
        )
        return np.einsum("jk,k->j", rotation, drawn), values

    def values(self, coefficients: Floats, scales: Floats) -> Floats:
        """The values of some draws, of shape (n_draws, n_rows)."""
        return coefficients @ self._features.T.astype(float)


def split_precisions(precisions: Floats | float) -> tuple[Floats | None, float]:
    """As the kernels take them: one for each row or None, and a common factor."""
    return (precisions, 1.0) if isinstance(precisions, np.ndarray) else (None, precisions)
