"""Scenarios of what the external equivalent does, and their rows in a region's program."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tieline.services.model.contracts import contract_rows
from tieline.services.model.dispatch import DispatchBlock
from tieline.services.model.equivalent import Equivalent, top_price_per_mwh
from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.solvers.distance import DistancePenalty

MISSED_CONTRACT_PRICE = 50.0  # in top prices a MW
_BY_SLOT = ("price", "volume_mw", "fall_per_mwh", "level")


@dataclass(frozen=True)
class Scenarios:
    """Scenarios × slots of what the outside might do."""

    price: Floats  # … × scaled coordinates: what it pays, while each area buys `volume_mw`
    volume_mw: Floats  # … × areas
    fall_per_mwh: Floats  # of an area's price, as it buys a large trade more
    level: Floats  # … × AC ties: of `Equivalent.rows`
    follows_physics: Mask  # for each scenario. If not, it takes any flows and angles
    keeps_contracts: Mask  # for each scenario

    def part(self, scenarios: range, slots: range) -> Self:
        which = slice(scenarios.start, scenarios.stop)
        return replace(
            self,
            follows_physics=self.follows_physics[which],
            keeps_contracts=self.keeps_contracts[which],
            **{name: getattr(self, name)[which, slots.start : slots.stop] for name in _BY_SLOT},
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in vars(parts[0])))


class EquivalentRows:
    """An equivalent in a block's program. Scenarios differ only in costs and bounds, so solves start warm."""

    def __init__(
        self, block: DispatchBlock, outside: Equivalent, scenarios: Scenarios, contracted: Floats
    ) -> None:
        """`scenarios` are for the block's slots, and `contracted` is a point that keeps the contracts."""
        self._block, self._outside, self._scenarios = block, outside, scenarios
        program, model = block.program, block.model
        self._in_service = model.boundary.in_service[np.ix_(block.slots, outside.ac)]
        self._rows = outside.join(block)
        self._market = DistancePenalty(
            program, self._sums(outside.members / outside.area_reach_mw[:, None]), 5
        )
        self._contracts = None
        if scenarios.keeps_contracts.any():
            forms = contract_rows(model)
            self._contracts = DistancePenalty(program, self._sums(forms))
            self._contracts.aim(contracted[block.slots, : forms.shape[1]] @ forms.T)

    def _sums(self, forms: Floats) -> Indices:
        """Columns for some weighted sums of each slot's exports."""
        block = self._block
        sums = block.program.add_columns((len(block.slots), len(forms)))
        by_tie = np.tile(forms, (len(block.slots), 1)), np.repeat(block.export, len(forms), axis=0)
        block.program.add_rows(sums.size, [by_tie, (-1.0, sums.reshape(-1, 1))], 0.0, 0.0)
        return sums

    def enter(self, scenario: int) -> None:
        scenarios, block, reach_mw = self._scenarios, self._block, self._outside.area_reach_mw
        block.program.set_cost(block.boundary, -scenarios.price[scenario])
        play = np.where(self._in_service & scenarios.follows_physics[scenario], 0.0, np.inf)
        block.program.set_row_bounds(
            self._rows, scenarios.level[scenario] - play, scenarios.level[scenario] + play
        )
        self._market.aim(scenarios.volume_mw[scenario] / reach_mw)
        self._market.shape_quadratic(scenarios.fall_per_mwh[scenario, :, None] * reach_mw, 0.06, 1.5)
        if self._contracts:
            price = MISSED_CONTRACT_PRICE * top_price_per_mwh(block.model)
            self._contracts.shape(np.inf, price * scenarios.keeps_contracts[scenario])
