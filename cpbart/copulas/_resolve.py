"""From the `copula` argument to a copula."""

from copy import deepcopy

from cpbart._noise.noise import Noise
from cpbart._sampler.chain import Copula
from cpbart._utils.types import Foreign
from cpbart.copulas._gaussian import Gaussian
from cpbart.copulas._heteroscedastic import Heteroscedastic
from cpbart.copulas._skew_normal import SkewNormal
from cpbart.copulas._student_t import StudentT

BY_NAME: dict[str, type] = {
    "gaussian": Gaussian,
    "heteroscedastic": Heteroscedastic,
    "student_t": StudentT,
    "skew_normal": SkewNormal,
}


def is_built_in(copula: Copula | None) -> bool:
    return type(copula) in BY_NAME.values()


def copy_of(copula: Foreign) -> Copula:
    if isinstance(copula, str):
        if copula == "auto":
            raise ValueError("copula='auto' is a stack of copulas, and one copula is needed here.")
        if copula not in BY_NAME:
            names = ["auto", *BY_NAME]
            raise ValueError(f"copula must be one of {names} or a Copula; got {copula!r}.")
        return BY_NAME[copula]()
    if isinstance(copula, type):
        raise TypeError(f"copula must be an instance, such as {copula.__name__}(), not a class.")
    if not isinstance(getattr(copula, "noise", None), Noise):
        raise TypeError(f"copula {copula!r} is no Copula: its `noise` must be a Noise.")
    steps = copula.steps() if callable(getattr(copula, "steps", None)) else None
    if not (isinstance(steps, list | tuple) and steps and all(map(callable, steps))):
        raise TypeError(f"copula {copula!r} is no Copula: `steps()` must give a list of functions.")
    return deepcopy(copula)
