"""What was read for a region, in a few lines in which a misread file shows."""

import numpy as np

from tieline.services.model.data import RegionData
from tieline.services.model.included_losses import has_losses
from tieline.services.model.switching import is_undecided
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.wording import slot_ranges

MAX_LISTED = 10


def region_summary(data: RegionData, interconnection: Interconnection) -> list[str]:
    grid, ties = data.grid, interconnection.ties_of(data.id)
    total_mw = data.load_mw.sum(axis=1)
    heading = [
        counted(len(grid.buses.id), "bus", "buses"),
        counted(len(grid.branches.id), "branch", "branches"),
        f"{counted(len(grid.units.name), 'unit')} ({len(data.available_mw):,} renewable)",
        counted(len(ties), "tie"),
        counted(len(data.security.branches) + len(data.security.units), "contingency", "contingencies"),
        f"peak load {total_mw.max():,.1f} MW",
    ]
    details = {
        "load": f"{_range(total_mw)} MW, {total_mw.sum() * interconnection.horizon.slot_hours:,.1f} MWh",
        "capacity": _capacity(data),
        "stores": _stores(data),
        "branches": _branches(data),
        "DC lines": f"{len(grid.dc_lines.id):,}" if grid.dc_lines.id else "",
        "ties": _ties(data.id, interconnection),
        "network": _network(data, interconnection),
        "losses": _losses(data, interconnection),
        "commitment": _commitment(data),
        "outages": _outages(data, interconnection),
        "series": ", ".join(f"{q} ({len(by):,})" for q, by in data.series.items() if q != "unit_on"),
        "interfaces": _listed([interface.name for interface in data.interfaces]),
        "demands": f"{len(data.demands):,}, up to {sum(d.max_mw for d in data.demands):,.1f} MW"
        if data.demands
        else "",
        "shedding": f"allowed at {price:,g} a MWh" if (price := data.shedding_price_per_mwh) else "",
    }
    return [f"region {data.id}: {', '.join(heading)}", *(f"  {k:<11}{v}" for k, v in details.items() if v)]


def counted(number: int, one: str, many: str = "") -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def _range(values: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{value:z,.1f}" for value in (values.min(), values.max())))


def _listed(items: list[str]) -> str:
    return "; ".join(items[:MAX_LISTED]) + (
        f"; and {len(items) - MAX_LISTED} more" if len(items) > MAX_LISTED else ""
    )


def _network(data: RegionData, interconnection: Interconnection) -> str:
    if not data.ac:
        return ""
    holding = counted(int((data.ac.min_mvar < data.ac.max_mvar).sum()), "unit holds", "units hold")
    scope = "as agreed" if interconnection.ac else "inside this region only"
    return (
        f"linear-ac, {scope}; {holding} a voltage; the case has {data.ac.load_mvar.sum():,.1f} Mvar of load"
    )


def _capacity(data: RegionData) -> str:
    units = data.grid.units
    max_mw, min_mw = (np.where(np.isfinite(mw), mw, 0.0) for mw in (units.max_mw, units.min_mw))
    text = f"{max_mw.clip(0).sum():,.1f} MW"
    if data.available_mw:
        text += (
            f", of which {max_mw[[name in data.available_mw for name in units.name]].sum():,.1f} MW renewable"
        )
    if min_mw.max(initial=0) > 0:
        text += f"; minimum outputs {min_mw.clip(0).sum():,.1f} MW"
    if min_mw.min(initial=0) < 0:
        text += f"; units can take in {-min_mw.clip(max=0).sum():,.1f} MW"
    if unlimited := int((np.isinf(units.max_mw) | np.isinf(units.min_mw)).sum()):
        text += f"; {counted(unlimited, 'unit')} with no limit"
    return text


def _stores(data: RegionData) -> str:
    if not data.stores:
        return "none"
    out_mw, in_mw, energy_mwh, initial_mwh = (
        sum(getattr(store, key) for store in data.stores)
        for key in ("discharge_mw", "charge_mw", "energy_mwh", "initial_mwh")
    )
    return (
        f"{len(data.stores):,}: {out_mw:,.1f} MW out, {in_mw:,.1f} MW in, "
        f"{energy_mwh:,.1f} MWh, holding {initial_mwh:,.1f} MWh at the start"
    )


def _branches(data: RegionData) -> str:
    lines, rated = data.grid.branches, data.series.get("branch_rating_mw", {})
    limits = zip(lines.id, lines.min_mw, lines.max_mw, strict=True)
    free = sum(np.isinf(low) and np.isinf(high) and id not in rated for id, low, high in limits)
    return f"{free:,} of {len(lines.id):,} with no limit"


def _ties(region: str, interconnection: Interconnection) -> str:
    ties = interconnection.ties_of(region)
    if not ties:
        return "none"
    rating_mw = np.array([max(map(abs, tie.limits_mw)) for tie in ties])
    dc, free = sum(tie.kind == "dc" for tie in ties), int(np.isinf(rating_mw).sum())
    neighbours = ", ".join(dict.fromkeys(tie.neighbour_of(region) for tie in ties))
    return (
        f"{len(ties) - dc:,} AC and {dc:,} DC, to {neighbours}"
        f"; rated {rating_mw[np.isfinite(rating_mw)].sum():,.1f} MW in all"
        + (f", {free:,} with no limit" if free else "")
    )


def _losses(data: RegionData, interconnection: Interconnection) -> str:
    if not data.losses:
        return "not counted, since losses = false"
    lines, ties = data.grid.branches, [tie for tie in interconnection.ties_of(data.id) if tie.kind == "ac"]
    unknown = [f"tie {tie.id}" for tie in ties if tie.resistance_pu is None]
    if lines.id and lines.resistance_pu is None:
        unknown.insert(0, "its branches")
    parts = []
    if has_losses(data, interconnection):
        parts.append("their change counts" if data.load_includes_losses else "all count, on top of the load")
    if unknown:
        parts.append(f"unknown, with no resistance given: {_listed(unknown).replace(';', ',')}")
    return "; ".join(parts)


def _commitment(data: RegionData) -> str:
    parts = []
    if columns := data.series.get("unit_on"):
        on = np.sum(np.equal(list(columns.values()), 1), axis=0)
        span = " to ".join(dict.fromkeys(f"{count:,.0f}" for count in (on.min(), on.max())))
        parts.append(f"{span} of {counted(len(columns), 'unit')} on")
    if undecided := int(is_undecided(data).sum()):
        parts.append(f"{counted(undecided, 'unit')} left to the round")
    if data.initial_mw:
        parts.append(counted(len(data.initial_mw), "initial output"))
    return "; ".join(parts)


def _outages(data: RegionData, interconnection: Interconnection) -> str:
    items = [
        f"{'DC line' if outage.kind == 'dc' else outage.kind} {outage.id} "
        + ("out" if outage.limit_mw is None else f"at most {outage.limit_mw:,g} MW")
        + f" in {slot_ranges(range(outage.first_slot, outage.end_slot))}"
        for outage in data.outages
    ]
    for tie in interconnection.ties_of(data.id):
        in_service = interconnection.in_service(tie)
        rerated = (np.transpose(interconnection.flow_limits_mw(tie)) != tie.limits_mw).any(axis=1)
        for what, slots in (("out", ~in_service), ("with other limits", rerated & in_service)):
            if slots.any():
                items.append(f"tie {tie.id} {what} in {slot_ranges(np.flatnonzero(slots).tolist())}")
    return _listed(items)
