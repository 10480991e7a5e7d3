"""The terminals' voltages and the ties' reactive flows, where the parties have agreed on the AC model.

At a line's middle, r·P + x·Q = (V_from² / tap² − V_to²) / 2 holds exactly. Around the agreed voltages,

    Q = usual − r/x · P + by_from · ΔV_from − by_to · ΔV_to
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tieline.shared.arrays import Floats, Indices
from tieline.shared.messages.public_facts import BASE_MVA, PublicFacts, Tie
from tieline.shared.messages.schedule import Schedule
from tieline.shared.solvers.conic import Program
from tieline.shared.tolerances import TOLERANCE_MW

MW_PER_PU = 1_000.0  # brings a voltage to the scale of MW, for solvers and tolerances
# For each thousandth of a p.u., and hour: less than a missed contract, and more than most redispatch.
ALLOWANCE_PRICE = 1_000.0

Terminal = tuple[str, str]  # a region and its bus
BySlot = dict[str, list[float]]


class TieLaw(NamedTuple):
    """In Mvar, with the names of the equation above."""

    usual: float
    by_flow: float
    by_from: float
    by_to: float

    @classmethod
    def of(cls, public: PublicFacts, tie: Tie) -> "TieLaw":
        assert public.ac and tie.reactance_pu
        tap = public.ac.tap.get(tie.id, 1.0)
        from_pu, to_pu = (agreed_pu(public, end) for end in ends(tie))
        per_pu = BASE_MVA * tap / tie.reactance_pu
        return cls(
            per_pu * ((from_pu / tap) ** 2 - to_pu**2) / 2,
            -(tie.resistance_pu or 0.0) * per_pu / BASE_MVA,
            per_pu * from_pu / tap**2,
            per_pu * to_pu,
        )


def ends(tie: Tie) -> tuple[Terminal, Terminal]:
    return (tie.from_region, tie.from_bus), (tie.to_region, tie.to_bus)


def agreed_pu(public: PublicFacts, terminal: Terminal) -> float:
    assert public.ac
    return public.ac.voltage_pu[terminal[0]][terminal[1]]


def reactive_mvar(public: PublicFacts, tie: Tie, schedule: Schedule) -> Floats:
    """What a whole schedule's voltages and real flow drive through an AC tie."""
    law = TieLaw.of(public, tie)
    from_pu, to_pu = (
        np.subtract(schedule.voltage_pu[region][bus], agreed_pu(public, (region, bus)))
        for region, bus in ends(tie)
    )
    mvar = law.usual + law.by_flow * np.array(schedule.flow_mw[tie.id]) + law.by_from * from_pu
    return (mvar - law.by_to * to_pu) * public.in_service(tie) + 0.0


