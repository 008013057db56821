"""Algorithm 1, the state of a chain, and the runner of the chains."""
