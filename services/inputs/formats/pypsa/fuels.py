"""Plants that PyPSA has as links from a bus of fuel, or into one of emissions.

Where such a bus has a source or a sink that its links cannot exhaust, it has one price, whatever they do.
Each link then pays that price itself and leaves the bus, so that no two regions share anything but ties.
A link that is left with one bus is a generator.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tieline.services.inputs.case import Unit
from tieline.services.inputs.formats.equivalents import bus_beside
from tieline.services.inputs.formats.pypsa.components import Component, Target, text, varies
from tieline.services.inputs.formats.pypsa.links import efficiency_key, gain, ports
from tieline.services.model.grid import Cost
from tieline.shared.arrays import Floats
from tieline.shared.tables.findings import listing

# What ties a source's or a store's slots together, or bends its cost.
_NOT_PLAIN = "committable marginal_cost_quadratic marginal_cost_storage standing_loss inflow maintainable"
_SET = "p_set e_set state_of_charge_set p_dispatch_set p_store_set ramp_limit_up ramp_limit_down"


@dataclass
class Equipment:
    generators: list[Component]
    stores: list[Component]
    links: list[Component]
    loads: list[Component]


def price_fuels(target: Target, network: Equipment, generator_defaults: dict[str, Any]) -> None:
    """Changes `network`. A pipe from a priced bus is a source for the next, so it takes several passes."""
    priced: dict[str, Floats] = {}
    plants: list[str] = []
    open_ports = {link.name: ports(link) for link in network.links if link.active}

    def at(bus: str, items: list[Component]) -> list[Component]:
        return [item for item in items if item.active and text(item.static["bus"]) == bus]

    def price(bus: str) -> bool:
        ends = [(k, p) for k in network.links for p in open_ports.get(k.name, ()) if text(k.static[p]) == bus]
        is_last = any(all(text(k.static[p]) == bus for p in open_ports[k.name]) for k, _ in ends)
        if not ends or is_last or any(link.curves or link.static.get("delay") for link, _ in ends):
            return False
        generators, stores, loads = (
            at(bus, items) for items in (network.generators, network.stores, network.loads)
        )
        if (found := _price(target, _drawn_mw(target, ends, loads), generators, stores)) is None:
            return False
        priced[bus] = found
        for link, port in ends:
            open_ports[link.name].remove(port)
        if not loads:
            network.generators = [each for each in network.generators if text(each.static["bus"]) != bus]
            network.stores = [each for each in network.stores if text(each.static["bus"]) != bus]
            target.buses[bus].in_service = False
        for link in [link for link in network.links if len(open_ports.get(link.name, ())) == 1]:
            (port,) = open_ports.pop(link.name)
            plant = _paying(link, priced).changed(bus=link.static[port])
            sign = -1.0 if port == "bus0" else target.constant(link, efficiency_key(port))
            network.generators.append(
                replace(plant, static=generator_defaults | plant.static | {"sign": sign})
            )
            network.links = [other for other in network.links if other is not link]
            plants.append(link.name)
        return True

    while sum(price(bus) for bus in sorted(target.other_carriers - priced.keys())):
        pass
    network.links = [
        _rewired(target, _paying(link, priced), open_ports[link.name]) if link.active else link
        for link in network.links
    ]
    if priced:
        units = f"; these links are units, in MW of their output: {listing(plants)}" if plants else ""
        target.case.notes.append(
            f"the links cannot exhaust the buses {listing(priced)}, so each pays their price itself{units}"
        )


def _drawn_mw(target: Target, ends: list[tuple[Component, str]], loads: list[Component]) -> Floats:
    """The least and the most that a bus's links and loads take from it: 2 × snapshots."""
    range_mw = np.zeros((2, len(target.snapshots.times)))
    for link, port in ends:
        share = -gain(link, port)
        edges_mw = np.multiply(target.limits(link), share, out=np.zeros(range_mw.shape), where=share != 0)
        range_mw += [np.minimum(edges_mw.min(axis=0), 0.0), np.maximum(edges_mw.max(axis=0), 0.0)]
    return range_mw + sum(-load.static["sign"] * load["p_set"] for load in loads)


