"""A fitted GLM: how it is fitted, and what it says of new rows."""

from dataclasses import asdict, dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import kl_div

from cpbart._utils.parallel import one_blas_thread
from cpbart._utils.types import Floats, Foreign, Saved
from cpbart.marginals._glm_censored import stand_ins
from cpbart.marginals._glm_design import Column, Design, Roles
from cpbart.marginals._glm_families import FAMILIES, Family
from cpbart.marginals._glm_ridge import Ridge, as_if_left_out, fit_ridge

_ROWS_AT_ONCE = 4096  # bounds the memory of the coded columns
_CLEAR_GAIN = 1.01  # in deviance; for less, the GLM stays the one that other libraries would fit
_MAX_RATE = 2.0  # times the greatest in training; an exact fit of that row stays well under it
Ends = tuple[Floats, Floats]  # of each row's response


class Predictor(NamedTuple):
    """η at some rows, and how unsure it is."""

    eta: Floats  # (row,)
    variances: Floats  # (row,): what the rows in training had too, and the trees were fitted with
    # (row,) for each of its independent causes, by a number: the standard deviation of the rest.
    drifts: dict[int, Floats]


class Mending(NamedTuple):
    """What the trees have shown of the trends past the data. `trends.py` explains it."""

    slopes: Floats  # (coded column,): to be added to the GLM's
    errors: Floats  # likewise: their standard errors


