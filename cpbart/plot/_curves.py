"""The curve of `Monotone`, or of a term's trees, along a column."""

import numpy as np

from cpbart._data.binner import Binner
from cpbart._data.level_bins import LevelBins
from cpbart._model.term_curves import Curve, has_times, step_of_times
from cpbart._sampler.terms import BoundTerm
from cpbart.plot._axes import Axes, name_levels, plain, short_dates
from cpbart.terms import Forest, Monotone

_FEW_VALUES = 2  # a line between so few would claim values that the column does not have


def draw_curve(ax: Axes, curve: Curve, binner: Binner, tail: float, top: int) -> None:
    low, middle, high = np.quantile(curve.draws, [tail, 0.5, 1 - tail], axis=0)
    ax.axhline(0, color="0.4", linestyle="--", linewidth=1)
    label, names = "", ["every row"]
    if curve.column is not None:
        bins, label = binner.columns[curve.column], binner.labels.shown[curve.column]
        if isinstance(bins, LevelBins):
            names = [bins.names[int(level)] for level in curve.values]
        elif len(curve.values) <= _FEW_VALUES:
            names = [bins.describe(value) for value in curve.values]
        else:
            along = curve.values + bins.origin
            if bins.kind.startswith("dates"):
                along = (along * 1e6).astype("datetime64[us]")
            ax.fill_between(along, low, high, color="C0", alpha=0.25, linewidth=0)
            ax.plot(along, middle, color="C0")
            short_dates(ax, along)
            ax.set_xlabel(plain(label))
            return

    shown = np.arange(len(names))
    if len(shown) > top:
        shown = np.delete(np.argsort(middle), np.s_[top // 2 : top // 2 + len(shown) - top])
        label += f" ({len(names) - top:,} in the middle left out)"
    places = np.arange(len(shown))
    ax.vlines(places, low[shown], high[shown], color="C0", linewidth=1)
    ax.plot(places, middle[shown], "o", color="C0", markersize=4)
    name_levels(ax, [plain(names[k]) for k in shown])
    ax.set(xlabel=plain(label), xlim=(-0.5, len(shown) - 0.5))


def what_it_shows(bound: BoundTerm, name: str, binner: Binner, response: str) -> str:
    if not isinstance(bound.term, Forest | Monotone):
        return plain(f"sum of the trees of {name}")
    if not has_times(bound):
        return f"effect on {response}, against the average row"
    column = bound.columns.reserved[0]
    bins, times = binner.columns[column], binner.labels.shown[column]
    if isinstance(bins, LevelBins):
        first, second = (bins.names[int(end)] for end in bound.constants["ends"])
        change = f"{times} going from {first} to {second}"
    else:
        change = f"one {'unit' if step_of_times(bound, binner) == 1 else 'day'} of {times}"
    return f"effect on {response} of {plain(change)}"
