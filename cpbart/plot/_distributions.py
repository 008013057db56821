"""Pictures of distributions: densities, survival curves and the marginal."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from cpbart._data.response import read_numbers
from cpbart._estimators.regressor import CPBART
from cpbart._model.importance import sample_of_rows
from cpbart._model.response_fit import ResponseFit
from cpbart._predictive.distribution import Predictive, rows_of
from cpbart._response.response import is_censored, read_censored
from cpbart._response.row_transport import RowTransport
from cpbart._response.transport import Transport
from cpbart._utils import checks
from cpbart._utils.public import public
from cpbart._utils.types import Floats, Foreign, Mask
from cpbart.marginals._turnbull import Intervals, turnbull
from cpbart.plot._axes import (
    LEGEND,
    Axes,
    Support,
    axes,
    check_predictive,
    legend,
    one_response,
    past_the_last_event,
    plain,
    response_name,
)

_MAX_ROWS = 10
_N_AVERAGED_ROWS = 2000  # their mean cdf is then within about 0.01 of that of all


def _rows_and_labels(
    dist: Predictive, labels: Sequence[str] | None
) -> tuple[list[Predictive], list[str]]:
    check_predictive(dist)
    rows = list(dist) if rows_of(dist).shape else [dist]
    if not 1 <= len(rows) <= _MAX_ROWS:
        raise ValueError(
            f"dist must hold 1 to {_MAX_ROWS} rows, as dist[:3] does; got {len(rows)}."
        )
    names = [f"row {k}" for k in range(len(rows))] if labels is None else list(labels)
    if len(names) != len(rows):
        raise ValueError(f"labels must have one entry for each of the {len(rows)} rows.")
    return rows, names


def _mass_axes(ax: Axes, support: Support, name: str) -> Axes:
    """Masses and densities have different units, so where both occur each has its own scale."""
    ax.set(xlabel=name, ylabel="probability" if support.is_discrete else "density")
    ax.locator_params(axis="x", nbins=6)
    if support.is_discrete and support.has_few_atoms:
        ax.set_xticks(support.atoms[:: len(support.atoms) // 13 + 1])
    if support.is_discrete or not support.atoms.size:
        return ax
    twin = ax.twinx()
    values = f"exactly {support.atoms[0]:g}" if len(support.atoms) == 1 else "an exact value"
    twin.set_ylabel(f"probability of {values} (bars)")
    return twin


def _legend_above(ax: Axes, mass_ax: Axes, handles: list[tuple[str, Foreign]]) -> None:
    """In room made above the curves, where it hides nothing on either scale."""
    labels, artists = zip(*handles, strict=True)
    n_lines = -(-len(labels) // 3)
    for each in {ax, mass_ax}:
        each.set_ylim(0, each.get_ylim()[1] * (1.04 + 0.1 * n_lines))
    names = [plain(label) for label in labels]
    mass_ax.legend(artists, names, loc="upper center", ncols=3, columnspacing=1, **LEGEND)


@public("cpbart.plot")
def densities(
    dist: Predictive,
    y: ArrayLike | None = None,
    *,
    level: float = 0.9,
    labels: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Predictive densities of up to ten rows, with their bands, and atoms as bars.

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
    rows, names = _rows_and_labels(dist, labels)
    if is_censored(y):
        raise ValueError("y is censored, and plot.densities marks only exact responses.")
    written = rows_of(dist).format
    observed = (
        np.empty(0) if y is None else checks.response(read_numbers(np.atleast_1d(y), written))
    )
    if y is not None and len(observed) != len(rows):
        raise ValueError(f"y must have one entry for each of the {len(rows)} rows.")
    with past_the_last_event():
        ends = np.r_[np.ravel(dist.interval(0.98)), observed]
    support = Support.of(rows_of(dist).transport, ends.min(), ends.max())
    ax = axes(ax)
    mass_ax = _mass_axes(ax, support, response_name(dist))
    width = 0.8 * support.step / len(rows)
    handles = []
    for k, row in enumerate(rows):
        colour = f"C{k}"
        # The rows' bars stand side by side at each atom.
        shift = (k - (len(rows) - 1) / 2) * width * support.has_few_atoms
        if support.has_few_atoms:
            handle = _bars(mass_ax, row, support.atoms, shift, width, level, colour)
        elif support.atoms.size:
            handle = _curve(mass_ax, row, support.atoms, level, colour, is_stepped=True)
        if support.grid.size:
            handle = _curve(ax, row, support.grid, level, colour, is_stepped=False)
        handles.append((names[k], handle))
        if observed.size:
            at = observed[k] + shift * (observed[k] in support.atoms)
            ax.axvline(at, ymax=0.86, color=colour, linestyle="--", linewidth=1)
    _legend_above(ax, mass_ax, handles)
    return ax


def _curve(
    ax: Axes, row: Predictive, points: Floats, level: float, colour: str, *, is_stepped: bool
) -> Foreign:
    low, high = row.density_band(points, level)
    step = "mid" if is_stepped else None
    ax.fill_between(points, low, high, step=step, color=colour, alpha=0.2, linewidth=0)
    style = "steps-mid" if is_stepped else "default"
    return ax.plot(points, row.pdf(points), color=colour, drawstyle=style)[0]


def _bars(
    ax: Axes, row: Predictive, atoms: Floats, shift: float, width: float, level: float, colour: str
) -> Foreign:
    ax.vlines(atoms + shift, *row.density_band(atoms, level), color="0.2", linewidth=0.8)
    return ax.bar(atoms + shift, row.pmf(atoms), width, color=colour, alpha=0.7)


@public("cpbart.plot")
def survival(
    dist: Predictive,
    times: ArrayLike | None = None,
    *,
    level: float = 0.9,
    labels: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Survival curves of up to ten rows, with their bands.

    Parameters
    ----------
    dist : Predictive
        For example ``model.predict_dist(X)[:3]``.
    times : array-like of shape (n_times,), optional
        By default they end where the curves are near 0, or at the last event in training if that
        comes first. Any times after that event are shaded.
    level : float, default=0.9
        Of the bands.
    labels : list of str, optional
    ax : matplotlib axes, optional

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> ax = plot.survival(dist[:3])
    """
    rows, names = _rows_and_labels(dist, labels)
    tail = (1 - checks.number(level, "level", 0, 1)) / 2
    transport = rows_of(dist).transport
    if times is None:
        with past_the_last_event():
            first, last = dist.interval(0.99)
        start = min(np.min(first), transport.response(np.array([-3.0])).min())
        times = np.linspace(start, min(np.max(last), transport.horizon), 150)
    grid = np.sort(checks.response(times, "times"))
    ax = axes(ax)
    handles = []
    for k, row in enumerate(rows):
        with past_the_last_event():
            low, high = np.quantile(1 - row.draws.cdf(grid), [tail, 1 - tail], axis=0)
        ax.fill_between(grid, low, high, color=f"C{k}", alpha=0.2, linewidth=0)
        handles += ax.plot(grid, row.sf(grid), color=f"C{k}")
    if grid[-1] > transport.horizon:
        handles.append(ax.axvspan(transport.horizon, grid[-1], color="0.92", zorder=0))
        names.append("past the last event")
    ax.set(xlabel=response_name(dist), ylabel="probability of a greater value", ylim=(0, 1.02))
    legend(ax, handles, names)
    return ax


