"""Makes the regions' boundaries one schedule: both ends of a tie agree, and AC ties follow their angles."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Schedule
from tieline.shared.solvers.conic import Program
from tieline.shared.solvers.linear import Term
from tieline.shared.ties.boundary import Boundary
from tieline.shared.ties.directions import Directions
from tieline.shared.ties.limits import FlowLimit, capacity_mw, flow_limits, in_service
from tieline.shared.ties.reactive import Voltages
from tieline.shared.tolerances import TOLERANCE_MW
from tieline.shared.wording import missed_tie, slot_ranges

MW_PER_RAD = 1_000.0  # the scale of the angle columns
# In a diagnosis, breaking a ramp, a group or a contingency is cheaper than a miss, so that it gets the blame.
BREACH_SHARE_OF_MISS_PRICE = 0.1


class BindingTieLimit(NamedTuple):
    owner: str  # a tie, or a group of ties
    limit: str  # such as "its ramp"
    slots: list[int]  # counted from 1


class Coupling:
    """Columns for a whole schedule, within all limits on the ties and their physics, at the ties' costs."""

    def __init__(
        self,
        program: Program,
        interconnection: Interconnection,
        boundaries: Mapping[str, Boundary],
        breach_price: float | None = None,
    ) -> None:
        """A region with no entry in `boundaries` is held at the reference. With none, it is the caller's.

        With a `breach_price`, every limit but a capacity may be broken at that price, and flows cost nothing.
        """
        self._program, self._interconnection = program, interconnection
        ties, self._slots = interconnection.ties, interconnection.horizon.slots
        self._tie = {tie.id: index for index, tie in enumerate(ties)}
        terminals = [(r, bus) for r in interconnection.region_ids for bus in interconnection.terminals_of(r)]
        self._terminal = {terminal: index for index, terminal in enumerate(terminals)}
        self._ac_ties = [tie for tie in ties if tie.kind == "ac"]
        self._closed = in_service(interconnection, self._ac_ties)
        reference = interconnection.reference
        absent = [_rigid(interconnection, r) for r in interconnection.region_ids if r not in boundaries]

        self.flow = program.add_columns((self._slots, len(ties)))
        origins = self._origins([*boundaries.values(), *(absent if reference else [])])
        reach = np.where(origins, 0.0, np.inf)
        self._angle = program.add_columns((self._slots, len(terminals)), -reach, reach)
        self.voltages = Voltages(program, interconnection)
        low_mw, high_mw = (mw.ravel() for mw in capacity_mw(interconnection, ties))
        rows = program.add_rows(self.flow.size, [(1.0, self.flow.reshape(-1, 1))], low_mw, high_mw)
        self.capacity_row = rows.reshape(self.flow.shape)
        self._add_physics()
        self._directions = Directions(program, interconnection, self.flow, priced=breach_price is None)
        self._limits = [
            (limit, *self._add_limit(limit, breach_price)) for limit in flow_limits(interconnection)
        ]
        if reference is not None:
            for boundary in absent:
                point = boundary.point(reference) * boundary.scale
                self.join(boundary, program.add_columns(point.shape, point, point))

    def _ends(self) -> Indices:
        ends = [
            (self._terminal[t.from_region, t.from_bus], self._terminal[t.to_region, t.to_bus])
            for t in self._ac_ties
        ]
        return np.array(ends, int).reshape(-1, 2)

    def _origins(self, boundaries: list[Boundary]) -> Mask:
        """Slots × terminals: one terminal of each synchronous area, whose angle is zero."""
        inner = [[self._terminal[b.region, bus] for bus in pair] for b in boundaries for pair in b.angles]
        size = len(self._terminal)
        topologies, topology_of_slot = np.unique(self._closed, axis=0, return_inverse=True)
        origins = np.zeros((len(topologies), size), bool)
        for is_origin, closed in zip(origins, topologies, strict=True):
            links = np.vstack([self._ends()[closed], np.array(inner, int).reshape(-1, 2)])
            _, area = connected_components(
                sp.coo_array((np.ones(len(links)), links.T), shape=(size, size)), directed=False
            )
            is_origin[np.unique(area, return_index=True)[1]] = True
        return origins[topology_of_slot.ravel()]

    def _add_physics(self) -> None:
        """flow = susceptance · (θ_from − θ_to − shift), for a shift in range, while in service"""
        ties, (slot, tie) = self._ac_ties, np.nonzero(self._closed)
        susceptance = np.array([t.susceptance_mw_per_rad for t in ties])[tie]
        range_rad = np.reshape(
            [self._interconnection.shift_limits_rad(t) for t in ties], (-1, 2, self._slots)
        )
        shift_mw = np.sort(-susceptance[:, None] * range_rad[tie, :, slot])
        flow = self.flow[:, [self._tie[t.id] for t in ties]][slot, tie, None]
        by_angle = np.outer(susceptance / MW_PER_RAD, [-1.0, 1.0])
        ends = self._angle[slot[:, None], self._ends()[tie]]
        self._program.add_rows(len(flow), [(1.0, flow), (by_angle, ends)], *shift_mw.T)

    def _add_limit(self, limit: FlowLimit, breach_price: float | None) -> tuple[Indices, Indices]:
        """Its rows, and the columns by which each may be broken."""
        count = len(limit.slots)
        terms: list[Term] = [(limit.weights, self.flow.ravel()[limit.flows])]
        breach = np.zeros((count, 0), int)
        if breach_price is not None:
            breach = self._program.add_columns((count, 2), 0.0, np.inf, breach_price)
            terms.append(([1.0, -1.0], breach))
        return self._program.add_rows(count, terms, limit.low_mw, limit.high_mw), breach

    def solve(self, attempt: Callable[[], bool]) -> bool:
        """Calls `attempt`, which solves the program, until no lossy tie carries power both ways at once."""
        return self._directions.solve(attempt)

    def binding(self, worth_per_mwh: float) -> list[BindingTieLimit]:
        """The limits whose shadow price in the program's solution exceeds `worth_per_mwh`."""
        interconnection, binds = self._interconnection, np.abs(self._program.dual) > worth_per_mwh
        found: list[tuple[str, str, Indices]] = [
            (tie.id, name, np.flatnonzero(full & (interconnection.in_service(tie) == is_on)))
            for tie, full in zip(interconnection.ties, binds[self.capacity_row].T, strict=True)
            for name, is_on in (("its capacity", True), ("its outage", False))
        ]
        found += [(limit.owner, limit.name, limit.slots[binds[rows]]) for limit, rows, _ in self._limits]
        return [
            BindingTieLimit(owner, name, (np.unique(slots) + 1).tolist())
            for owner, name, slots in found
            if len(slots)
        ]

    def breaches(self, value: Floats) -> list[str]:
        """The limits that a solution breaks at the `breach_price`."""
        found = [(limit, value[breach].sum(axis=1)) for limit, _, breach in self._limits]
        return [
            f"{limit.title} in {slot_ranges(limit.slots[mw > TOLERANCE_MW].tolist())}"
            f" (by up to {mw.max():.2f} MW)"
            for limit, mw in found
            if mw.max() > TOLERANCE_MW
        ]

    def join(
        self, boundary: Boundary, scaled_point: Indices, origin: Floats | float = 0.0, play_mw: float = 0.0
    ) -> Indices:
        """Makes a region's columns x · `Boundary.scale` − `origin` follow the schedule, to within `play_mw`.

        The duals of the rows returned are what the region is paid for each of those columns.
        """
        ties, slots = len(boundary.ties), self._slots
        own = [self._tie[tie.id] for tie in boundary.ties]
        # export = sign · flow + loss factor · what is sent to the region
        flow, inward = self.flow[:, own], self._directions.toward(own, boundary.export_sign)
        pairs = np.array(
            [[self._terminal[boundary.region, bus] for bus in pair] for pair in boundary.angles], int
        )
        columns = np.hstack([np.stack([flow, inward], axis=2), self._angle[:, pairs.reshape(-1, 2)]])
        weights = np.vstack(
            [
                np.column_stack([boundary.export_sign, 1 - boundary.arriving_share]),
                np.outer(boundary.scale[ties : boundary.real_size] / MW_PER_RAD, [1.0, -1.0]),
            ]
        )
        by_voltage, voltages = self.voltages.term(boundary.region, boundary.reactive)
        weights, columns = (
            np.hstack([np.tile(weights, (slots, 1, 1)), by_voltage]),
            np.hstack([columns, voltages]),
        )
        terms: list[Term] = [
            (1.0, scaled_point.reshape(-1, 1)),
            (-weights.reshape(-1, 2), columns.reshape(-1, 2)),
        ]
        low, high = (np.ravel(edge - origin) for edge in (-play_mw, play_mw))
        return self._program.add_rows(scaled_point.size, terms, low, high).reshape(scaled_point.shape)

    def schedule(self, value: Floats) -> Schedule:
        flow_mw, angle_rad = (
            value[self.flow] + 0.0,
            value[self._angle] / MW_PER_RAD + 0.0,
        )  # no negative zeros
        angles: dict[str, dict[str, list[float]]] = {
            region: {} for region in self._interconnection.region_ids
        }
        for (region, bus), index in self._terminal.items():
            angles[region][bus] = angle_rad[:, index].tolist()
        flows = {tie: flow_mw[:, j].tolist() for tie, j in self._tie.items()}
        return self.voltages.completed(Schedule(flow_mw=flows, angle_rad=angles), value)


