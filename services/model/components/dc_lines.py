"""DC lines within the region: controllable, and perhaps with a loss, a ramp, or a cost either way."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from tieline.services.model.by_slot import by_slot, figures, outages
from tieline.services.model.controls import Controls, Costs
from tieline.services.model.frame import Frame
from tieline.services.model.limits import Limits, LinearLimits
from tieline.services.model.links import Ramp
from tieline.services.model.network import incidence
from tieline.services.model.period import Period
from tieline.services.model.quantities import (
    CAPACITY,
    LOWER_LIMIT,
    POWER,
    PRICE,
    RAMP,
    UPPER_LIMIT,
    Quantity,
    Values,
)
from tieline.services.model.topology import Topology
from tieline.shared.messages.interconnection import MAX_LOSS_FACTOR

DC_FLOW, BACKWARD, IDLE_LOSS = (
    "flow on the DC line",
    "backward flow on the DC line",
    "idle loss of the DC line",
)
_LOSS = Values("plain", lambda share: (share >= 0) & (share <= MAX_LOSS_FACTOR), "a share such as 0.02")
QUANTITIES = (
    Quantity("dc_min_mw", LOWER_LIMIT),
    Quantity("dc_max_mw", UPPER_LIMIT),
    Quantity("dc_cost_per_mwh", PRICE),
    Quantity("dc_reverse_cost_per_mwh", PRICE, like="dc_cost_per_mwh"),
    Quantity("dc_ramp_mw_per_minute", RAMP, adds_column=True, otherwise=np.inf),
    Quantity("dc_ramp_down_mw_per_minute", RAMP, adds_column=True, like="dc_ramp_mw_per_minute"),
    Quantity("dc_loss_factor", _LOSS, "all", adds_column=True),  # of what is sent, either way
    Quantity("dc_idle_loss_mw", CAPACITY, adds_column=True, otherwise=0.0),  # at the to-bus
    Quantity("dc_initial_mw", POWER, "start", adds_column=True),
    Quantity("dc_following_mw", POWER, "end", adds_column=True),
)


def controls(topology: Topology) -> Iterator[Controls]:
    """min ≤ f ≤ max, at a cost of max(forward · f, −reverse · f)

    With a loss factor λ and b = max(−f, 0), the to-bus loses λ (f + b), and the from-bus λ b.
    """
    data, lines, buses = topology.data, topology.data.grid.dc_lines, len(topology.bus_position)
    left_mw = outages(data, "dc", lines.id)[1]
    forward = by_slot(
        data, "dc_cost_per_mwh", lines.id, 0.0 if lines.cost_per_mwh is None else lines.cost_per_mwh
    )
    usual = forward if lines.reverse_cost_per_mwh is None else lines.reverse_cost_per_mwh
    start, end = incidence(lines.from_bus, buses), incidence(lines.to_bus, buses)
    loss = figures(data, "dc_loss_factor", lines.id, 0.0)
    arriving = (1 - loss) * (1.0 if lines.efficiency is None else lines.efficiency)
    low_mw = np.clip(by_slot(data, "dc_min_mw", lines.id, lines.min_mw), -left_mw, left_mw)
    further = sp.dok_array((buses, len(lines.id)))
    for line, outputs in enumerate(lines.further_outputs or ()):
        for bus, share in outputs.items():
            further[topology.bus_position[bus], line] = share
    yield Controls(
        DC_FLOW,
        lines.id,
        incidence(lines.to_bus, buses, arriving) - start + further.tocsr(),
        low_mw,
        np.clip(by_slot(data, "dc_max_mw", lines.id, lines.max_mw), -left_mw, left_mw),
        Costs.straight(forward, -by_slot(data, "dc_reverse_cost_per_mwh", lines.id, usual)),
    )
    which = np.flatnonzero((loss > 0) & (low_mw < 0).any(axis=0))
    most_mw, lost = np.maximum(-low_mw[:, which], 0.0), -(start + end) @ sp.diags_array(loss, format="csr")
    yield Controls(BACKWARD, [lines.id[i] for i in which], lost[:, which], np.zeros(most_mw.shape), most_mw)
    idle_mw = by_slot(data, "dc_idle_loss_mw", lines.id, 0.0) * (left_mw > 0)
    which = np.flatnonzero(idle_mw.any(axis=0))
    yield Controls(
        IDLE_LOSS, [lines.id[i] for i in which], -end[:, which], idle_mw[:, which], idle_mw[:, which]
    )


def limits(frame: Frame, period: Period) -> Iterator[Limits]:
    """f + b ≥ 0. A larger b only wastes power, so it is chosen only to burn a surplus."""
    if ids := frame.declared[BACKWARD].of:
        flows = frame.indices(DC_FLOW)[[frame.declared[DC_FLOW].of.index(id) for id in ids]]
        rows = (incidence(flows, frame.size) + incidence(frame.indices(BACKWARD), frame.size)).T.toarray()
        bounds = np.zeros((frame.slots, len(ids))), np.full((frame.slots, len(ids)), np.inf)
        yield LinearLimits(
            "the DC losses", period, lambda row: f"the loss of DC line {ids[row]}", bounds, rows
        )


def links(frame: Frame) -> Iterator[Ramp]:
    """−fall ≤ f(t) − f(t−1) ≤ rise. An outage takes a line down at once."""
    data, ids = frame.data, frame.data.grid.dc_lines.id
    up = by_slot(data, "dc_ramp_mw_per_minute", ids, np.inf)
    down = by_slot(data, "dc_ramp_down_mw_per_minute", ids, up)
    rise_mw, fall_mw = (np.vstack([rate, rate[-1]]) * 60 * frame.slot_hours for rate in (up, down))
    for outage in data.outages:
        if outage.kind == "dc":
            step = outage.first_slot, ids.index(outage.id)
            rise_mw[step] = fall_mw[step] = np.inf
    edges_mw = (figures(data, quantity, ids, np.nan) for quantity in ("dc_initial_mw", "dc_following_mw"))
    names = [f"the ramp of DC line {id}" for id in ids]
    ramps = Ramp.between(names, frame.indices(DC_FLOW), (rise_mw, fall_mw), *edges_mw)
    yield ramps.only(np.isfinite(np.minimum(rise_mw, fall_mw).min(axis=0)))
