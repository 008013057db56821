"""The coefficients of a GLM under a ridge whose strength the data choose.

The coefficients of the standardised columns are N(0, τ²), and the intercept is free. Newton's steps
for them take turns with MacKay's (1992) update of τ², which climbs Laplace's approximation of the
evidence, and with the dispersion. A column that plainly matters is then hardly shrunk, and a wide
table of noise is shrunk to nothing.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cholesky, solve_triangular, svd
from sklearn.exceptions import ConvergenceWarning

from cpbart._utils import checks
from cpbart._utils.types import Floats
from cpbart.marginals._glm_censored import Censored, stand_ins
from cpbart.marginals._glm_families import Family

_MAX_ROUNDS = 300
_MAX_HALVINGS = 40
_TOLERANCE = 1e-4  # of a step's χ²: a hundredth of a standard error
_LEAST_RIDGE = 1e-11  # as a share of a column's information, so that copies can be factorised
_FIRST_SPREAD = 1.0  # τ² at the start: on the link's scale, an effect of 1 is a large one
_MAX_SHIFT = 5.0  # of a log mean when its row is left out; one Newton step is no guide past it


@dataclass(frozen=True)
class Ridge:
    """The normal approximation of the coefficients' posterior."""

    intercept: float
    slopes: Floats  # (coded column,)
    dispersion: float
    prior_variance: float  # τ²
    degrees: float  # of freedom that the fit uses up, with the intercept's
    # The posterior covariance is root rootᵀ, of the intercept and the slopes along `axes`.
    root: Floats  # (1 + axis, 1 + axis)
    axes: Floats | None  # (coded column, axis), which span the rows; None unless those are fewer

    def loadings(self, Z: Floats) -> Floats:
        """The error of η at rows of coded columns is these times independent normal deviates."""
        return self.root[0] + (Z if self.axes is None else Z @ self.axes) @ self.root[1:]

    def variances(self, Z: Floats) -> Floats:
        """Of η, at rows of coded columns. Off the training rows' span, it is the prior's."""
        variances = np.square(self.loadings(Z)).sum(axis=1)
        if self.axes is None:
            return variances
        rest = np.square(Z).sum(axis=1) - np.square(Z @ self.axes).sum(axis=1)
        return variances + self.prior_variance * np.maximum(rest, 0)


def _likelihood(family: Family, low: Floats, high: Floats) -> tuple[Family | Censored, Floats]:
    """With the responses that its methods take."""
    if np.array_equal(low, high):
        return family, low
    return Censored(family, low, high), stand_ins(low, high, family)


def fit_ridge(
    family: Family, Z: Floats, low: Floats, high: Floats, offset: Floats, weights: Floats
) -> Ridge:
    """`Z` holds centred columns, by (row, column). Each response lies from `low` to `high`."""
    likelihood, y = _likelihood(family, low, high)
    if family.has_log_link:
        top = offset.max()
        start = np.log(weights @ y) - top - np.log(weights @ np.exp(offset - top))
        return _fitted(likelihood, Z, y, offset, weights, float(start))
    # Standardised, so that the constants above do not depend on the unit of y.
    centre = float(np.average(y - offset, weights=weights))
    unit = float(np.average(np.abs(y - offset - centre), weights=weights))
    likelihood, y = _likelihood(family, *((end - offset - centre) / unit for end in (low, high)))
    own = _fitted(likelihood, Z, y, np.zeros(len(y)), weights, 0.0)
    return replace(
        own,
        intercept=centre + unit * own.intercept,
        slopes=unit * own.slopes,
        dispersion=unit**2 * own.dispersion,
        prior_variance=unit**2 * own.prior_variance,
        root=unit * own.root,
    )


@np.errstate(over="ignore", invalid="ignore")  # a step that overflows is halved
def _fitted(
    family: Family | Censored, Z: Floats, y: Floats, offset: Floats, weights: Floats, start: float
) -> Ridge:
    axes = None
    if Z.shape[1] > len(Z):
        axes = svd(Z, full_matrices=False, lapack_driver="gesvd")[2].T
    A = np.c_[np.ones(len(Z)), Z if axes is None else Z @ axes]
    is_slope = np.arange(A.shape[1]) > 0
    beta = np.where(is_slope, 0, start)
    eta = offset + start
    phi = family.dispersion(y, eta, weights, weights / weights.sum())
    spread = _FIRST_SPREAD
    for _ in range(_MAX_ROUNDS):
        gradient, curvature = family.derivatives(y, eta, phi)
        information = weights * curvature
        spread = min(spread, 1 / (_LEAST_RIDGE * information.sum()))
        ridge = is_slope / spread
        scaled = A * np.sqrt(information)[:, None]
        root = solve_triangular(cholesky(scaled.T @ scaled + np.diag(ridge)), np.eye(len(ridge)))
        whitened = root.T @ (A.T @ (weights * gradient) - ridge * beta)

        def objective(own: Floats, phi: float = phi, ridge: Floats = ridge) -> float:
            logs = family.log_likelihood(y, offset + A @ own, phi)
            return float(weights @ logs - ridge @ own**2 / 2)

        step = root @ whitened
        least = objective(beta)
        least -= 1e-12 * abs(least)  # its rounding
        for _ in range(_MAX_HALVINGS):
            if objective(beta + step) >= least:
                beta = beta + step
                break
            step /= 2
        eta = offset + A @ beta

        leverages = np.square(scaled @ root).sum(axis=1)
        new_phi = family.dispersion(y, eta, weights, leverages)
        # τ² = |β|² / (the slopes' degrees of freedom). One slope's sampling variance is added
        # above, which keeps τ² off 0, to which it would only creep.
        degrees = leverages.sum()
        new_spread = (beta[1:] @ beta[1:] + 1 / information.sum()) / max(degrees - 1, 1e-9)
        new_spread = min(new_spread, 1 / (_LEAST_RIDGE * information.sum()))
        # How far the new τ² would move the slopes, and the new φ the rows' information.
        pull = root.T @ (is_slope * beta) * (1 / new_spread - 1 / spread)
        change = family.derivatives(y, eta, new_phi)[1] @ weights / information.sum() - 1
        if max(whitened @ whitened, pull @ pull, change**2 * min(len(y), 1e4)) < _TOLERANCE:
            break
        phi, spread = new_phi, new_spread
    else:
        checks.warn(
            f"The GLM has not converged after {_MAX_ROUNDS} rounds. Give it fewer columns.",
            ConvergenceWarning,
        )
    slopes = beta[1:] if axes is None else axes @ beta[1:]
    return Ridge(float(beta[0]), slopes, float(phi), float(spread), float(degrees), root, axes)


def as_if_left_out(
    family: Family,
    ends: tuple[Floats, Floats],
    eta: Floats,
    variances: Floats,
    phi: float,
    weights: Floats,
) -> tuple[Floats, Floats]:
    """Each training row's η and its variance, had one copy of that row been left out.

    It is one Newton step (Pregibon, 1981), which is exact for the normal family.
    """
    unit = 1.0 if family.has_log_link else np.sqrt(phi)  # as in the fit
    likelihood, y = _likelihood(family, ends[0] / unit, ends[1] / unit)
    gradient, curvature = likelihood.derivatives(y, eta / unit, phi / unit**2)
    gradient, curvature = gradient / unit, curvature / unit**2
    share = np.minimum(weights, 1)
    variances = variances / np.maximum(1 - share * curvature * variances, 1e-12)
    shift = share * gradient * variances
    return eta - (shift.clip(-_MAX_SHIFT, _MAX_SHIFT) if family.has_log_link else shift), variances
