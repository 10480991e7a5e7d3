"""Tells what the name of a branch or a DC line stands for: an inner line, a tie, or one the grid lacks."""

from collections.abc import Sequence
from typing import Literal

from tieline.services.inputs.case import Branch, DcLine
from tieline.services.inputs.grid.build import NamedGrid
from tieline.shared.messages.interconnection import Tie
from tieline.shared.tables.names import Names, ids_by_name

Role = Literal["inner", "tie", "merged", "out of service", "outside the region"]

MERGED = "zero reactance has merged its two buses; a rating in the case keeps them apart"


class Lines:
    """A study's ties are lines of its grid. A region's are the `agreed` ones, which its case may lack."""

    def __init__(self, network: NamedGrid, kind: Literal["ac", "dc"], agreed: Sequence[Tie] = ()) -> None:
        case, self._network, self._kind = network.case, network, kind
        lines: Sequence[Branch | DcLine] = case.branches if kind == "ac" else case.dc_lines
        self._lines = {line.id: line for line in lines}
        self._agreed = {tie.id: tie for tie in agreed if tie.kind == kind}
        self._dead = {bus.id for bus in case.buses if not bus.in_service}
        self._modelled = set((network.grid.branches if kind == "ac" else network.grid.dc_lines).id)
        aliases = {id.removeprefix(f"{kind}-"): id for id in self._agreed}
        aliases |= {f"{kind}-{id}": id for id in self._lines} | (ids_by_name(lines) if kind == "ac" else {})
        self.names = Names("branch" if kind == "ac" else "DC line", [*self._lines, *self._agreed], aliases)

    def role(self, id: str) -> Role:
        if (line := self._lines.get(id)) is None:
            return "tie"
        if not line.in_service or {line.from_bus, line.to_bus} & self._dead:
            return "out of service"
        regions = [self._network.region_of(bus) for bus in (line.from_bus, line.to_bus)]
        if regions[0] != regions[1]:
            return "tie"
        if regions[0] is None:
            return "outside the region"
        return "inner" if id in self._modelled else "merged"

    def region(self, id: str) -> str | None:
        """Of an inner line."""
        return self._network.region_of(self._lines[id].from_bus)

    def ties(self, id: str) -> list[str]:
        """The ties that a line with that role may be: several, if parallel ones cannot be told apart."""
        if id not in self._lines:
            return [id]
        line, usual = self._lines[id], f"{self._kind}-{id}"
        ends = {line.from_bus, line.to_bus}
        own = ends & self._network.position.keys()
        for match in (ends, own):
            if alike := [tie.id for tie in self._agreed.values() if match <= {tie.from_bus, tie.to_bus}]:
                return [usual] if usual in alike else alike
        return [usual]

    def describe(self, id: str) -> str:
        if self.role(id) != "tie":
            return f"{self.names.kind} {id}"
        return (
            f"tie {id}"
            if id not in self._lines
            else f"{self.names.kind} {id} (tie {' or '.join(self.ties(id))})"
        )
