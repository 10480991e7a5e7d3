"""Says why a region has no dispatch: in which slots, which limits conflict, and by how many MW."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tieline.services.model.data import RegionData
from tieline.services.model.dispatch import DispatchBlock, solve
from tieline.services.model.loss_rows import Rules
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices
from tieline.shared.local_time import local
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.solvers.linear import LinearProgram, Term
from tieline.shared.tolerances import PROOF_TOLERANCE_MW
from tieline.shared.wording import slot_ranges

_MOST_LINES = 12
HELD_PRICE = 100.0  # of a schedule, against a limit: an angle may move little for each MW redispatched


def explain_infeasibility(data: RegionData, interconnection: Interconnection) -> list[str]:
    """Empty if the region can operate with some tie flows within the ties' capacities."""
    return explain(RegionModel(data, interconnection))


def explain(model: RegionModel, point: Floats | None = None) -> list[str]:
    """The least violation that gives a dispatch, with the boundary free or held at `point`."""
    block = _ElasticBlock(model)
    if point is not None:
        block.hold(point)
    if not solve([block], exact=False):
        return [f"region {model.data.id}: the ranges of its units and ties contradict one another"]
    return block.report()


class _Elastic(NamedTuple):
    steps: Indices
    name: Callable[[int], str]
    slack: Indices  # rows × (short, over)
    rows: Indices
    is_balance: bool


class _ElasticBlock(DispatchBlock):
    """Every named limit may be broken, at a price far above that of any energy."""

    def __init__(self, model: RegionModel) -> None:
        self._limits: list[_Elastic] = []
        self._held: _Elastic | None = None
        self._penalty = 1e4 * model.dearest_per_mwh
        super().__init__(LinearProgram(), model)
        self.losses.rules = Rules(must_hold=False, beyond_price=1e5)
        self._name_bounds()

    def _limit(
        self,
        steps: Indices,
        name: Callable[[int], str],
        terms: Sequence[Term],
        low: ArrayLike,
        high: ArrayLike,
        is_balance: bool = False,
    ) -> Indices:
        # The balance is the last to give way: it would hide the limit that is at fault.
        slack = self.program.add_columns(
            (len(steps), 2), 0.0, np.inf, self._penalty * (3 if is_balance else 1)
        )
        rows = super()._limit(steps, name, [*terms, ([1.0, -1.0], slack)], low, high)
        self._limits.append(_Elastic(steps, name, slack, rows, is_balance))
        return rows

    def _name_bounds(self) -> None:
        """The links that a dispatch keeps as bounds on its columns become rows that may give."""
        model, ramps, sums = self.model, self.model.all_ramps, self.model.sums
        self.program.set_bounds(self.control, model.floor_mw, model.ceiling_mw)
        for step, edges_mw, where in (
            (0, ramps.first_mw, "from its initial output"),
            (model.slots - 1, ramps.last_mw, "to its output after the horizon"),
        ):
            which = np.flatnonzero(np.isfinite(edges_mw).any(axis=0))
            names = [f"{ramps.names[index]} {where}" for index in which.tolist()]
            terms: list[Term] = [(1.0, self.control[step, ramps.controls[which], None])]
            self._limit(np.full(len(which), step), names.__getitem__, terms, *edges_mw[:, which])
        if sums.names:
            self.program.set_bounds(self._sum_columns, -np.inf, np.inf)
            steps, names = np.repeat(self.slots, len(sums.names)), list(sums.names) * model.slots
            terms = [(1.0, self._sum_columns.reshape(-1, 1))]
            self._limit(steps, names.__getitem__, terms, sums.low.ravel(), sums.high.ravel())

    def hold(self, point: Floats) -> None:
        """The schedule gives way last of all: only where no redispatch at all would give its angles."""
        boundary = self.model.boundary
        names = [f"the scheduled {name}" for name in boundary.form_names()[: boundary.size]] * len(self.slots)
        target, terms = (point * boundary.scale).ravel(), [(1.0, self.boundary.reshape(-1, 1))]
        self._limit(np.repeat(self.slots, boundary.size), names.__getitem__, terms, target, target)
        self._held = self._limits[-1]
        self.program.set_cost(self._held.slack, HELD_PRICE * self._penalty)

    def report(self) -> list[str]:
        missed: dict[str, dict[int, float]] = defaultdict(dict)
        tight: dict[int, set[str]] = defaultdict(set)
        for limits in self._limits:
            steps, name, slack, rows, is_balance = limits
            is_tight = np.abs(self.program.dual[rows]) > 0.01 * self._penalty
            is_tight &= not is_balance and limits is not self._held
            short_mw, over_mw = self.program.value[slack].T
            for row, step in enumerate(steps.tolist()):
                if (amount_mw := short_mw[row] + over_mw[row]) > PROOF_TOLERANCE_MW:
                    cause = " (too little supply)" if short_mw[row] > over_mw[row] else " (too much supply)"
                    missed[name(row) + (cause if is_balance else "")][step] = amount_mw
                elif is_tight[row]:
                    tight[step].add(name(row))
        times, lines = self.model.interconnection.horizon.times(), []
        for limit, by_slot in sorted(missed.items(), key=lambda item: -max(item[1].values()))[:_MOST_LINES]:
            worst = max(by_slot, key=by_slot.__getitem__)
            others, unit = sorted(tight[worst])[:4], "MWh" if limit in self.model.sums.names else "MW"
            lines.append(
                f"region {self.model.data.id}, {slot_ranges(by_slot)}: {limit} is missed by up to "
                f"{by_slot[worst]:.2f} {unit} (at {local(times[worst])}); it conflicts with "
                + ", ".join([*others, "the ranges of the units and ties"])
            )
        return lines
