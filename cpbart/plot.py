"""Pictures of a model and its predictions. Each takes ``ax``, and returns the axes it drew on."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from cpbart import scoring
from cpbart._data.number_bins import NumberBins
from cpbart._data.rows import Rows
from cpbart._data.table import read_table
from cpbart._estimators.base import fitted_of
from cpbart._estimators.regressor import CPBART
from cpbart._predictive.distribution import Predictive, blocks_of
from cpbart._response.transport import Transport
from cpbart._utils import checks
from cpbart._utils.extras import require
from cpbart._utils.types import Floats, Foreign, Seed

__all__ = ["calibration", "densities", "fan", "importance", "marginal", "pinball", "trace"]

Axes: TypeAlias = Foreign  # matplotlib is optional

_MAX_DENSITIES = 10
_MAX_STEMS = 400
_MAX_LEVELS = 30
_LEGEND = {"edgecolor": "none", "fontsize": "small"}


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    return require("matplotlib.pyplot", "plot", "matplotlib").subplots(layout="constrained")[1]


def _plain(text: object) -> str:
    """Keeps matplotlib from reading dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def _legend(ax: Axes, handles: Sequence[Foreign], labels: Sequence[object]) -> None:
    ax.legend(handles, [_plain(label) for label in labels], **_LEGEND)


def _legend_above(
    ax: Axes, mass_ax: Axes, handles: Sequence[Foreign], labels: Sequence[object]
) -> None:
    """In room made above the curves, where it hides nothing on either scale."""
    n_lines = -(-len(labels) // 3)
    for each in {ax, mass_ax}:
        each.set_ylim(0, each.get_ylim()[1] * (1.04 + 0.1 * n_lines))
    names = [_plain(label) for label in labels]
    mass_ax.legend(handles, names, loc="upper center", ncols=3, columnspacing=1, **_LEGEND)


def _support(transport: Transport, low: float, high: float) -> tuple[Floats, Floats]:
    """Between two responses: a grid for the density (empty if there is none), and the atoms."""
    quantiles = transport.response(np.linspace(-5, 5, 2001))
    candidates = np.unique(np.r_[quantiles, np.round(np.linspace(low, high, _MAX_STEMS))])
    atoms = candidates[
        (transport.mass(candidates) > 0) & (low <= candidates) & (candidates <= high)
    ]
    grid = np.linspace(low, high, 400)
    grid = grid[transport.mass(grid) == 0]
    return grid if np.isfinite(transport.log_density(grid)).any() else grid[:0], atoms


def _mass_axes(ax: Axes, grid: Floats, atoms: Floats) -> Axes:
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
    ax: Axes | None = None,
) -> Axes:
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

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> ax = plot.densities(dist[:3], y[:3])
    """
    rows = list(dist) if blocks_of(dist).shape else [dist]
    if not 1 <= len(rows) <= _MAX_DENSITIES:
        raise ValueError(
            f"dist must hold 1 to {_MAX_DENSITIES} rows, as dist[:3] does; got {len(rows)}."
        )
    observed = np.empty(0) if y is None else checks.response(np.atleast_1d(y))
    labels = [f"row {k}" for k in range(len(rows))] if labels is None else list(labels)
    if len(labels) != len(rows) or (y is not None and len(observed) != len(rows)):
        raise ValueError(f"y and labels must each have one entry for each of the {len(rows)} rows.")
    ends = np.r_[np.ravel(dist.interval(0.99)), observed]
    grid, atoms = _support(blocks_of(dist).source.transport, ends.min(), ends.max())
    ax = _axes(ax)
    handles = []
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
    X: Foreign,
    column: str | int,
    *,
    row: int | None = None,
    levels: Sequence[float] = (0.5, 0.8, 0.95),
    ax: Axes | None = None,
) -> Axes:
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

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> ax = plot.fan(model, X, 0)
    """
    binner = fitted_of(model).binner
    codes = binner.encode(read_table(X)).codes
    names = _column_names(model)
    if isinstance(column, str) and column not in names:
        raise ValueError(f"column must be one of {names[:20]}, or a position; got {column!r}.")
    position = (
        names.index(column)
        if isinstance(column, str)
        else checks.whole_number(column, "column", 0, len(names) - 1)
    )
    bins = binner.columns[position]
    table = read_table(X)
    if row is None:
        base = [_typical(own, each.is_set) for own, each in zip(codes, binner.columns, strict=True)]
    else:
        base = list(codes[:, checks.whole_number(row, "row", 0, table.n_rows - 1)])
    present, first, counts = np.unique(codes[position], return_index=True, return_counts=True)
    shown = np.flatnonzero(present > 0)
    if not shown.size:
        raise ValueError(f"column {column!r} of X has no values to draw.")
    source: Foreign = table.column(binner.labels.positions(table)[position])
    if isinstance(bins, NumberBins):
        along: np.ndarray = bins.read(source, "", None)[first[shown]] + bins.origin
        along = (along * 1e6).astype("datetime64[us]") if bins.kind.startswith("dates") else along
    else:
        shown = np.sort(shown[np.argsort(-counts[shown], kind="stable")[:_MAX_LEVELS]])
        along = np.arange(len(shown))
    grid = np.repeat(np.array(base, np.uint8)[:, None], len(shown), axis=1)
    grid[position] = present[shown]
    dist = Predictive(fitted_of(model).source(0, Rows(grid)), "full", model.n_jobs)
    ax = _axes(ax)
    widest_first = np.sort(checks.levels(levels, "levels").ravel())[::-1]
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
    return fitted_of(model).binner.labels.shown


