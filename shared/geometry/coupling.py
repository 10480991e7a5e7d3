"""Makes the regions' boundaries one schedule: both ends of a tie agree, and AC ties follow their angles."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from tieline.shared.arrays import Floats, Indices
from tieline.shared.boundary import Boundary
from tieline.shared.interconnection import TOLERANCE_MW, Interconnection
from tieline.shared.schedule import Schedule
from tieline.shared.solvers.conic import Program
from tieline.shared.solvers.linear import Term
from tieline.shared.wording import missed_tie

MW_PER_RAD = 1_000.0  # the scale of the angle columns


class Coupling:
    """Columns for a whole schedule, within the ties' capacities and physics."""

    def __init__(
        self, program: Program, interconnection: Interconnection, boundaries: Mapping[str, Boundary]
    ) -> None:
        """A region with no entry in `boundaries` is held at the reference."""
        self._program, self._interconnection = program, interconnection
        ties, self._slots = interconnection.ties, interconnection.horizon.slots
        self._tie = {tie.id: index for index, tie in enumerate(ties)}
        terminals = [(r, bus) for r in interconnection.region_ids for bus in interconnection.terminals_of(r)]
        self._terminal = {terminal: index for index, terminal in enumerate(terminals)}
        held = {
            region: _rigid(interconnection, region)
            for region in interconnection.region_ids
            if region not in boundaries
        }

        self.flow = program.add_columns((self._slots, len(ties)))
        reach = np.where(self._origins([*boundaries.values(), *held.values()]), 0.0, np.inf)
        self._angle = program.add_columns((self._slots, len(terminals)), -reach, reach)
        low_mw, high_mw = np.tile(np.reshape([tie.limits_mw for tie in ties], (-1, 2)).T, self._slots)
        rows = program.add_rows(self.flow.size, [(1.0, self.flow.reshape(-1, 1))], low_mw, high_mw)
        self.capacity_row = rows.reshape(self.flow.shape)
        self._add_physics()
        for boundary in held.values():
            assert interconnection.reference is not None
            point = boundary.point(interconnection.reference) * boundary.scale
            self.join(boundary, program.add_columns(point.shape, point, point))

    def _ends(self) -> Indices:
        ties = [tie for tie in self._interconnection.ties if tie.kind == "ac"]
        ends = [
            (self._terminal[t.from_region, t.from_bus], self._terminal[t.to_region, t.to_bus]) for t in ties
        ]
        return np.array(ends, int).reshape(-1, 2)

    def _origins(self, boundaries: list[Boundary]) -> Indices:
        """One terminal of each synchronous area, whose angle is zero."""
        inner = [[self._terminal[b.region, bus] for bus in pair] for b in boundaries for pair in b.angles]
        links, size = np.vstack([self._ends(), np.array(inner, int).reshape(-1, 2)]), len(self._terminal)
        _, area = connected_components(
            sp.coo_array((np.ones(len(links)), links.T), shape=(size, size)), directed=False
        )
        return np.isin(np.arange(size), np.unique(area, return_index=True)[1]).astype(int)

    def _add_physics(self) -> None:
        """flow = susceptance · (θ_from − θ_to − shift)"""
        ties = [tie for tie in self._interconnection.ties if tie.kind == "ac"]
        susceptance = np.tile([tie.susceptance_mw_per_rad for tie in ties], self._slots)
        shift_mw = -susceptance * np.tile([math.radians(tie.shift_deg) for tie in ties], self._slots)
        flow = self.flow[:, [self._tie[tie.id] for tie in ties]].reshape(-1, 1)
        by_angle = np.outer(susceptance / MW_PER_RAD, [-1.0, 1.0])
        ends = self._angle[:, self._ends()].reshape(-1, 2)
        self._program.add_rows(len(flow), [(1.0, flow), (by_angle, ends)], shift_mw, shift_mw)

    def join(
        self, boundary: Boundary, scaled_point: Indices, origin: Floats | float = 0.0, play_mw: float = 0.0
    ) -> Indices:
        """Makes a region's columns x · `Boundary.scale` − `origin` follow the schedule, to within `play_mw`.

        The duals of the rows returned are what the region is paid for each of those columns.
        """
        ties, slots = len(boundary.ties), self._slots
        flow = self.flow[:, [self._tie[tie.id] for tie in boundary.ties]]
        pairs = np.array(
            [[self._terminal[boundary.region, bus] for bus in pair] for pair in boundary.angles], int
        )
        columns = np.hstack([np.stack([flow, flow], axis=2), self._angle[:, pairs.reshape(-1, 2)]])
        weights = np.vstack(
            [
                np.outer(boundary.export_sign, [1.0, 0.0]),
                np.outer(boundary.scale[ties:] / MW_PER_RAD, [1.0, -1.0]),
            ]
        )
        terms: list[Term] = [
            (1.0, scaled_point.reshape(-1, 1)),
            (-np.tile(weights, (slots, 1)), columns.reshape(-1, 2)),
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
        return Schedule(
            flow_mw={tie: flow_mw[:, j].tolist() for tie, j in self._tie.items()}, angle_rad=angles
        )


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
        coupling = Coupling(program, interconnection, {boundary.region: boundary for boundary, _ in ends})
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
            coupling.join(boundary, asked)
            self._misses.append((boundary, miss))

    def conflicts(self, value: Floats) -> str:
        """The ties and slots in which a solution misses, the worst first."""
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
        conflicts = [
            missed_tie(tie, gap, TOLERANCE_MW)
            for tie, gap in sorted(gap_mw.items(), key=lambda item: -item[1].max())[:10]
            if gap.max() > TOLERANCE_MW
        ]
        return "; ".join(conflicts) or "less than the tolerance"


def _rigid(interconnection: Interconnection, region: str) -> Boundary:
    """With its islands unknown, a region's angles may only shift all together."""
    return Boundary(interconnection, region, [[tie.id for tie in interconnection.ties_of(region)]])
