"""One slot's AC limits as rows over the controls. Voltages count in thousandths of a p.u."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from tieline.services.model.ac.circuit import Circuit
from tieline.services.model.ac.data import RATINGS, TERMINALS, VOLTAGES, OperatingPoint
from tieline.services.model.ac.ratings import room
from tieline.services.model.ac.tangent import Regime, Tangent, tangents
from tieline.services.model.components.losses import LOSSES
from tieline.services.model.components.network import ratings_mw
from tieline.services.model.components.phase_shifters import SHIFT
from tieline.services.model.frame import ALLOWANCE, FAR_VOLTAGE, TERMINAL_VOLTAGE, Frame
from tieline.services.model.limits import Coefficients, Limits, Which
from tieline.services.model.network import incidence
from tieline.services.model.period import NEGLIGIBLE, Period, Points
from tieline.shared.arrays import Floats, Indices
from tieline.shared.ties.reactive import MW_PER_PU

BELOW, ABOVE = 0, 1  # each family has the rows of one side, and then those of the other
RATING_SHARE_BY_PU = 2.0  # an allowance of 0.01 p.u. also widens each rating by 2%


class Inputs(NamedTuple):
    """Δinput of a `Regime` = by_control · y − at_point"""

    by_control: sp.csr_array
    at_point: Floats


class Values(NamedTuple):
    """value = constant + by_state · Δstate + by_control · y"""

    constant: Floats
    by_state: sp.csr_array
    by_control: sp.csr_array | None = None


class AcLimits(Limits):
    """The state is solved for when it is asked for, so no row is written out until it binds."""

    def __init__(
        self,
        name: str,
        period: Period,
        row_name: Callable[[int], str],
        most: Floats,
        values: Values,
        regime: Regime,
        inputs: Inputs,
    ) -> None:
        shape = len(period.island_load_mw), len(values.constant)
        super().__init__(name, period, np.broadcast_to(-np.inf, shape), np.broadcast_to(most, shape))
        self._row_name, self._values, self._regime, self._inputs = row_name, values, regime, inputs
        self._offset = values.constant + values.by_state @ regime.factors.solve(regime.step - inputs.at_point)

    def row_name(self, row: int) -> str:
        return self._row_name(row)

    def values(self, at: Points, rows: Which = slice(None)) -> Floats:
        _, by_state, by_control = self._values
        found = by_state @ self._regime.factors.solve(self._inputs.by_control @ at.control_mw.T)
        found = found if by_control is None else found + by_control @ at.control_mw.T
        return (found.T if at.slots is None else found.T + self._offset)[:, rows]

    def coefficients(self, rows: Indices, slots: Indices) -> Coefficients:
        _, by_state, by_control = self._values
        by_input = self._regime.factors.solve(by_state[rows].T.toarray(), "T")
        found = (self._inputs.by_control.T @ by_input).T
        found = found if by_control is None else found + by_control[rows].toarray()
        offset = np.broadcast_to(self._offset[rows], (len(slots), len(rows)))
        return Coefficients(found * (np.abs(found) > NEGLIGIBLE), np.zeros((len(rows), 0)), offset)


def given_rows(frame: Frame) -> sp.csr_array:
    """`OperatingPoint.given_mw` by control: an AC tie draws on its terminal through its own impedance.

    The power flow finds the losses itself, and where they arise.
    """
    exports = frame.ties.start + np.flatnonzero([tie.kind == "ac" for tie in frame.boundary.ties])
    is_direct = np.ones(frame.size)
    is_direct[exports] = 0.0
    if LOSSES in frame.columns:
        is_direct[frame.columns[LOSSES]] = 0.0
    return sp.vstack([frame.injection @ sp.diags_array(is_direct), incidence(exports, frame.size).T], "csr")


def ac_limits(frame: Frame, period: Period) -> Iterator[AcLimits]:
    """Reactive losses grow with the square of the flows, so a tangent overstates every voltage far from its
    point. That errs on the safe side of the upper limits. The lower ones and the ratings get more tangents.
    """
    assert frame.data.ac and frame.data.ac.point
    slot = _Slot(frame, period, frame.data.ac.point)
    yield slot.ratings()
    yield from slot.voltages()
    if frame.boundary.reactive.size:
        yield slot.terminals()
    for probe in frame.data.ac.probes:
        slot = _Slot(frame, period, probe)
        yield slot.ratings()
        yield from slot.voltages(only_lower=True)


class _Slot:
    def __init__(self, frame: Frame, period: Period, point: OperatingPoint) -> None:
        assert frame.data.ac
        self._frame, self._period, self._ac = frame, period, frame.data.ac
        self._slot = slot = int(period.slots.item())
        self._tangent: Tangent = tangents(frame.data, frame.interconnection, point)[slot]
        self._circuit: Circuit = self._tangent.circuit

        # The operating point has the shifters' angles in its admittances, and the tangent their changes.
        branches, shifters = frame.data.grid.branches, frame.declared[SHIFT]
        assert shifters.flow is not None
        self._by_shift = shifters.flow @ incidence(frame.indices(SHIFT), frame.size).T
        turned_mw = (point.shift_rad[slot] - branches.shift_rad) * branches.susceptance_mw_per_rad
        self._shifted_mw = -self._by_shift.T @ turned_mw

        size, given = self._circuit.size, given_rows(frame)
        held = sp.csr_array((self._tangent.width - size, frame.size))
        if FAR_VOLTAGE in frame.columns:
            entries = np.full(len(self._circuit.far), 1 / MW_PER_PU)
            held = sp.csr_array((entries, (self._circuit.far, frame.indices(FAR_VOLTAGE))), held.shape)
        at_point = np.pad(point.given_mw[slot] + given @ self._shifted_mw, (0, held.shape[0]))
        far = self._circuit.far
        at_point[size + far] = point.voltage_pu[slot, far] - self._circuit.set_pu[slot, far]
        self._inputs = Inputs(sp.vstack([given, held], "csr"), at_point)

    def _limits(
        self,
        name: str,
        row_name: Callable[[int], str],
        most: Floats,
        values: Values,
        widening: Floats | float = 1.0,
        regime: Regime | None = None,
        sides: Sequence[int] = (BELOW, ABOVE),
    ) -> AcLimits:
        """value ≤ most + widening · allowance. `most` is (below, above) × things, and only `sides` hold."""
        frame, count = self._frame, most.shape[1]
        most = np.where(np.isin([[BELOW], [ABOVE]], sides), most, np.inf).ravel()
        if ALLOWANCE in frame.columns:
            entries = np.where(np.isfinite(most), -np.broadcast_to(widening, (2, count)).ravel(), 0.0)
            widened = incidence(np.repeat(frame.indices(ALLOWANCE), 2 * count), frame.size, entries).T.tocsr()
            values = values._replace(
                by_control=widened if values.by_control is None else values.by_control + widened
            )
        regime = regime or self._tangent.usual
        return AcLimits(
            name, self._period, lambda row: row_name(row % count), most, values, regime, self._inputs
        )

    def ratings(self) -> AcLimits:
        """|S| ≤ rating at both ends of each branch and tie: the rows for reverse flow, then for forward."""
        circuit, tangent, data = self._circuit, self._tangent, self._frame.data
        rating_mva, kept_mw = self._ratings_mva()
        found = room(circuit, tangent.voltage_pu, rating_mva * (1 - self._ac.rating_margin))
        by_shift = sp.vstack([self._by_shift, sp.csr_array((len(circuit.ties), self._frame.size))])
        by_state = [
            sign * tangent.flow_rows
            - (
                incidence(circuit.start, circuit.size, by_from) + incidence(circuit.end, circuit.size, by_to)
            ).T
            @ tangent.voltage_rows
            for sign, by_from, by_to in zip((-1.0, 1.0), found.by_from, found.by_to, strict=True)
        ]
        flow_mw = tangent.flow_mw - by_shift @ self._shifted_mw
        values = Values(
            np.r_[-flow_mw, flow_mw],
            sp.vstack(by_state, "csr"),
            sp.vstack([-by_shift, by_shift], "csr") if by_shift.nnz else None,
        )
        most_mw = np.where(circuit.closed[self._slot], found.most_mw - kept_mw, np.inf)
        if self._ac.overload_mw is not None:
            most_mw = most_mw + self._ac.overload_mw[self._slot]

        def row_name(line: int) -> str:
            if line >= circuit.inner:
                return f"the rating in MVA of tie {circuit.ties[line - circuit.inner].id}"
            return f"the rating in MVA of branch {data.grid.branches.id[line]}"

        return self._limits(RATINGS, row_name, most_mw, values, rating_mva * RATING_SHARE_BY_PU / MW_PER_PU)

    def _ratings_mva(self) -> tuple[Floats, Floats]:
        """And what each keeps free for forecast errors. A side that is narrower is a limit on real power."""
        data, public, ties = self._frame.data, self._frame.interconnection, self._circuit.ties
        low_mw, high_mw = (mw[self._slot] for mw in ratings_mw(data, self._period, emergency=False))
        margins = (data.margin_below_mw, data.margin_above_mw)
        kept_mw = np.array([np.zeros(len(low_mw)) if mw is None else mw for mw in margins])
        of_ties = [np.abs(public.flow_limits_mw(tie))[:, self._slot].max() for tie in ties]
        inner_mva = (np.array([-low_mw, high_mw]) + kept_mw).max(axis=0)
        return np.r_[inner_mva, of_ties], np.pad(kept_mw, [(0, 0), (0, len(ties))])

    def voltages(self, only_lower: bool = False) -> Iterator[AcLimits]:
        """min ≤ V ≤ max, while units hold their set voltages, and once they reach their reactive limits"""
        ac, tangent, own, ids = self._ac, self._tangent, self._circuit.own, self._frame.data.grid.buses.id
        most_pu = np.array([-ac.min_pu, ac.max_pu]) + (
            0.0 if ac.excess_pu is None else ac.excess_pu[self._slot]
        )
        values = Values(MW_PER_PU * tangent.voltage_pu[:own], MW_PER_PU * tangent.voltage_rows[:own])

        def limits(sides: list[int], regime: Regime | None) -> AcLimits:
            return self._limits(
                VOLTAGES,
                lambda row: f"the voltage of bus {ids[row]} (a MW stands for 0.001 p.u.)",
                MW_PER_PU * most_pu,
                _both_ways(values),
                regime=regime,
                sides=sides,
            )

        yield limits([BELOW] if only_lower else [BELOW, ABOVE], None)
        for side, regime in [] if only_lower else tangent.at_limits:  # all, so that the slots stay alike
            yield limits([] if regime is None else [BELOW if side > 0 else ABOVE], regime)

    def terminals(self) -> AcLimits:
        """|V − its scheduled voltage| ≤ play"""
        frame, tangent, reactive = self._frame, self._tangent, self._frame.boundary.reactive
        buses = [frame.topology.bus_position[bus] for bus in reactive.terminals]
        values = Values(
            MW_PER_PU * (tangent.voltage_pu[buses] - reactive.agreed_pu),
            MW_PER_PU * tangent.voltage_rows[buses],
            -incidence(frame.indices(TERMINAL_VOLTAGE), frame.size).T.tocsr(),
        )
        play_pu = np.broadcast_to(self._ac.terminal_play_pu, (frame.slots, 2, len(buses)))[self._slot]

        def row_name(row: int) -> str:
            return f"the scheduled voltage of bus {reactive.terminals[row]} (a MW stands for 0.001 p.u.)"

        return self._limits(TERMINALS, row_name, MW_PER_PU * play_pu, _both_ways(values))


def _both_ways(values: Values) -> Values:
    constant, by_state, by_control = values
    by_control = None if by_control is None else sp.vstack([-by_control, by_control], "csr")
    return Values(np.r_[-constant, constant], sp.vstack([-by_state, by_state], "csr"), by_control)
