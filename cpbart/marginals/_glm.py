"""A generalised linear model as a marginal that depends on the row."""

from collections.abc import Callable, Iterable, Sequence
from numbers import Integral
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from cpbart._utils import checks
from cpbart._utils.public import public
from cpbart._utils.tables import on_one_line, on_the_page
from cpbart._utils.types import Floats, Foreign, Saved
from cpbart.marginals._glm_censored import stand_ins
from cpbart.marginals._glm_design import Column, Design, Roles
from cpbart.marginals._glm_families import FAMILIES, Family
from cpbart.marginals._glm_fit import Ends, GLMFit

_MAX_LINES = 60
_MAX_TOTAL = 1.5  # of the means over that of y; 13 of 863 questions about R's tables pass it
# Under a log link, an offset that spans more than this is no log: e^30 is 10^13.
_MAX_OFFSET_SPAN = 30


@public("cpbart.marginals")
class GLM(BaseEstimator):
    """A generalised linear model, as a marginal that differs from row to row.

    The trees then learn only what it leaves. A ridge, as strong as the data ask for, keeps a wide
    table from being overfitted, and each row's distribution is widened by the uncertainty of its
    fitted mean. Once fitted it prints its coefficients.

    Parameters
    ----------
    family : {"normal", "gamma", "poisson", "negative_binomial"}, default="normal"
        The first has the identity link, and the others the log link.
    columns : list of labels or positions, optional
        By default every column but those that a term groups by or reserves, and those of more
        than 50 levels. ``[]`` takes none. The trees see them too. A trend in a named column goes
        on past the data.
    exposure : label or position, optional
        A column of positive numbers, or of durations in days, to which the GLM's mean is
        proportional. What the trees add is not. It needs a log link.
    offset : label or position, optional
        A column that is added to the linear predictor, and so holds logs under a log link.
        Neither this nor the exposure is seen by the trees.

    Attributes
    ----------
    coefficients_ : dict of float
        On the link's scale: for one unit of a number or one day of a time, and for each level
        against the first.
    dispersion_ : float
        The variance is this for "normal", this times the squared mean for "gamma", and the mean
        plus this times its square for the counts.

    Examples
    --------
    >>> boosted = CPBART(marginal=GLM("normal", columns=[0]), n_burn=50, n_draws=20).fit(X, y)
    >>> list(boosted.marginal_.coefficients_)
    ['(intercept)', 'x0']
    """

    _fit: GLMFit

    def __init__(
        self,
        family: str = "normal",
        columns: Sequence[Foreign] | None = None,
        *,
        exposure: Foreign = None,
        offset: Foreign = None,
    ) -> None:
        self.family = family
        self.columns = columns
        self.exposure = exposure
        self.offset = offset

    def fit(
        self,
        y: ArrayLike,
        X: ArrayLike,
        sample_weight: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        levels: Sequence[list[str] | None] | None = None,
    ) -> Self:
        """Fit it on its own, to numbers. `CPBART.fit` does this for you, with any table.

        Parameters
        ----------
        y : array-like of shape (n_rows,)
        X : array-like of shape (n_rows, n_columns)
        sample_weight : array-like of shape (n_rows,), optional
            A weight counts copies of its row.
        names, levels : list, optional
            As in `cpbart.terms.TermData`. A data frame brings its own names.

        Returns
        -------
        self
        """
        values, numbers = checks.response(y), _numbers(X)
        width = numbers.shape[1]
        if len(values) != len(numbers):
            raise ValueError(f"X has {len(numbers):,} rows and y has {len(values):,}.")
        labels = getattr(X, "columns", [f"x{k}" for k in range(width)]) if names is None else names
        shown = [str(label) for label in labels]
        if len(shown) != width or len(levels or shown) != width:
            raise ValueError(
                f"names and levels must have an entry for each of X's {width} columns."
            )

        def find(label: Foreign, argument: str) -> int:
            if str(label) in shown:
                return shown.index(str(label))
            if not isinstance(label, Integral) or not 0 <= int(label) < width:
                raise ValueError(f"{argument} must be one of {shown[:20]}; got {label!r}.")
            return int(label)

        columns = list(map(Column, shown, levels or [None] * width))
        weights = checks.sample_weights(sample_weight, len(values))
        fit_glm(
            self, (values, values), numbers, weights, columns, roles_in(self, find, range(width))
        )
        return self

    def given(self, X: ArrayLike) -> Foreign:
        """The GLM's own distribution of each row, before the trees add to it.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            As in `fit`. After `CPBART.fit`, those are the columns that the GLM reads, in the
            table's order and in the form of `cpbart.terms.TermData`.

        Returns
        -------
        distribution
            With ``mean``, ``var``, ``cdf``, ``sf``, ``ppf``, ``isf`` and ``logpdf``, and for
            counts ``pmf``. They broadcast with the rows last.
        """
        check_is_fitted(self)
        names = [column.name for column in self._fit.design.columns]
        labels = {str(label): label for label in getattr(X, "columns", [])}
        frame: Foreign = X
        numbers = _numbers(
            frame[[labels[n] for n in names]] if labels.keys() >= {*names} and names else X
        )
        if numbers.shape[1] != len(names):
            raise ValueError(
                f"X must have the {len(names)} columns {names[:20]}, as it had in fit."
            )
        return self._fit.alone(numbers)

    @property
    def coefficients_(self) -> dict[str, float]:
        """By name, on the link's scale."""
        check_is_fitted(self)
        return self._fit.design.in_own_units(self._fit.ridge.intercept, self._fit.ridge.slopes)

    @property
    def dispersion_(self) -> float:
        """How the variance follows from the mean."""
        check_is_fitted(self)
        return self._fit.ridge.dispersion

    def __getstate__(self) -> Saved:
        """The arguments, and what was fitted as plain arrays. Files and pickles both hold this."""
        state = dict(vars(self))
        if "_fit" in state:
            state["fitted"] = state.pop("_fit").to_saved()
        return state

    def __setstate__(self, state: Saved) -> None:
        attributes = dict(state)
        if (fitted := attributes.pop("fitted", None)) is not None:
            self._fit = GLMFit.from_saved(fitted)
        self.__dict__.update(attributes)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fit")

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        if not hasattr(self, "_fit"):
            return super().__repr__(N_CHAR_MAX)
        coefficients = {on_one_line(name): value for name, value in self.coefficients_.items()}
        shown = list(coefficients)[:_MAX_LINES]
        width = max(map(len, shown))
        lines = [f"  {name:{width}}  {coefficients[name]: .4g}" for name in shown]
        if len(coefficients) > len(shown):
            lines.append(f"  and {len(coefficients) - len(shown):,} more, in coefficients_")
        clauses = self._heading().replace("; ", ";\n").splitlines()
        return "\n".join([on_the_page(*clauses), *lines])

    def _heading(self) -> str:
        family, design = self._fit.family, self._fit.design
        columns, roles = design.columns, design.roles
        parts = ["a log link" if family.has_log_link else "the identity link"]
        for role, k in (("exposure", roles.exposure), ("offset", roles.offset)):
            if k is not None:
                unit = " in days" if columns[k].kind == "durations" else ""
                parts.append(f"the {role} {columns[k].name!r}{unit}")
        text = f"A {family.name} GLM with {' and '.join(parts)}"
        if family.dispersion_means and not self._fit.ridge.dispersion:
            text += "; the counts vary no more than Poisson's"
        elif family.dispersion_means:
            text += f"; {family.dispersion_means.format(self._fit.ridge.dispersion)}"
        if fenced := design.fenced:
            more = f" and {len(fenced) - 3} more" * (len(fenced) > 3)
            text += f"; the outliers of {', '.join(map(repr, fenced[:3]))}{more} are cut off"
        return text

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        return {"text/plain": repr(self)}