class LooseCoupling:
    """Lets each region miss the schedule at a price, to find where no common schedule exists."""

    def __init__(
        self,
        program: Program,
        interconnection: Interconnection,
        ends: Sequence[tuple[Boundary, Indices]],
        price: float,
    ) -> None:
        """`ends` pairs each region's boundary with its columns, as for `Coupling.join`."""
        self._interconnection, self._misses = interconnection, []
        boundaries = {boundary.region: boundary for boundary, _ in ends}
        self.coupling = Coupling(program, interconnection, boundaries, BREACH_SHARE_OF_MISS_PRICE * price)
        for boundary, point in ends:
            asked, miss = (
                program.add_columns(point.shape),
                program.add_columns((*point.shape, 2), 0.0, np.inf, price),
            )
            terms: list[Term] = [
                (1.0, asked.reshape(-1, 1)),
                (-1.0, point.reshape(-1, 1)),
                ([1.0, -1.0], miss.reshape(-1, 2)),
            ]
            program.add_rows(asked.size, terms, 0.0, 0.0)
            self.coupling.join(boundary, asked)
            self._misses.append((boundary, miss))

    def conflicts(self, value: Floats) -> str:
        """The limits that a solution breaks, and the ties on which it misses, the worst first."""
        gap_mw = {tie.id: np.zeros(self._interconnection.horizon.slots) for tie in self._interconnection.ties}
        for boundary, miss in self._misses:
            missed = value[miss].sum(axis=2)
            for column, tie in enumerate(boundary.ties):
                gap_mw[tie.id] += missed[:, column]
                for angle, (bus, _) in enumerate(boundary.angles, len(boundary.ties)):
                    if tie.bus_in(boundary.region) == bus:
                        gap_mw[tie.id] += (
                            missed[:, angle] / boundary.scale[angle] * abs(tie.susceptance_mw_per_rad)
                        )
        conflicts = self.coupling.breaches(value)[:10] + self._missed_voltages(value)[:10]
        conflicts += [
            missed_tie(tie, gap, TOLERANCE_MW)
            for tie, gap in sorted(gap_mw.items(), key=lambda item: -item[1].max())[:10]
            if gap.max() > TOLERANCE_MW
        ]
        return "; ".join(conflicts) or "less than the tolerance"

    def _missed_voltages(self, value: Floats) -> list[str]:
        return [
            f"the {name} of region {boundary.region} in {slot_ranges(np.flatnonzero(off).tolist())}"
            for boundary, miss in self._misses
            for name, each in zip(
                boundary.reactive.names(), value[miss].sum(axis=2).T[boundary.real_size :], strict=True
            )
            if (off := each > TOLERANCE_MW).any()
        ]


def _rigid(interconnection: Interconnection, region: str) -> Boundary:
    """With its islands unknown, a region's angles may only shift all together."""
    return Boundary(interconnection, region, [[tie.id for tie in interconnection.ties_of(region)]])
