"""Checks for the author of a marginal, a copula or a term."""

from cpbart.testing._copula import check_copula
from cpbart.testing._marginal import check_marginal

__all__ = ["check_copula", "check_marginal"]
