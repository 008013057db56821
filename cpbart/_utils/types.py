"""Names for the types that cross the package, and for its borders with untyped code."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Positions: TypeAlias = NDArray[np.intp]
RowIndex: TypeAlias = slice | list[int] | np.ndarray
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None

#: An object of the user's or of an untyped library: a table, a SciPy law, a pipeline.
Foreign: TypeAlias = Any
#: What `to_state` gives: dictionaries and lists of numbers, text, arrays and public objects.
#: Its keys are the format of files and pickles, so they never follow a rename in the code.
State: TypeAlias = dict[str, Any]
