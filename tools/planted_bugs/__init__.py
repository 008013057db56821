"""The bugs that mutants.py plants, each with the tests that must catch it."""

from planted_bugs import (
    by_row,
    fitting,
    marginals,
    predictive,
    questions,
    shapes,
    shortcuts,
    smooth,
)

BUGS = [*fitting.BUGS, *marginals.BUGS, *predictive.BUGS, *by_row.BUGS, *questions.BUGS]
BUGS += shapes.BUGS + shortcuts.BUGS + smooth.BUGS
