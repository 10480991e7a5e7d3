"""What the linearised AC model needs beside a region's grid, per unit on 100 MVA."""

from dataclasses import dataclass

from tieline.shared.arrays import Floats, Indices

# The names of the families of limits.
VOLTAGES, RATINGS, TERMINALS = "the voltages", "the ratings in MVA", "the terminals' voltages"
# How far a terminal may lie from its scheduled voltage. Real power can hardly steer it, so an offer leaves
# most of this for forecasts that change before the delivery.
OFFERED_PLAY_PU, DELIVERED_PLAY_PU = 0.003, 0.02


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """A solved power flow in each slot. Its buses are those of a `Circuit`: the ties' far ends come last."""

    given_mw: Floats  # slots × buses: what the controls feed in, and at a far end the tie's export
    shift_rad: Floats  # slots × inner branches
    share: Floats  # slots × buses: of its island's losses, what each makes up
    voltage_pu: Floats
    angle_rad: Floats
    at_limit: Indices  # 1 where a bus's units give their most reactive power, −1 their least, else 0


@dataclass(frozen=True)
class AcData:
    # By bus.
    load_mvar: Floats  # at the case's own load
    shunt_mvar: Floats  # given at nominal voltage
    usual_pu: Floats
    min_pu: Floats
    max_pu: Floats
    # By branch, whose susceptance in the DC model is 100 / (reactance · tap).
    resistance_pu: Floats
    charging_pu: Floats
    tap: Floats
    # By unit. One that holds no voltage has its fixed output as both limits.
    min_mvar: Floats
    max_mvar: Floats
    set_pu: Floats

    voltage_tolerance_pu: float  # what trade may add to a voltage's excess
    rating_margin: float  # the share of each rating that is kept for the model's error

    # `linearised` finds these. Until then the model has no AC rows.
    point: OperatingPoint | None = None
    probes: tuple[OperatingPoint, ...] = ()  # of a large export and a large import
    excess_pu: Floats | None = None  # slots × (below, above) × buses: what is tolerated beyond their ranges
    overload_mw: Floats | None = None  # slots × (reverse, forward) × the circuit's branches, likewise
    # Slots × (below, above) × terminals: how far each may lie from its scheduled voltage.
    terminal_play_pu: Floats | float = DELIVERED_PLAY_PU
