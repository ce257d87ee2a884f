"""The types of arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Indices = NDArray[np.int32]  # indices into another array, where they are so many that their size counts
Mask = NDArray[np.bool_]
Record = np.void  # one entry of an array with named fields
Records = NDArray[Any]
Complexes = NDArray[np.inexact[Any]]