def _price(
    target: Target, drawn_mw: Floats, generators: list[Component], stores: list[Component]
) -> Floats | None:
    """Per MWh taken from the bus. None unless one source sets it whatever is drawn."""
    if not all(map(_is_plain, [*generators, *stores])):
        return None
    drawn_mwh = drawn_mw.sum(axis=1) * target.snapshots.slot_minutes / 60
    if not generators:
        is_one_way = (drawn_mw >= 0).all() or (drawn_mw <= 0).all()
        is_ample = len(stores) == 1 and is_one_way and _covers(stores[0], drawn_mwh)
        return stores[0]["marginal_cost"] if is_ample else None
    source, *dearer = sorted(generators, key=lambda generator: generator["marginal_cost"].sum())
    price = source["marginal_cost"]
    low_mw, high_mw = (source.scaled(share, _size(source, "p")) for share in ("p_min_pu", "p_max_pu"))
    is_ample = (low_mw <= drawn_mw[0]).all() and (drawn_mw[1] <= high_mw).all()
    is_ample &= source.static["e_sum_min"] <= drawn_mwh[0] and drawn_mwh[1] <= source.static["e_sum_max"]
    idle = [
        (other["marginal_cost"] >= price).all()
        and not other["p_min_pu"].any()
        and other.static["e_sum_min"] <= 0
        for other in dearer
    ]
    idle += [not varies(price) and price[0] >= 0 and _adds_nothing(store) for store in stores]
    return price if is_ample and all(idle) else None


def _is_plain(item: Component) -> bool:
    return (
        item.static["sign"] == 1
        and not item.curves
        and not any(item[key].any() for key in _NOT_PLAIN.split() if key in item.static)
        and all(np.isnan(item[key]).all() for key in _SET.split() if key in item.static)
    )


def _size(item: Component, prefix: str) -> float:
    """A source that may grow for nothing is how modellers write one with no limit."""
    if not item.static[f"{prefix}_nom_extendable"]:
        return item.static[f"{prefix}_nom"]
    return math.nan if item.static["capital_cost"] else item.static[f"{prefix}_nom_max"]


def _covers(store: Component, drawn_mwh: Floats) -> bool:
    if store.kind != "Store" or store.static["e_cyclic"]:
        return False
    low, high = (store.scaled(share, _size(store, "e")) for share in ("e_min_pu", "e_max_pu"))
    most_mwh, least_mwh = store.static["e_initial"] - drawn_mwh
    return bool(low.max() <= least_mwh and most_mwh <= high.min())


def _adds_nothing(store: Component) -> bool:
    """Beside a source at one price."""
    if store.kind != "Store" or store["marginal_cost"].any():
        return False
    return bool(store.static["e_cyclic"] or not (store.static["e_initial"] or store["e_min_pu"].any()))


def _paying(link: Component, priced: dict[str, Floats]) -> Component:
    paid = [
        gain(link, port) * priced[bus] for port in ports(link) if (bus := text(link.static[port])) in priced
    ]
    return link.changed(marginal_cost=link["marginal_cost"] - sum(paid)) if paid else link


def _rewired(target: Target, link: Component, kept: list[str]) -> Component:
    """With only the ports that are `kept`. A plant with several outputs gets a bus of fuel to itself."""
    if kept == ports(link):
        return link
    outputs = sorted((port for port in kept if port != "bus0"), key=lambda port: gain(link, port).min() <= 0)
    wiring: dict[str, Any] = dict.fromkeys(ports(link)[1:], "")
    for number, port in enumerate(outputs, 1):
        wiring |= {f"bus{number}": link.static[port], efficiency_key(f"bus{number}"): gain(link, port)}
    if "bus0" not in kept:
        own = bus_beside(target.case, f"{link.name} (fuel)", target.bus(link, outputs[0]))
        target.buses[own.id], wiring["bus0"] = own, own.id
        low_mw, high_mw = target.limits(link)
        limits_mw = min(float(low_mw.min()), 0.0), max(float(high_mw.max()), 0.0)
        target.case.units.append(Unit(own.id, own.id, *limits_mw, Cost(), renewable=True))  # no reserve
    return link.changed(**wiring)
