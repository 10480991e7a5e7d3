"""RAW's node-breaker data: where open breakers disconnect equipment, or split a bus."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from scipy.cluster.hierarchy import DisjointSet

from tieline.services.inputs.formats.psse.records import RawError, RawFile, Record, Substation

# A bus, RAW's letter for the kind of equipment, the equipment's other buses in order, and its id.
Terminal = tuple[str, str, tuple[str, ...], str]

_OTHER_BUSES = {"B": 1, "2": 1, "3": 2}
_CARRIERS = frozenset("B23DVN")  # branches, transformers and DC lines


@dataclass
class Switching:
    """What differs from the bus-branch data."""

    disconnected: set[Terminal] = field(default_factory=set)
    moved: dict[Terminal, str] = field(default_factory=dict)  # to a part of a split bus
    parts: dict[str, list[str]] = field(default_factory=dict)  # by bus, those split off it
    couplers: list[tuple[str, str]] = field(default_factory=list)  # closed switches between two buses
    rated_switches: int = 0


def terminal(bus: str, kind: str, id: str, others: Iterable[str] = ()) -> Terminal:
    # Programs differ on whether a two-winding transformer is a B or a 2, and no line shares its circuit id.
    return bus, "B" if kind == "2" else kind, tuple(sorted(others)), id


def switching(file: RawFile) -> Switching:
    result, unplaced = Switching(), Counter[str]()
    for section in ("branch", "switching device", "transformer") if file.substations else ():
        for head, *windings in file.sections[section]:
            unplaced.update(head.bus(index) for index in range(max(2, len(windings) - 1)))
    for substation in file.substations:
        unplaced.subtract(r.bus(0) for r in substation.terminals if r.text(2).upper() in _OTHER_BUSES)
        _switch(substation, unplaced, result)
    return result


def _switch(substation: Substation, unplaced: Counter[str], result: Switching) -> None:
    """`unplaced` counts, by bus, the ends of branches that the file puts at no node."""
    bus_of = {node.bus(0): node.bus(2) for node in substation.nodes}
    live = {node.bus(0) for node in substation.nodes if node.number(3, 1)}

    def node_at(record: Record, index: int) -> str:
        if record.bus(index) not in bus_of:
            raise RawError(f"line {record.line}: node {record.bus(index)} is not in its substation's nodes")
        return record.bus(index)

    joined, across = DisjointSet(bus_of), []
    for switch in substation.switches:
        ends = node_at(switch, 0), node_at(switch, 1)
        if switch.number(5, 1) and live.issuperset(ends):  # 1 is closed, and 2 stuck closed
            result.rated_switches += bool(switch.limit(8, 0))
            if bus_of[ends[0]] == bus_of[ends[1]]:
                joined.merge(*ends)
            else:
                across.append(ends)

    groups: dict[str, list[Terminal]] = {joined[node]: [] for node in sorted(live, key=float)}
    for record in substation.terminals:
        kind = record.text(2).upper()
        count = _OTHER_BUSES.get(kind, 0)
        id = record.text(
            max(3 + count, len(record.fields) - 1), "1"
        )  # some programs fill unused buses with 0
        end = terminal(record.bus(0), kind, id, (record.bus(3 + i) for i in range(count)))
        if record.number(1, 0) == 0:  # at no node, and so at the bus itself
            continue
        if (node := node_at(record, 1)) in live:
            groups[joined[node]].append(end)
        else:
            result.disconnected.add(end)
    coupled = {joined[node] for ends in across for node in ends}

    def rank(group: str) -> tuple[int, int]:
        """The best connected part keeps the bus's number; the first does if branches must lie there."""
        return (0, 0) if unplaced[bus_of[group]] > 0 else (-_carriers(groups[group]), -len(groups[group]))

    part_of: dict[str, str] = {}
    for group in sorted(groups, key=rank):
        bus, ends_here = bus_of[group], groups[group]
        if bus not in part_of.values():
            part_of[group] = bus
        elif group in coupled or (len(ends_here) > 1 and _carriers(ends_here)):
            part_of[group] = f"{bus}-node-{min(joined.subset(group), key=float)}"
            result.parts.setdefault(bus, []).append(part_of[group])
            result.moved |= dict.fromkeys(ends_here, part_of[group])
        else:
            result.disconnected.update(ends_here)
    result.couplers += [(part_of[joined[start]], part_of[joined[end]]) for start, end in across]


def _carriers(ends: list[Terminal]) -> int:
    return sum(kind in _CARRIERS for _, kind, _, _ in ends)
