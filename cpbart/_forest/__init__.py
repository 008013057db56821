"""The Python face of the compiled trees, and their priors."""
