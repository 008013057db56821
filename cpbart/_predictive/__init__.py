"""Predictive distributions, from any source of weighted components."""
