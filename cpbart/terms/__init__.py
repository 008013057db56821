"""What can be added to the trees: group effects, trends, curves, more trees, or your own term."""

from cpbart._sampler.term_trees import Trees
from cpbart._sampler.terms import Effect, Term, TermData
from cpbart.terms._basis import Basis
from cpbart.terms._forest import Forest
from cpbart.terms._groups import Groups
from cpbart.terms._linear import Linear
from cpbart.terms._monotone import Monotone
from cpbart.terms._smooth import Smooth

__all__ = [
    "Basis",
    "Effect",
    "Forest",
    "Groups",
    "Linear",
    "Monotone",
    "Smooth",
    "Term",
    "TermData",
    "Trees",
]