@public("cpbart.plot")
def marginal(
    model: CPBART, y: ArrayLike, *, ax: Axes | None = None, sample_weight: ArrayLike | None = None
) -> Axes:
    """The fitted marginal over a histogram of the responses, but for the outermost 1%.

    For censored responses, it is drawn over Kaplan and Meier's curve, or Turnbull's. A marginal
    that depends on the row is averaged over the training rows.

    Parameters
    ----------
    model : CPBART
    y : array-like
    ax : matplotlib axes, optional
    sample_weight : array-like, optional
        Pass those of the fit, if it had any.

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> ax = plot.marginal(model, y)
    """
    fit = one_response(model)
    transport = _at_training_rows(fit)
    if is_censored(y):
        response = read_censored(np.asarray(y)).excluding(transport.excluded)
        intervals = Intervals.of(*response.closed_ends(), sample_weight)
        return _over_kaplan_meier(transport, intervals, response_name(fit), ax)
    values = checks.response(read_numbers(y, fit.format))
    weights = checks.sample_weights(sample_weight, len(values))
    weights = np.ones(len(values)) if weights is None else weights
    weights = weights / weights.sum()
    low, high = np.quantile(values, [0.005, 0.995], weights=weights, method="inverted_cdf")
    support = Support.of(transport, low, high)
    n_bins = int(np.clip(2 * np.sqrt(len(values)), 10, 60))
    ax = axes(ax)
    mass_ax = _mass_axes(ax, support, response_name(fit))
    handles = {}
    if support.grid.size:
        edges = np.linspace(low, high, n_bins + 1)
        smooth = weights * ~_is_atom(transport, values)
        heights = np.histogram(values, edges, weights=smooth)[0] / np.diff(edges)
        handles["data"] = ax.stairs(heights, edges, fill=True, color="0.8")
        density = np.exp(transport.log_density(support.grid[:, None])).mean(axis=1)
        handles["marginal"] = ax.plot(support.grid, density, color="C0")[0]
    if support.is_discrete and not support.has_few_atoms:
        # Each bin holds the same number of atoms, and shows their mean probability.
        # Of very many whole numbers, `atoms` may hold no two neighbours.
        step = min(support.step, 1 if _is_atom(transport, support.atoms[:-1] + 1).all() else np.inf)
        size = np.ceil((high - low) / step / n_bins)
        edges = np.arange(-0.5, (high - low) / step + size, size) * step + low
        heights = np.histogram(values, edges, weights=weights)[0] / size
        handles["data"] = ax.stairs(heights, edges, fill=True, color="0.8")
        masses = np.diff(_mean_cdf(transport, edges)) / size
        handles["marginal"] = ax.stairs(masses, edges, baseline=None, color="C0", linewidth=1.5)
    elif support.atoms.size:
        atoms = support.atoms
        shares = [
            np.isclose(values, atom, rtol=1e-12, atol=1e-6 * support.step) @ weights
            for atom in atoms
        ]
        where = "" if support.is_discrete else " at atoms"
        width = support.step * (0.8 if support.is_discrete else 0.25)
        colour = "0.8" if support.is_discrete else "0.5"
        handles["data" + where] = mass_ax.bar(atoms, shares, width, color=colour)
        masses = transport.mass(atoms[:, None]).mean(axis=1)
        handles["marginal" + where] = mass_ax.plot(atoms, masses, "o", color="C0")[0]
    _legend_above(ax, mass_ax, list(handles.items()))
    return ax


