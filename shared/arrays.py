"""Array types. Time runs along the first axis unless a comment says otherwise."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

OPEN = -1.0  # beside 1 and 0 in a commitment: it is left to the round
