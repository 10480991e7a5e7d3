"""Says why a region has no dispatch: in which slots, which limits conflict, and by how many MW."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from tieline.services.model.data import RegionData
from tieline.services.model.dispatch import DispatchBlock, solve
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices
from tieline.shared.interconnection import Interconnection
from tieline.shared.solvers.linear import LinearProgram, Term
from tieline.shared.wording import slot_ranges

_MISSED_MW = 1e-4
_MOST_LINES = 12


def explain_infeasibility(data: RegionData, interconnection: Interconnection) -> list[str]:
    """Empty if the region can operate with some tie flows within the ties' capacities."""
    return explain(RegionModel(data, interconnection))


def explain(model: RegionModel, point: Floats | None = None) -> list[str]:
    """The least violation that gives a dispatch, with the boundary free or held at `point`."""
    block = _ElasticBlock(model)
    if point is not None:
        block.program.set_bounds(block.boundary, point * model.boundary.scale, point * model.boundary.scale)
    if not solve([block], exact=False):
        return [f"region {model.data.id}: no output of its units gives these angles at its boundary"]
    return block.report()


class _ElasticBlock(DispatchBlock):
    """Every named limit may be broken, at a price far above that of any energy."""

    def __init__(self, model: RegionModel) -> None:
        self._limits: list[tuple[Indices, Callable[[int], str], Indices, Indices]] = []
        self._penalty = 1e4 * model.dearest_per_mwh
        super().__init__(LinearProgram(), model)

    def _limit(
        self,
        steps: ArrayLike,
        name: Callable[[int], str],
        terms: Sequence[Term],
        low: ArrayLike,
        high: ArrayLike,
    ) -> Indices:
        # The balance comes first, and is the last to give way: it would hide the limit that is at fault.
        penalty = self._penalty * (1 if self._limits else 3)
        slack = self.program.add_columns((np.size(steps), 2), 0.0, np.inf, penalty)
        rows = super()._limit(steps, name, [*terms, ([1.0, -1.0], slack)], low, high)
        self._limits.append((np.asarray(steps, int), name, slack, rows))
        return rows

    def report(self) -> list[str]:
        missed: dict[str, dict[int, float]] = defaultdict(dict)
        tight: dict[int, set[str]] = defaultdict(set)
        for number, (steps, name, slack, rows) in enumerate(self._limits):
            short_mw, over_mw = self.program.value[slack].T
            for row, step in enumerate(steps.tolist()):
                if (amount_mw := short_mw[row] + over_mw[row]) > _MISSED_MW:
                    cause = " (too little supply)" if short_mw[row] > over_mw[row] else " (too much supply)"
                    missed[name(row) + (cause if number == 0 else "")][step] = amount_mw
                elif number and abs(self.program.dual[rows[row]]) > 0.01 * self._penalty:
                    tight[step].add(name(row))
        labels, lines = self.model.interconnection.horizon.labels(), []
        for limit, by_slot in sorted(missed.items(), key=lambda item: -max(item[1].values()))[:_MOST_LINES]:
            worst = max(by_slot, key=by_slot.__getitem__)
            others = sorted(tight[worst])[:4]
            lines.append(
                f"region {self.model.data.id}, {slot_ranges(by_slot)}: {limit} is missed by up to "
                f"{by_slot[worst]:.2f} MW (at {labels[worst]}); it conflicts with "
                + ", ".join([*others, "the ranges of the units and ties"])
            )
        return lines
