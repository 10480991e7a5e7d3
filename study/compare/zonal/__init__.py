"""Today's practice: a base case, a capacity calculation, a zonal market, and the redispatch after it."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from tieline.shared.arrays import Floats
from tieline.shared.errors import InputError
from tieline.shared.ties.limits import export_signs, flows_mw
from tieline.shared.tolerances import TOLERANCE_MW
from tieline.study.central import Optimum, central, with_net_exports, with_outputs
from tieline.study.compare.zonal.capacity import Capacities
from tieline.study.compare.zonal.market import Market, clear_market
from tieline.study.compare.zonal.practice import Practice
from tieline.study.model import Study

NTC, FLOW_BASED = BASELINES = ("ntc", "flow-based")
SAME_COST = 1e-7  # as a share: the precision of a dispatch's cost


@dataclass(frozen=True)
class Baseline:
    operated: Optimum  # after the redispatch, and so within every limit
    market_cost: float  # of the market's own dispatch, which the grid may not carry
    market_net_export_mw: Floats  # slots × regions
    countertrade_mwh: float  # of the market's trade, what the redispatch undid
    notes: list[str]  # of searches for a commitment that were cut short

    @property
    def cost(self) -> float:
        return self.operated.cost


def baselines(
    study: Study,
    methods: Collection[str] = BASELINES,
    *,
    base: Optimum | None = None,
    practice: Practice | None = None,
) -> dict[str, Baseline]:
    """`base` is the study's central optimum, if that is known already."""
    if unknown := sorted(set(methods) - set(BASELINES)):
        raise InputError(f"unknown baseline {', '.join(unknown)}: choose from {', '.join(BASELINES)}")
    base, found = base or central(study), {}
    capacities = Capacities(study.interconnection, base, practice or Practice())
    price_per_mwh = max(each.model.high_price_per_mwh for each in base.operated.values())
    for method in methods:
        domains = capacities.ntc if method == NTC else capacities.flow_based
        market = clear_market(study, domains, capacities.base_trade_mw)
        operated = _redispatched(study, market, price_per_mwh, base.cost)
        moved_mw = float(np.abs(_net_export_mw(study, operated) - market.net_export_mw).sum())
        countertrade_mwh = moved_mw / 2 * study.interconnection.horizon.slot_hours
        notes = [note for note in (market.note, operated.note) if note]
        found[method] = Baseline(operated, market.cost, market.net_export_mw, countertrade_mwh, notes)
    return found


def _redispatched(study: Study, market: Market, price_per_mwh: float, least_cost: float) -> Optimum:
    """The cheaper of two practices, in each of which the units run at least cost for the net exports.

    In one, the regions keep the market's net exports unless a MWh of that costs more than `price_per_mwh`.
    In the other, they take those of the redispatch that moves the fewest MWh, in whichever regions.
    """
    miss_per_mwh = price_per_mwh / 2  # a MWh of countertrade moves two net exports
    within = with_net_exports(study, market.net_export_mw, miss_per_mwh)
    if within.cost <= least_cost + SAME_COST * abs(least_cost):
        return within
    export_mw = _net_export_mw(study, with_outputs(study, market.output_mw, price_per_mwh))
    if np.abs(export_mw - market.net_export_mw).max() <= TOLERANCE_MW:
        return within
    return min(within, with_net_exports(study, export_mw, miss_per_mwh), key=lambda each: each.cost)


def _net_export_mw(study: Study, optimum: Optimum) -> Floats:
    public = study.interconnection
    return flows_mw(optimum.schedule, public.ties, public.horizon.slots) @ export_signs(public).T
