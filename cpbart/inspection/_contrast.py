"""What changes when a column goes from one value to another."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cpbart._data.rows import Rows
from cpbart._data.table import read_table
from cpbart._estimators.base import BaseCPBART
from cpbart._estimators.choice import ChosenResponse
from cpbart._response.row_transport import RowTransport
from cpbart._utils import checks
from cpbart._utils.public import public
from cpbart._utils.tables import on_the_page, rounded
from cpbart._utils.types import Floats, Foreign, Mask
from cpbart.inspection._overlap import check_overlap
from cpbart.inspection._settings import Setting, read_settings
from cpbart.marginals import GLM

_ROWS_AT_ONCE = 512  # a quantile sorts a copy of its draws


class Estimate(NamedTuple):
    """A posterior mean, and the ends of its interval."""

    estimate: float
    low: float
    high: float


@public("cpbart.inspection")
@dataclass(frozen=True, eq=False, repr=False)
class Contrast:
    """The effects that `contrast` found. It prints their average.

    Attributes
    ----------
    draws : ndarray of shape (draws, n)
        Each row's effect in each draw. A mean over some of the rows is their average effect.
    estimate, low, high : ndarray of shape (n,)
        The posterior mean of each row's effect, and the ends of its interval.
    average : named tuple of estimate, low and high
        The same of the average effect over the rows.
    overlap : ndarray of bool, of shape (n,)
        False for a row in whose like one of the two values is hardly ever seen.

    Examples
    --------
    >>> result = inspection.contrast(model, X, 0, (-0.5, 0.5))
    >>> bool(result.average.low > 0), result.estimate.shape
    (True, (100,))
    """

    draws: Floats
    estimate: Floats
    low: Floats
    high: Floats
    average: Estimate
    overlap: Mask
    _caption: "Caption" = field(kw_only=True)

    def __repr__(self) -> str:
        caption, n_rows = self._caption, len(self.estimate)
        estimate, low, high = map(rounded, self.average)
        percent = f"{100 * caption.level:g}%"
        which = f"{'Weighted average' if caption.is_weighted else 'Average'} over {n_rows:,} rows"
        which = which if n_rows > 1 else "One row"
        lines = [
            f"{caption.change}, on {caption.quantity}",
            f"{which}: {estimate} ({percent} interval {low} to {high})",
        ]
        if n_rows > 1:
            lines.append(
                f"The rows' effects run from {rounded(self.estimate.min())} to "
                f"{rounded(self.estimate.max())}. The interval lies above 0 in "
                f"{np.mean(self.low > 0):.0%} of the rows, and below 0 in "
                f"{np.mean(self.high < 0):.0%}."
            )
        if abs(self.average.estimate) < self.average.high - self.average.low:
            lines.append("The prior shrinks an effect this uncertain towards 0.")
        if n_lacking := np.sum(~self.overlap):
            lines.append(f"For {n_lacking:,} of the rows, one of the values is hardly ever seen.")
        if not caption.is_overlap_judged:
            lines.append(
                "Overlap was not checked: the model was saved without its training table, and X "
                "has too few rows at one of the values."
            )
        return on_the_page(*lines)


class Caption(NamedTuple):
    """What a contrast is of, in words."""

    change: str
    quantity: str
    level: float
    is_weighted: bool
    is_overlap_judged: bool


def caption_of(result: Contrast) -> Caption:
    return result._caption  # noqa: SLF001


@public("cpbart.inspection")
def contrast(
    model: BaseCPBART,
    X: Foreign,
    column: str | int,
    values: tuple[Foreign, Foreign],
    of: Callable[[Foreign], Floats] | None = None,
    *,
    response: Foreign = None,
    level: float = 0.95,
    sample_weight: ArrayLike | None = None,
) -> Contrast:
    """The change in each row's prediction when one column goes from one value to another.

    The other columns stay as they are in ``X``. It warns if, for a tenth of the rows or more, one
    of the values is hardly ever seen among rows like them. That is judged on the training table,
    or on ``X`` if the model was saved without it.

    Parameters
    ----------
    model : CPBART, JointCPBART or CPBARTClassifier
    X : table of shape (n, n_columns)
    column : label or position
    values : pair
        The value before, and the value after. Each is one value, or one for each row, as in
        ``(X["age"], X["age"] + 1)``.
    of : callable, optional
        From `Predictive.draws` to an array of shape (draws, n), such as
        ``lambda draws: draws.ppf(0.9)``. By default the mean, or a class's probability. For ordered
        classes it sees the draws of a class's position in their order, from 0.
    response : label or position, optional
        One of several responses, or a class. By default the last class, which of ordered classes
        is the highest. A class's position is that in ``classes_``.
    level : float, default=0.95
        Of the intervals.
    sample_weight : array-like of shape (n,), optional
        The rows' weights in the average.

    Returns
    -------
    Contrast

    Examples
    --------
    >>> inspection.contrast(model, X, 1, (-0.5, 0.5), of=lambda draws: draws.sf(0)).draws.shape
    (120, 100)
    """
    chosen = ChosenResponse.of(model, response)
    tail = (1 - checks.number(level, "level", 0, 1)) / 2
    if not (of is None or callable(of)):
        raise TypeError(f"of must be a function, such as lambda draws: draws.ppf(0.5); got {of!r}.")
    table = read_table(X)
    if not table.n_rows:
        raise ValueError("X has no rows.")
    weights = checks.sample_weights(sample_weight, table.n_rows)
    labels = chosen.fitted.binner.labels
    position = labels.find(column, "column")
    before, after = read_settings(chosen.fitted, table, position, values)
    _warn_of_own_marginal(chosen, position)

    is_one_class = chosen.is_competing or (chosen.is_class and response is not None)
    draws = _quantity(chosen, after.rows, of, is_one_class)
    draws -= _quantity(chosen, before.rows, of, is_one_class)
    blocks = np.split(draws, range(_ROWS_AT_ONCE, table.n_rows, _ROWS_AT_ONCE), axis=1)
    low, high = np.hstack([np.quantile(own, [tail, 1 - tail], axis=0) for own in blocks])
    averages = draws.mean(axis=1) if weights is None else draws @ (weights / weights.sum())
    average = Estimate(float(averages.mean()), *np.quantile(averages, [tail, 1 - tail]).tolist())
    overlap, is_judged = check_overlap(chosen.fitted, table, position, (before, after), weights)
    caption = Caption(
        _change(labels.shown[position], before, after),
        _name_of_quantity(chosen, of, is_one_class),
        level,
        weights is not None,
        is_judged,
    )
    return Contrast(draws, draws.mean(axis=0), low, high, average, overlap, _caption=caption)


class ClassDraws:
    """For `of`: the draws of a response that is 1 in one class, and 0 in the others."""

    def __init__(self, probabilities: Floats) -> None:
        self._probabilities = probabilities

    def __len__(self) -> int:
        return len(self._probabilities)

    def mean(self) -> Floats:
        return self._probabilities.copy()

    def sf(self, y: ArrayLike) -> Floats:
        y = checks.points(y, "y")
        return np.where(y < 0, 1.0, self._probabilities * (y < 1))

    def cdf(self, y: ArrayLike) -> Floats:
        return 1 - self.sf(y)

    def __getattr__(self, name: str) -> Foreign:
        raise AttributeError(
            f"The draws of one class have no {name}. In of, draws.mean() is its probability."
        )


def _quantity(chosen: ChosenResponse, rows: Rows, of: Foreign, is_one_class: bool) -> Floats:
    """By (draw, row), in an array of its own."""
    if of is None:
        draws = chosen.predictive(rows).draws if not chosen.is_class else None
        values = chosen.probability_draws(rows) if draws is None else draws.mean()
    else:
        given = (
            ClassDraws(chosen.probability_draws(rows))
            if is_one_class
            else chosen.predictive(rows).draws
        )
        values = np.array(checks.floats(of(given), "The result of of"))
        if values.shape != (len(given), len(rows)):
            raise ValueError(
                f"of must give a value for each draw and row, in the shape "
                f"{(len(given), len(rows))}; got {values.shape}."
            )
    if not np.isfinite(values).all():
        advice = " A quantile has one: pass of=lambda draws: draws.ppf(0.5)." * (of is None)
        raise ValueError(
            f"{'The mean' if of is None else 'What the function of gives'} is not finite for some "
            f"rows, so it has no difference.{advice}"
        )
    return values


def _warn_of_own_marginal(chosen: ChosenResponse, column: int) -> None:
    transport = chosen.fit.transport
    if not isinstance(transport, RowTransport) or isinstance(transport.marginal, GLM):
        return
    if column in transport.columns.own:
        checks.warn(
            f"The marginal reads the column {chosen.fitted.binner.labels.shown[column]!r}, and the "
            "draws do not know how unsure it is of that, so the intervals may be too narrow. A "
            "marginal that leaves the column to the trees has no such fault, and nor has a GLM."
        )


def _change(name: str, before: Setting, after: Setting) -> str:
    if before.text is None and after.text is None:
        return f"Effect of the change in {name}"
    start, end = (own.text or "each row's value" for own in (before, after))
    return f"Effect of {name} going from {start} to {end}"


def _name_of_quantity(chosen: ChosenResponse, of: Foreign, is_one_class: bool) -> str:
    if of is None:
        return f"the {'probability' if chosen.is_class else 'mean'} of {chosen.name}"
    name = chosen.name if is_one_class or not chosen.is_class else chosen.fit.name or "the class"
    given = getattr(of, "__name__", "<lambda>")
    return f"your measure of {name}" if given == "<lambda>" else f"{given} of {name}"
