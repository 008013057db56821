"""The prediction along one column."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cpbart._data.binner import Binner
from cpbart._data.number_bins import NumberBins
from cpbart._data.rows import Codes, Rows
from cpbart._data.table import Table, read_table
from cpbart._estimators.base import BaseCPBART
from cpbart._estimators.choice import ChosenResponse, fit_of_any
from cpbart._model.estimator_fit import EstimatorFit
from cpbart._model.made_up_rows import one_value_a_bin, with_column_at
from cpbart._predictive.distribution import Predictive, rows_of
from cpbart._utils import checks
from cpbart._utils.public import public
from cpbart._utils.types import Floats, Foreign
from cpbart.plot._axes import (
    LEGEND,
    Axes,
    Support,
    axes,
    legend,
    name_levels,
    past_the_last_event,
    plain,
    short_dates,
)
from cpbart.terms import Smooth

_MAX_LEVELS = 30
_MAX_BANDS = 5  # those of more classes blur together
_N_EVEN_STEPS = 100  # enough for a curve to look smooth
_NEW_GROUP = -np.pi  # below 0 like any unseen level, and no number that labels a group


@public("cpbart.plot")
def fan(
    model: BaseCPBART,
    X: Foreign,
    column: str | int,
    *,
    row: int | None = None,
    response: Foreign = None,
    levels: Sequence[float] = (0.5, 0.8, 0.95),
    ax: Axes | None = None,
) -> Axes:
    """The median and central predictive intervals as one covariate varies.

    A response with up to 25 atoms also gets its mean. A binary one gets the probability of its
    greater value, with bands in place of the intervals. A classifier gets the probability of each
    class, and several responses get a panel each.

    Parameters
    ----------
    model : CPBART, JointCPBART or CPBARTClassifier
    X : table
    column : str or int
        A column's label, or else its position.
    row : int, optional
        The row of ``X`` at which to hold the other columns. By default each is held at its
        median in ``X``, or at its commonest level, and the column of `Groups` at a new group.
    response : label or position, optional
        To draw only one of several responses, or of the classes.
    levels : list of float, default=(0.5, 0.8, 0.95)
        Several classes get only the widest band, and the curves of more than five get none.
    ax : matplotlib axes, optional
        For several responses, one for each.

    Returns
    -------
    matplotlib axes
        For several responses, an array of them.

    Examples
    --------
    >>> ax = plot.fan(model, X, 0)
    """
    fitted = fit_of_any(model)
    widest_first = np.sort(checks.levels(levels, "levels").ravel())[::-1]
    sweep = Sweep.of(fitted, read_table(X), column, row)
    if response is not None:
        chosen = [ChosenResponse.of(model, response)]
    elif fitted.classes is None:
        chosen = [ChosenResponse(fitted, k, model.n_jobs) for k in range(len(fitted.responses))]
    else:
        n_classes = len(fitted.classes)
        positions = range(n_classes == 2, n_classes)
        chosen = [ChosenResponse(fitted, k, model.n_jobs) for k in positions]

    if fitted.classes is not None:
        return _of_classes(sweep.label(axes(ax)), sweep, chosen, widest_first)
    if len(chosen) == 1:
        return _of_response(sweep.label(axes(ax)), sweep, chosen[0], widest_first)
    panels = _panels(ax, len(chosen))
    for panel, own in zip(panels, chosen, strict=True):
        _of_response(sweep.label(panel), sweep, own, widest_first)
    if ax is None:  # the panels share their axis, and their legends stand beside them
        for k, panel in enumerate(panels):
            panel.label_outer()
            panel.legend(loc="upper left", bbox_to_anchor=(1, 1), **LEGEND)
            panel.set_title(panel.get_title() * (k == 0), fontsize="medium")
    return panels


@dataclass(frozen=True)
class Sweep:
    """Rows that differ in one column only, and their places along the axis."""

    rows: Rows
    along: np.ndarray  # (row,)
    ticks: list[str] | None  # for levels
    name: str
    new_groups: list[str]  # the columns that are held at a new group

    @classmethod
    def of(cls, fitted: EstimatorFit, table: Table, column: str | int, row: int | None) -> Self:
        binner = fitted.binner
        if not table.n_rows:
            raise ValueError("X has no rows.")
        rows = fitted.encode(table)
        names = binner.labels.shown
        # An array's columns have no labels, but go by the names that the plots show.
        is_shown = isinstance(column, str) and column in names
        position = names.index(str(column)) if is_shown else binner.labels.find(column, "column")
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
        assembled = rows.assembled(sources)
        # No one group is typical. A new one has the common effects, and the spread between groups.
        groups = {k for bound in fitted.terms for k in bound.columns.groups}
        new = sorted(groups - {position}) if row is None else []
        for k in new:
            assembled.numbers[k] = np.full(len(shown), _NEW_GROUP)

        ticks = None
        if isinstance(bins, NumberBins) and len(bins.edges) == 1 and len(shown) == 2:
            # A line between the only two values would show what no row can be.
            along: np.ndarray = np.arange(2)
            ticks = [bins.describe(value) for value in one_value_a_bin(bins)]
        elif isinstance(bins, NumberBins):
            source = table.column(binner.labels.positions(table)[position])
            along = bins.read(source, "", None)[first[shown]]
            if any(isinstance(b.term, Smooth) and position in b.columns.own for b in fitted.terms):
                assembled, along = _with_gaps_filled(assembled, along, position, binner)
            along = along + bins.origin
            if bins.kind.startswith("dates"):
                along = (along * 1e6).astype("datetime64[us]")
        else:
            along = np.arange(len(shown))
            members = [np.flatnonzero(bins.bins == code) for code in present[shown]]
            ticks = [plain(bins.names[m[0]]) + " and others" * (len(m) > 1) for m in members]
        return cls(assembled, along, ticks, names[position], [names[k] for k in new])

    @property
    def is_line(self) -> bool:
        return self.ticks is None and len(self.along) > 1

    def label(self, ax: Axes) -> Axes:
        ax.set_xlabel(plain(self.name))
        short_dates(ax, self.along)
        if self.new_groups:
            ax.set_title(plain(f"for a new {' and '.join(self.new_groups)}"), fontsize="medium")
        if self.ticks is not None:
            name_levels(ax, self.ticks)
            ax.use_sticky_edges = False
        return ax


def _panels(ax: Axes | None, count: int) -> np.ndarray:
    if ax is None:
        pyplot = checks.require("matplotlib.pyplot", "plot", "matplotlib")
        size = (7.6, max(2.4 * count, 4.8))
        return pyplot.subplots(count, sharex=True, figsize=size, layout="constrained")[1]
    if np.size(ax) != count:
        raise ValueError(f"ax must hold {count} axes, one for each response; or pass response.")
    return np.ravel(ax)


def _of_response(ax: Axes, sweep: Sweep, chosen: ChosenResponse, levels: Floats) -> Axes:
    dist = chosen.predictive(sweep.rows)
    transport = chosen.fit.transport
    ax.set_ylabel(plain(chosen.name))
    with past_the_last_event():
        _draw(ax, sweep.along, dist, levels, Support.whole(rows_of(dist).transport), sweep.is_line)
    if transport.horizon < ax.get_ylim()[1]:
        ax.axhline(transport.horizon, color="0.3", linestyle=":", label="last event")
    if transport.floor > ax.get_ylim()[0]:
        ax.axhline(transport.floor, color="0.3", linestyle="-.", label="least measured")
    ax.legend(**LEGEND)
    return ax


def _of_classes(ax: Axes, sweep: Sweep, classes: list[ChosenResponse], levels: Floats) -> Axes:
    is_alone = len(classes) == 1
    levels = levels if is_alone else levels[:1]  # more bands than one would hide each other
    levels = levels[:0] if sweep.is_line and len(classes) > _MAX_BANDS else levels
    width = 0.7 / len(classes)
    lines = []
    for k, chosen in enumerate(classes):
        draws = chosen.probability_draws(sweep.rows)
        along = sweep.along
        if sweep.ticks is not None:  # side by side at each level
            along = along + width * (k - (len(classes) - 1) / 2)
        for depth, level in enumerate(levels):
            low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
            label = f"{100 * level:g}% band" if is_alone else None
            style = _band_style(f"C{k}", depth / len(levels), label)
            if sweep.is_line:
                ax.fill_between(along, low, high, **style)
            else:
                ax.bar(along, high - low, bottom=low, width=width, **style)
        mark = ("-", "--", ":")[k // 10 % 3] if sweep.is_line else "o"  # there are ten colours
        lines += ax.plot(along, draws.mean(axis=0), mark, color=f"C{k}", label="probability")
    if is_alone:
        ax.set_ylabel(plain(f"probability of {classes[0].name}"))
        ax.legend(**LEGEND)
    else:
        ax.set_ylabel("probability" + "".join(f", with {100 * own:g}% bands" for own in levels))
        legend(ax, lines, [chosen.name for chosen in classes])
    return ax


def _band_style(colour: str, depth: float, label: str | None) -> dict[str, Foreign]:
    return {"color": colour, "alpha": 0.15 + 0.3 * depth, "linewidth": 0, "label": label}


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
        style = _band_style("C0", k / len(levels), label)
        if is_line:
            ax.fill_between(along, low, high, **style)
        else:
            ax.bar(along, high - low, bottom=low, width=0.6, **style)
    for k, (label, centre) in enumerate(centres.items()):
        ax.plot(along, centre, "-" if is_line else "o", color=f"C{k}", label=label)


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


def _with_gaps_filled(
    rows: Rows, along: Floats, position: int, binner: Binner
) -> tuple[Rows, Floats]:
    """A smooth term is less sure between the rows, which a line from one to the next would hide."""
    finite = along[np.isfinite(along)]
    if len(finite) < 2:
        return rows, along
    along = np.union1d(along, np.linspace(finite.min(), finite.max(), _N_EVEN_STEPS))
    held = rows.take(np.zeros(len(along), int))
    return replace(with_column_at(held, binner, position, along), unknown=held.unknown), along


def _typical_row(codes: Codes, is_set: bool) -> int:
    """A row in the column's median bin, or at its commonest level."""
    present = np.sort(codes[codes > 0])
    if not present.size:
        return 0
    typical = np.bincount(present).argmax() if is_set else present[(len(present) - 1) // 2]
    return int(np.argmax(codes == typical))
