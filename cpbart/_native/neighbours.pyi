import numpy as np
from numpy.typing import NDArray
from scipy import sparse

def nearest(
    points: NDArray[np.float32],
    candidates: NDArray[np.float32],
    limits: NDArray[np.intp],
    count: int,
) -> NDArray[np.intp]: ...

class SparseDesign:
    def __init__(self, matrix: sparse.sparray) -> None: ...
    def scan(
        self,
        coefficients: NDArray[np.float64],
        residual: NDArray[np.float64],
        precisions: NDArray[np.float64],
        normals: NDArray[np.float64],
    ) -> NDArray[np.float64]: ...
