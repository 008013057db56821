"""The joint predictive distribution of several responses."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from cpbart._data.response import read_responses
from cpbart._predictive.conditional import (
    ConditionalRows,
    draw_samples,
    for_draws,
    resampled_draws,
    samples,
)
from cpbart._predictive.distribution import Predictive
from cpbart._predictive.joint_checks import check_given, warn_of_new_groups
from cpbart._predictive.paths import JointRows
from cpbart._utils import checks, memory
from cpbart._utils.public import public
from cpbart._utils.types import Floats, Mask, RowIndex, Seed

_MIN_PATHS = 2000  # through the atoms' intervals, over all the draws
_PATHS_OF_A_DRAW = 16  # where each draw needs its own integral


@public("cpbart")
class JointPredictive:
    """One joint distribution for each row, made by `JointCPBART.predict_dist`.

    A slice, a mask or a list of positions picks some of the rows.

    Examples
    --------
    >>> Y = np.c_[y, y + np.sin(9 * y)]
    >>> joint = JointCPBART(n_burn=50, n_draws=20, random_state=0).fit(X, Y).predict_dist(X[:5])
    >>> joint.rvs(size=7, random_state=0).shape, joint.logpdf(Y[:5]).shape
    ((7, 5, 2), (5,))
    """

    def __init__(self, rows: JointRows) -> None:
        self._rows = rows

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, rows: int | RowIndex) -> "JointPredictive":
        return JointPredictive(self._rows.take(np.atleast_1d(np.arange(len(self))[rows])))

    def __repr__(self) -> str:
        n_given = np.sum(~np.isnan(self._rows.values))
        given = f", given {n_given:,} values" if n_given else ""
        n_responses = len(self._rows.responses)
        return f"<JointPredictive of {n_responses} responses for {len(self):,} rows{given}>"

    @property
    def marginals(self) -> list[Predictive]:
        """Each response's own `Predictive`."""
        rows = self._rows
        if np.isnan(rows.values).all():
            return [Predictive(response) for response in rows.responses]
        return [Predictive(ConditionalRows.of(rows, j)) for j in range(len(rows.responses))]

    def mean(self) -> Floats:
        """The means, of shape (n, k)."""
        return np.transpose([marginal.mean() for marginal in self.marginals])

    def given(self, Y: ArrayLike) -> "JointPredictive":
        """The distribution of each row's other responses, once some are known.

        A known response keeps its place, with all its mass at its value. So `mean` fills in the
        table, and `logpdf` is the density of the other responses. A row learns nothing from the
        values of the other rows.

        Parameters
        ----------
        Y : array-like of shape (n, k)
            Exact values or atoms, and NaN for what is still to be predicted. Rows are matched by
            position, whatever a frame's index.

        Returns
        -------
        JointPredictive
        """
        values = responses_of(self, Y)
        rows, differs = self._with(values)
        if differs.any():
            raise ValueError(f"Y differs from what was given before, at row {differs.argmax()}.")
        check_given(rows)
        warn_of_new_groups(rows)
        return JointPredictive(rows)

    def _with(self, values: Floats) -> tuple[JointRows, Mask]:
        """With these values known too; and the rows in which they contradict what was given."""
        given = self._rows.values
        differs = ~np.isnan(given) & ~np.isnan(values) & (values != given)
        merged = np.where(np.isnan(given), values, given)
        return replace(self._rows, values=merged), differs.any(axis=1)

    @property
    def draws(self) -> "JointDraws":
        """Joint samples of all the rows, by ``rvs(random_state=None)``, of shape (draws, n, k).

        It also has each draw's ``mean()`` in that shape, and its ``logpdf(Y)`` by (draw, row).
        After `given`, each row's draws are resampled to equal weights.
        """
        return JointDraws(self)

    def rvs(self, size: int | None = None, random_state: Seed = None) -> Floats:
        """Draw the responses together, independently for each row.

        For a total of several rows, use ``draws.rvs``, which samples them together.

        Parameters
        ----------
        size : int, optional
            The number of samples.
        random_state : int, Generator or None

        Returns
        -------
        ndarray of shape (size, n, k), or (n, k) without ``size``
        """
        n_samples = 1 if size is None else checks.whole_number(size, "size", 0)
        memory.check_memory(
            24.0 * n_samples * self._rows.values.size, f"size={size}", "Draw fewer."
        )
        warn_of_new_groups(self._rows)
        result = samples(self._rows, n_samples, checks.generator(random_state))
        return result[0] if size is None else result

    def logpdf(self, Y: ArrayLike) -> Floats:
        """The log of the joint density; for a response at an atom, of its mass.

        A NaN is left out, which gives the density of the others. The joint mass of two or more
        atoms is a quasi-random integral, which is the same at every call.

        Parameters
        ----------
        Y : array-like of shape (n, k)

        Returns
        -------
        ndarray of shape (n,)
        """
        return self._log_densities(Y, by_draw=False)[0]

    def _log_densities(self, Y: ArrayLike, *, by_draw: bool) -> Floats:
        """By (draw, row); or in a single line, of the mixture over the draws."""
        rows, differs = self._with(responses_of(self, Y))
        for response, values in zip(rows.responses, rows.values.T, strict=True):
            if message := response.transport.broken_bound(values):
                checks.warn(message)
        logs = _log_likelihoods(rows, by_draw=by_draw)
        if not np.isnan(self._rows.values).all():
            logs -= _log_likelihoods(self._rows, by_draw=by_draw)
            if by_draw:
                logs = np.take_along_axis(logs, resampled_draws(self._rows), axis=0)
        return np.where(differs, -np.inf, logs)

    def pdf(self, Y: ArrayLike) -> Floats:
        """The joint density. Shapes as `logpdf`."""
        return np.exp(self.logpdf(Y))


