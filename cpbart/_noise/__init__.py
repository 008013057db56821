"""Noise distributions, and the links between normal scores and the pseudo-response."""
