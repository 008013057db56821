"""Lazy predictions for a Dask frame."""

from collections.abc import Callable

import numpy as np

from cpbart._utils.types import Foreign


def over_partitions(
    X: Foreign, predict: Callable[[Foreign], np.ndarray], empty: np.ndarray
) -> Foreign:
    """A Dask array of `predict` on each partition. `empty` is the result for no rows."""
    import dask.array

    parts = [dask.delayed(predict, pure=False)(part) for part in X.to_delayed()]
    shape = (np.nan, *empty.shape[1:])
    return dask.array.concatenate(
        [dask.array.from_delayed(part, shape, meta=empty) for part in parts]
    )
