"""What the marginals that are learnt from the data share: bounds, atoms and the protocol."""

from collections.abc import Callable
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from cpbart._utils import checks
from cpbart._utils.tables import on_the_page
from cpbart._utils.types import Floats, Foreign, Saved, Seed
from cpbart.marginals._blend import Blend, OnGrid
from cpbart.marginals._curve import Curve
from cpbart.marginals._open_tails import with_open_tails
from cpbart.marginals._sample import Sample, seen_bounds, tied_values
from cpbart.marginals._turnbull import Intervals, turnbull

Atoms: TypeAlias = str | ArrayLike | None
Bounds: TypeAlias = str | tuple[float | None, float | None] | None


class BuiltInMarginal(BaseEstimator):
    """Checks the arguments and hands them to a fitted distribution, and prints that in a line."""

    _dist: Foreign  # a Blend, an OnGrid or a SciPyDistribution
    _summary: str
    _distribution_from_saved: Callable[..., Foreign]  # from what its `to_saved` gave

    def _evaluate(
        self, method: str, check: Callable[[ArrayLike, str], Floats], x: ArrayLike, name: str
    ) -> Floats:
        if not hasattr(self, "_dist"):
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet: call fit first.")
        return np.asarray(getattr(self._dist, method)(check(x, name)))[()]

    def cdf(self, y: ArrayLike) -> Floats:
        """The probability of a response at or below ``y``, in the shape of ``y``."""
        return self._evaluate("cdf", checks.points, y, "y")

    def sf(self, y: ArrayLike) -> Floats:
        """The probability of a response above ``y``."""
        return self._evaluate("sf", checks.points, y, "y")

    def logpdf(self, y: ArrayLike) -> Floats:
        """The log density; at an atom, the log of its mass."""
        return self._evaluate("logpdf", checks.points, y, "y")

    def pmf(self, y: ArrayLike) -> Floats:
        """The mass of an atom at ``y``, and 0 elsewhere."""
        return self._evaluate("pmf", checks.points, y, "y")

    def pdf(self, y: ArrayLike) -> Floats:
        """The density; at an atom, its mass."""
        return np.exp(self.logpdf(y))

    def ppf(self, q: ArrayLike) -> Floats:
        """The least response whose cdf reaches ``q``."""
        return self._evaluate("ppf", checks.levels, q, "q")

    def isf(self, q: ArrayLike) -> Floats:
        """The least response with at most a probability ``q`` above it."""
        return self._evaluate("isf", checks.levels, q, "q")

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None) -> Floats:
        """Draw responses.

        Parameters
        ----------
        size : int or tuple, optional
            The shape of the result. By default it is one number.
        random_state : int, Generator or None

        Returns
        -------
        ndarray of shape ``size``
        """
        sizes = () if size is None else np.ravel(np.array(size, object))
        shape = tuple(checks.whole_number(length, "size", 0) for length in sizes)
        return self.ppf(checks.generator(random_state).uniform(2.0**-54, 1, shape))

    def mean(self) -> float:
        """The mean."""
        self.ppf(0.5)  # an error if it is not fitted
        if hasattr(self._dist, "mean"):
            return float(self._dist.mean())
        # The integral of the quantile over cells of the normal score.
        edges = np.linspace(0, 8.2, 200_001)
        tails = ndtr(-(edges[:-1] + edges[1:]) / 2)
        return float(-np.diff(ndtr(-edges)) @ (self.ppf(tails) + self.isf(tails)))

    def __getstate__(self) -> Saved:
        """The arguments, and what was fitted as plain arrays. Files and pickles both hold this."""
        state = dict(vars(self))
        if "_dist" in state:
            dist = state.pop("_dist")
            state["fitted"] = {"law": dist.to_saved(), "summary": state.pop("_summary")}
        return state

    def __setstate__(self, state: Saved) -> None:
        attributes = dict(state)
        if (fitted := attributes.pop("fitted", None)) is not None:
            self._dist = self._distribution_from_saved(fitted["law"])
            self._summary = str(fitted["summary"])
        self.__dict__.update(attributes)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_dist")

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        is_fitted = hasattr(self, "_dist")
        return on_the_page(self._summary) if is_fitted else super().__repr__(N_CHAR_MAX)

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        return {"text/plain": repr(self)}


