"""A rating in MVA as bounds on the real power at a branch's middle, given the voltages at its ends."""

from typing import NamedTuple

import numpy as np

from tieline.services.model.ac.circuit import Circuit
from tieline.shared.arrays import Floats
from tieline.shared.messages.interconnection import BASE_MVA

STEP_PU = 0.005  # of the differences: about as far as trade moves a voltage, so a kink is smoothed over


class Room(NamedTuple):
    """sign · flow ≤ most_mw + by_from · ΔV_from + by_to · ΔV_to. Each is (reverse, forward) × branches."""

    most_mw: Floats  # infinite where the rating cannot be reached
    by_from: Floats
    by_to: Floats


def room(circuit: Circuit, voltage_pu: Floats, rating_mva: Floats) -> Room:
    """It is exact at these voltages however far the flow moves, which a tangent at today's flow is not."""

    def most_mw(from_change: float, to_change: float) -> Floats:
        ends_pu = voltage_pu[circuit.start] + from_change, voltage_pu[circuit.end] + to_change
        return _most_mw(circuit, *ends_pu, rating_mva)

    with np.errstate(invalid="ignore"):
        slopes = [(most_mw(*step) - most_mw(*-step)) / (2 * STEP_PU) for step in STEP_PU * np.eye(2)]
    return Room(most_mw(0.0, 0.0), *np.nan_to_num(slopes, posinf=0.0, neginf=0.0))


def _most_mw(circuit: Circuit, from_pu: Floats, to_pu: Floats, rating_mva: Floats) -> Floats:
    """Across an angle δ, each end takes S = a + b·e^(±jδ), so |S|² = |a|² + |b|² + 2|a||b|·cos(δ − δ₀)."""
    series, from_pu = 1 / circuit.impedance_pu, from_pu / circuit.tap
    own, across = np.conj(series + 0.5j * circuit.charging_pu), -np.conj(series) * from_pu * to_pu
    least_rad, edges_mw = np.angle(-across / own), []  # at which the to-end takes least
    for sign, end_pu in ((-1.0, from_pu), (1.0, to_pu)):
        a, b = np.abs(own) * end_pu**2, np.abs(across)
        # 1 − cos, in a form that keeps its digits on a short line. Reactive power alone may use up a rating.
        versine = ((rating_mva / BASE_MVA) ** 2 - (a - b) ** 2).clip(0.0) / (2 * a * b)
        reach_rad = 2 * np.arcsin(np.sqrt(versine.clip(max=1.0) / 2))
        way = np.array([[-1.0], [1.0]]) * np.sign(circuit.impedance_pu.imag)
        angle_rad = sign * least_rad + way * reach_rad
        flow_pu = series.real * (from_pu**2 - to_pu**2) / 2 - series.imag * from_pu * to_pu * np.sin(
            angle_rad
        )
        edges_mw.append(np.where(versine < 1, BASE_MVA * flow_pu * [[-1.0], [1.0]], np.inf))
    return np.minimum(*edges_mw)
