"""The effect that is a weighted sum of features."""

import numpy as np
from numpy.typing import ArrayLike

from cpbart._native.bins import aligned, padded
from cpbart._native.regression import rotated, scan_features
from cpbart._utils.public import public
from cpbart._utils.types import Floats

_ROWS_AT_ONCE = 4096
_MAX_OVERLAP = 1.5  # a feature's squared correlations with all of them, its own 1 included
# Past this the eigenvectors take over a second, during which Ctrl-C is not heard.
_MAX_ROTATED = 1500
# More features than this, and than there are rows, cost more to rotate than to draw.
_ALWAYS_WORTH_ROTATING = 500
_MANY_FEATURES = 100  # a scan of them then costs a good part of a sweep of the trees
_MANY_ROWS = 2000  # from here, so does the arithmetic around a scan of a few
_MAX_CACHED_CELLS = 2_000_000  # past this, the scan waits on memory and costs several sweeps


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
        self._rotation: Floats | None = None
        self._by_feature: np.ndarray | None = None
        self._variances = np.einsum("ij,ij->i", self._features, self._features, dtype=float)
        if not np.isfinite(self._variances).all():
            raise ValueError("The features of a term must be finite: fill any missing values.")

    @property
    def size(self) -> int:
        """The number of features."""
        return self._features.shape[1]

    @property
    def variances(self) -> Floats:
        """Each row's sum of squared features."""
        return self._variances

    @property
    def _period(self) -> int:
        """The sweeps from one draw to the next. Given the trees, each is nearly independent."""
        if self.size < _MANY_FEATURES:
            return 1 if len(self._features) < _MANY_ROWS else 2
        return 2 if self._features.size < _MAX_CACHED_CELLS else 4

    def _orthogonal(self) -> np.ndarray:
        """The features by (feature, padded row), rotated to be orthogonal where that pays.

        The prior is the same after a rotation, and under equal weights the coefficients are then
        independent, so that drawing them one at a time loses nothing.
        """
        if self._by_feature is not None:
            return self._by_feature
        n_rows = len(self._features)
        blocks = [slice(k, min(k + _ROWS_AT_ONCE, n_rows)) for k in range(0, n_rows, _ROWS_AT_ONCE)]
        if self.size <= min(max(n_rows, _ALWAYS_WORTH_ROTATING), _MAX_ROTATED):
            self._rotation = self._eigenvectors(blocks)
        by_feature = aligned((self.size, padded(n_rows)), np.float32)
        for rows in blocks:
            own = self._features[rows].T
            by_feature[:, rows] = own if self._rotation is None else self._rotation.T @ own
        # One copy will do.
        self._features = by_feature[:, :n_rows].T
        self._by_feature = by_feature
        return by_feature

    def _eigenvectors(self, blocks: list[slice]) -> Floats | None:
        """Of the features' cross products; None if the features are nearly orthogonal."""
        gram = np.zeros((self.size, self.size))
        for rows in blocks:
            block = self._features[rows].astype(float)
            gram += block.T @ block
        norms = np.sqrt(np.diag(gram)) + 1e-6 * np.sqrt(gram.max())
        overlap = np.square(gram / np.outer(norms, norms)).sum() / self.size
        if overlap <= _MAX_OVERLAP and self.size >= 50:
            return None
        return np.ascontiguousarray(np.linalg.eigh(gram)[1])

    def draw(
        self,
        coefficients: Floats,
        residual: Floats,
        precisions: Floats | float,
        scale: float,
        rng: np.random.Generator,
    ) -> tuple[Floats, Floats]:
        """Draw each coefficient from its normal full conditional. See `Effect.draw`."""
        features = self._orthogonal()
        weights, precision = split_precisions(precisions)
        start = rotated(self._rotation, coefficients, back=False)
        normals = rng.standard_normal(len(start))
        drawn, values = scan_features(
            features, start, residual, weights, precision, scale**-2, normals
        )
        return rotated(self._rotation, drawn, back=True), values

    def values(self, coefficients: Floats, scales: Floats) -> Floats:
        """The values of some draws, of shape (n_draws, n_rows)."""
        if self._rotation is not None:
            coefficients = coefficients @ self._rotation
        values = np.empty((len(coefficients), len(self._features)))
        for start in range(0, len(self._features), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            values[:, rows] = coefficients @ self._features[rows].T.astype(float)
        return values


def split_precisions(precisions: Floats | float) -> tuple[Floats | None, float]:
    """As the kernels take them: one for each row or None, and a common factor."""
    return (precisions, 1.0) if isinstance(precisions, np.ndarray) else (None, precisions)
