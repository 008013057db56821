"""Distributions of the response before the trees add to them: one for all rows, or one for each."""

from cpbart.marginals._auto import Auto
from cpbart.marginals._empirical import Empirical
from cpbart.marginals._glm import GLM
from cpbart.marginals._kde import KDE
from cpbart.marginals._parametric import Parametric
from cpbart.marginals._protocol import Marginal

__all__ = ["GLM", "KDE", "Auto", "Empirical", "Marginal", "Parametric"]
