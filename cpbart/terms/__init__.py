"""What can be added to the trees: group effects, trends, smooth functions, or your own term."""

from cpbart._sampler.terms import Effect, Term, TermData
from cpbart.terms._basis import Basis
from cpbart.terms._groups import Groups
from cpbart.terms._linear import Linear
from cpbart.terms._smooth import Smooth

__all__ = ["Basis", "Effect", "Groups", "Linear", "Smooth", "Term", "TermData"]
