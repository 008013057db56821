"""The joint predictive distribution of several responses."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from cpbart._data.response import read_responses
from cpbart._noise.tabulate import normal_logpdf
from cpbart._predictive.components import Components
from cpbart._predictive.densities import density_arguments, log_between
from cpbart._predictive.distribution import Predictive, rows_of
from cpbart._predictive.rows import PredictedRows
from cpbart._utils import checks, memory
from cpbart._utils.arrays import mixed, shuffled_levels
from cpbart._utils.public import public
from cpbart._utils.types import Floats, RowIndex, Seed

_ROWS_AT_ONCE = 64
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

    def __init__(self, responses: Sequence[PredictedRows], correlations: Floats) -> None:
        self._responses = responses
        self._correlations = correlations  # by (draw, response, response)

    def __len__(self) -> int:
        return len(self._responses[0])

    def __getitem__(self, rows: int | RowIndex) -> "JointPredictive":
        positions = np.atleast_1d(np.arange(len(self))[rows])
        responses = [response.take(positions) for response in self._responses]
        return JointPredictive(responses, self._correlations)

    def __repr__(self) -> str:
        return f"<JointPredictive of {len(self._responses)} responses for {len(self):,} rows>"

    @property
    def marginals(self) -> list[Predictive]:
        """Each response's own `Predictive`."""
        return [Predictive(response) for response in self._responses]

    def mean(self) -> Floats:
        """The means, of shape (n, k)."""
        return np.transpose([marginal.mean() for marginal in self.marginals])

    def _blocks(self) -> Iterator[tuple[slice, list[Components]]]:
        for start in range(0, len(self), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            yield rows, [response.take(rows).mixture.parts[0] for response in self._responses]

    def rvs(self, size: int | None = None, random_state: Seed = None) -> Floats:
        """Draw the responses together, independently for each row.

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
        shape = (n_samples, len(self), len(self._responses))
        memory.check_memory(24.0 * np.prod(shape, dtype=float), f"size={size}", "Draw fewer.")
        rng = checks.generator(random_state)
        draws = rng.integers(len(self._correlations), size=shape[:2])
        samples = rng.standard_normal(shape)
        factors = np.linalg.cholesky(self._correlations)
        for rows, parts in self._blocks():
            own = draws[:, rows]
            normals = samples[:, rows].copy()
            row_of = np.broadcast_to(np.arange(own.shape[1]), own.shape).ravel()
            for j, (response, part) in enumerate(zip(self._responses, parts, strict=True)):
                noise = (factors[own, j] * normals).sum(axis=-1)  # ε = L e, where R = L Lᵀ
                scores = part.paired(own.ravel(), row_of).draw_scores(noise.reshape(-1, 1))
                samples[:, rows, j] = response.transport.response(scores.reshape(own.shape))
        return samples[0] if size is None else samples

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
        values = responses_of(self, Y)
        is_missing = np.isnan(values)
        arguments = []
        for j, response in enumerate(self._responses):
            present = np.where(is_missing[:, j], np.inf, values[:, j])
            if message := response.transport.broken_bound(present):
                checks.warn(message)
            arguments.append(density_arguments(response.transport, present))
        low, high, log_slope = np.moveaxis(np.array(arguments), 0, -1)
        # 0 for a point, 1 for an interval, and 2 for what is left out: the order of conditioning.
        kinds = np.where(is_missing, 2, low < high)

        n_draws = len(self._correlations)
        n_paths = max(-(-_MIN_PATHS // n_draws), _PATHS_OF_A_DRAW * by_draw)
        result = np.empty((n_draws if by_draw else 1, len(self)))
        for rows, parts in self._blocks():
            patterns, pattern_of = np.unique(kinds[rows], axis=0, return_inverse=True)
            for k, pattern in enumerate(patterns):
                local = np.flatnonzero(pattern_of.ravel() == k)
                own = rows.start + local
                own_parts = [part.of_rows(local) for part in parts]
                logs = self._path_logs(own_parts, pattern, low[own], high[own], n_paths)
                logs = logs if by_draw else logs.reshape(-1, 1, len(own))
                result[:, own] = logsumexp(logs, axis=0) - np.log(len(logs))
        return result + np.where(kinds == 0, log_slope, 0).sum(axis=1)

    def pdf(self, Y: ArrayLike) -> Floats:
        """The joint density. Shapes as `logpdf`."""
        return np.exp(self.logpdf(Y))

    def _path_logs(
        self, parts: list[Components], kinds: np.ndarray, low: Floats, high: Floats, n_paths: int
    ) -> Floats:
        """Log densities of scores by (path, draw, row), for responses of these kinds.

        Each response is conditioned on those before it. An interval multiplies the density by
        its probability and passes on one point within it (Geweke, Hajivassiliou and Keane).
        """
        order = [j for j in np.argsort(kinds, kind="stable") if kinds[j] < 2]
        factors = np.linalg.cholesky(self._correlations[:, order][:, :, order])
        n_draws = len(factors)
        n_paths = n_paths if np.sum(kinds == 1) > 1 else 1
        logs = np.zeros((n_paths, n_draws, len(low)))
        normals: list[Floats] = []
        for at, j in enumerate(order):
            mean = sum(factors[:, at, [earlier]] * normal for earlier, normal in enumerate(normals))
            sd = factors[:, at, [at]]
            noise, slope = parts[j].draw_deviates(high[:, j].clip(-1e6, 1e6))
            end = (noise - mean) / sd
            if kinds[j] == 0:
                logs += normal_logpdf(end) + np.log(slope / sd)
                normals.append(end)
                continue
            start = (parts[j].draw_deviates(low[:, j].clip(-1e6, 1e6))[0] - mean) / sd
            log_mass = log_between(log_ndtr(start), log_ndtr(-start), log_ndtr(end), log_ndtr(-end))
            logs += log_mass
            levels = _levels(n_paths, n_draws, at)[..., None]
            sign = np.where(start + end < 0, 1, -1)  # from whichever tail is the more precise
            outer = log_ndtr(np.minimum(sign * start, sign * end))
            inside = sign * ndtri_exp(np.minimum(np.logaddexp(outer, np.log(levels) + log_mass), 0))
            normals.append(inside.clip(start, end))
        return logs


def _levels(n_paths: int, n_draws: int, key: int) -> Floats:
    """By (path, draw): even over all of them, and with one in each n_paths-th for every draw."""
    strata = np.argsort(mixed(np.arange(n_paths)[:, None], np.arange(n_draws), key), axis=0)
    return (strata + shuffled_levels(n_draws, key)) / n_paths


def draw_log_densities(dist: JointPredictive, Y: ArrayLike) -> Floats:
    """Each draw's own `logpdf`, by (draw, row)."""
    return dist._log_densities(Y, by_draw=True)  # noqa: SLF001


def responses_of(dist: JointPredictive, Y: ArrayLike) -> Floats:
    """A user's table of responses, by (row, response) in the model's order."""
    responses = [rows_of(marginal) for marginal in dist.marginals]
    names = [response.name for response in responses]
    values = read_responses(Y, names, [response.format for response in responses])[1]
    if values.shape != (len(dist), len(names)):
        raise ValueError(f"Y must have shape {(len(dist), len(names))}; got {values.shape}.")
    return values
