"""Names for numpy's arrays, and the way in which their values enter a result."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.intp]
Flags = NDArray[np.bool_]


def rounded(values: Any, decimals: int) -> Any:
    """Round a number to a float, or an array to lists of them. None of them is minus zero."""
    return (np.round(values, decimals) + 0.0).tolist()