class ReactiveBoundary:
    """A region's further coordinates, which are zero at the agreed voltages. The DC model has none.

    They are each terminal's voltage, and then the reactive export on each AC tie that the voltages add:
    by_own · ΔV_own − by_far · ΔV_far. The last is its allowance, which widens all of its AC limits. A region
    can only guess the voltages and loop flows of the base, and without that the offers might not meet at all.
    """

    def __init__(self, public: PublicFacts, region: str) -> None:
        self._region, self._slots = region, public.horizon.slots
        self.terminals = public.terminals_of(region) if public.ac else []
        self.ties = ties = [tie for tie in public.ties_of(region) if public.ac and tie.kind == "ac"]
        self.size = len(self.terminals) + len(ties) + bool(ties)
        self.agreed_pu = np.array([agreed_pu(public, (region, bus)) for bus in self.terminals])
        self.terminal_of_tie = np.array([self.terminals.index(tie.bus_in(region)) for tie in ties], int)
        self.in_service = np.reshape([public.in_service(tie) for tie in ties], (-1, self._slots)).T != 0
        self._sign = np.array([tie.export_sign(region) for tie in ties])
        self._usual, self._by_flow, *by_end = np.reshape([TieLaw.of(public, t) for t in ties], (-1, 4)).T
        self.by_own, self.by_far = np.where(self._sign > 0, by_end, by_end[::-1])
        self.scale = MW_PER_PU / np.r_[np.ones(len(self.terminals)), np.abs(self.by_own), [1.0] * bool(ties)]

    def names(self) -> list[str]:
        return [
            *(f"voltage of bus {bus}" for bus in self.terminals),
            *(f"reactive export on {tie.id}" for tie in self.ties),
            *["allowance"] * bool(self.ties),
        ]

    def by_voltages(self, slot: int) -> Floats:
        """The coordinates by each terminal's ΔV, each far end's and the allowance, all times `MW_PER_PU`."""
        count, ties = len(self.terminals), len(self.terminals) + np.arange(len(self.ties))
        rows = np.diag(np.r_[np.ones(count), -self.by_far * self.in_service[slot], [1.0] * bool(self.ties)])
        rows[ties, self.terminal_of_tie] = self.by_own * self.in_service[slot]
        return rows / MW_PER_PU

    def _at_agreed_mvar(self, flow_mw: BySlot) -> Floats:
        return self._usual + self._by_flow * self._columns(flow_mw, [tie.id for tie in self.ties])

    def _columns(self, series: BySlot, names: Sequence[str]) -> Floats:
        return np.reshape([series[name] for name in names], (-1, self._slots)).T

    def point(self, schedule: Schedule) -> Floats:
        """Slots × coordinates. A schedule that says nothing of voltages stands for the agreed ones."""
        if not (self.size and schedule.voltage_pu):
            return np.zeros((self._slots, self.size))
        voltage_pu = self._columns(schedule.voltage_pu[self._region], self.terminals)
        mvar = self._columns(schedule.reactive_mvar, [tie.id for tie in self.ties])
        added_mvar = (mvar - self._at_agreed_mvar(schedule.flow_mw)) * self._sign * self.in_service
        return np.column_stack([voltage_pu - self.agreed_pu, added_mvar, schedule.allowance_pu[self._region]])

    def completed(self, part: Schedule, point: Floats) -> Schedule:
        """The inverse of `point`, for a part that has its real flows."""
        if not self.size:
            return part
        change_pu, added_mvar = np.hsplit(point[:, :-1], [len(self.terminals)])
        mvar = (self._at_agreed_mvar(part.flow_mw) + added_mvar * self._sign) * self.in_service + 0.0
        voltage_pu, reactive = self.named(np.hstack([self.agreed_pu + change_pu, mvar]))
        own = {
            "voltage_pu": {self._region: voltage_pu},
            "allowance_pu": {self._region: point[:, -1].tolist()},
        }
        return part.model_copy(update=own | {"reactive_mvar": reactive})

    def named(self, values: Floats) -> tuple[BySlot, BySlot]:
        """The columns of slots × coordinates, by terminal and then by tie. The allowance is left out."""
        columns, count = values.T.tolist(), len(self.terminals)
        by_tie = {tie.id: column for tie, column in zip(self.ties, columns[count:], strict=False)}
        return dict(zip(self.terminals, columns[:count], strict=True)), by_tie

    def unnamed(self, by_terminal: BySlot, by_tie: BySlot) -> Floats:
        """The inverse of `named`, with zero for the allowance: it is not traded, and has no price."""
        ties, none = [tie.id for tie in self.ties], np.zeros((self._slots, int(bool(self.ties))))
        return np.hstack([self._columns(by_terminal, self.terminals), self._columns(by_tie, ties), none])

    def far_ends(self) -> list[Terminal]:
        return [(other := tie.neighbour_of(self._region), tie.bus_in(other)) for tie in self.ties]


