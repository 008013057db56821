"""The flow of a fit, what it leaves behind, and the checks of the result."""
