"""The prediction along one column."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cpbart._data.number_bins import NumberBins
from cpbart._data.rows import Codes, Rows
from cpbart._data.table import read_table
from cpbart._estimators.base import fitted_of
from cpbart._estimators.regressor import CPBART
from cpbart._predictive.distribution import Predictive, rows_of
from cpbart._utils import checks
from cpbart._utils.public import public
from cpbart._utils.types import Floats, Foreign, Positions
from cpbart.plot._axes import (
    LEGEND,
    Axes,
    Support,
    axes,
    one_response,
    past_the_last_event,
    plain,
    response_name,
)

_MAX_LEVELS = 30
_N_EVEN_STEPS = 100  # enough for a curve to look smooth
_NEW_GROUP = -np.pi  # below 0 like any unseen level, and no number that labels a group


@public("cpbart.plot")
def fan(
    model: CPBART,
    X: Foreign,
    column: str | int,
    *,
    row: int | None = None,
    levels: Sequence[float] = (0.5, 0.8, 0.95),
    ax: Axes | None = None,
) -> Axes:
    """The median and central predictive intervals as one covariate varies.

    A response with atoms also gets its mean. A binary one gets the probability of its greater
    value, with bands in place of the intervals.

    Parameters
    ----------
    model : CPBART
    X : table
    column : str or int
        A column's name or position.
    row : int, optional
        The row of ``X`` at which to hold the other columns. By default each is held at its
        median in ``X``, or at its commonest level, and the column of `Groups` at a new group.
    levels : list of float, default=(0.5, 0.8, 0.95)
    ax : matplotlib axes, optional

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> ax = plot.fan(model, X, 0)
    """
    fit = one_response(model)
    fitted = fitted_of(model)
    binner = fitted.binner
    table = read_table(X)
    rows = fitted.encode(table)
    names = binner.labels.shown
    position = _position(column, names)
    bins = binner.columns[position]

    # One row of X for each bin of the column, and for each other column the row to hold it at.
    steps = _steps(rows, position) if isinstance(bins, NumberBins) else rows.codes[position]
    present, first, counts = np.unique(steps, return_index=True, return_counts=True)
    shown = np.flatnonzero(present > 0)
    if not shown.size:
        raise ValueError(f"column {column!r} of X has no values to draw.")
    if not isinstance(bins, NumberBins):
        shown = np.sort(shown[np.argsort(-counts[shown], kind="stable")[:_MAX_LEVELS]])
    if row is None:
        held = [_typical_row(*pair) for pair in zip(rows.codes, binner.is_set, strict=True)]
    else:
        held = [checks.whole_number(row, "row", 0, len(rows) - 1)] * len(names)
    sources = np.repeat(np.array(held)[:, None], len(shown), axis=1)
    sources[position] = first[shown]
    assembled = _assembled(rows, sources)
    # No one group is typical. A new one has the common effects, and the spread between groups.
    groups = {k for bound in fitted.terms for k in bound.columns.groups}
    new = sorted(groups - {position}) if row is None else []
    for k in new:
        assembled.numbers[k] = np.full(len(shown), _NEW_GROUP)
    dist = Predictive(fit.at(assembled, "full", model.n_jobs))

    widest_first = np.sort(checks.levels(levels, "levels").ravel())[::-1]
    ax = axes(ax)
    ax.set(xlabel=plain(names[position]), ylabel=response_name(fit))
    if new:
        ax.set_title(plain(f"for a new {' and '.join(names[k] for k in new)}"), fontsize="medium")
    if isinstance(bins, NumberBins):
        source = table.column(binner.labels.positions(table)[position])
        along: np.ndarray = bins.read(source, "", None)[first[shown]] + bins.origin
        along = (along * 1e6).astype("datetime64[us]") if bins.kind.startswith("dates") else along
    else:
        along = np.arange(len(shown))
        members = [np.flatnonzero(bins.bins == code) for code in present[shown]]
        ticks = [plain(bins.names[m[0]]) + (" and others" if len(m) > 1 else "") for m in members]
        ax.set_xticks(along, ticks, rotation=90 if sum(map(len, ticks)) > 50 else 0)
        ax.use_sticky_edges = False
    with past_the_last_event():
        _draw(
            ax,
            along,
            dist,
            widest_first,
            Support.whole(rows_of(dist).transport),
            isinstance(bins, NumberBins) and len(shown) > 1,
        )
    if fit.transport.horizon < ax.get_ylim()[1]:
        ax.axhline(fit.transport.horizon, color="0.3", linestyle=":", label="last event")
    if fit.transport.floor > ax.get_ylim()[0]:
        ax.axhline(fit.transport.floor, color="0.3", linestyle="-.", label="least measured")
    ax.legend(**LEGEND)
    return ax


def _draw(
    ax: Axes, along: np.ndarray, dist: Predictive, levels: Floats, support: Support, is_line: bool
) -> None:
    if support.is_binary:
        greater = support.atoms[1]
        ends = [dist.density_band(greater, level) for level in levels]
        centres = {"probability": dist.pmf(greater)}
        ax.set_ylabel(f"probability that {ax.get_ylabel()} is {greater:g}")
    else:
        ends = list(zip(*dist.interval(levels[:, None]), strict=True))
        centres = {"median": dist.median()}
        if support.has_few_atoms:
            centres["mean"] = dist.mean()
    for k, (low, high) in enumerate(ends):
        label = f"{100 * levels[k]:g}% " + ("band" if support.is_binary else "interval")
        style = {"color": "C0", "alpha": 0.15 + 0.3 * k / len(levels), "linewidth": 0}
        if is_line:
            ax.fill_between(along, low, high, label=label, **style)
        else:
            ax.bar(along, high - low, bottom=low, width=0.6, label=label, **style)
    for k, (label, centre) in enumerate(centres.items()):
        ax.plot(along, centre, "-" if is_line else "o", color=f"C{k}", label=label)


def _position(column: str | int, names: list[str]) -> int:
    if not isinstance(column, str):
        return checks.whole_number(column, "column", 0, len(names) - 1)
    if column not in names:
        raise ValueError(f"column must be one of {names[:20]}, or a position; got {column!r}.")
    return names.index(column)


def _steps(rows: Rows, position: int) -> np.ndarray:
    """The bin of each row, with 0 for a missing value.

    A term's column moves the prediction within a bin too, and past the last one.
    """
    codes = rows.codes[position].astype(np.intp)
    values = rows.numbers.get(position)
    if values is None or not np.isfinite(values).any():
        return codes
    finite = values[np.isfinite(values)]
    even = np.linspace(finite.min(), finite.max(), _N_EVEN_STEPS)
    return np.where(codes > 0, codes + np.searchsorted(even, values), 0)


def _typical_row(codes: Codes, is_set: bool) -> int:
    """A row in the column's median bin, or at its commonest level."""
    present = np.sort(codes[codes > 0])
    if not present.size:
        return 0
    typical = np.bincount(present).argmax() if is_set else present[(len(present) - 1) // 2]
    return int(np.argmax(codes == typical))


def _assembled(rows: Rows, sources: Positions) -> Rows:
    """New rows, each cell of which comes from the row that `sources` names, by (column, row)."""
    return Rows(
        np.take_along_axis(rows.codes, sources, axis=1),
        {column: values[sources[column]] for column, values in rows.numbers.items()},
        tuple(replace(cells, rows=cells.rows[sources[cells.column]]) for cells in rows.unknown),
    )
