"""Checks of arguments, memory, cores and optional dependencies."""
