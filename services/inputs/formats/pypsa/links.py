"""PyPSA's links, as DC lines. Whichever way one flows, its limits and its cost count the power at bus0."""

import re
from dataclasses import replace

import numpy as np

from tieline.services.inputs.case import DcLine
from tieline.services.inputs.formats.equivalents import add_lossy_line, bus_beside
from tieline.services.inputs.formats.pypsa.components import Component, Target, text, varies
from tieline.services.inputs.formats.pypsa.generators import ramp_rates
from tieline.shared.arrays import Floats

MIN_LINE_EFFICIENCY = 0.9  # below this a link is a conversion, not a line with losses


def ports(link: Component) -> list[str]:
    """Those that are connected, bus0 first."""
    keys = (key for key, bus in link.static.items() if re.fullmatch(r"bus\d+", key) and text(bus))
    return sorted({"bus0", "bus1", *keys}, key=lambda key: int(key[3:]))


def efficiency_key(port: str) -> str:
    return "efficiency" if port == "bus1" else f"efficiency{port[3:]}"


def gain(link: Component, port: str) -> Floats:
    """What the bus at a port gets of each MW of the link, by snapshot."""
    return np.full(link.slots, -1.0) if port == "bus0" else link[efficiency_key(port)]


def without_unwanted(target: Target, link: Component) -> Component:
    """Inactive if it is a conversion, and `leave_out` has those."""
    if not link.active or "conversion_links" not in target.leave_out:
        return link
    efficiency, has_more = float(link["efficiency"].mean()), len(ports(link)) > 2
    if not has_more and MIN_LINE_EFFICIENCY <= efficiency <= 1:
        return link
    _refuse(target, link, "several outputs" if has_more else f"an efficiency of {efficiency:g}")
    return link.changed(active=False)


def _refuse(target: Target, link: Component, cause: str) -> None:
    target.refuse("conversion_links", f"{link}, which has {cause}", "it then carries nothing")


def read_link(target: Target, link: Component) -> None:
    case, name = target.case, link.name
    line = DcLine(name, text(link.static["bus0"]), text(link.static["bus1"]), in_service=False)
    efficiency = target.constant(link, "efficiency") if link.active else 1.0
    if efficiency <= 0:
        _refuse(target, link, f"an efficiency of {efficiency:g}")
    if efficiency <= 0 or not link.active:
        case.dc_lines.append(line)
        return
    (low_mw, high_mw), cost = target.limits(link), link["marginal_cost"]
    line.in_service = True
    line.min_mw = target.by_slot("dc_min_mw", name, low_mw, low_mw.min())
    line.max_mw = target.by_slot("dc_max_mw", name, high_mw, high_mw.max())
    line.cost_per_mwh = target.by_slot("dc_cost_per_mwh", name, cost, cost.mean())
    if cost.any() and (line.min_mw < 0 or cost.min() < 0):
        line.reverse_cost_per_mwh = target.by_slot("dc_reverse_cost_per_mwh", name, -cost, -cost.mean())
    if line.min_mw < 0 and (cost.any() or efficiency != 1):
        case.notes.append(
            f"as in PyPSA, backwards {link} earns its marginal_cost, and gains what it loses forwards"
        )
    _read_ramps(target, link, line)
    for port in ports(link)[2:]:
        bus = target.bus(link, port).id
        line.further_outputs[bus] = line.further_outputs.get(bus, 0.0) + target.constant(
            link, efficiency_key(port)
        )
    if line.further_outputs:
        case.dc_lines.append(replace(line, efficiency=efficiency))
    else:
        add_lossy_line(case, line, target.bus(link, "bus1"), efficiency)


def _read_ramps(target: Target, link: Component, line: DcLine) -> None:
    """A tie has one ramp. Any other gets a line of its own before the link, in the region of bus0."""
    case, id = target.case, line.id
    up, down = (ramp_rates(target, link, f"ramp_limit_{way}") for way in ("up", "down"))
    if np.isinf([up, down]).all():
        return
    if varies(np.r_[up, down]) or not up[0]:
        start = bus_beside(case, f"{id} (start)", target.bus(link, "bus0"))
        case.dc_lines.append(DcLine(id := f"{id} (ramp)", line.from_bus, start.id))
        line.from_bus = start.id
    for quantity, rates in (("dc_ramp_mw_per_minute", up), ("dc_ramp_down_mw_per_minute", down)):
        case.set_figure(quantity, id, target.by_slot(quantity, id, rates, rates.min()))
    if not np.isnan(link.static["p_init"]):
        case.set_figure("dc_initial_mw", id, link.static["p_init"])
