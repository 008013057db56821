"""The copula of ../laplace.py with its row loop in Cython. Build it first: see setup.py."""

import sys
from pathlib import Path

from precisions import draw_precisions

from cpbart.testing import check_copula

sys.path.append(str(Path(__file__).resolve().parent.parent))
from laplace import Laplace


class CompiledLaplace(Laplace):
    draw_precisions = staticmethod(draw_precisions)


check_copula(CompiledLaplace())
print("The compiled Laplace copula passes the joint-distribution test.")
