"""The transport of a marginal that depends on the row:  z = Φ⁻¹(F(y | x))."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from cpbart._data.rows import Rows
from cpbart._response.response import Response
from cpbart._response.row_tables import RowTables, row_tables
from cpbart._response.table import probed_tail_indices
from cpbart._response.transport import NormalScores, Transport
from cpbart._utils.arrays import hashed_deviates
from cpbart._utils.types import Floats, Foreign, Mask, Positions, RowIndex, Saved
from cpbart.marginals import GLM
from cpbart.marginals._by_row import completed, distribution_given
from cpbart.marginals._glm import fit_of
from cpbart.marginals._glm_fit import Mending

# Files hold shifts at these. Between them a shift is straight, and past them it stays as it is.
SHIFTED_SCORES = np.linspace(-4, 4, 17)
_STEIN_EDGES = np.linspace(-6, 6, 257)  # as many as `row_tables` expects


class MarginalColumns(NamedTuple):
    """Positions in the table."""

    own: list[int]  # which the marginal reads
    hidden: list[int]  # from the trees, and from terms that name no columns; any exposure is first
    trends: list[int]  # which may go past their training range


@dataclass(frozen=True, kw_only=True)
class RowTransport(Transport):
    """The transports of some rows. Its methods broadcast with the rows last.

    As a fit keeps it, it has one made-up row, with each column at its median. `at` takes it to
    real ones.
    """

    columns: MarginalColumns
    X: Floats  # (row, own column), as in `TermData`
    spanning: Floats  # even quantiles of the training responses, which no one row's would span
    typical: Floats | None = None  # the made-up row, if X is no longer that
    left_out: Foreign = field(default=None, repr=False)  # stands in for `marginal.given(X)`
    shifts: Floats | None = None  # at the `SHIFTED_SCORES`
    mending: Mending | None = None  # of a GLM's trends
    # Of a GLM's coefficients, as shares of their standard errors. `glm_errors.py` explains them.
    open_errors: Floats | None = None
    depends_on_row: ClassVar[bool] = True
    # Every row is evaluated where one needs it, so isf is kept for where ppf loses digits.
    _upper_tail: ClassVar[float] = 4.0

    def __reduce__(self) -> tuple:
        return _at_matrix, (self.to_saved(), self.X)  # without the distribution

    def to_saved(self) -> Saved:
        by_row = {
            "columns": self.columns._asdict(),
            "typical": self._typical,
            "span": self.spanning,
            "shifts": self.shifts,
            "mending": self.mending and self.mending._asdict(),
            "errors": self.open_errors,
        }
        return {**super().to_saved(), "by_row": by_row}

    @property
    def _typical(self) -> Floats:
        return self.X if self.typical is None else self.typical

    def at(self, rows: Rows) -> Self:
        return self.at_matrix(rows.matrix(self.columns.own))

    def take(self, rows: RowIndex) -> Self:
        return self.at_matrix(self.X[rows])

    def at_matrix(self, X: Floats) -> Self:
        return replace(self, X=X, typical=self._typical, left_out=None)

    @cached_property
    def _given(self) -> tuple[Foreign, dict[int, Floats]]:
        if not isinstance(self.marginal, GLM):
            return distribution_given(self.marginal, self.X), {}
        dist, drifts = fit_of(self.marginal).beside_trees(self.X, self.mending)
        return completed(dist), drifts

    @property
    def distribution(self) -> Foreign:
        return self.left_out or self._given[0]

    @property
    def drifts(self) -> dict[int, Floats]:
        return self._given[1] if isinstance(self.marginal, GLM) else {}

    def shared_errors(self, n_draws: int) -> Floats | None:
        if self.open_errors is None:
            return None
        assert isinstance(self.marginal, GLM)
        glm = fit_of(self.marginal)
        loadings = glm.loadings(self.X) * self.open_errors * self.scores_per_eta()[:, None]
        # Keyed by the fit, so that the errors of two responses' GLMs are independent.
        key = zlib.crc32(np.float32(glm.ridge.intercept).tobytes())
        return hashed_deviates(n_draws, len(self.open_errors), key) @ loadings.T

    def scores_per_eta(self) -> Floats:
        """For a GLM, the shift of each row's score that moves its mean as a change of 1 in η does.

        By Stein's lemma, a small shift moves the mean by E[z y] times itself.
        """
        assert isinstance(self.marginal, GLM)
        scores = np.tile(_STEIN_EDGES, (len(self.X), 1))
        table = self.table_over(scores, is_coarse=True)
        areas = np.diff(table.integrals(scores)[1])
        middles = (_STEIN_EDGES[1:] + _STEIN_EDGES[:-1]) / 2
        densities = np.exp(-(middles**2) / 2) / np.sqrt(2 * np.pi)
        slopes = areas @ (middles * densities)
        has_log_link = fit_of(self.marginal).family.has_log_link
        per_eta = table.centre + areas @ densities if has_log_link else 1.0
        return np.divide(per_eta, slopes, out=np.zeros(len(slopes)), where=slopes > 0)

    @cached_property
    def medians(self) -> Floats:
        return self.response(np.zeros(len(self.X)))

    def _has(self, method: str) -> bool:
        return len(self.X) > 0 and hasattr(self.distribution, method)

    @property
    def may_have_atoms(self) -> bool:
        return self._has("pmf") and getattr(self.distribution, "is_discrete", True)

    def _by_row(self, x: Floats) -> Floats:
        if len(self.X) == 1:  # which may have lost its axis
            return np.asarray(x)
        return np.broadcast_to(x, np.broadcast_shapes(np.shape(x), (len(self.X),)))

    def _evaluate(self, method: str, x: Floats, where: Mask) -> Floats:
        """The distribution sees whole lines of rows, with a harmless value where none is due."""
        lines, due = (own.reshape(-1, len(self.X)) for own in (x, where))
        asked = np.flatnonzero(due.any(axis=1))
        lines, due = lines[asked], due[asked]
        if not due.all():
            lines = np.where(due, lines, 0.5 if method in ("ppf", "isf") else self.medians)
        try:
            values = np.asarray(getattr(self.distribution, method)(lines), float)
        except ValueError as error:
            if "broadcast" not in str(error):
                raise
            values = np.empty(0)
        if values.shape != lines.shape:
            raise ValueError(
                f"The {method} of the marginal's given(X) must broadcast with the rows last: for "
                f"{len(self.X):,} row(s), an argument of shape {lines.shape} must give that shape."
            )
        result = np.zeros(x.shape).reshape(-1, len(self.X))
        result[asked] = np.where(due, values, 0)
        return result.reshape(x.shape)

    def at_pairs(
        self, rows: Positions, x: Floats, compute: Callable[[Self, Floats], list[Floats]]
    ) -> list[Floats]:
        """`compute(transport, x)` for values that each belong to one row. `rows` must not fall."""
        present, first, counts = np.unique(rows, return_index=True, return_counts=True)
        # A row with fewer values than the rest repeats its last.
        lines = x[first + np.minimum(np.arange(counts.max())[:, None], counts - 1)]
        results = compute(self if len(present) == len(self.X) else self.take(present), lines)
        column = np.repeat(np.arange(len(present)), counts)
        return [own[np.arange(len(rows)) - first[column], column] for own in results]

    # The models read the marginal's score with a shift, which `centring.py` explains.

    def shifted(self, z: Floats) -> Floats:
        return z if self.shifts is None else z + np.interp(z, SHIFTED_SCORES, self.shifts)

    def _unshifted(self, z: Floats) -> Floats:
        if self.shifts is None:
            return z
        return z - np.interp(z, SHIFTED_SCORES + self.shifts, self.shifts)

    def log_stretch(self, z: Floats) -> Floats:
        """The log of the slope of `shifted`."""
        if self.shifts is None:
            return np.zeros(z.shape)
        logs = np.r_[0, np.log1p(np.diff(self.shifts) / np.diff(SHIFTED_SCORES)), 0]
        return logs[np.searchsorted(SHIFTED_SCORES, z)]

    def scores(self, y: Floats) -> NormalScores:
        own = super().scores(y)
        return NormalScores(self.shifted(own.low), self.shifted(own.high))

    def response(self, z: Floats, *, may_fail: Mask | bool = False) -> Floats:
        return super().response(self._unshifted(z), may_fail=may_fail)

    def log_score_density(self, z: Floats) -> Floats:
        own = self._unshifted(z)
        return super().log_score_density(own) - self.log_stretch(own)

    @property
    def reach(self) -> tuple[float, float]:
        low, high = self.shifted(np.array(super().reach)).tolist()
        return low, high

    def table_over(self, scores: Floats, *, is_coarse: bool = False) -> RowTables:
        return row_tables(self, scores, is_coarse=is_coarse)

    @cached_property
    def tail_indices(self) -> tuple[float, float]:
        """Of several rows, those of the typical one."""
        if isinstance(self.marginal, GLM):
            return np.inf, np.inf
        return probed_tail_indices(self if len(self.X) == 1 else self.at_matrix(self._typical))

    def training_scores(self, response: Response) -> NormalScores:
        """The interval of scores that holds each row's interval of responses."""
        exact = response.is_exact
        y = np.where(exact, response.low, self.medians) if not exact.all() else response.low
        is_point = exact & (self.mass(y) == 0)
        self._refuse_outside(response, self.log_density(y, is_point) == -np.inf)
        scores = self.finite_scores(y)
        if exact.all():
            return scores
        intervals = self.interval_scores(response)
        self._refuse_outside(
            response, ~exact & ((intervals.low == np.inf) | (intervals.high == -np.inf))
        )
        return NormalScores(
            np.where(exact, scores.low, intervals.low), np.where(exact, scores.high, intervals.high)
        )


def transport_from_saved(saved: Saved) -> Transport:
    plain = Transport.from_saved(saved)
    if (by_row := saved.get("by_row")) is None:
        return plain
    columns = MarginalColumns(**by_row["columns"])
    typical = np.array(by_row["typical"], float).reshape(1, len(columns.own))
    spanning, shifts = np.array(by_row["span"], float), by_row["shifts"]
    if shifts is not None and not (np.diff(SHIFTED_SCORES + shifts) > 0).all():
        raise ValueError("its shifted scores do not rise")
    return RowTransport(
        **vars(plain),
        columns=columns,
        X=typical,
        spanning=spanning,
        shifts=shifts,
        mending=by_row["mending"] and Mending(**by_row["mending"]),
        open_errors=by_row.get("errors"),
    )


def _at_matrix(saved: Saved, X: Floats) -> Transport:
    transport = transport_from_saved(saved)
    assert isinstance(transport, RowTransport)
    return transport.at_matrix(X)
