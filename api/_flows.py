"""What a round, its base and the optimum all have: flows on the ties, and the dispatch behind them."""

import math
from collections.abc import Iterable
from functools import cached_property
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tieline import _inside
from tieline._frames import by_slot
from tieline.services.model.dispatcher import Operated
from tieline.shared.arrays import Floats
from tieline.shared.errors import InfeasibleError, InputError
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Schedule
from tieline.study import central
from tieline.study.inside import whole_system_prices
from tieline.study.local_round import LocalRound

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Names = str | Iterable[str] | None


def plots() -> ModuleType:
    if find_spec("matplotlib") is None:
        raise InputError("plots need the extra: pip install 'tieline[figures]'")
    return import_module("tieline._plots")


class Flows:
    _interconnection: Interconnection

    @property
    def _schedule(self) -> Schedule:
        raise NotImplementedError

    @property
    def _operated(self) -> dict[str, Operated]:
        raise NotImplementedError

    @cached_property
    def _nodal_prices(self) -> dict[str, Floats]:
        return whole_system_prices(self._operated)

    @property
    def dispatch_mw(self) -> pd.DataFrame:
        """Time × (region, unit). A store's is its discharge less its charge."""
        return _inside.outputs(self._interconnection.horizon, self._operated)

    @property
    def branch_flow_mw(self) -> pd.DataFrame:
        """Time × (region, branch): the flows inside the regions. Positive flow leaves the from-bus."""
        return _inside.branch_flows(self._interconnection.horizon, self._operated)

    @property
    def nodal_price_per_mwh(self) -> pd.DataFrame:
        """Time × (region, bus): what one more MWh of load there costs. The first call takes a dispatch.

        In a round, that is to the bus's region, which trades at the round's prices.
        """
        return _inside.by_bus(self._interconnection.horizon, self._operated, self._nodal_prices)

    def plot_flows(self, ties: Names = None) -> "Figure":
        """The flows beside the capacities and any base, with one panel a tie."""
        return plots().flows_figure(self.flow_mw, getattr(self, "base_mw", None), self._interconnection, ties)

    def plot_prices(self, regions: Names = None) -> "Figure":
        """The median and the range of the nodal prices, with one panel a region."""
        return plots().prices_figure(self.nodal_price_per_mwh, self._interconnection, regions)

    @property
    def flow_mw(self) -> pd.DataFrame:
        """Time × tie. Positive flow leaves the tie's `from_region`. NaN in a mesh with an absent region."""
        return self._by_tie(self._schedule)

    def _by_tie(self, schedule: Schedule) -> pd.DataFrame:
        public = self._interconnection
        unknown = [math.nan] * public.horizon.slots
        return by_slot(
            public.horizon, {t.id: schedule.flow_mw.get(t.id, unknown) for t in public.ties}, "tie"
        )

    @property
    def net_export_mw(self) -> pd.DataFrame:
        """Time × region. Below zero, the region imports."""
        flow_mw, public = self.flow_mw, self._interconnection
        export_mw = {region: np.zeros(public.horizon.slots) for region in public.region_ids}
        for tie in public.ties:
            export_mw[tie.from_region] += flow_mw[tie.id].to_numpy()
            export_mw[tie.to_region] -= flow_mw[tie.id].to_numpy()
        return by_slot(public.horizon, export_mw, "region")


class Optimum(Flows):
    """The cheapest dispatch with all data in one place. Get one from `central`."""

    def __init__(self, optimum: central.Optimum, interconnection: Interconnection) -> None:
        self._optimum, self._interconnection = optimum, interconnection

    @property
    def _schedule(self) -> Schedule:
        return self._optimum.schedule

    @property
    def _operated(self) -> dict[str, Operated]:
        return self._optimum.operated

    @property
    def cost(self) -> float:
        """Of all regions, over the horizon."""
        return self._optimum.cost

    def __repr__(self) -> str:
        return f"<Optimum cost={self.cost:.2f}>"


class Base(Flows):
    """What would hold with no trade. Its prices are the whole system's, with the net exports held."""

    def __init__(self, schedule: Schedule, done: LocalRound) -> None:
        self._base, self._done, self._interconnection = schedule, done, done.interconnection

    @property
    def _schedule(self) -> Schedule:
        return self._base

    @property
    def _operated(self) -> dict[str, Operated]:
        return in_full(self._done.base_operated)

    @cached_property
    def _nodal_prices(self) -> dict[str, Floats]:
        if missing := [r for r in self._interconnection.region_ids if r not in self._operated]:
            raise InfeasibleError(
                f"the base's dispatch of region {', '.join(missing)} is unknown, and so are its prices"
            )
        return whole_system_prices(self._operated, self._base)

    def __repr__(self) -> str:
        return "<Base>"


def in_full(operated: dict[str, Operated]) -> dict[str, Operated]:
    if not operated:
        raise InputError("this round has no dispatch in full; if it was read from a replay, solve its day")
    return operated