class Voltages:
    """Columns for each terminal's voltage, less the agreed one, and for each region's allowance.

    Both are times `MW_PER_PU`.
    """

    def __init__(self, program: Program, public: PublicFacts) -> None:
        self._program, self._public = program, public
        terminals = [(r, bus) for r in public.region_ids if public.ac for bus in public.terminals_of(r)]
        self._terminal = {terminal: index for index, terminal in enumerate(terminals)}
        self._columns = program.add_columns((public.horizon.slots, len(terminals)))
        self._allowance = {
            region: program.add_columns((public.horizon.slots,), 0.0, np.inf, ALLOWANCE_PRICE)
            for region in dict(terminals)
        }

    def keep_allowances(self, base: Schedule) -> None:
        """Trade may neither use more, nor be paid for needing less."""
        for region, columns in self._allowance.items():
            if (pu := base.allowance_pu.get(region)) is not None:
                self._program.set_bounds(columns, MW_PER_PU * np.array(pu), MW_PER_PU * np.array(pu))
                self._program.set_cost(columns, 0.0)

    def term(self, region: str, boundary: ReactiveBoundary) -> tuple[Floats, Indices]:
        """Weights and columns, each slots × coordinates × 2, that give a region's scaled coordinates."""
        own = np.array([self._terminal[region, bus] for bus in boundary.terminals], int)
        far = np.array([self._terminal[end] for end in boundary.far_ends()], int)
        pairs = np.column_stack([np.r_[own, own[boundary.terminal_of_tie]], np.r_[own, far]])
        weights = np.zeros((len(self._columns), boundary.size, 2))
        weights[..., 0] = 1.0
        by_end = np.column_stack([boundary.by_own, -boundary.by_far]) / np.abs(boundary.by_own)[:, None]
        weights[:, len(own) : len(pairs)] = by_end * boundary.in_service[..., None]
        if not boundary.size:
            return weights, self._columns[:, pairs]
        return weights, np.hstack(
            [self._columns[:, pairs], np.tile(self._allowance[region][:, None, None], 2)]
        )

    def completed(self, schedule: Schedule, value: Floats) -> Schedule:
        """With the voltages of a solution, and the reactive flows that they drive."""
        public, voltage_pu = self._public, dict[str, BySlot]()
        if not self._terminal:
            return schedule
        for (region, bus), index in self._terminal.items():
            by_slot = agreed_pu(public, (region, bus)) + value[self._columns[:, index]] / MW_PER_PU
            voltage_pu.setdefault(region, {})[bus] = by_slot.tolist()
        schedule = schedule.model_copy(update={"voltage_pu": voltage_pu})
        mvar = {t.id: reactive_mvar(public, t, schedule).tolist() for t in public.ties if t.kind == "ac"}
        pu = {
            r: (value[columns].clip(0.0) / MW_PER_PU + 0.0).tolist() for r, columns in self._allowance.items()
        }
        return schedule.model_copy(update={"reactive_mvar": mvar, "allowance_pu": pu})


def term_faults(public: PublicFacts) -> Iterator[str]:
    if not public.ac:
        return
    ties = [tie for tie in public.ties if tie.kind == "ac"]
    wanted = {end for tie in ties for end in ends(tie)}
    given = {(region, bus) for region, own in public.ac.voltage_pu.items() for bus in own}
    for region, bus in sorted(wanted - given):
        yield f"ac.voltage_pu: linear-ac needs the usual voltage of bus {bus} of region {region}"
    for region, bus in sorted(given - wanted):
        yield f"ac.voltage_pu: no AC tie ends at bus {bus} of region {region}"
    for key in ("charging_pu", "tap"):
        for id in sorted(getattr(public.ac, key).keys() - {tie.id for tie in ties}):
            yield f"ac.{key}: there is no AC tie {id}"


def schedule_faults(public: PublicFacts, schedule: Schedule) -> Iterator[str]:
    for tie in public.ties:
        if public.ac and tie.id in schedule.reactive_mvar:
            mvar, implied_mvar = (
                np.array(schedule.reactive_mvar[tie.id]),
                reactive_mvar(public, tie, schedule),
            )
            most_mvar = TOLERANCE_MW * max(abs(TieLaw.of(public, tie).by_to) / MW_PER_PU, 1.0)
            if (off := np.abs(mvar - implied_mvar) > most_mvar).any():
                slot = int(off.argmax())
                yield (
                    f"tie {tie.id} carries {mvar[slot]:.4f} Mvar in slot {slot + 1},"
                    f" but its voltages give {implied_mvar[slot]:.4f} Mvar"
                )
