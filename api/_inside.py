"""Frames of what happens inside the regions, which only a study can see."""

from collections.abc import Mapping

import pandas as pd

from tieline._frames import by_slot
from tieline.services.model.dispatcher import Operated
from tieline.services.model.outcome import unit_dispatch
from tieline.shared.arrays import Floats
from tieline.shared.messages.interconnection import Horizon
from tieline.study.inside import branch_flows_mw


def outputs(horizon: Horizon, operated: Mapping[str, Operated]) -> pd.DataFrame:
    columns = {
        (region, unit): mw
        for region, each in operated.items()
        for unit, mw in unit_dispatch(*each).output_mw.items()
    }
    return by_slot(horizon, columns, "region", "unit")


def branch_flows(horizon: Horizon, operated: Mapping[str, Operated]) -> pd.DataFrame:
    columns = {
        (region, branch): mw
        for region, each in operated.items()
        for branch, mw in zip(each.model.data.grid.branches.id, branch_flows_mw(each).T, strict=True)
    }
    return by_slot(horizon, columns, "region", "branch")


def by_bus(horizon: Horizon, operated: Mapping[str, Operated], prices: Mapping[str, Floats]) -> pd.DataFrame:
    columns = {
        (region, bus): values + 0.0
        for region, own in prices.items()
        for bus, values in zip(operated[region].model.data.grid.buses.id, own.T, strict=True)
    }
    return by_slot(horizon, columns, "region", "bus")
