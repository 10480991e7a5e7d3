"""Schedule the tie-lines between power grids in one exchange.

    study = tieline.load_study("my-study")
    result = tieline.solve(study)
    result.flow_mw

The names in `__all__` are the stable interface for notebooks and scripts.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from tieline.shared.errors import InfeasibleError, InputError, ProofError, SolverError, TielineError

if TYPE_CHECKING:
    from tieline._flows import Base, Optimum
    from tieline._offers import Offer, load_offers
    from tieline._replay import Replay, replay
    from tieline._results import Result
    from tieline._steps import aggregate, central, clear, compare, solve
    from tieline._study import Study, example_study, load_study

__all__ = [
    "Base",
    "InfeasibleError",
    "InputError",
    "Offer",
    "Optimum",
    "ProofError",
    "Replay",
    "Result",
    "SolverError",
    "Study",
    "TielineError",
    "aggregate",
    "central",
    "clear",
    "compare",
    "example_study",
    "load_offers",
    "load_study",
    "replay",
    "solve",
]

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name):
        """Loads pandas and the solvers on first use: the command line imports this package too."""
        modules = (f"tieline._{part}" for part in ("study", "flows", "offers", "results", "steps", "replay"))
        for module in modules if name in __all__ else ():
            found = getattr(import_module(module), name, None)
            if getattr(found, "__module__", None) == module:
                return found
        raise AttributeError(f"module 'tieline' has no attribute {name!r}")

    def __dir__():
        return __all__
