"""A region's data for some of its slots, joined to what comes before and after."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from tieline.services.model.components import QUANTITIES
from tieline.services.model.data import RegionData
from tieline.services.model.grid import Store
from tieline.shared.errors import InputError


@dataclass(frozen=True)
class Edges:
    """Where a horizon starts from, and what it must lead into. Each is by unit, store or DC line."""

    initial_mw: Mapping[str, float] = field(default_factory=dict)
    initial_mwh: Mapping[str, float] = field(default_factory=dict)
    following_mw: Mapping[str, float] = field(default_factory=dict)
    final_mwh: Mapping[str, float] = field(default_factory=dict)
    initial_dc_mw: Mapping[str, float] = field(default_factory=dict)
    following_dc_mw: Mapping[str, float] = field(default_factory=dict)

    def without_end(self) -> "Edges":
        return replace(self, following_mw={}, final_mwh={}, following_dc_mw={})


def joined_store(store: Store, levels_mwh: Mapping[str, Any]) -> Store:
    """With its `initial_mwh` and `final_mwh`. A cyclic one gets back to a known first level."""
    if store.cyclic and "initial_mwh" in levels_mwh:
        store = replace(store, cyclic=False, final_mwh=levels_mwh["initial_mwh"])
    return replace(store, **levels_mwh)


def cut(data: RegionData, slots: range, edges: Edges | None = None) -> RegionData:
    """`data` for those slots alone. Its `edges` join them to the others.

    At an edge that has moved, a unit with no figure is free. So is a store at the end, but at the start
    it needs one. An energy budget shrinks in proportion.
    """
    total, edges = len(data.load_mw), edges or Edges()
    if not 0 <= slots.start < slots.stop <= total or slots.step != 1:
        raise InputError(f"slots {slots.start + 1} to {slots.stop} do not lie within the horizon's {total}")
    same_start, same_end, rows = slots.start == 0, slots.stop == total, slice(slots.start, slots.stop)
    known = {"unit": set(data.grid.units.name), "store": {store.name for store in data.stores}}
    faults = [
        f"{key}: region {data.id} has no {kind} {name!r} in service"
        for key, given in vars(edges).items()
        if "_dc_" not in key
        for kind in ["store" if key.endswith("mwh") else "unit"]
        for name in given
        if name not in known[kind]
    ]
    faults += [
        f"store {store.name}: its energy at the start of slot {slots.start + 1} is not known"
        for store in data.stores
        if not same_start and store.name not in edges.initial_mwh
    ]
    if faults:
        raise InputError(faults)

    def joined(store: Store) -> Store:
        given = {key: getattr(edges, key) for key in ("initial_mwh", "final_mwh")}
        levels = {key: own[store.name] for key, own in given.items() if store.name in own}
        return joined_store(store if same_end else replace(store, final_mwh=0.0), levels)

    share = {"start": float(same_start), "end": float(same_end), "horizon": len(slots) / total}
    figures = {
        quantity: {name: factor * figure for name, figure in own.items()}
        for quantity, own in data.figures.items()
        if (factor := share.get(QUANTITIES[quantity].holds_for, 1.0))
    }
    for quantity, flow_mw in (
        ("dc_initial_mw", edges.initial_dc_mw),
        ("dc_following_mw", edges.following_dc_mw),
    ):
        if flow_mw:
            figures[quantity] = {**figures.get(quantity, {}), **flow_mw}

    following_mw = {**(data.following_mw if same_end else {}), **edges.following_mw}
    spans = [(o, max(o.first_slot, slots.start), min(o.end_slot, slots.stop)) for o in data.outages]
    spans = [span for span in spans if span[1] < span[2]]
    # A unit that trips just after the last slot need not ramp down for that.
    spans += [
        (outage, slots.stop, slots.stop + 1)
        for outage in data.outages
        if (outage.kind, outage.first_slot) == ("unit", slots.stop) and outage.id in following_mw
    ]
    return replace(
        data,
        load_mw=data.load_mw[rows],
        loss_flow_mw=None if data.loss_flow_mw is None else data.loss_flow_mw[rows],
        available_mw={unit: mw[rows] for unit, mw in data.available_mw.items()},
        reserve_up_mw=data.reserve_up_mw[rows],
        reserve_down_mw=data.reserve_down_mw[rows],
        stores=tuple(map(joined, data.stores)),
        outages=tuple(
            replace(outage, first_slot=first - slots.start, end_slot=end - slots.start)
            for outage, first, end in spans
        ),
        series={q: {name: values[rows] for name, values in by.items()} for q, by in data.series.items()},
        figures=figures,
        initial_mw={**(data.initial_mw if same_start else {}), **edges.initial_mw},
        initial_flow_mw=data.initial_flow_mw if same_start else {},
        following_mw=following_mw,
    )
