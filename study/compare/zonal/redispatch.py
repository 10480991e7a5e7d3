"""After a zonal market: the dispatch that the grid can carry."""

import numpy as np

from tieline.services.model.components.units import OUTPUT
from tieline.shared.arrays import Floats
from tieline.shared.solvers.distance import DistancePenalty
from tieline.shared.ties.limits import export_signs, flows_mw
from tieline.shared.tolerances import TOLERANCE_MW
from tieline.study.central import Optimum, WholeSystem
from tieline.study.compare.zonal.market import Market
from tieline.study.model import Study

SAME_COST = 1e-7  # as a share: the precision of a dispatch's cost


def redispatched(study: Study, market: Market, price_per_mwh: float, least_cost: float) -> Optimum:
    """The cheaper of two practices, in each of which the units run at least cost for the net exports.

    In one, the regions keep the market's net exports unless a MWh of that costs more than `price_per_mwh`.
    In the other, they take those of the redispatch that moves few MWh, in whichever regions.
    No cost counts that price.
    """
    system = WholeSystem(study)
    program, net = system.program, system.program.add_columns(market.net_export_mw.shape)
    for signs, own in zip(export_signs(study.interconnection), net.T, strict=True):
        program.add_rows(len(own), [(signs, system.coupling.flow), (-1.0, own[:, None])], 0.0, 0.0)
    exports = DistancePenalty(program, net)

    def keeping(export_mw: Floats) -> Optimum:
        exports.aim(export_mw)
        exports.shape(np.inf, price_per_mwh / 2)  # a MWh of countertrade moves two net exports
        return system.optimum()

    within = keeping(market.net_export_mw)
    if within.cost <= least_cost + SAME_COST * abs(least_cost):
        return within
    across_mw = net_export_mw(study, _moving_least(study, market, price_per_mwh))
    if np.abs(across_mw - market.net_export_mw).max() <= TOLERANCE_MW:
        return within
    return min(within, keeping(across_mw), key=lambda each: each.cost)


def _moving_least(study: Study, market: Market, price_per_mwh: float) -> Optimum:
    """In a program of its own: a row for each unit would slow the other solves down."""
    system = WholeSystem(study)
    for region, block in system.blocks.items():
        outputs = DistancePenalty(system.program, block.control[:, block.model.columns[OUTPUT]])
        outputs.aim(market.output_mw[region])
        outputs.shape(np.inf, price_per_mwh)
    return system.optimum()


def net_export_mw(study: Study, optimum: Optimum) -> Floats:
    """Slots × regions."""
    public = study.interconnection
    return flows_mw(optimum.schedule, public.ties, public.horizon.slots) @ export_signs(public).T
