"""The local part of the smooth term: what its knots miss, as a nearest-neighbour process.

With the features F at the knots, what they miss has the covariance  R = K − F Fᵀ.  It has a value
w at each site, which is a distinct training row. In a fixed order, each depends on its nearest
earlier sites N alone (Vecchia's approximation):

    wᵢ ~ N(bᵢ·w_N, dᵢ),     bᵢ = R_NN⁻¹ R_Ni,     dᵢ = Rᵢᵢ − bᵢ·R_Ni

A new row depends on its nearest sites in the same way. It has its own variance d too, so whatever
noise the sites took up, it gets back. That part is a sum of a few waves with random coefficients,
so that new rows which are close have nearly the same value.
"""

from dataclasses import dataclass
from functools import cached_property
from math import log
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from cpbart._native.neighbours import SparseDesign, nearest
from cpbart._utils.arrays import mixed
from cpbart._utils.types import Constants, Floats, Positions
from cpbart.terms._kernel import Kernel, Points

# The waves come in bands, each four times as long as the last, for rows in ever wider gaps. Each
# has a sine and a cosine, whose squares add up to 1 at every row.
_N_BANDS, _BAND_RATIO, _WAVES_IN_BAND = 4, 4.0, 16
_N_WAVES = _N_BANDS * _WAVES_IN_BAND
_WIDEST_GAP = 2.5  # in the kernel's lengths; in a wider one, the kernel itself sets the waves
# Given the sites, two rows that are as far apart as neighbouring sites are all but independent. In
# many columns no two rows are much further apart, so slower waves would move every total together.
_WAVES_PER_GAP = 3
_NUGGET = 1e-3  # of R's mean variance; it keeps R_NN invertible where sites nearly coincide
_ROUNDING = 1e-9  # of s²; R is a difference, and less of it than this is not to be trusted
# What the knots miss of the smooth part changes within about a third of that part's length.
_MISSED_PACE = 10
_PROBED_SITES = 200  # enough for a mean over the sites to about a tenth
_ROWS_AT_ONCE = 32  # so that their neighbours' features stay in the cache


def keys_of(x: Floats) -> np.ndarray:
    """Equal rows have equal keys. The sites are sorted by theirs, which is a random order."""
    return mixed(*(x.astype(np.float32) + 0.0).view(np.uint32).T)


class Kriging(NamedTuple):
    """Some rows, given their nearest sites."""

    sites: Positions  # (row, neighbour)
    weights: Floats  # (row, neighbour): b, and 0 where there are too few sites
    variances: Floats  # (row,): d


