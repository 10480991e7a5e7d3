"""An outlook in a program."""

import numpy as np

from tieline.shared.arrays import Floats, Indices
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.offers.block import matrix
from tieline.shared.offers.message import OfferHeader
from tieline.shared.solvers.conic import Program
from tieline.shared.solvers.linear import Term
from tieline.shared.ties.boundary import Boundary

WHOLE = 100.0  # what weights sum to, which brings them near to the scale of MW


class OutlookBlock:
    """Each group's plans share a weight. In each slot, a stance's patterns share that of its plans."""

    def __init__(
        self, program: Program, offer: OfferHeader, interconnection: Interconnection, breach_price: float
    ) -> None:
        """A row may be broken at that price a MW, so that any plans have a schedule and a cost."""
        assert offer.outlook is not None
        self._program, self._hours = program, interconnection.horizon.slot_hours
        self.boundary = boundary = Boundary(interconnection, offer.region, offer.islands)
        self.anchor = matrix(offer.anchor, boundary.slots, boundary.size) * boundary.scale
        self.change = program.add_columns(self.anchor.shape)
        self._priced: list[tuple[Indices, Floats]] = []
        groups = offer.outlook.groups
        plans = [self._weights(np.divide([plan.cost for plan in g.plans], self._hours)) for g in groups]
        for weight in plans:
            program.add_rows(1, [(1.0, weight)], WHOLE, WHOLE)
        self.choices = [weight for weight, group in zip(plans, groups, strict=True) if group.is_whole]

        for slot, rows in enumerate(offer.outlook.slots):
            count = len(rows.room)
            terms: list[Term] = [(matrix(rows.by_boundary, count, boundary.size), self.change[slot])]
            for group, plan_weight in zip(groups, plans, strict=True):
                stances = group.stances[slot]
                weight = self._weights(np.concatenate([own.cost for own in stances]))
                numbers = np.arange(len(stances))[:, None]
                of_pattern = np.repeat(numbers, [len(own.cost) for own in stances])
                of_plan = np.array([plan.stances[slot] for plan in group.plans])
                shares: list[Term] = [
                    (numbers == of_pattern, weight),
                    (-1.0 * (numbers == of_plan), plan_weight),
                ]
                program.add_rows(len(stances), shares, 0.0, 0.0)
                effect = matrix([row for own in stances for row in own.effect], len(weight), count)
                terms.append((effect.T / WHOLE, weight))
            terms.append(([1.0, -1.0], program.add_columns((count, 2), 0.0, np.inf, breach_price)))
            program.add_rows(
                count, terms, np.where(np.arange(count) < rows.equalities, rows.room, -np.inf), rows.room
            )

    def _weights(self, cost_per_hour: Floats) -> Indices:
        weight = self._program.add_columns(cost_per_hour.shape, 0.0, np.inf, cost_per_hour / WHOLE)
        self._priced.append((weight, cost_per_hour / WHOLE))
        return weight

    def cost(self) -> float:
        """Of the program's solution, over the horizon."""
        return self._hours * sum(float(self._program.value[weight] @ cost) for weight, cost in self._priced)