class LearntMarginal(BuiltInMarginal):
    """Takes the atoms out of the sample, and lets the subclass smooth the rest."""

    _smoother: str  # its name in the summary
    _curve: Callable[[Sample, Floats], Curve]  # of a sample, within bounds

    def __init__(self, *, bounds: Bounds = "auto", atoms: Atoms = "auto") -> None:
        self.bounds = bounds
        self.atoms = atoms

    def _distribution_from_saved(self, saved: Saved) -> Blend | OnGrid:
        return (OnGrid if "grid" in saved else Blend).from_saved(saved)

    def fit(self, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Learn the distribution of ``y``.

        Parameters
        ----------
        y : array-like of shape (n_rows,)
        sample_weight : array-like of shape (n_rows,), optional
            A weight counts copies of its row.

        Returns
        -------
        self
        """
        self._dist, self._summary = self._learn(Sample.of(y, sample_weight))
        return self

    def fit_censored(
        self, low: ArrayLike, high: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Learn from responses that lie from ``low`` to ``high``, by Turnbull's estimate.

        Parameters
        ----------
        low, high : array-like of shape (n_rows,)
            As for `cpbart.censored`.
        sample_weight : array-like of shape (n_rows,), optional

        Returns
        -------
        self
        """
        self._dist, self._summary = self._learn_censored(Intervals.of(low, high, sample_weight))
        return self

    def _learn_censored(self, intervals: Intervals) -> tuple[Blend | OnGrid, str]:
        atoms = self._chosen_atoms(intervals.exact or Sample.of(intervals.ends))
        bounds = self._censored_bounds(intervals, atoms)
        within = Intervals(
            intervals.low.clip(*bounds), intervals.high.clip(*bounds), intervals.weights
        )
        estimate = turnbull(within)
        if np.isclose(estimate.first, estimate.last, rtol=1e-15, atol=1e-300):
            raise ValueError(f"y has one value only, {estimate.first:g}, exact or censored.")
        body = estimate.body

        # An exact response on a bound is an atom, as without censoring.
        atoms = np.intersect1d(np.union1d(atoms, bounds), body.values)
        is_atom = np.isin(body.values, atoms)
        covered = 1 - estimate.below - estimate.above
        for_curve = 0.5 / (body.size + 1) if is_atom.all() else 0  # half a row
        masses = covered * body.shares[is_atom] * (1 - for_curve)
        edges = np.array(
            [
                estimate.first if estimate.below else bounds[0],
                estimate.last if estimate.above else bounds[1],
            ]
        )
        smooth = body.where(~is_atom) if (~is_atom).sum() > 1 else body
        if len(smooth.values) < 2:
            smooth = Sample.of(np.linspace(estimate.first, estimate.last, 9)[1::2])
        curve = with_open_tails(self._curve(smooth, edges), estimate, 1 - masses.sum(), bounds)
        blend = Blend(atoms, masses, curve)
        return blend, (
            f"{self._smoother} of censored responses {self._describe_bounds(curve.bounds)}, "
            f"{self._describe_atoms(blend)}{estimate.describe_tails()}"
        )

    def _censored_bounds(self, intervals: Intervals, atoms: Floats) -> Floats:
        """An open interval must have room: its end is no sign of a bound."""
        lower, upper = self._chosen_bounds(Sample.of(intervals.ends), atoms)
        if isinstance(self.bounds, str):
            upper = np.inf if (intervals.high == np.inf).any() else upper
            lower = -np.inf if (intervals.low == -np.inf).any() else lower
        return np.array([lower, upper])

    def _learn(self, sample: Sample) -> tuple[Blend | OnGrid, str]:
        atoms = self._chosen_atoms(sample)
        bounds = self._chosen_bounds(sample, atoms)
        if len(sample.values) == 1:
            summary = f"A point mass at {sample.values[0]:g}, because the response is constant"
            return Blend(sample.values, np.ones(1), None), summary
        # A continuous distribution could not hold a response that sits on its bound.
        atoms = np.union1d(atoms, np.intersect1d(bounds, sample.values[[0, -1]]))
        is_atom = np.isin(sample.values, atoms)
        half_row = 0.5 / sample.size
        masses = np.full(len(atoms), half_row)
        masses[np.isin(atoms, sample.values[is_atom])] = sample.shares[is_atom]
        masses /= masses.sum() + max(sample.shares[~is_atom].sum(), half_row, 1e-12)
        rest = sample.where(~is_atom) if (~is_atom).sum() > 1 else sample
        blend = Blend(atoms, masses, self._curve(rest, bounds))
        described = f"{self._describe_bounds(bounds)}, {self._describe_atoms(blend)}"
        return blend, f"{self._smoother} {described}"

    def _chosen_atoms(self, sample: Sample) -> Floats:
        if isinstance(self.atoms, str):
            checks.one_of(self.atoms, "atoms", ["auto"])
            return tied_values(sample)
        atoms = np.unique(checks.floats([] if self.atoms is None else self.atoms, "atoms"))
        if not np.isfinite(atoms).all():
            raise ValueError(f"atoms must be finite; got {self.atoms!r}.")
        return atoms

    def _chosen_bounds(self, sample: Sample, atoms: Floats) -> Floats:
        if isinstance(self.bounds, str):
            checks.one_of(self.bounds, "bounds", ["auto"])
            bounds = seen_bounds(sample, atoms)
            return np.array([atoms.min(initial=bounds[0]), atoms.max(initial=bounds[1])])
        pair: Foreign = (None, None) if self.bounds is None else self.bounds
        if np.shape(pair) != (2,):
            raise ValueError(f"bounds must be 'auto', None or (lower, upper); got {self.bounds!r}.")
        lower = -np.inf if pair[0] is None else pair[0]
        upper = np.inf if pair[1] is None else pair[1]
        bounds = checks.points([lower, upper], "bounds")
        if bounds[0] >= bounds[1]:
            raise ValueError(f"bounds must have the lower below the upper; got {self.bounds!r}.")
        for name, values in (("y", sample.values), ("atoms", atoms)):
            outside = values[(values < bounds[0]) | (values > bounds[1])]
            if outside.size:
                raise ValueError(
                    f"{name} holds {outside[0]:g}, outside the bounds {self.bounds!r}."
                )
        return bounds

    def _describe_bounds(self, bounds: Floats) -> str:
        if np.isinf(bounds).all():
            return "without bounds"
        lower, upper = bounds
        source = "inferred" if isinstance(self.bounds, str) else "given"
        if np.isfinite(bounds).all():
            return f"from {lower:g} to {upper:g} ({source} bounds)"
        span = f"from {lower:g} up" if np.isfinite(lower) else f"up to {upper:g}"
        return f"{span} ({source} bound)"

    def _describe_atoms(self, blend: Blend) -> str:
        if not blend.atoms.size:
            return "with no atoms" + (" (no tie stands out)" if isinstance(self.atoms, str) else "")
        largest = np.sort(np.argsort(-blend.masses, kind="stable")[:3])
        listed = ", ".join(f"{blend.atoms[k]:g}" for k in largest)
        if len(blend.atoms) > 3:
            listed += f" and {len(blend.atoms) - 3} more"
        noun = "an atom" if len(blend.atoms) == 1 else "atoms"
        return f"with {noun} at {listed} ({blend.masses.sum():.1%} of the rows)"
