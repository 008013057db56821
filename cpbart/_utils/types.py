"""Names for the types that cross the package, and for its borders with untyped code."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Positions: TypeAlias = NDArray[np.intp]
RowIndex: TypeAlias = slice | list[int] | np.ndarray
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None

#: An object of the user's or of an untyped library: a table, a SciPy distribution, a pipeline.
Foreign: TypeAlias = Any
#: What `to_saved` gives: dictionaries and lists of numbers, text, arrays and public objects.
#: Its keys are the format of files and pickles, so they never follow a rename in the code.
Saved: TypeAlias = dict[str, Any]
#: The arguments of an estimator, a copula or a term, by name and as the user gave them.
Arguments: TypeAlias = dict[str, Any]
#: The numbers and arrays that are kept of one draw, by their names in `posterior_`.
DrawRecord: TypeAlias = dict[str, Any]
#: The numbers and arrays that a chain's steps leave for the next sweep, by name.
Memory: TypeAlias = dict[str, Any]
#: The arrays that a term has learnt before the chains and holds fixed, by name.
Constants: TypeAlias = dict[str, Any]
