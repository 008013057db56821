"""Pictures of a model and its predictions. Each takes ``ax``, and returns the axes it drew on."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from cpbart import _checks, scoring
from cpbart._binning import NumberBins
from cpbart._checks import Floats
from cpbart._estimator import CPBART
from cpbart._extras import require
from cpbart._features import read_table
from cpbart._predictive import Predictive
from cpbart._transport import Transport

__all__ = ["calibration", "densities", "fan", "importance", "marginal", "pinball", "trace"]

_MOST_DENSITIES = 10
_MOST_STEMS = 400
_MOST_LEVELS = 30
_LEGEND = {"edgecolor": "none", "fontsize": "small"}


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    return require("matplotlib.pyplot", "plot", "matplotlib").subplots(layout="constrained")[1]


def _plain(text: Any) -> str:
    """Keeps matplotlib from reading dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def _legend(ax: Any, handles: Sequence[Any], labels: Sequence[Any]) -> None:
    ax.legend(handles, [_plain(label) for label in labels], **_LEGEND)


def _legend_above(ax: Any, mass_ax: Any, handles: Sequence[Any], labels: Sequence[Any]) -> None:
    """In room made above the curves, where it hides nothing on either scale."""
    n_lines = -(-len(labels) // 3)
    for each in {ax, mass_ax}:
        each.set_ylim(0, each.get_ylim()[1] * (1.04 + 0.1 * n_lines))
    names = [_plain(label) for label in labels]
    mass_ax.legend(handles, names, loc="upper center", ncols=3, columnspacing=1, **_LEGEND)


def _support(transport: Transport, low: float, high: float) -> tuple[Floats, Floats]:
    """Between two responses: a grid for the density (empty if there is none), and the atoms."""
    quantiles = transport.response(np.linspace(-5, 5, 2001))
    candidates = np.unique(np.r_[quantiles, np.round(np.linspace(low, high, _MOST_STEMS))])
    atoms = candidates[
        (transport.mass(candidates) > 0) & (low <= candidates) & (candidates <= high)
    ]
    grid = np.linspace(low, high, 400)
    grid = grid[transport.mass(grid) == 0]
    return grid if np.isfinite(transport.log_density(grid)).any() else grid[:0], atoms


def _mass_axes(ax: Any, grid: Floats, atoms: Floats) -> Any:
    """Masses and densities have different units, so where both occur each has its own scale."""
    ax.set(xlabel="response", ylabel="density" if grid.size else "probability")
    ax.locator_params(axis="x", nbins=6)
    if not (grid.size and atoms.size):
        return ax
    twin = ax.twinx()
    twin.set_ylabel("probability of an atom (dots)")
    return twin


def densities(
    dist: Predictive,
    y: ArrayLike | None = None,
    *,
    level: float = 0.9,
    labels: Sequence[str] | None = None,
    ax: Any = None,
) -> Any:
    """Predictive densities of up to ten rows, with their bands, and atoms as stems.

    Parameters
    ----------
    dist : Predictive
        For example ``model.predict_dist(X)[:3]``.
    y : array-like, optional
        The observed responses, drawn as dashed lines.
    level : float, default=0.9
        Of the bands.
    labels : list of str, optional
    ax : matplotlib axes, optional
    """
    rows = list(dist) if dist._shape else [dist]
    if not 1 <= len(rows) <= _MOST_DENSITIES:
        raise ValueError(
            f"dist must hold 1 to {_MOST_DENSITIES} rows, as dist[:3] does; got {len(rows)}."
        )
    observed = np.empty(0) if y is None else _checks.response(np.atleast_1d(y))
    labels = [f"row {k}" for k in range(len(rows))] if labels is None else list(labels)
    if len(labels) != len(rows) or (y is not None and len(observed) != len(rows)):
        raise ValueError(f"y and labels must each have one entry for each of the {len(rows)} rows.")
    ends = np.r_[np.ravel(dist.interval(0.99)), observed]
    grid, atoms = _support(dist._transport, ends.min(), ends.max())
    ax, handles = _axes(ax), []
    mass_ax = _mass_axes(ax, grid, atoms)
    for k, row in enumerate(rows):
        colour = f"C{k}"
        handles += ax.plot(grid, row.pdf(grid), color=colour)
        ax.fill_between(grid, *row.density_band(grid, level), color=colour, alpha=0.2, linewidth=0)
        if atoms.size:
            masses = row.pmf(atoms)
            mass_ax.vlines(atoms, 0, masses, color=colour, linewidth=0.6, alpha=0.6)
            mass_ax.vlines(
                atoms, *row.density_band(atoms, level), color=colour, linewidth=4, alpha=0.2
            )
            mass_ax.plot(atoms, masses, "o", color=colour, markersize=5 if len(atoms) < 40 else 2)
        if observed.size:
            ax.axvline(observed[k], color=colour, linestyle="--", linewidth=1)
    _legend_above(ax, mass_ax, handles, labels)
    return ax


def fan(
    model: CPBART,
    X: Any,
    column: str | int,
    *,
    row: int | None = None,
    levels: Sequence[float] = (0.5, 0.8, 0.95),
    ax: Any = None,
) -> Any:
    """The median and central predictive intervals as one covariate varies.

    Parameters
    ----------
    model : CPBART
    X : table
    column : str or int
        A column's name or position.
    row : int, optional
        The row of ``X`` at which to hold the other columns. By default each is held at its
        median in ``X``, or at its commonest level.
    levels : list of float, default=(0.5, 0.8, 0.95)
    ax : matplotlib axes, optional
    """
    binner, codes = model._model.binner, model.predict_dist(X)._codes
    names = _column_names(model)
    if isinstance(column, str) and column not in names:
        raise ValueError(f"column must be one of {names[:20]}, or a position; got {column!r}.")
    position = (
        names.index(column)
        if isinstance(column, str)
        else _checks.whole_number(column, "column", 0, len(names) - 1)
    )
    bins, table = binner.columns[position], read_table(X)
    if row is None:
        base = [_typical(own, each.is_set) for own, each in zip(codes, binner.columns, strict=True)]
    else:
        base = list(codes[:, _checks.whole_number(row, "row", 0, table.n_rows - 1)])
    present, first, counts = np.unique(codes[position], return_index=True, return_counts=True)
    shown = np.flatnonzero(present > 0)
    if not shown.size:
        raise ValueError(f"column {column!r} of X has no values to draw.")
    source: Any = table.column(binner.positions(table)[position])
    if isinstance(bins, NumberBins):
        along = source.minus(bins.origin)[first[shown]] + bins.origin
        along = (along * 1e6).astype("datetime64[us]") if bins.kind.startswith("dates") else along
    else:
        shown = np.sort(shown[np.argsort(-counts[shown], kind="stable")[:_MOST_LEVELS]])
        along = np.arange(len(shown))
    grid = np.repeat(np.array(base, np.uint8)[:, None], len(shown), axis=1)
    grid[position] = present[shown]
    dist, ax = Predictive(model._model, grid, "full", model.n_jobs), _axes(ax)
    widest_first = np.sort(_checks.levels(levels, "levels").ravel())[::-1]
    for k, (level, low, high) in enumerate(
        zip(widest_first, *dist.interval(widest_first[:, None]), strict=True)
    ):
        style = {
            "color": "C0",
            "alpha": 0.15 + 0.3 * k / len(widest_first),
            "linewidth": 0,
            "label": f"{100 * level:g}%",
        }
        if isinstance(bins, NumberBins):
            ax.fill_between(along, low, high, **style)
        else:
            ax.bar(along, high - low, bottom=low, width=0.6, **style)
    ax.plot(
        along,
        dist.median(),
        "-" if isinstance(bins, NumberBins) else "o",
        color="C0",
        label="median",
    )
    if not isinstance(bins, NumberBins):
        members = [np.flatnonzero(bins.bins == code) for code in present[shown]]
        ticks = [_plain(bins.names[m[0]]) + (" and others" if len(m) > 1 else "") for m in members]
        ax.set_xticks(along, ticks, rotation=90 if sum(map(len, ticks)) > 50 else 0)
        ax.use_sticky_edges = False
    ax.set(xlabel=_plain(names[position]), ylabel="response")
    ax.legend(**_LEGEND)
    return ax


def _typical(codes: np.ndarray, is_set: bool) -> int:
    present = codes[codes > 0]
    if not present.size:
        return 0
    return int(np.bincount(present).argmax() if is_set else np.median(present))


def _column_names(model: CPBART) -> list[str]:
    return model._model.binner.names or [f"x{k}" for k in range(model.n_features_in_)]


def calibration(y: ArrayLike, dist: Predictive, *, random_state: Any = 0, ax: Any = None) -> Any:
    """How often held-out responses fall below each predicted quantile.

    A calibrated model stays near the diagonal, mostly inside the pointwise 95% band.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
    dist : Predictive
    random_state : int, Generator or None, default=0
        For `cpbart.scoring.pit` at atoms.
    ax : matplotlib axes, optional
    """
    values, ax = np.sort(scoring.pit(y, dist, random_state=random_state)), _axes(ax)
    levels, n = np.linspace(0, 1, 201), len(values)
    low, high = np.array(stats.binom.interval(0.95, n, levels)) / n
    ax.fill_between(levels, low, high, color="0.85", linewidth=0, label="95% band if calibrated")
    ax.plot(levels, np.searchsorted(values, levels, side="right") / n, label="observed")
    ax.set(xlabel="predicted level", ylabel="share of responses below", xlim=(0, 1), ylim=(0, 1))
    ax.legend(**_LEGEND)
    return ax


def pinball(y: ArrayLike, dists: Predictive | Mapping[str, Predictive], *, ax: Any = None) -> Any:
    """The mean pinball loss at each level. Twice the area under a curve is its CRPS.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
    dists : Predictive, or a mapping from labels to them
    ax : matplotlib axes, optional
    """
    named = dists if isinstance(dists, Mapping) else {"": dists}
    levels = (np.arange(100) + 0.5) / 100
    curves, ax = [scoring.pinball_loss(y, dist, levels) for dist in named.values()], _axes(ax)
    handles = [ax.plot(levels, curve)[0] for curve in curves]
    ax.set(xlabel="level", ylabel="pinball loss", xlim=(0, 1), ylim=(0, None))
    if isinstance(dists, Mapping):
        _legend(ax, handles, list(named))
    return ax


def trace(model: CPBART, name: str = "c", *, ax: Any = None) -> Any:
    """Each chain's kept draws of ``c``, or of another entry of ``posterior_``.

    Parameters
    ----------
    model : CPBART
    name : str, default="c"
    ax : matplotlib axes, optional
    """
    traces = {key: draws for key, draws in model.posterior_.items() if draws.ndim == 2}
    chains, ax = traces[_checks.one_of(name, "name", traces)], _axes(ax)
    handles = ax.plot(chains.T, linewidth=0.7, alpha=0.8)
    ax.set(xlabel="draw", ylabel=_plain(name))
    _legend(ax, handles[:8], [f"chain {k}" for k in range(min(len(chains), 8))])
    return ax


def marginal(model: CPBART, y: ArrayLike, *, ax: Any = None) -> Any:
    """The fitted marginal over a histogram of the responses, but for the outermost 1%.

    Parameters
    ----------
    model : CPBART
    y : array-like
    ax : matplotlib axes, optional
    """
    transport, y = model._model.transport, _checks.response(y)
    smooth = y[transport.mass(y) == 0]
    low, high = np.quantile(y, [0.005, 0.995], method="nearest")
    grid, atoms = _support(transport, low, high)
    ax = _axes(ax)
    mass_ax, handles = _mass_axes(ax, grid, atoms), {}
    if grid.size:
        edges = np.linspace(low, high, int(np.clip(2 * np.sqrt(len(smooth)), 10, 80)))
        heights = np.histogram(smooth, edges)[0] / (len(y) * np.diff(edges))
        handles["data"] = ax.stairs(heights, edges, fill=True, color="0.8")
        (handles["marginal"],) = ax.plot(grid, np.exp(transport.log_density(grid)), color="C0")
    if atoms.size:
        shares = [np.mean(y == atom) for atom in atoms]
        handles["data at atoms"] = mass_ax.vlines(
            atoms, 0, shares, color="0.55", linewidth=min(6, 200 / len(atoms))
        )
        (handles["marginal's atoms"],) = mass_ax.plot(
            atoms, transport.mass(atoms), "o", color="C1", markersize=4
        )
    _legend_above(ax, mass_ax, list(handles.values()), list(handles))
    return ax


def importance(model: CPBART, *, top: int = 20, ax: Any = None) -> Any:
    """The columns with the largest ``feature_importances_``.

    Parameters
    ----------
    model : CPBART
    top : int, default=20
    ax : matplotlib axes, optional
    """
    shares, names = model.feature_importances_, _column_names(model)
    shown = np.argsort(-shares, kind="stable")[: _checks.whole_number(top, "top", 1)][::-1]
    ax = _axes(ax)
    ax.barh(np.arange(len(shown)), shares[shown])
    ax.set_yticks(np.arange(len(shown)), [_plain(names[k]) for k in shown])
    ax.set(xlabel="share of the variation explained")
    return ax
