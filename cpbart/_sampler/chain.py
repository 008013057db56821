"""A copula's steps, and what they see of a chain."""

from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from cpbart._forest.forests import MeanForest, VarianceForest, view_of_location, view_of_variance
from cpbart._noise.noise import Noise
from cpbart._sampler.state import ChainState
from cpbart._utils.public import public
from cpbart._utils.types import Floats, Memory


@public("cpbart.copulas")
class Chain:
    """What a copula's steps read and change. The sampler makes it.

    Examples
    --------
    The step for the trees under the Gaussian copula is:

    >>> def draw_trees(chain):
    ...     chain.mean_forest.sweep(chain.pseudo_response(), chain.c, chain.weights)
    """

    def __init__(self, state: ChainState) -> None:
        self._state = state
        self._mean_forest = view_of_location(state.location, state.input.binner)
        forest = state.variance_forest
        self._variance_forest = (
            None if forest is None else view_of_variance(forest, state.input.binner)
        )

    # What is given.

    @property
    def rng(self) -> np.random.Generator:
        """The only source of randomness that a step may use."""
        return self._state.rng

    @property
    def noise(self) -> Noise:
        """The copula's noise distribution."""
        return self._state.input.spec.noise

    @property
    def X(self) -> Floats:
        """The covariates, of shape (n_rows, n_columns), in the form of `TermData`. Read-only."""
        return self._state.input.covariates

    @property
    def link_kind(self) -> str:
        """What a move of ``c`` must allow for.

        "linear" if ``v = √(1 + m c) z``, as in the paper; "learnt" if the link does not
        depend on ``c``; and "general" if only
        `log_likelihood` tells how the likelihood depends on ``c``.
        """
        state = self._state
        if state.fixed_link is not None:
            return "learnt"
        is_alone = not state.effects and state.location.noise_mean is None
        return "linear" if state.family.is_normal and is_alone else "general"

    @property
    def weights(self) -> Floats | None:
        """How many times each row counts, of shape (n_rows,); None if each counts once."""
        return self._state.input.weights

    @property
    def c_prior(self) -> tuple[float, float] | None:
        """The shape ``a`` and scale ``b`` of the inverse gamma prior; None if ``c`` is fixed."""
        spec = self._state.input.spec
        return (spec.a, spec.b) if spec.c is None else None

    @property
    def n_sweeps(self) -> int:
        """The number of sweeps before this one."""
        return self._state.n_sweeps

    @property
    def adapting(self) -> bool:
        """True during burn-in, when a step may tune itself."""
        return self._state.n_sweeps < self._state.input.spec.n_burn

    # What a step may change.

    @property
    def mean_forest(self) -> MeanForest:
        """The sum of trees ``f``. With terms, its `sweep` and `fitted` take them in."""
        return self._mean_forest

    @property
    def variance_forest(self) -> VarianceForest | None:
        """``log σ²(x)``, if the copula's `Noise` asks for it."""
        return self._variance_forest

    @property
    def c(self) -> float:
        """The prior variance of a leaf of the mean forest."""
        return self._state.c

    @c.setter
    def c(self, value: float) -> None:
        self._state.c = value

    @property
    def coordinates(self) -> dict[str, float]:
        """The coordinate of each of the noise's shape parameters."""
        return self._state.coordinates

    @coordinates.setter
    def coordinates(self, value: dict[str, float]) -> None:
        self._state.coordinates = value

    @property
    def memory(self) -> Memory:
        """Numbers and arrays for the next sweep, by name. They are saved with the chain."""
        return self._state.memory

    @memory.setter
    def memory(self, value: Memory) -> None:
        self._state.memory = value

    # What follows from those.

    @property
    def scores(self) -> Floats:
        """``z = Φ⁻¹(F(y))``, of shape (n_rows,); at an atom, its current draw. Read-only."""
        return self._state.scores

    @property
    def shape(self) -> dict[str, float]:
        """The values of the noise's shape parameters, at the current `coordinates`."""
        family = self._state.family
        return family.shape_values(family.ordered(self.coordinates))

    def pseudo_response(self) -> Floats:
        """``v``, of shape (n_rows,): the `scores` through the link as it now stands."""
        v = self._state.pseudo_response()
        return v if v.flags.writeable else v.copy()

    def scale(self) -> Floats | None:
        """``σ(x)``, of shape (n_rows,) and read-only; None without a variance forest."""
        return self._state.scale()

    def log_likelihood(
        self,
        *,
        c: float | None = None,
        coordinates: Mapping[str, float] | None = None,
        leaf_factor: float = 1.0,
    ) -> float:
        """The sum over rows of ``log h(v - f) - log g(v)``, with the forests as they are.

        Parameters
        ----------
        c : float, optional
        coordinates : mapping, optional
            Values to try in place of the current ones.
        leaf_factor : float, default=1.0
            A factor to try on every leaf of the mean forest.

        Returns
        -------
        float
        """
        state = self._state
        tried = {**state.coordinates, **coordinates} if coordinates else state.coordinates
        return state.log_likelihood(state.c if c is None else c, tried, leaf_factor)


#: For the built-in steps. On a small table, the checks of a `Chain` would cost a tenth of a sweep.
state_of: Callable[[Chain], ChainState] = attrgetter("_state")

Record = Mapping[str, ArrayLike]
Step = Callable[[Chain], Record | None]


@public("cpbart.copulas")
@runtime_checkable
class Copula(Protocol):
    """A noise distribution and the Gibbs steps that go with it. Any object with these two is one.

    Notes
    -----
    Optional: ``has_row_latents = False``, if no step draws a variable for each row. A
    weighted row then needs no copies.

    Examples
    --------
    >>> class Normal:
    ...     noise = Noise()
    ...
    ...     def steps(self):
    ...         return [self.draw_trees, draw_c]
    ...
    ...     def draw_trees(self, chain):
    ...         chain.mean_forest.sweep(chain.pseudo_response(), chain.c, chain.weights)
    >>> isinstance(Normal(), Copula)
    True
    """

    @property
    def noise(self) -> Noise:
        """The distribution of the noise, which also fixes the marginal of the pseudo-response."""

    def steps(self) -> Sequence[Step]:
        """The functions that one sweep calls in turn, each with the `Chain`.

        A step may return a mapping from names to numbers or arrays. They are kept for each
        draw, in ``posterior_``. Chains share the copula, so all state belongs on the chain.
        """
