"""The rows' effects in a contrast."""

import numpy as np
from numpy.typing import ArrayLike

from cpbart._data.columns import Levels, missing_in
from cpbart._data.table import read_series
from cpbart._utils.arrays import even_levels
from cpbart._utils.public import public
from cpbart.inspection import Contrast
from cpbart.inspection._contrast import caption_of
from cpbart.plot._axes import LEGEND, Axes, axes, name_levels, plain, short_dates

_MAX_INTERVALS = 400  # more would be a solid block
_ROOM_FOR_THE_LEGEND = 0.2  # of the height, for its three lines


@public("cpbart.plot")
def effects(result: Contrast, along: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """Each row's effect with its interval, and their average.

    Rows for which one of the two values is hardly ever seen have another colour. Of many rows, an
    even sample of 400 is drawn.

    Parameters
    ----------
    result : Contrast
        From `inspection.contrast`.
    along : array-like of shape (n,), optional
        Numbers, dates or levels to draw the effects against, such as a column of ``X``. By default
        the rows are in the order of their effects.
    ax : matplotlib axes, optional

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> ax = plot.effects(inspection.contrast(model, X, 0, (-0.5, 0.5)), along=X[:, 1])
    """
    if not isinstance(result, Contrast):
        raise TypeError(f"result must come from inspection.contrast; got {type(result).__name__}.")
    caption = caption_of(result)
    ranks = np.argsort(np.argsort(result.estimate, kind="stable"))
    places, ticks = (ranks + 1, None) if along is None else _places(along, result.estimate)
    shown = np.argsort(places, kind="stable")[: np.sum(places == places)]  # NaN and NaT come last
    shown = shown[np.unique(np.linspace(0, len(shown) - 1, _MAX_INTERVALS).round().astype(int))]

    ax = axes(ax)
    percent = f"{100 * caption.level:g}%"
    labels = f"a row, with its {percent} interval", "a row that lacks overlap"
    for has_overlap, colour, label in zip((True, False), ("C0", "C3"), labels, strict=True):
        if len(own := shown[result.overlap[shown] == has_overlap]):
            alpha = 0.25 if len(shown) > 50 else 0.6
            ax.vlines(places[own], result.low[own], result.high[own], colour, lw=0.8, alpha=alpha)
            ax.plot(places[own], result.estimate[own], ".", color=colour, ms=4, label=label)
    ax.axhline(0, color="0.4", linestyle="--", linewidth=1)
    ax.axhline(
        result.average.estimate, color="C1", label=f"the average, with its {percent} interval"
    )
    ax.axhspan(result.average.low, result.average.high, color="C1", alpha=0.2, linewidth=0)
    if ticks is not None:
        name_levels(ax, ticks)
    name = getattr(along, "name", None)
    label = "rows, in the order of their effects" if along is None else plain(name or "")
    n_missing = np.sum(places != places)
    ax.set_xlabel(label + f" (missing in {n_missing:,} rows, which are left out)" * bool(n_missing))
    ax.set_ylabel(plain(f"change in {caption.quantity}"))
    ax.set_title(plain(caption.change), fontsize="medium")
    short_dates(ax, places)
    # The intervals fill the axes, so the legend gets a strip of its own.
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top + _ROOM_FOR_THE_LEGEND * (top - bottom))
    ax.legend(loc="upper left", **LEGEND)
    return ax


def _places(along: ArrayLike, estimates: np.ndarray) -> tuple[np.ndarray, list[str] | None]:
    """Where each row is drawn, and for levels their names."""
    column = read_series(along) if np.ndim(along) == 1 else None
    if column is None or len(missing_in(column)) != len(estimates) or missing_in(column).all():
        raise ValueError(
            f"along must hold a value for each of the {len(estimates):,} rows, such as X['age']; "
            f"got {'only missing ones' if np.shape(along) == estimates.shape else np.shape(along)}."
        )
    if not isinstance(column, Levels) and column.kind == "numbers":
        is_flag = len(np.unique(column.main[~missing_in(column)])) <= 2
        column = column.as_levels() if is_flag else column
    if not isinstance(column, Levels):
        values = column.minus(0)
        is_date = column.kind.startswith("dates")
        return (values * 1e6).astype("datetime64[us]") if is_date else values, None
    # A level's rows stand side by side, in the order of their effects.
    places = np.full(len(estimates), np.nan)
    for code in range(len(column.names)):
        own = np.flatnonzero(column.codes == code)
        places[own[np.argsort(estimates[own])]] = code + 0.7 * (even_levels(len(own)) - 0.5)
    return places, [plain(name) for name in column.names]
