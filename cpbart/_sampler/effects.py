"""One effect of a term, within one chain."""

from math import exp, sqrt

import numpy as np

from cpbart._native.regression import sum_of_squares
from cpbart._sampler.term_protocol import Effect
from cpbart._utils.types import Floats, State


class EffectState:
    """Its size is `log_variance`, the log of its prior variance over the training rows."""

    def __init__(
        self,
        name: str,
        effect: Effect,
        unit_variance: float,
        log_variance: float,
        rng: np.random.Generator,
    ) -> None:
        self.name = name
        self.log_variance = log_variance
        self.coefficients = np.zeros(effect.size)
        self.fitted = np.zeros(len(effect.variances))
        self._effect = effect
        self._unit_variance = unit_variance  # the prior variance at a scale of 1
        self._rng = rng

    @property
    def prior_variance(self) -> float:
        return exp(self.log_variance)

    @property
    def scale(self) -> float:
        """The prior standard deviation of a coefficient."""
        return sqrt(self.prior_variance / self._unit_variance)

    def squares(self) -> float:
        """Σβ², in the unit in which a coefficient's prior variance is `prior_variance`."""
        return sum_of_squares(self.coefficients) * self._unit_variance

    def draw(self, residual: Floats, precisions: Floats | float) -> None:
        drawn = self._effect.draw(self.coefficients, residual, precisions, self.scale, self._rng)
        coefficients, fitted = drawn
        coefficients = np.asarray(coefficients, float, order="C")
        fitted = np.asarray(fitted, float)
        if coefficients.shape != self.coefficients.shape or fitted.shape != self.fitted.shape:
            raise ValueError(f"The draw of the term {self.name!r} gave arrays of the wrong shapes.")
        self.coefficients = coefficients
        self.fitted = fitted

    def rescale(self, factor: float) -> None:
        self.coefficients = self.coefficients * factor
        self.fitted = self.fitted * factor

    def to_state(self) -> State:
        return {
            "log_variance": self.log_variance,
            "coefficients": self.coefficients,
            "fitted": self.fitted,
        }

    def restore(self, state: State) -> None:
        self.log_variance = float(state["log_variance"])
        self.coefficients = np.array(state["coefficients"], float).reshape(self.coefficients.shape)
        self.fitted = np.array(state["fitted"], float).reshape(self.fitted.shape)