@dataclass(frozen=True)
class LocalProcess:
    """The process, from the constants of a `Smooth`."""

    constants: Constants

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel.of(self.constants)

    @cached_property
    def _knots(self) -> Points:
        return self._kernel.points(self.constants["knots"])

    @cached_property
    def _sites(self) -> Points:
        return self._kernel.points(self.constants["sites"].astype(float))

    @property
    def n_sites(self) -> int:
        return len(self.constants["sites"])

    def features(self, points: Points) -> Floats:
        """F, by (row, feature)."""
        return self._kernel.smooth(points, self._knots) @ self.constants["whitening"]

    def places(self, points: Points) -> np.ndarray:
        """Where distance says who is a neighbour. Each metric counts by its share of R."""
        parts = zip(self.constants["place_factors"], points, strict=True)
        return np.hstack([factor * own for factor, own in parts]).astype(np.float32)

    @cached_property
    def candidates(self) -> np.ndarray:
        """The sites' `places`, by (axis, site)."""
        return np.ascontiguousarray(self.places(self._sites).T)

    def kriging(self, points: Points, limits: Positions, noise: float = 0) -> Kriging:
        """Each row sees the sites before its limit, all of them with this variance of noise."""
        count = int(self.constants["n_neighbours"])
        sites = nearest(self.places(points), self.candidates, limits, count)
        is_site = sites >= 0
        sites[~is_site] = 0
        # A group is a row and then its neighbours, by their positions in `everyone`.
        used, positions = np.unique(sites, return_inverse=True)
        everyone = Points(*map(np.vstack, zip(self._sites.take(used), points, strict=True)))
        groups = np.c_[len(used) + np.arange(len(sites)), positions.reshape(sites.shape)]
        is_there = np.c_[np.ones(len(sites), bool), is_site]
        all_features = self.features(everyone)
        nugget = _NUGGET * self.constants["local_variance"] + _ROUNDING * self._kernel.variances[0]
        weights, variances = np.empty(sites.shape), np.empty(len(sites))
        for start in range(0, len(sites), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            # About the row, so that the small distances keep their digits.
            about = Points(*(own - own[:, :1] for own in everyone.take(groups[rows])))
            features = all_features[groups[rows]]
            R = self._kernel.smooth(about, about) + self._kernel.rough(about, about)
            R -= features @ features.swapaxes(1, 2)
            R *= is_there[rows, :, None] & is_there[rows, None, :]
            R += (nugget + noise) * np.eye(count + 1)
            weights[rows] = np.linalg.solve(R[:, 1:, 1:], R[:, 1:, :1])[:, :, 0]
            variances[rows] = R[:, 0, 0] - np.einsum("ij,ij->i", weights[rows], R[:, 0, 1:])
        return Kriging(sites, weights, np.maximum(variances, nugget))

    @cached_property
    def root(self) -> sparse.csr_array:
        """L, where the coefficients have the precision LᵀL: (I − B) / √d, and I for the waves."""
        found = self.kriging(self._sites, np.arange(self.n_sites))
        regression = _rows_of(found.sites, found.weights, self.n_sites)
        of_sites = sparse.diags_array(found.variances**-0.5) @ (
            sparse.eye_array(self.n_sites) - regression
        )
        root = sparse.block_diag([of_sites, sparse.eye_array(2 * _N_WAVES)], "csr")
        return root.astype(np.float32).astype(float)  # as a `SparseDesign` holds it

    def explained_share(self, n_rows: int) -> float:
        """Of the variance of R and the noise, what a new row would learn from the training rows."""
        noise, own = self._kernel.variances[-1], self.constants["local_variance"]
        last = np.arange(self.n_sites)[-_PROBED_SITES:]
        probes = self._sites.take(last)
        alone, given = (
            self.kriging(probes, limits, noise).variances for limits in (0 * last, last)
        )
        # A row that repeats a site learns from that site itself.
        repeats = (1 - self.n_sites / n_rows) * (own / (own + noise)) ** 2
        return float(1 - given.mean() / alone.mean() + repeats)

    def _waves(self, places: np.ndarray, nearest_sites: Positions) -> Floats:
        """By (row, wave), with squares that add up to 1. A row's own gap picks its two bands."""
        gaps = np.linalg.norm(places - self.candidates.T[nearest_sites], axis=1)
        ratios = np.minimum(gaps, _WIDEST_GAP) / self.constants["gap"]
        # Up to twice the usual gap is no gap at all, in many columns.
        steps = np.r_[2, _BAND_RATIO ** np.arange(1, _N_BANDS)]
        bands = np.interp(ratios, steps, np.arange(_N_BANDS))
        shares = np.maximum(1 - np.abs(bands[:, None] - np.arange(_N_BANDS)), 0)
        heights = np.repeat(np.sqrt(shares / _WAVES_IN_BAND), _WAVES_IN_BAND, axis=1)
        phases = places @ self.constants["frequencies"]
        return np.hstack([heights * np.cos(phases), heights * np.sin(phases)])

    def effect(self, x: Floats) -> "LocalEffect":
        keys = keys_of(x)
        own_sites = np.searchsorted(self.constants["keys"], keys).clip(max=self.n_sites - 1)
        is_new = self.constants["keys"][own_sites] != keys
        size = self.n_sites + 2 * _N_WAVES
        design = _rows_of(own_sites[~is_new, None], np.ones((np.sum(~is_new), 1)), size)
        if is_new.any():
            points = self._kernel.points(x[is_new])
            found = self.kriging(points, np.full(np.sum(is_new), self.n_sites))
            waves = self._waves(self.places(points), found.sites[:, 0])
            waves *= np.sqrt(self.constants["optimism"] * found.variances)[:, None]
            columns = np.c_[found.sites, np.tile(np.arange(self.n_sites, size), (len(waves), 1))]
            design = sparse.vstack([design, _rows_of(columns, np.c_[found.weights, waves], size)])
            design.eliminate_zeros()
            design = design.tocsr()[np.argsort(np.argsort(is_new, kind="stable"))]
        return LocalEffect(self, design)


def learn_local(
    constants: Constants, x: Floats, n_neighbours: int, rng: np.random.Generator
) -> Constants:
    """What a `LocalProcess` needs beside the kernel, the knots and their whitening."""
    keys, first = np.unique(keys_of(x), return_index=True)
    own = {"keys": keys, "sites": x[first].astype(np.float32)}
    kernel = Kernel.of(constants)
    probes = kernel.points(x[first[:_PROBED_SITES]])
    features = LocalProcess(constants).features(probes)
    smooth, rough = kernel.variances[:2]
    missed = max(smooth - np.square(features).sum(axis=1).mean(), _ROUNDING * smooth)
    own["local_variance"] = np.array(missed + rough)
    own["place_factors"] = np.sqrt(np.array([_MISSED_PACE * missed, rough]) / (missed + rough))
    own["n_neighbours"] = np.array(n_neighbours)

    process = LocalProcess(constants | own)
    places = process.places(probes)
    second = nearest(places, process.candidates, np.full(len(places), len(keys)), 2)[:, 1]
    gap = np.sqrt(np.square(process.candidates.T[second] - places).sum(axis=1).mean())
    own["gap"] = np.array(max(gap, _ROUNDING))
    lengths = own["gap"] * np.repeat(_BAND_RATIO ** np.arange(_N_BANDS), _WAVES_IN_BAND)
    directions = rng.standard_normal((places.shape[1], _N_WAVES))
    return own | {"frequencies": _WAVES_PER_GAP * directions / lengths}


def _rows_of(columns: Positions, entries: Floats, size: int) -> sparse.csr_array:
    """A sparse matrix, from the same number of entries in each row."""
    starts = np.arange(len(columns) + 1) * columns.shape[1]
    return sparse.csr_array((entries.ravel(), columns.ravel(), starts), (len(columns), size))


@dataclass(frozen=True)
class LocalEffect:
    """The `Effect`, whose coefficients are w at the sites, and then those of the waves."""

    process: LocalProcess
    design: sparse.csr_array  # (row, coefficient)

    @property
    def size(self) -> int:
        return self.design.shape[1]

    @property
    def variances(self) -> Floats:
        """The mean of Rᵢᵢ for every row, since the sampler uses only the mean."""
        return np.full(self.design.shape[0], self.process.constants["local_variance"])

    @cached_property
    def _with_prior(self) -> SparseDesign:
        return SparseDesign(sparse.vstack([self.design, self.process.root]))

    def draw(
        self,
        coefficients: Floats,
        residual: Floats,
        precisions: Floats | float,
        scale: float,
        rng: np.random.Generator,
    ) -> tuple[Floats, Floats]:
        """The prior is a regression too:  0 ~ N(L w, scale²)."""
        residuals = np.concatenate([residual, -(self.process.root @ coefficients)])
        weights = np.full(len(residuals), scale**-2)
        weights[: len(residual)] = precisions
        normals = rng.standard_normal(self.size)
        drawn = self._with_prior.scan(coefficients, residuals, weights, normals)
        return drawn, self.design @ drawn

    def values(self, coefficients: Floats, scales: Floats) -> Floats:
        used = np.unique(self.design.indices)  # a few rows need few of the coefficients
        return (self.design[:, used] @ coefficients.T[used].astype(float)).T

    def log_prior(self, coefficients: Floats, scale: float) -> float:
        innovations = self.process.root @ coefficients
        return -self.size * log(scale) - 0.5 * float(np.square(innovations).sum()) / scale**2

    def sample_prior(self, rng: np.random.Generator) -> Floats:
        return spsolve_triangular(self.process.root, rng.standard_normal(self.size))

    def covariance(self) -> Floats:
        """Of the rows' values under the prior, at a scale of 1."""
        features = spsolve_triangular(self.process.root.T, self.design.T.toarray(), lower=False)
        return features.T @ features
