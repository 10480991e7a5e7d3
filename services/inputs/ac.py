"""What a case says for an AC power flow. The DC model uses none of it, so it is never a fault.

The meanings are MATPOWER's, per unit on 100 MVA and on the buses' base voltages.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from tieline.shared.messages.interconnection import BASE_MVA

UNSET = 1e30  # some tools write the largest float for no figure


@dataclass(frozen=True)
class BusAc:
    base_kv: float = 0.0  # 0 where the case gives none
    load_mvar: float = 0.0
    shunt_mvar: float = 0.0  # what it gives at nominal voltage
    voltage_pu: float = 1.0
    angle_deg: float = 0.0
    min_pu: float = 0.9
    max_pu: float = 1.1
    holds_voltage: bool = False
    is_reference: bool = False


@dataclass(frozen=True)
class BranchAc:
    """The branch's susceptance in MW a radian is 100 / (reactance_pu · tap)."""

    resistance_pu: float = 0.0
    reactance_pu: float = 0.0
    charging_pu: float = 0.0
    tap: float = 1.0  # at the from-bus


@dataclass(frozen=True)
class UnitAc:
    output_mvar: float = 0.0
    min_mvar: float = -math.inf
    max_mvar: float = math.inf
    voltage_pu: float = 1.0


Ac = TypeVar("Ac", BusAc, BranchAc, UnitAc)


def given(usual: Ac, **figures: Any) -> Ac:
    """`usual`, with those of the figures that are usable numbers."""
    usable: dict[str, Any] = {
        k: v for k, v in figures.items() if isinstance(v, int | float) and abs(v) < UNSET
    }
    return replace(usual, **usable)


def with_reactive(bus: BusAc | None, load_mvar: Any = 0.0, shunt_mvar: Any = 0.0) -> BusAc:
    """With one more load or shunt."""
    bus, more = bus or BusAc(), given(BusAc(), load_mvar=load_mvar, shunt_mvar=shunt_mvar)
    return replace(bus, load_mvar=bus.load_mvar + more.load_mvar, shunt_mvar=bus.shunt_mvar + more.shunt_mvar)


def branch_ac(impedance_pu: complex, base_mva: float, charging_pu: float = 0.0, tap: float = 1.0) -> BranchAc:
    """From figures on `base_mva`."""
    scale = BASE_MVA / base_mva
    return given(
        BranchAc(),
        resistance_pu=impedance_pu.real * scale,
        reactance_pu=impedance_pu.imag * scale,
        charging_pu=charging_pu / scale,
        tap=tap,
    )


def merged(first: BusAc, other: BusAc) -> BusAc:
    """Of two buses that a closed switch makes one."""
    return replace(
        first,
        load_mvar=first.load_mvar + other.load_mvar,
        shunt_mvar=first.shunt_mvar + other.shunt_mvar,
        min_pu=max(first.min_pu, other.min_pu),
        max_pu=min(first.max_pu, other.max_pu),
        holds_voltage=first.holds_voltage or other.holds_voltage,
        is_reference=first.is_reference or other.is_reference,
    )