def roles_in(glm: GLM, find: Callable[[Foreign, str], int], candidates: Iterable[int]) -> Roles:
    """`find(label, argument)` gives a column's position. `candidates` suit columns=None."""
    for role, label in (("exposure", glm.exposure), ("offset", glm.offset)):
        if np.ndim(label) and not isinstance(label, tuple):
            raise TypeError(f"The {role} of GLM must name a column of X, and not hold its values.")
    exposure, offset = (
        None if label is None else find(label, f"The {role} of GLM")
        for role, label in (("exposure", glm.exposure), ("offset", glm.offset))
    )
    if exposure is not None and exposure == offset:
        raise ValueError(f"GLM has {glm.exposure!r} as both its exposure and its offset.")
    if glm.columns is None:
        return Roles(
            [k for k in candidates if k not in (exposure, offset)], False, exposure, offset
        )
    named = [find(label, "A column of GLM") for label in checks.as_list(glm.columns)]
    return Roles(list(dict.fromkeys(named)), True, exposure, offset)


def fit_glm(
    glm: GLM, ends: Ends, X: Floats, weights: Floats | None, columns: list[Column], roles: Roles
) -> Foreign:
    """Fit it, and give the distribution of each row of any weight as if it had been left out."""
    family = FAMILIES[checks.one_of(glm.family, "family", FAMILIES)]
    if weights is None:
        weights = np.ones(len(X))
    elif not (used := weights > 0).all():
        ends, X, weights = (ends[0][used], ends[1][used]), X[used], weights[used]
    design = Design.of(X, weights, columns, roles)
    _check_responses(glm, family, *ends, design.offsets(X))
    glm._fit, left_out = GLMFit.of(glm.family, ends, X, weights, design)  # noqa: SLF001
    if family.has_log_link and np.array_equal(*ends):
        _warn_of_large_means(glm.family, ends[0], X, weights, design, left_out.mean())
    return left_out