def _at_training_rows(fit: ResponseFit) -> Transport:
    if not isinstance(fit.transport, RowTransport):
        return fit.transport
    if (given := fit.models[0].input) is None:
        raise ValueError(
            "The marginal depends on the row, so plot.marginal needs the training rows, and the "
            "model was saved without them. Save it with training_data=True."
        )
    return replace(fit.transport, shifts=None).at(sample_of_rows(given, _N_AVERAGED_ROWS)[0])


def _is_atom(transport: Transport, y: Floats) -> Mask:
    """In the first row, if the marginal depends on the row."""
    return transport.take([0]).mass(y) > 0


def _mean_cdf(transport: Transport, y: Floats) -> Floats:
    return ndtr(transport.scores(y[:, None]).high).mean(axis=1)


def _over_kaplan_meier(
    transport: Transport, intervals: Intervals, name: str, ax: Axes | None
) -> Axes:
    estimate = turnbull(intervals)
    body = estimate.body
    covered = 1 - estimate.below - estimate.above
    times = np.r_[estimate.first, body.values, estimate.last]
    survival = 1 - estimate.below - covered * np.r_[0, np.cumsum(body.shares), 1]
    label = "Kaplan-Meier" if intervals.are_right_censored else "Turnbull"
    grid = np.linspace(estimate.first, estimate.last, 300)
    ax = axes(ax)
    ax.step(times, survival, where="post", color="0.5", label=label)
    ax.plot(grid, 1 - _mean_cdf(transport, grid), color="C0", label="marginal")
    ax.set(xlabel=name, ylabel="probability of a greater value")
    ax.legend(**LEGEND)
    return ax
