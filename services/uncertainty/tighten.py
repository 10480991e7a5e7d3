"""Tightens a region's model, so that its reserves and lines bear its forecast errors with the ties unchanged.

Load errors spread over the buses as the load does. In each island, the units that can hold reserve meet the
net error, each in proportion to the reserve that it can hold.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from tieline.services.model.components import reserves
from tieline.services.model.components.units import OUTPUT
from tieline.services.model.data import RegionData
from tieline.services.model.network import Network
from tieline.services.model.region_model import RegionModel
from tieline.services.uncertainty.quantiles import mixture_bounds, wasserstein_bounds
from tieline.shared.arrays import Floats
from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import Interconnection


@dataclass(frozen=True)
class ForecastErrors:
    """Actual less forecast in MW, one value a past slot, oldest first."""

    load_mw: Floats | None  # of the region's total
    available_mw: Mapping[str, Floats]  # by renewable unit


@dataclass(frozen=True)
class Guarantee:
    method: Literal["mixture", "wasserstein"] = "mixture"
    confidence: float = 0.95
    joint: bool = False  # all limits hold together with that confidence, rather than each by itself
    radius_mw: float | None = None  # of the Wasserstein ball
    held_out: float = 0.2  # the latest share of the errors, which only checks the fit


@dataclass(frozen=True)
class Tightened:
    data: RegionData
    reserve_mw: tuple[float, float]  # added, up and down
    checked: int  # how many errors were held out
    violation_rate: float  # on those: of the worst single limit or, if joint, of any


def _reserve_mw(model: RegionModel) -> Floats:
    """What each unit can hold either way."""
    return np.minimum(*reserves.most_mw(model))[model.columns[OUTPUT]]


def responses(model: RegionModel, errors: ForecastErrors) -> tuple[Floats, Floats]:
    """Samples × sources, and what a MW of each adds to the shortfall and then to each branch's flow.

    Where outages change the topology, the branches come once for each period.
    """
    data, units = model.data, model.data.grid.units
    buses = len(data.grid.buses.id)
    columns, injections = [], []
    if errors.load_mw is not None:
        load_mw = (data.load_mw - data.grid.buses.shunt_mw).mean(axis=0)
        if abs(load_mw.sum()) > 1e-9:
            columns.append(errors.load_mw)
            injections.append(-load_mw / load_mw.sum())
    for name, error_mw in errors.available_mw.items():
        if name in units.name:  # else it is out of service
            columns.append(error_mw)
            injections.append(np.eye(1, buses, units.bus[units.name.index(name)])[0])
    injection = np.reshape(injections, (-1, buses))
    shortfall = -injection.sum(axis=1)
    able_mw = np.bincount(units.bus, _reserve_mw(model), buses).astype(float)
    flows_mw = [_flows_mw(period.network, injection, able_mw).T for period in model.periods]
    return np.transpose(columns), np.vstack([shortfall, *flows_mw])


def _flows_mw(network: Network, error_mw: Floats, able_mw: Floats) -> Floats:
    injection = error_mw.copy()
    for island in range(network.island_count):
        inside = network.island == island
        if (total_mw := able_mw[inside].sum()) > 0:  # else the error leaves by the island's first terminal
            injection[:, inside] -= np.outer(injection[:, inside].sum(axis=1), able_mw[inside] / total_mw)
    return network.flows_mw(network.angles_rad(injection))


def tighten(
    data: RegionData, interconnection: Interconnection, errors: ForecastErrors, guarantee: Guarantee
) -> Tightened:
    """Raises InputError where the margins leave a branch, or the reserves leave the units, no room at all."""
    model, branches = RegionModel(data, interconnection), data.grid.branches
    samples, response = responses(model, errors)
    if not samples.size:
        return Tightened(data, (0.0, 0.0), 0, 0.0)
    limited = np.isfinite(branches.min_mw) | np.isfinite(branches.max_mw) | np.isfinite(branches.emergency_mw)
    limited |= any(outage.kind == "branch" for outage in data.outages) or "branch_rating_mw" in data.series
    watched = np.r_[True, np.tile(limited, len(model.periods))] & (np.abs(response).max(axis=1) > 1e-9)
    rows, checked = np.vstack([response[watched], -response[watched]]), int(guarantee.held_out * len(samples))
    fitted, risk = samples[: len(samples) - checked], 1 - guarantee.confidence
    if guarantee.method == "mixture":
        bounds_mw = mixture_bounds(fitted, rows, risk, guarantee.joint)
    else:
        bounds_mw = wasserstein_bounds(fitted, rows, risk, guarantee.joint, guarantee.radius_mw)
    bounds_mw = np.ceil(np.maximum(bounds_mw, 0.0) * 1e3) / 1e3  # a biased forecast never loosens a limit
    broken = samples[len(fitted) :] @ rows.T > bounds_mw + 1e-9
    rate = (broken.any(axis=1).sum() if guarantee.joint else broken.sum(axis=0).max()) / max(checked, 1)

    margins_mw = np.zeros((2, len(response)))
    margins_mw[:, watched] = bounds_mw.reshape(2, -1)
    up_mw, down_mw = margins_mw[:, 0].tolist()
    above_mw, below_mw = margins_mw[:, 1:].reshape(2, len(model.periods), len(limited)).max(axis=1)
    width_mw = branches.max_mw - branches.min_mw
    faults = [
        f"branch {branches.id[i]} needs {above_mw[i] + below_mw[i]:.1f} MW of margins, more than it carries"
        for i in np.flatnonzero(above_mw + below_mw > width_mw)
    ]
    if (need_mw := max(up_mw, down_mw)) > (most_mw := _reserve_mw(model).sum()):
        faults.append(
            f"the errors need {need_mw:.1f} MW of reserve, but the units can hold only {most_mw:.1f} MW"
        )
    if faults:
        raise InputError(f"region {data.id}: {fault}; lower the confidence" for fault in faults)
    tightened = replace(
        data,
        reserve_up_mw=data.reserve_up_mw + up_mw,
        reserve_down_mw=data.reserve_down_mw + down_mw,
        margin_below_mw=below_mw,
        margin_above_mw=above_mw,
    )
    return Tightened(tightened, (up_mw, down_mw), checked, float(rate))
