"""The terms' effects at the training rows: what the chains share, and what each has of its own."""

from math import exp, inf, sqrt
from threading import Lock
from weakref import WeakValueDictionary

import numpy as np

from cpbart._data.rows import matrix_of
from cpbart._native.draws import shortened
from cpbart._native.regression import sum_of_squares
from cpbart._sampler.term_trees import TIMES_RANGE, Trees
from cpbart._sampler.terms import BoundTerm, Effect
from cpbart._utils.parallel import one_blas_thread
from cpbart._utils.types import DrawRecord, Floats, RowIndex, Saved

# By name, each with its mean prior variance at a scale of 1.
Effects = dict[str, tuple[Effect | Trees, float]]
_MANY_COEFFICIENTS = 100  # from here they weigh as much as the leaves, and are rounded like them


class TermEffects:
    """They can be larger than the table, so they are made once, on first use, and then shared.

    `numbers` has all the rows. Of those, `n_rows` are `chosen`, and `weights` are theirs.
    """

    def __init__(
        self,
        terms: tuple[BoundTerm, ...],
        numbers: dict[int, Floats],
        n_rows: int,
        weights: Floats | None,
        chosen: RowIndex = slice(None),
    ) -> None:
        self._terms = terms
        self._numbers = numbers
        self._n_rows = n_rows
        self._weights = weights
        self._chosen = chosen
        self._effects: Effects | None = None
        self._samples: WeakValueDictionary[bytes, TermEffects] = WeakValueDictionary()
        self._lock = Lock()

    def __reduce__(self) -> tuple:
        return TermEffects, (self._terms, self._numbers, self._n_rows, self._weights, self._chosen)

    def by_name(self) -> Effects:
        with one_blas_thread(), self._lock:
            if self._effects is None:
                self._effects = {
                    name: (effect, _unit_variance(name, effect, self._n_rows, self._weights))
                    for term in self._terms
                    for name, effect in self._of(term).items()
                }
            return self._effects

    def sample(self, chosen: np.ndarray, weights: Floats | None) -> "TermEffects":
        """At some positions among all the rows. Chains share it for as long as one needs it."""
        own = TermEffects(self._terms, self._numbers, len(chosen), weights, chosen)
        with self._lock:
            return self._samples.setdefault(chosen.tobytes(), own)

    def _of(self, term: BoundTerm) -> dict[str, Effect | Trees]:
        X = matrix_of(self._numbers, term.columns.own, self._n_rows, self._chosen)
        return term.effects_at(X)


def _unit_variance(name: str, effect: Effect | Trees, n_rows: int, weights: Floats | None) -> float:
    """Also tries the effect once, so that it prepares itself before the chains share it."""
    if np.shape(effect.variances) != (n_rows,):
        raise ValueError(f"The term {name!r} must have a variance for each of the rows.")
    variance = float(np.average(effect.variances, weights=weights))
    if not 0 < variance < np.inf:
        raise ValueError(f"The term {name!r} has a prior variance of {variance:g} over the rows.")
    if not isinstance(effect, Trees):
        effect.draw(np.zeros(effect.size), np.zeros(n_rows), 1.0, 1.0, np.random.default_rng(0))
    elif not TIMES_RANGE[0] < sqrt(variance) < TIMES_RANGE[1]:
        raise ValueError(
            f"The Trees of the term {name!r} are multiplied by numbers of about "
            f"{sqrt(variance):.2g} in size. Divide them by a unit that `learn` finds."
        )
    return variance


def has_normal_prior(effect: Effect | Trees) -> bool:
    return not hasattr(effect, "log_prior")


class ScaledState:
    """What an effect and a term's trees both have within one chain: values, and a learnt size."""

    def __init__(self, name: str, n_rows: int, unit_variance: float, log_variance: float) -> None:
        self.name = name
        self.log_variance = log_variance  # the log of its prior variance over the training rows
        self.prior_lift = 0.0  # of the mean of `log_variance`, in its prior standard deviations
        self.fitted = np.zeros(n_rows)
        self.period = 1  # the sweeps from one of its draws to the next
        self._unit_variance = unit_variance  # the prior variance at a scale of 1

    @property
    def prior_variance(self) -> float:
        return exp(self.log_variance)

    @property
    def scale(self) -> float:
        """The prior standard deviation of a coefficient, or of the sum of the trees."""
        return sqrt(self.prior_variance / self._unit_variance)


class EffectState(ScaledState):
    """A chain's `Effect`."""

    def __init__(
        self,
        name: str,
        effect: Effect,
        unit_variance: float,
        log_variance: float,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(name, len(effect.variances), unit_variance, log_variance)
        self.coefficients = np.zeros(effect.size)
        self.has_normal_prior = has_normal_prior(effect)
        self.period = getattr(effect, "_period", 1)
        self._effect = effect
        self._rng = rng

    def size_and_squares(self) -> tuple[int, float]:
        """K and Σβ², in the unit in which a coefficient's prior variance is `prior_variance`."""
        return len(self.coefficients), sum_of_squares(self.coefficients) * self._unit_variance

    def log_prior(self, log_variance: float) -> float:
        """Of the coefficients as they are, under the effect's own prior at this size."""
        scale = sqrt(exp(log_variance) / self._unit_variance)
        value = self._effect.log_prior(self.coefficients, scale)  # type: ignore[attr-defined]
        if np.ndim(value) or not value < inf:
            raise ValueError(
                f"The log_prior of the term {self.name!r} must give one number, which is neither "
                f"NaN nor +inf; got {value!r:.100}."
            )
        return float(value)

    def is_multiple_of(self, feature: Floats) -> bool:
        """Whether it is this one feature times a normal coefficient."""
        if self._effect.size != 1 or not self.has_normal_prior:
            return False
        values = self._effect.values(np.array([[1.0], [-2.0]]), np.ones(2))
        return np.allclose(values, [feature, -2 * feature], rtol=1e-6, atol=0)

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

    def record(self) -> DrawRecord:
        own = self.coefficients
        kept = shortened(own) if len(own) >= _MANY_COEFFICIENTS else own.astype(np.float32)
        return {self.name: kept, f"{self.name}_scale": self.scale}

    def to_saved(self) -> Saved:
        return {
            "log_variance": self.log_variance,
            "coefficients": self.coefficients,
            "fitted": self.fitted,
        }

    def restore(self, saved: Saved) -> None:
        self.log_variance = float(saved["log_variance"])
        self.coefficients = np.array(saved["coefficients"], float).reshape(self.coefficients.shape)
        self.fitted = np.array(saved["fitted"], float).reshape(self.fitted.shape)
