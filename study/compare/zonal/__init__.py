"""Today's practice: a base case, a capacity calculation, a zonal market, and the redispatch after it."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from tieline.shared.arrays import Floats
from tieline.shared.errors import InputError
from tieline.study.central import Optimum, central
from tieline.study.compare.zonal.capacity import Capacities
from tieline.study.compare.zonal.market import clear_market
from tieline.study.compare.zonal.practice import Practice
from tieline.study.compare.zonal.redispatch import net_export_mw, redispatched
from tieline.study.model import Study

NTC, FLOW_BASED = BASELINES = ("ntc", "flow-based")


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
        operated = redispatched(study, market, price_per_mwh, base.cost)
        moved_mw = float(np.abs(net_export_mw(study, operated) - market.net_export_mw).sum())
        countertrade_mwh = moved_mw / 2 * study.interconnection.horizon.slot_hours
        notes = [note for note in (market.note, operated.note) if note]
        found[method] = Baseline(operated, market.cost, market.net_export_mw, countertrade_mwh, notes)
    return found
