"""Compiled code: leaves, split rules, the leapfrog and the loops over rows."""
