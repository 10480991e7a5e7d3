"""One self-contained problem, as every solver gets it, and its solution."""

from dataclasses import dataclass

import scipy.sparse as sp

from tieline.shared.arrays import Floats, Indices
from tieline.shared.solvers.linear import Basis


@dataclass(frozen=True)
class ConicProblem:
    """Minimise cost · x, with x and matrix · x within bounds, and ‖x[c[1:]]‖ ≤ x[c[0]] for each cone c."""

    cost: Floats
    column_bounds: Floats  # low, then high
    matrix: sp.csr_array
    row_bounds: Floats
    cones: list[Indices]
    basis: Basis | None = None  # to start from


@dataclass(frozen=True)
class Solution:
    value: Floats
    dual: Floats  # as `LinearProgram.dual`
    cone_dual: Floats  # the worth of a longer radius
    basis: Basis | None = None
    inexactness: float = 0.0  # the most by which a row, a cone or a price is off, over what is harmless
