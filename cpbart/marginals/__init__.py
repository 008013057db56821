"""Distributions of the response on its own, before any covariate is known."""

from cpbart.marginals._auto import Auto
from cpbart.marginals._empirical import Empirical
from cpbart.marginals._kde import KDE
from cpbart.marginals._parametric import Parametric
from cpbart.marginals._protocol import Marginal

__all__ = ["KDE", "Auto", "Empirical", "Marginal", "Parametric"]
