"""A region's data for a stretch of its horizon, joined to what comes before and after."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np

from tieline.services.model.data import RegionData
from tieline.services.model.grid import Store
from tieline.shared.arrays import Floats
from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import Horizon

BySlot = Mapping[str, Sequence[float] | Floats]


@dataclass(frozen=True)
class Edges:
    """Where a horizon starts from, and what it must lead into. Each is by unit or by store."""

    initial_mw: Mapping[str, float] = field(default_factory=dict)
    initial_mwh: Mapping[str, float] = field(default_factory=dict)
    following_mw: Mapping[str, float] = field(default_factory=dict)
    final_mwh: Mapping[str, float] = field(default_factory=dict)

    def __or__(self, other: "Edges") -> "Edges":
        """Where both have a figure, that of `other`."""
        return Edges(**{key: {**own, **getattr(other, key)} for key, own in vars(self).items()})


def covering_slots(whole: Horizon, part: Horizon) -> list[int] | None:
    """For each slot of `part`, the slot of `whole` in which it lies. None if one lies in no single slot."""
    slots, starts = whole.slots_at(part).tolist(), whole.times()
    spare = timedelta(minutes=whole.slot_minutes) - timedelta(minutes=part.slot_minutes)
    pairs = zip(slots, part.times(), strict=True)
    return slots if all(slot >= 0 and time - starts[slot] <= spare for slot, time in pairs) else None


def edges_in_force(data: RegionData, slots: range, output_mw: BySlot, energy_mwh: BySlot) -> Edges:
    """Those of `slots`, in a dispatch of all of `data`. `energy_mwh` is at the end of each slot."""
    stores = [store for store in data.stores if store.name in energy_mwh]

    def outputs(slot: int) -> dict[str, float]:
        return {name: float(output_mw[name][slot]) for name in data.grid.units.name if name in output_mw}

    def levels(slot: int) -> dict[str, float]:
        # A solver's noise may lie just outside.
        return {s.name: float(np.clip(energy_mwh[s.name][slot], 0, s.energy_mwh)) for s in stores}

    edges = Edges()
    if slots.start > 0:
        edges = Edges(outputs(slots.start - 1), levels(slots.start - 1))
    if slots.stop < len(data.load_mw):
        edges |= Edges(following_mw=outputs(slots.stop), final_mwh=levels(slots.stop - 1))
    return edges


def cut(data: RegionData, slots: range, edges: Edges | None = None) -> RegionData:
    """`data` for those slots alone. Pass `edges_in_force(…) | measured` to join them to the others.

    At an edge that has moved, a unit with no figure is free. So is a store at the end, but at the start
    it needs one.
    """
    total, edges = len(data.load_mw), edges or Edges()
    if not 0 <= slots.start < slots.stop <= total or slots.step != 1:
        raise InputError(f"slots {slots.start + 1} to {slots.stop} do not lie within the horizon's {total}")
    same_start, same_end, rows = slots.start == 0, slots.stop == total, slice(slots.start, slots.stop)
    known = {"unit": set(data.grid.units.name), "store": {store.name for store in data.stores}}
    faults = [
        f"{key}: region {data.id} has no {kind} {name!r} in service"
        for key, given in vars(edges).items()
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
        return replace(
            store,
            initial_mwh=edges.initial_mwh.get(store.name, store.initial_mwh),
            final_mwh=edges.final_mwh.get(store.name, store.final_mwh * same_end),
        )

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
        available_mw={unit: mw[rows] for unit, mw in data.available_mw.items()},
        reserve_up_mw=data.reserve_up_mw[rows],
        reserve_down_mw=data.reserve_down_mw[rows],
        stores=tuple(map(joined, data.stores)),
        outages=tuple(
            replace(outage, first_slot=first - slots.start, end_slot=end - slots.start)
            for outage, first, end in spans
        ),
        series={q: {name: values[rows] for name, values in by.items()} for q, by in data.series.items()},
        initial_mw={**(data.initial_mw if same_start else {}), **edges.initial_mw},
        following_mw=following_mw,
    )
