"""Hamiltonian Monte Carlo for one number."""

from collections.abc import Callable, MutableMapping
from math import isfinite

import numpy as np

from cpbart._native.hmc import LogDensity, hmc_step
from cpbart._utils import checks
from cpbart._utils.public import public
from cpbart._utils.types import Foreign

UNTUNED = (0.0, 0.0, 0.0, 0.0)


@public("cpbart.copulas")
class HMC:
    """The compiled leapfrog, with its step size tuned by dual averaging.

    Parameters
    ----------
    rng : numpy.random.Generator
        In a copula's step, ``chain.rng``.
    memory : dict, optional
        Where the tuning is kept. In a step, pass ``chain.memory``, so that an `HMC` made
        anew at every sweep goes on from the last.
    name : str, default="hmc"
        Its key there.

    Attributes
    ----------
    acceptance : float
        The probability that the last proposal had of being accepted.

    Examples
    --------
    >>> hmc = HMC(np.random.default_rng(0))
    >>> position = hmc.step(lambda x: (-x * x / 2, -x), 0.0)
    >>> print(hmc.acceptance > 0.5)
    True
    """

    def __init__(
        self,
        rng: np.random.Generator,
        memory: MutableMapping[str, Foreign] | None = None,
        name: str = "hmc",
    ) -> None:
        if not isinstance(rng, np.random.Generator):
            raise TypeError(f"rng must be a numpy.random.Generator; got {rng!r}.")
        self._bits = rng.bit_generator
        self._name = name
        self.acceptance = 1.0
        self._memory = {} if memory is None else memory

    def step(
        self,
        log_density: Callable[[float], tuple[float, float]],
        position: float,
        *,
        width: float = 1.0,
        adapt: bool = False,
    ) -> float:
        """Make one transition, and return the new position.

        Parameters
        ----------
        log_density : callable
            From a position to the log density and its derivative.
        position : float
        width : float, default=1.0
            A guess at the target's standard deviation. It must not depend on ``position``.
        adapt : bool, default=False
            Tune the step size. Only during burn-in: pass ``chain.adapting``.

        Returns
        -------
        float
        """
        if not isinstance(log_density, LogDensity):
            log_density = LogDensity(log_density)
            checks.number(width, "width", 0, np.inf, strictly=True)
            if not (isfinite(position) and all(map(isfinite, log_density(position)))):
                raise ValueError(f"log_density must be finite at the position {position}.")
        tuning = self._memory.get(self._name, UNTUNED)
        position, self.acceptance, self._memory[self._name] = hmc_step(
            log_density, position, width, tuning, adapt, self._bits
        )
        return position
