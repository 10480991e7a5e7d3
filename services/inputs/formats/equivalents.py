"""Equipment that several formats have, put in the model's terms, where need be with made-up buses."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from tieline.services.inputs.ac import BusAc
from tieline.services.inputs.case import Bus, Case, DcLine, Unsupported
from tieline.services.inputs.grid.costs import costs_each_way
from tieline.services.model.grid import Cost, Store
from tieline.shared.messages.interconnection import Tie

ROUNDING_SHARE = 1e-9  # of a transformer's largest impedance: what subtracting leaves of a zero leg
LOSS_TOLERANCE = 5e-5  # a loss is stated to a hundredth of a percent


def bus_beside(case: Case, id: str, beside: Bus) -> Bus:
    """Adds a bus that is always in the region of `beside`."""
    bus = Bus(id, beside.area, beside.zone, in_service=beside.in_service, follows=beside.follows or beside.id)
    bus.ac, bus.carrier = beside.ac and BusAc(beside.ac.base_kv), beside.carrier
    case.buses.append(bus)
    return bus


def star_legs(between: Sequence[complex]) -> list[complex]:
    """Each winding's impedance to the star point, from those of windings 1 to 2, 2 to 3 and 3 to 1."""
    legs = [sum(between) / 2 - between[(winding + 1) % 3] for winding in range(3)]
    noise = ROUNDING_SHARE * max(map(abs, between))
    return [complex(leg.real, leg.imag if abs(leg.imag) > noise else 0.0) for leg in legs]


def price_dc_line(case: Case, line: DcLine, cost: Cost | str) -> None:
    """`cost` is a curve over its flow."""
    if (costs := costs_each_way(cost, line.min_mw, line.max_mw)) is None:
        what = f"the cost of DC line {line.id}, which is not one price a MWh each way"
        case.unsupported.append(Unsupported("dc_line_costs", what, "it is then free"))
    elif any(costs):
        line.cost_per_mwh = costs[0]
        line.reverse_cost_per_mwh = None if line.min_mw >= 0 and costs[0] >= 0 else costs[1]


def state_losses(case: Case, id: str, loss_factor: float, idle_mw: float = 0.0) -> None:
    """Of a DC line that loses a share of what is sent either way, and some MW whenever it is in service."""
    for quantity, figure in (("dc_loss_factor", loss_factor), ("dc_idle_loss_mw", idle_mw)):
        if figure:
            case.set_figure(quantity, id, figure)


def resistive_share(power_mw: float, ohm: float, kv: float) -> float:
    """What a DC line loses at its set power, as a share of that: R I² / P."""
    return abs(power_mw) * ohm / kv**2 if kv > 0 and ohm > 0 and math.isfinite(power_mw) else 0.0


def add_lossy_line(case: Case, line: DcLine, receiver: Bus, efficiency: float) -> None:
    """`receiver`, one of the line's ends, gets `efficiency` times what the other end gives.

    The line itself stays lossless, so that it can be a tie, and the loss lies in the receiver's region.
    """
    if efficiency == 1 or not line.in_service:
        case.dc_lines.append(line)
        return
    end = bus_beside(case, f"{line.id} (end)", receiver)
    case.dc_lines += [
        replace(line, to_bus=end.id) if line.to_bus == receiver.id else replace(line, from_bus=end.id),
        DcLine(f"{line.id} (losses)", end.id, receiver.id, efficiency=efficiency),
    ]


def leave_losses_to_ties(case: Case, ties: Sequence[Tie]) -> Iterator[str]:
    """Undoes `add_lossy_line` where a tie is agreed between the line's real ends. Yields notes."""
    agreed = {frozenset((tie.from_bus, tie.to_bus)): tie for tie in ties if tie.kind == "dc"}
    lines = {line.id: line for line in case.dc_lines}
    for line in lines.values():
        stated, tie = (
            case.figures.get("dc_loss_factor", {}),
            agreed.get(frozenset((line.from_bus, line.to_bus))),
        )
        if tie and line.id in stated:
            yield from _other_loss(case, line, stated[line.id], tie)
        if (losses := lines.get(f"{line.id} (losses)")) is None:
            continue
        ends = [losses.to_bus if bus == losses.from_bus else bus for bus in (line.from_bus, line.to_bus)]
        if tie := agreed.get(frozenset(ends)):
            line.from_bus, line.to_bus = ends
            case.dc_lines.remove(losses)
            case.buses = [bus for bus in case.buses if bus.id != losses.from_bus]
            yield from _other_loss(case, line, 1 - losses.efficiency, tie)


def _other_loss(case: Case, line: DcLine, loss_factor: float, tie: Tie) -> Iterator[str]:
    if not math.isclose(tie.loss_factor, loss_factor, abs_tol=LOSS_TOLERANCE):
        yield (
            f"{case.source}: DC line {line.id} loses {loss_factor:.2%} here, but the "
            f"loss_factor of {tie.loss_factor:g} that is agreed for tie {tie.id} holds"
        )


def add_metered_store(case: Case, store: Store, at: Bus, cost_per_mwh: float) -> None:
    """A store that pays `cost_per_mwh` for what it gives, and earns the same for what it takes."""
    if cost_per_mwh:
        own = bus_beside(case, f"{store.name} (store)", at)
        case.dc_lines.append(
            DcLine(
                f"{store.name} (meter)", own.id, at.id, -math.inf, math.inf, True, cost_per_mwh, -cost_per_mwh
            )
        )
        store = replace(store, bus=own.id)
    case.stores.append(store)
