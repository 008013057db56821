"""Pictures of a model and its predictions. Each takes ``ax``, and returns the axes it drew on."""

from cpbart.plot._chains import importance, trace
from cpbart.plot._distributions import densities, marginal, survival
from cpbart.plot._effects import effects
from cpbart.plot._fan import fan
from cpbart.plot._held_out import calibration, observed, pinball
from cpbart.plot._terms import link, term

__all__ = [
    "calibration",
    "densities",
    "effects",
    "fan",
    "importance",
    "link",
    "marginal",
    "observed",
    "pinball",
    "survival",
    "term",
    "trace",
]
