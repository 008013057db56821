"""What the orchestrator asks of a copula."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, runtime_checkable

from numpy.typing import ArrayLike

from cpbart._noise.noise import Noise
from cpbart._sampler.chain import Chain
from cpbart._utils.public import public

Record = Mapping[str, ArrayLike]
Step = Callable[[Chain], Record | None]


@public("cpbart.copulas")
@runtime_checkable
class Copula(Protocol):
    """A noise law and the Gibbs steps that go with it. Any object with these two is one.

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
        """The law of the noise, which also fixes the marginal of the pseudo-response."""

    def steps(self) -> Sequence[Step]:
        """The functions that one sweep calls in turn, each with the `Chain`.

        A step may return a mapping from names to numbers or arrays. They are kept for each
        draw, in ``posterior_``. Chains share the copula, so all state belongs on the chain.
        """