def _warn_of_large_means(
    family: str, y: Floats, X: Floats, weights: Floats, design: Design, means: Floats
) -> None:
    """A wide family hardly minds a mean that is far too large, so only their total shows it."""
    ratio = weights @ means / (weights @ y)
    if ratio <= _MAX_TOTAL:
        return
    # An exposure that y does not follow inflates the total too, and has a warning of its own.
    bare = Design.of(X, weights, design.columns, design.roles._replace(predictors=[]))
    without_columns = GLMFit.of(family, (y, y), X, weights, bare)[1].mean()
    if weights @ means > _MAX_TOTAL * (weights @ without_columns):
        checks.warn(
            f"The GLM's means add up to {ratio:.1f} times the total of y, so its log link blows "
            "some rows up, and their predictions will be far too large. Pass columns=[], and leave "
            "the columns to the trees."
        )


def fit_of(glm: GLM) -> GLMFit:
    """The inside of a fitted GLM, for the transport."""
    return glm._fit  # noqa: SLF001


def _numbers(X: ArrayLike) -> Floats:
    try:
        numbers = np.asarray(X, float)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"On its own, GLM takes an X of numbers ({error}). For any other table, use it as the "
            "marginal of CPBART."
        ) from error
    if numbers.ndim != 2:
        raise ValueError(f"X must have two dimensions; got the shape {numbers.shape}.")
    return numbers


def _check_responses(glm: GLM, family: Family, low: Floats, high: Floats, offsets: Floats) -> None:
    y = stand_ins(low, high, family)
    name = f"GLM({glm.family!r})"
    if glm.exposure is not None and not family.has_log_link:
        raise ValueError(
            f"{name} takes no exposure, which needs a log link. Use an offset, or GLM('gamma')."
        )
    if not (can_hold := family.can_hold(y) | (low < high)).all():
        hint = (
            " For a rate, pass the count as y."
            if glm.exposure is not None and "whole" in family.holds
            else ""
        )
        raise ValueError(
            f"{name} needs y to be {family.holds}; it holds {y[~can_hold][0]:g}.{hint}"
        )
    if (
        np.isinf(high).all()
        or (np.isinf(low) | (family.has_log_link & (low <= 0) & (low < high))).all()
    ):
        raise ValueError(
            f"y is censored on the same side in every row, so {name} cannot be fitted."
        )
    if family.has_log_link and not y.any():
        raise ValueError(f"y is 0 in every row, so {name} has no rate to fit.")
    if not family.has_log_link and not np.ptp(y - offsets):
        raise ValueError(f"y, less any offset, has one value only, so {name} has no noise to fit.")
    if family.has_log_link and glm.offset is not None and np.ptp(offsets) > _MAX_OFFSET_SPAN:
        raise ValueError(
            f"The offset {glm.offset!r} spans {np.ptp(offsets):.3g}, but under the log link of "
            f"{name} an offset is a log. If it is on y's scale, pass exposure={glm.offset!r}."
        )