def calibration(
    y: ArrayLike, dist: Predictive, *, random_state: Seed = 0, ax: Axes | None = None
) -> Axes:
    """How often held-out responses fall below each predicted quantile.

    A calibrated model stays near the diagonal, mostly inside the pointwise 95% band.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
    dist : Predictive
    random_state : int, Generator or None, default=0
        For `cpbart.scoring.pit` at atoms.
    ax : matplotlib axes, optional

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> ax = plot.calibration(y, dist)
    """
    values = np.sort(scoring.pit(y, dist, random_state=random_state))
    ax = _axes(ax)
    levels = np.linspace(0, 1, 201)
    n = len(values)
    low, high = np.array(stats.binom.interval(0.95, n, levels)) / n
    ax.fill_between(levels, low, high, color="0.85", linewidth=0, label="95% band if calibrated")
    ax.plot(levels, np.searchsorted(values, levels, side="right") / n, label="observed")
    ax.set(xlabel="predicted level", ylabel="share of responses below", xlim=(0, 1), ylim=(0, 1))
    ax.legend(**_LEGEND)
    return ax


def pinball(
    y: ArrayLike, dists: Predictive | Mapping[str, Predictive], *, ax: Axes | None = None
) -> Axes:
    """The mean pinball loss at each level. Twice the area under a curve is its CRPS.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
    dists : Predictive, or a mapping from labels to them
    ax : matplotlib axes, optional

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> ax = plot.pinball(y, {"cpbart": dist})
    """
    named = dists if isinstance(dists, Mapping) else {"": dists}
    levels = (np.arange(100) + 0.5) / 100
    curves = [scoring.pinball_loss(y, dist, levels) for dist in named.values()]
    ax = _axes(ax)
    handles = [ax.plot(levels, curve)[0] for curve in curves]
    ax.set(xlabel="level", ylabel="pinball loss", xlim=(0, 1), ylim=(0, None))
    if isinstance(dists, Mapping):
        _legend(ax, handles, list(named))
    return ax


def trace(model: CPBART, name: str = "c", *, ax: Axes | None = None) -> Axes:
    """Each chain's kept draws of ``c``, or of another entry of ``posterior_``.

    Parameters
    ----------
    model : CPBART
    name : str, default="c"
    ax : matplotlib axes, optional

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> ax = plot.trace(model)
    """
    traces = {key: draws for key, draws in model.posterior_.items() if draws.ndim == 2}
    chains = traces[checks.one_of(name, "name", traces)]
    ax = _axes(ax)
    handles = ax.plot(chains.T, linewidth=0.7, alpha=0.8)
    ax.set(xlabel="draw", ylabel=_plain(name))
    _legend(ax, handles[:8], [f"chain {k}" for k in range(min(len(chains), 8))])
    return ax


def marginal(model: CPBART, y: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """The fitted marginal over a histogram of the responses, but for the outermost 1%.

    Parameters
    ----------
    model : CPBART
    y : array-like
    ax : matplotlib axes, optional

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> ax = plot.marginal(model, y)
    """
    transport = fitted_of(model).outputs[0].transport
    y = checks.response(y)
    smooth = y[transport.mass(y) == 0]
    low, high = np.quantile(y, [0.005, 0.995], method="nearest")
    grid, atoms = _support(transport, low, high)
    ax = _axes(ax)
    mass_ax = _mass_axes(ax, grid, atoms)
    handles = {}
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


def importance(model: CPBART, *, top: int = 20, ax: Axes | None = None) -> Axes:
    """The columns with the largest ``feature_importances_``.

    Parameters
    ----------
    model : CPBART
    top : int, default=20
    ax : matplotlib axes, optional

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> ax = plot.importance(model)
    """
    shares = model.feature_importances_
    names = _column_names(model)
    shown = np.argsort(-shares, kind="stable")[: checks.whole_number(top, "top", 1)][::-1]
    ax = _axes(ax)
    ax.barh(np.arange(len(shown)), shares[shown])
    ax.set_yticks(np.arange(len(shown)), [_plain(names[k]) for k in shown])
    ax.set(xlabel="share of the variation explained")
    return ax
