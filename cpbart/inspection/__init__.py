"""Questions for a fitted model: what a column does, and why a row gets its prediction."""

from cpbart.inspection._contrast import Contrast, contrast
from cpbart.inspection._correlation import correlation
from cpbart.inspection._shapley import ShapleyValues, shapley
from cpbart.inspection._terms import terms
from cpbart.inspection._trees import trees

__all__ = ["Contrast", "ShapleyValues", "contrast", "correlation", "shapley", "terms", "trees"]