class JointDraws:
    """Several responses under each draw. The draws have equal weights."""

    def __init__(self, dist: JointPredictive) -> None:
        self._dist = dist
        self._rows = dist._rows  # noqa: SLF001

    def __len__(self) -> int:
        return len(self._rows.correlations)

    def __repr__(self) -> str:
        return f"<{len(self):,} joint draws for {len(self._rows):,} rows>"

    def mean(self) -> Floats:
        """Each draw's means, by (draw, row, response)."""
        return np.stack([own.draws.mean() for own in self._dist.marginals], axis=-1)

    def logpdf(self, Y: ArrayLike) -> Floats:
        """Each draw's joint log density, by (draw, row)."""
        return self._dist._log_densities(Y, by_draw=True)  # noqa: SLF001

    def rvs(self, random_state: Seed = None) -> Floats:
        """One sample of all the rows from each draw, by (draw, row, response)."""
        needed = 8.0 * len(self) * self._rows.values.size
        memory.check_memory(
            needed, f"A sample from each of {len(self):,} draws", "Pass fewer rows."
        )
        warn_of_new_groups(self._rows)
        return draw_samples(self._rows, checks.generator(random_state))


def _log_likelihoods(rows: JointRows, *, by_draw: bool) -> Floats:
    """Of the known values, by (draw, row) or in a single line."""
    n_draws = len(rows.correlations)
    n_paths = max(-(-_MIN_PATHS // n_draws), _PATHS_OF_A_DRAW * by_draw)
    result = np.empty((n_draws if by_draw else 1, len(rows)))
    for known in (for_draws(rows) if by_draw else rows).batches():
        logs = known.spread_paths(n_paths if known.n_intervals > 1 else 1).logs
        logs = logs if by_draw else logs.reshape(-1, 1, len(known.rows))
        result[:, known.rows] = logsumexp(logs, axis=0) - np.log(len(logs))
    return result + rows.log_slopes()


def responses_of(dist: JointPredictive, Y: ArrayLike) -> Floats:
    """A user's table of responses, by (row, response) in the model's order."""
    responses = dist._rows.responses  # noqa: SLF001
    names = [response.name for response in responses]
    try:
        values = read_responses(Y, names, [response.format for response in responses])[1]
    except (TypeError, ValueError) as error:
        message = re.sub(r"\by(?= |\.reshape)", "Y", str(error))
        raise type(error)(f"{message} In Y, NaN marks a response that is not known.") from None
    if values.shape != (len(dist), len(names)):
        raise ValueError(f"Y must have shape {(len(dist), len(names))}; got {values.shape}.")
    return values