@dataclass(frozen=True)
class GLMFit:
    """All that a GLM has learnt."""

    family_name: str
    design: Design
    ridge: Ridge
    part_moments: Floats  # (mean or variance, predictor), which stand in for an unknown cell
    ceiling: float  # of η less the offset

    @property
    def family(self) -> Family:
        return FAMILIES[self.family_name]

    @classmethod
    def of(
        cls, name: str, ends: Ends, X: Floats, weights: Floats, design: Design
    ) -> tuple[Self, Foreign]:
        """With the distribution of each row as if it had been left out.

        A row pulls the fit towards itself, so its own distribution would suit it better than a new
        row's will, and the copula would learn too little noise.
        """
        plain = cls._under(name, ends, X, weights, design)
        if not FAMILIES[name].has_log_link or design.roles.are_named:
            return plain
        # A line through a long-tailed column may give its outliers absurd means, which a wide
        # family hardly minds. Poisson's deviance does, so it decides whether to cut them off.
        design = Design.of(X, weights, design.columns, design.roles, is_fenced=True)
        if not design.fenced:
            return plain
        fenced = cls._under(name, ends, X, weights, design)
        y = stand_ins(*ends, FAMILIES[name])
        deviances = [weights @ kl_div(y, dist.mean()) for _, dist in (plain, fenced)]
        return fenced if deviances[0] > _CLEAR_GAIN * deviances[1] else plain

    @classmethod
    def _under(
        cls, name: str, ends: Ends, X: Floats, weights: Floats, design: Design
    ) -> tuple[Self, Foreign]:
        family, Z, offsets = FAMILIES[name], design.matrix(X), design.offsets(X)
        with one_blas_thread():  # so that the number of cores cannot change a seeded result
            ridge = fit_ridge(family, Z, *ends, offsets, weights)
            eta = offsets + ridge.intercept + Z @ ridge.slopes
            eta, variances = as_if_left_out(
                family, ends, eta, ridge.variances(Z), ridge.dispersion, weights
            )
        ceiling = np.inf  # where ordinary cells would multiply up to an absurd mean
        if family.has_log_link and not design.roles.are_named and (ends[1] < np.inf).all():
            is_positive = ends[1] > 0
            ceiling = float(np.max(np.log(_MAX_RATE * ends[1][is_positive]) - offsets[is_positive]))
        moments = design.part_moments(Z, ridge.slopes, weights, of_logs=family.has_log_link)
        left_out = family.distribution(
            np.minimum(eta, offsets + ceiling), ridge.dispersion, variances
        )
        return cls(name, design, ridge, moments, ceiling), left_out

    def predictor(self, X: Floats, mending: Mending | None = None) -> Predictor:
        """A trend past the data drifts by the error of its slope, and an unknown cell by its part.

        Under a log link that part can be many times the noise, so it widens the row instead.
        """
        eta, variances = np.empty((2, len(X)))
        drifts: dict[int, Floats] = {}
        for start in range(0, len(X), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            Z = self.design.matrix(X[rows])
            inside = self.design.within_range(Z)
            unknown = self.design.unknown_cells(X[rows])
            eta[rows] = (
                self.ridge.intercept + Z @ self.ridge.slopes + unknown @ self.part_moments[0]
            )
            # Only time may take a rate past the ceiling.
            growth = ((Z - inside) * self.design.is_date) @ self.ridge.slopes
            eta[rows] = np.minimum(eta[rows], self.ceiling + np.maximum(growth, 0))
            variances[rows] = self.ridge.variances(inside)
            own = self._past_the_data(Z, inside, variances[rows], mending)
            if mending:
                eta[rows] += (Z - inside) @ mending.slopes
            if self.family.has_log_link:
                variances[rows] += unknown @ self.part_moments[1]
            else:
                for k in np.flatnonzero(unknown.any(axis=0)).tolist():
                    own[Z.shape[1] + k] = unknown[:, k] * np.sqrt(self.part_moments[1, k])
            for cause, sizes in own.items():
                drifts.setdefault(cause, np.zeros(len(X)))[rows] = sizes
        return Predictor(self.design.offsets(X) + eta, variances, drifts)

    def _past_the_data(
        self, Z: Floats, inside: Floats, variances: Floats, mending: Mending | None
    ) -> dict[int, Floats]:
        """By coded column: its part of the standard deviation that η gains outside the range."""
        past = np.flatnonzero((inside != Z).any(axis=0))
        if not past.size:
            return {}
        excess = (Z - inside)[:, past]
        if mending:
            return dict(zip(past.tolist(), (excess * mending.errors[past]).T, strict=True))
        gained = np.sqrt(np.maximum(self.ridge.variances(Z) - variances, 0))
        sizes = gained / np.maximum(np.linalg.norm(excess, axis=1), 1e-300)
        return dict(zip(past.tolist(), excess.T * sizes, strict=True))

    def loadings(self, X: Floats) -> Floats:
        """Those of `Ridge`, within the range of the data. Past it a row drifts."""
        return self.ridge.loadings(self.design.within_range(self.design.matrix(X)))

    def scores_per_eta(self, dist: Foreign) -> Floats:
        """About how far a change of 1 in η moves each row, in normal scores."""
        return (dist.mean() if self.family.has_log_link else 1) / np.sqrt(dist.var())

    def alone(self, X: Floats) -> Foreign:
        """The rows' distributions, widened by all that is unsure."""
        eta, variances, drifts = self.predictor(X)
        variances = variances + sum(sizes**2 for sizes in drifts.values())
        return self.family.distribution(eta, self.ridge.dispersion, variances)

    def beside_trees(self, X: Floats, mending: Mending | None) -> tuple[Foreign, dict[int, Floats]]:
        """The rows' distributions, and apart from them their drifts, in normal scores.

        The trees' effects are in normal scores, so to widen a row would magnify them.
        """
        eta, variances, drifts = self.predictor(X, mending)
        dist = self.family.distribution(eta, self.ridge.dispersion, variances)
        if not drifts:
            return dist, drifts
        per_eta = self.scores_per_eta(dist)
        return dist, {cause: sizes * per_eta for cause, sizes in drifts.items()}

    def to_saved(self) -> Saved:
        return {
            "family": self.family_name,
            "columns": [column._asdict() for column in self.design.columns],
            "roles": self.design.roles._asdict(),
            "coding": self.design.coding,
            "ridge": asdict(self.ridge),
            "part_moments": self.part_moments,
            "ceiling": None if self.ceiling == np.inf else self.ceiling,
        }

    @classmethod
    def from_saved(cls, saved: Saved) -> Self:
        if saved["family"] not in FAMILIES:
            raise ValueError("its GLM has an unknown family")
        columns = [Column(**column) for column in saved["columns"]]
        design = Design(columns, Roles(**saved["roles"]), saved["coding"])
        ceiling = np.inf if saved["ceiling"] is None else float(saved["ceiling"])
        return cls(saved["family"], design, Ridge(**saved["ridge"]), saved["part_moments"], ceiling)
