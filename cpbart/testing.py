"""Checks for the author of a marginal or a copula."""

from cpbart._check_copula import check_copula
from cpbart._check_marginal import check_marginal

__all__ = ["check_copula", "check_marginal"]
