"""Array types. Time runs along the first axis unless a comment says otherwise."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

OPEN = -1.0  # beside 1 and 0 in a commitment: it is left to the round


MANY_ROWS = 300


def maxima_of_runs(rows: Floats, starts: Indices) -> Floats:
    """Rows × runs of columns, none of which is empty."""
    if len(rows) < MANY_ROWS:
        return np.maximum.reduceat(rows, starts, axis=1)
    # `reduceat` takes one row at a time, and these take all at once.
    return np.array([run.max(axis=0) for run in np.split(np.ascontiguousarray(rows.T), starts[1:])]).T
