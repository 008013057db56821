"""What the orchestrator asks of a copula."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

from cpbart.copulas._chain import Chain
from cpbart.copulas._noise import Noise

Record = Mapping[str, Any]
Step = Callable[[Chain], Record | None]


@runtime_checkable
class Copula(Protocol):
    """A noise law and the Gibbs steps that go with it. Any object with these two is one.

    Notes
    -----
    Optional: ``has_row_latents = False``, if no step draws a variable for each row. A
    weighted row then needs no copies.
    """

    @property
    def noise(self) -> Noise:
        """The law of the noise, which also fixes the marginal of the pseudo-response."""

    def steps(self) -> Sequence[Step]:
        """The functions that one sweep calls in turn, each with the `Chain`.

        A step may return a mapping from names to numbers or arrays. They are kept for each
        draw, in ``posterior_``. Chains share the copula, so all state belongs on the chain.
        """
