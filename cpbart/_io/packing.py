"""A pickle's large arrays, packed without loss. A model file is a zip, and needs none of this.

An array becomes its *planes*: the first byte of every item, then the second, and so on. Most planes
of the trees' moves are constant, and so is the lowest byte of the rounded draws.
"""

import zlib
from collections.abc import Callable

import numpy as np

from cpbart._utils.types import Foreign, Saved

_PLANES = "$planes"
_MIN_BYTES = 20_000  # a smaller array is not worth its dictionary
_TRIED_BYTES, _WORTHWHILE = 4096, 0.9  # a plane is left as it is unless its start shrinks so far


def packed(saved: Saved) -> Saved:
    def is_large(value: Foreign) -> bool:
        is_plain = type(value) is np.ndarray and not value.dtype.hasobject
        return is_plain and value.nbytes >= _MIN_BYTES

    return _replaced(saved, is_large, _to_planes, {})


def unpacked(saved: Saved) -> Saved:
    return _replaced(saved, lambda own: type(own) is dict and _PLANES in own, _from_planes, {})


def _replaced(
    value: Foreign, is_chosen: Callable[[Foreign], bool], change: Foreign, done: dict[int, Foreign]
) -> Foreign:
    """Throughout plain dictionaries and lists. What was shared is still shared."""
    if id(value) not in done:
        if is_chosen(value):
            done[id(value)] = change(value)
        elif type(value) is dict:
            done[id(value)] = {k: _replaced(v, is_chosen, change, done) for k, v in value.items()}
        elif type(value) is list:
            done[id(value)] = [_replaced(own, is_chosen, change, done) for own in value]
        else:
            return value
    return done[id(value)]


def _deflated(plane: np.ndarray) -> bytes:
    """By runs and frequencies alone, which is several times as fast as a search for matches."""
    compressor = zlib.compressobj(strategy=zlib.Z_RLE)
    return compressor.compress(plane.data) + compressor.flush()


def _to_planes(array: np.ndarray) -> Saved:
    """A plane is one number, the bytes themselves as an array, or what zlib makes of them."""
    by_item = np.ascontiguousarray(array).reshape(-1).view(np.uint8).reshape(array.size, -1)
    planes: list[int | bytes | np.ndarray] = []
    for plane in map(np.ascontiguousarray, by_item.T):
        start = plane[:_TRIED_BYTES]
        if plane.min() == plane.max():
            planes.append(int(plane[0]))
        elif len(_deflated(start)) < _WORTHWHILE * len(start):
            planes.append(_deflated(plane))
        else:
            planes.append(plane)
    return {_PLANES: planes, "dtype": array.dtype, "shape": array.shape}


def _from_planes(saved: Saved) -> np.ndarray:
    array = np.empty(saved["shape"], saved["dtype"])
    by_item = array.reshape(-1).view(np.uint8).reshape(array.size, -1)
    for out, plane in zip(by_item.T, saved[_PLANES], strict=True):
        out[:] = np.frombuffer(zlib.decompress(plane), np.uint8) if type(plane) is bytes else plane
    return array
