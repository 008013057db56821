"""From the columns that a GLM reads to its design and its offset, and back to their own units."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import logsumexp

from cpbart._utils import memory
from cpbart._utils.coding import DAY, IS_MISSING, IS_VALUE, coded, fences_of, learn_coding
from cpbart._utils.types import Constants, Floats

# Levels in a column that is taken unasked, as for `Linear`, and in one that is named.
_MAX_LEVELS, _MAX_NAMED_LEVELS = 50, 2000


class Column(NamedTuple):
    """What a GLM is told of a column of its X."""

    name: str
    levels: list[str] | None = None
    kind: str = "numbers"  # or a kind of time, which X holds in seconds
    origin: float = 0.0  # which X has had taken off


class Roles(NamedTuple):
    """Positions in X."""

    predictors: list[int]
    are_named: bool
    exposure: int | None
    offset: int | None


class _Predictors(NamedTuple):
    """What `learn_coding` reads."""

    X: Floats
    names: list[str]
    levels: list[list[str] | None]
    weights: Floats


@dataclass(frozen=True)
class Design:
    """The columns of X, what each is for, and how the predictors are coded."""

    columns: list[Column]
    roles: Roles
    coding: Constants

    @classmethod
    def of(
        cls,
        X: Floats,
        weights: Floats,
        columns: list[Column],
        roles: Roles,
        *,
        is_fenced: bool = False,
    ) -> Self:
        """If it `is_fenced`, a long-tailed column is cut off where its outliers begin."""
        for role, k, kinds in (
            ("exposure", roles.exposure, ("numbers", "durations")),
            ("offset", roles.offset, ("numbers",)),
        ):
            if k is None or columns[k].kind == "empty":  # its missing values are reported later
                continue
            kind = columns[k].kind if columns[k].levels is None else "text or categories"
            if kind not in kinds:
                raise ValueError(
                    f"The {role} {columns[k].name!r} must hold {' or '.join(kinds)}; got {kind}."
                )
        own = [columns[k] for k in roles.predictors]
        data = _Predictors(
            X[:, roles.predictors], [c.name for c in own], [c.levels for c in own], weights
        )
        max_levels = _MAX_NAMED_LEVELS if roles.are_named else _MAX_LEVELS
        fences = {"fences": fences_of(data)} if is_fenced else {}
        if is_fenced:
            data = data._replace(X=data.X.clip(*fences["fences"]))
        coding = learn_coding(data, max_levels, is_named=roles.are_named, term="GLM") | fences
        width = len(coding["sources"])
        what = f"A GLM with {width:,} coefficients"
        memory.check_memory(32.0 * len(X) * width, what, "Give it fewer columns.")
        return cls(columns, roles, coding)

    @property
    def fenced(self) -> list[str]:
        """The names of the columns that are cut off."""
        is_cut = np.isfinite(self.coding.get("fences", np.empty((2, 0)))).any(axis=0)
        return [self.columns[self.roles.predictors[k]].name for k in np.flatnonzero(is_cut)]

    @property
    def is_date(self) -> np.ndarray:
        """By coded column."""
        kinds = [self.columns[self.roles.predictors[k]].kind for k in self.coding["sources"][:, 0]]
        return np.array([kind.startswith("dates") for kind in kinds], bool)

    def matrix(self, X: Floats) -> Floats:
        """By (row, coded column). What is missing, or a new level, stands at the mean."""
        Z = coded(self.coding, X[:, self.roles.predictors], within_range=False, dtype=np.float64)
        if self.roles.are_named:
            return Z
        # Nobody asked for a trend in these, so a stray value counts as one range past the data.
        least, most = self._range()
        return Z.clip(2 * least - most, 2 * most - least)

    def offsets(self, X: Floats) -> Floats:
        """log(exposure) + offset."""
        total = np.zeros(len(X))
        if (k := self.roles.exposure) is not None:
            exposure = self._values(X, k)
            is_sound = (exposure > 0) & (exposure < np.inf)
            remedy = "Leave those rows out, and keep that column from any scaler."
            self._require(is_sound, exposure, "exposure", k, "positive and finite", remedy)
            total += np.log(exposure)
        if (k := self.roles.offset) is not None:
            offset = self._values(X, k)
            remedy = "Fill those in, or leave the rows out."
            self._require(np.isfinite(offset), offset, "offset", k, "finite", remedy)
            total += offset
        return total

    def _values(self, X: Floats, k: int) -> Floats:
        column = self.columns[k]
        return (X[:, k] + column.origin) / (1 if column.kind == "numbers" else DAY)

    def _require(
        self, is_sound: np.ndarray, values: Floats, role: str, k: int, rule: str, remedy: str
    ) -> None:
        if not is_sound.all():
            first = values[~is_sound][0]
            shown = "a missing value" if np.isnan(first) else f"{first:g}"
            raise ValueError(
                f"The {role} {self.columns[k].name!r} must be {rule}, but in "
                f"{np.sum(~is_sound):,} row(s) it is not: the first holds {shown}. {remedy}"
            )

    def within_range(self, Z: Floats) -> Floats:
        return Z.clip(*self._range())

    def _range(self) -> tuple[Floats, Floats]:
        least, most = (
            (self.coding[end] - self.coding["means"]) * self.coding["factors"]
            for end in ("least", "most")
        )
        return least, most

    def part_moments(self, Z: Floats, slopes: Floats, weights: Floats, *, of_logs: bool) -> Floats:
        """What each predictor adds to η on average over the training rows, and its variance.

        If η is a log, they are the log of its mean factor, and that factor's relative variance.
        """
        sources = self.coding["sources"][:, 0]
        moments = np.zeros((2, len(self.roles.predictors)))
        for k in np.unique(sources).tolist():
            part = Z[:, sources == k] @ slopes[sources == k]
            if of_logs:
                moments[0, k] = logsumexp(part, b=weights / weights.sum())
                part = np.expm1(part - moments[0, k])
            moments[1, k] = np.average(part**2, weights=weights)
        return moments

    def unknown_cells(self, X: Floats) -> np.ndarray:
        """By (row, predictor): a new level, or a missing value where training had none."""
        own = X[:, self.roles.predictors]
        has_levels = np.array([self.columns[k].levels is not None for k in self.roles.predictors])
        sources, levels = self.coding["sources"].T
        had_missing = np.isin(np.arange(own.shape[1]), sources[levels == IS_MISSING])
        return (np.isnan(own) & ~had_missing) | ((own < 0) & has_levels.astype(bool))

    def in_own_units(self, intercept: float, slopes: Floats) -> dict[str, float]:
        """As R prints them: for a unit of a number or a day of time, against the first level."""
        sources, levels = self.coding["sources"].T
        slopes = slopes * self.coding["factors"]
        at_means = slopes * self.coding["means"]
        intercept -= at_means.sum()
        named: dict[str, float] = {}
        for k in np.unique(sources).tolist():
            column = self.columns[self.roles.predictors[k]]
            own = dict(zip(levels[sources == k].tolist(), slopes[sources == k], strict=True))
            if column.levels is not None:
                first = own.get(0, 0.0)
                seen = self.coding["most"][(sources == k) & (levels >= 0)] > 0
                present = levels[(sources == k) & (levels >= 0)][seen].tolist()
                if len(column.levels) > 2:  # an ordered column may declare levels that no row has
                    first = own[present.pop(0)] if present else 0.0
                named |= {
                    f"{column.name}[{column.levels[j]}]": own[j] - first for j in present if j
                }
            else:
                first = -own[IS_VALUE] * column.origin
                named[column.name] = own[IS_VALUE] * (1 if column.kind == "numbers" else DAY)
            intercept += first
            if IS_MISSING in own:
                at_mean = at_means[(sources == k) & (levels != IS_MISSING)].sum()
                named[f"{column.name}[missing]"] = own[IS_MISSING] + at_mean - first
        return {name: float(value) for name, value in ({"(intercept)": intercept} | named).items()}
