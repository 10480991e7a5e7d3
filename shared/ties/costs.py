"""What the flows on DC ties cost. No region's offer or dispatch counts it."""

import numpy as np

from tieline.shared.arrays import Floats
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Schedule


def tie_cost_per_hour(interconnection: Interconnection, schedule: Schedule, region: str) -> Floats:
    """In each slot, a region's half of the cost of each of its ties. Its own part of a schedule will do."""
    cost = np.zeros(interconnection.horizon.slots)
    for tie in interconnection.ties_of(region):
        flow_mw = np.array(schedule.flow_mw[tie.id])
        forward, reverse = interconnection.flow_costs_per_mwh(tie)
        cost += np.where(flow_mw > 0, forward, -reverse) * flow_mw / 2
    return cost
