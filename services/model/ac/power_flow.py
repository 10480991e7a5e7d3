"""A full AC power flow of one region. PYPOWER takes the Newton steps, for many slots at once."""

import warnings

import numpy as np
import scipy.sparse as sp
from pypower.newtonpf import newtonpf
from pypower.ppoption import ppoption
from scipy.sparse.linalg import spsolve

from tieline.services.model.ac.circuit import Circuit
from tieline.services.model.ac.data import OperatingPoint
from tieline.shared.arrays import Floats, Indices
from tieline.shared.errors import SolverError
from tieline.shared.executor import runs
from tieline.shared.messages.interconnection import BASE_MVA
from tieline.shared.wording import slot_ranges

BUSES_A_SOLVE = 5_000
SETTLED_MVA = 1e-3  # of the losses that are shared out, the ties' flows and the reactive limits
MOST_PASSES = 80
RETURNING_PASSES = 15  # after these, units stay at a limit once there, so that none goes to and fro

Solved = tuple[Floats, Floats, Indices]  # as `voltage_pu`, `angle_rad` and `at_limit`


class Diverged(SolverError):
    slots: list[int]


def power_flow(circuit: Circuit, given_mw: Floats, shift_rad: Floats, share: Floats) -> OperatingPoint:
    """The arguments are as in `OperatingPoint`. Raises Diverged, with the slots that have no solution.

    Units hold their set voltages within their reactive limits, and each tie's middle carries its export.
    """

    def solve(slots: Indices) -> Solved | None:
        return _solve(circuit, slots, given_mw[slots], shift_rad[slots], share[slots])

    parts: list[Solved] = []
    failed = []
    for run in runs(circuit.slots, max(BUSES_A_SOLVE // circuit.size, 1)):
        if together := solve(np.array(run)):
            parts.append(together)
            continue
        for slot in run:
            if len(run) > 1 and (alone := solve(np.array([slot]))):
                parts.append(alone)
            else:
                failed.append(slot)
    if failed:
        error = Diverged(
            f"region {circuit.data.id}: the AC power flow of its dispatch does not converge"
            f" in {slot_ranges(failed)}; check the case's set voltages, reactive limits and shunts,"
            ' or use network = "dc"'
        )
        error.slots = failed
        raise error
    voltage_pu, angle_rad, at_limit = (np.vstack(each) for each in zip(*parts, strict=True))
    return OperatingPoint(given_mw, shift_rad, share, voltage_pu, angle_rad, at_limit)


def _solve(
    circuit: Circuit, slots: Indices, given_mw: Floats, shift_rad: Floats, share: Floats
) -> Solved | None:
    """Each pass is one of PYPOWER's. It then shares out what the references took, and checks the limits."""
    grid, shape, far = circuit.admittances(slots, shift_rad), given_mw.shape, circuit.far
    island = np.unique(circuit.island[slots], return_inverse=True)[1].reshape(shape)
    is_reference, set_pu = circuit.is_reference[slots], circuit.set_pu[slots]
    least, most, load_mvar = (mvar[slots] for mvar in (circuit.min_mvar, circuit.max_mvar, circuit.load_mvar))
    can_hold, export_mw = circuit.can_hold[slots], given_mw[:, far] * circuit.closed[slots, circuit.inner :]

    def shared(mw: Floats) -> Floats:
        return share * np.bincount(island.ravel(), mw.ravel())[island]

    net_mw = given_mw - circuit.load_mw[slots]
    net_mw[:, far] = -export_mw
    net_mw -= shared(net_mw)
    voltage = set_pu * np.exp(1j * _dc_angles_rad(circuit, slots, net_mw, shift_rad))
    at_limit, options = np.zeros(shape, int), ppoption(VERBOSE=0, PF_MAX_IT=20)
    for number in range(MOST_PASSES):
        holds = can_hold & (at_limit == 0)
        voltage = np.where(holds, set_pu * np.exp(1j * np.angle(voltage)), voltage)
        net_mvar = np.where(holds, 0.0, np.where(at_limit > 0, most, least)) - load_mvar
        kinds = (np.flatnonzero(kind) for kind in (is_reference, holds & ~is_reference, ~holds))
        if not is_reference.all():
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):  # divergence is told
                found, converged, _ = newtonpf(
                    grid.of_buses,
                    (net_mw + 1j * net_mvar).ravel() / BASE_MVA,
                    voltage.ravel(),
                    *kinds,
                    options,
                )
            if not converged:
                return None
            voltage = found.reshape(shape)
        mva = BASE_MVA * voltage * np.conj(grid.of_buses @ voltage.ravel()).reshape(shape)

        # A far end takes the export, less half of the tie's loss.
        sent, received = (
            BASE_MVA * voltage[:, end] * np.conj(matrix @ voltage.ravel()).reshape(len(slots), -1)
            for end, matrix in ((circuit.start, grid.at_from), (circuit.end, grid.at_to))
        )
        wanted_mw = net_mw.copy()
        wanted_mw[:, far] = (sent + received).real[:, circuit.inner :] / 2 - export_mw
        wanted_mw += shared(mva.real - wanted_mw)
        is_settled, net_mw = np.abs(wanted_mw - mva.real).max() < SETTLED_MVA, wanted_mw

        needed_mvar = mva.imag + load_mvar
        beyond_mvar = np.where(holds, np.maximum(needed_mvar - most, least - needed_mvar), 0.0)
        reaches = beyond_mvar > np.maximum(beyond_mvar.max(axis=1, keepdims=True) / 2, SETTLED_MVA)
        returns = (at_limit * (np.abs(voltage) - set_pu) > 1e-6) & (number < RETURNING_PASSES)
        if is_settled and not (reaches.any() or returns.any()):
            return np.abs(voltage), np.angle(voltage), at_limit
        at_limit = np.where(reaches, np.where(needed_mvar > most, 1, -1), at_limit * ~returns)
    return None


def _dc_angles_rad(circuit: Circuit, slots: Indices, net_mw: Floats, shift_rad: Floats) -> Floats:
    """Newton's method needs this start on a wide grid, and behind a transformer that turns the phase."""
    ends = sp.kron(sp.eye_array(len(slots)), circuit.ends, "csr")
    susceptance = (circuit.susceptance * circuit.closed[slots]).ravel()
    shifted_mw = ends @ (susceptance * np.pad(shift_rad, [(0, 0), (0, len(circuit.ties))]).ravel())
    angle_rad, free = np.zeros(net_mw.size), np.flatnonzero(~circuit.is_reference[slots])
    if free.size:
        matrix = sp.csc_array(ends[free] @ sp.diags_array(susceptance) @ ends[free].T)
        angle_rad[free] = spsolve(matrix, (net_mw.ravel() + shifted_mw)[free])
    return angle_rad.reshape(net_mw.shape)
