"""Reads `[interfaces.NAME]`: limits on weighted sums of flows."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from tieline.services.inputs.grid.build import UNLIMITED_MW, NamedGrid
from tieline.services.inputs.grid.lines import MERGED, Lines
from tieline.services.inputs.settings import InputSettings, InterfaceSettings
from tieline.services.model.grid import Interface
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.tables.findings import Findings, listing


@dataclass(frozen=True)
class Interfaces:
    by_region: dict[str, list[Interface]] = field(default_factory=dict)
    of_ties: list[Interface] = field(default_factory=list)  # a study's that have no inner branch: public


def interface_tables(settings: InputSettings, network: NamedGrid) -> dict[str, InterfaceSettings]:
    """The case's own that reach the network, and those of the settings, which replace them by name."""
    if not network.case.interfaces:
        return settings.interfaces
    reached = {b.id for b in network.case.branches if {b.from_bus, b.to_bus} & network.position.keys()}
    return {
        interface.name: InterfaceSettings(
            branches=dict(interface.branches),
            min_mw=max(interface.min_mw, -UNLIMITED_MW),
            max_mw=min(interface.max_mw, UNLIMITED_MW),
        )
        for interface in network.case.interfaces
        if reached & interface.branches.keys()
    } | settings.interfaces


def read_interfaces(
    settings: Mapping[str, InterfaceSettings],
    limited_by_slot: Collection[str],
    network: NamedGrid,
    agreed: Interconnection | None,
    source: str,
    found: Findings,
) -> Interfaces:
    """For a study, which has nothing `agreed` yet, or for the one region of `network`."""
    interfaces = Interfaces()
    if not settings:
        return interfaces
    ties = agreed.ties if agreed else []
    kinds = Lines(network, "ac", ties), Lines(network, "dc", ties)
    ends = {tie.id: {tie.from_region, tie.to_region} for tie in ties} or _tie_ends(network)
    for name, table in settings.items():
        branches, tie_weights, faults = _members(
            table, kinds, bool(agreed), f"{source}: interfaces.{name}", found
        )
        low_mw = -math.inf if table.min_mw is None or table.min_mw == -UNLIMITED_MW else table.min_mw
        high_mw = math.inf if table.max_mw is None or table.max_mw == UNLIMITED_MW else table.max_mw
        if table.min_mw is None and table.max_mw is None and name not in limited_by_slot:
            faults.append("give min_mw, max_mw or both")
        if low_mw > high_mw:
            faults.append(f"min_mw of {low_mw:g} exceeds max_mw of {high_mw:g}")
        regions = (
            sorted({str(kinds[0].region(id)) for id in branches}) or network.grid.buses.region[: bool(agreed)]
        )
        if not regions and tie_weights and name in limited_by_slot:
            # A group of ties has one limit all day, so a region that all of them reach holds this one.
            regions = sorted(set.intersection(*(ends[tie] for tie in tie_weights)))[:1]
            if not regions:
                faults.append("its limits change by slot, so its ties must all reach one region")
        if len(regions) > 1:
            faults.append(
                f"it has inner branches of the regions {listing(regions)}, and no region knows another's "
                "flows; give each region its own interface, or limit the ties between them"
            )
        elif regions and (far := [tie for tie in tie_weights if regions[0] not in ends.get(tie, ())]):
            faults.append(f"it lies in region {regions[0]}, which these ties do not reach: {listing(far)}")
        found.add(source, (f"interfaces.{name}: {fault}" for fault in faults))
        if not faults and (branches or tie_weights):
            interface = Interface(name, branches, low_mw, high_mw, tie_weights)
            (interfaces.by_region.setdefault(regions[0], []) if regions else interfaces.of_ties).append(
                interface
            )
        elif not faults and not low_mw <= 0 <= high_mw:
            found.add(source, [f"interfaces.{name}: all of its branches are out, so its limits cannot hold"])
    return interfaces


def _members(
    table: InterfaceSettings, kinds: tuple[Lines, Lines], is_region: bool, where: str, found: Findings
) -> tuple[dict[str, float], dict[str, float], list[str]]:
    """The weights of the inner branches and of the ties, and what is wrong with them."""
    branches: dict[str, float] = {}
    ties: dict[str, float] = {}
    faults = []
    for typed, weight in table.branches.items():
        lines = next(
            (
                lines
                for lines in kinds[:: -1 if typed.lower().startswith("dc") else 1]
                if lines.names.find(typed)
            ),
            None,
        )
        if lines is None or (lines is kinds[1] and typed.isdecimal()):
            faults.append(kinds[0].names.unknown(typed))
            continue
        id = str(lines.names.find(typed))
        role, what = lines.role(id), lines.describe(id)
        weights, key = (ties, lines.ties(id)[0]) if role == "tie" else (branches, id)
        if role == "out of service":
            found.notes.append(f"{where}: {what} is out of service, and carries nothing")
        elif role == "merged":
            faults.append(f"the flow on {what} is not known, since {MERGED}")
        elif role == "outside the region":
            faults.append(f"{what} lies outside the region")
        elif role == "inner" and lines is kinds[1]:
            faults.append(f"{what} is an inner DC line; an interface takes branches and ties")
        elif role == "tie" and is_region and key != id:
            faults.append(
                f"name {what} as the interconnection does, since its direction there is what counts"
            )
        elif key in weights:
            faults.append(f"{what} is given twice")
        else:
            weights[key] = weight
    return branches, ties, faults


def _tie_ends(network: NamedGrid) -> dict[str, set[str]]:
    grid = network.grid
    return {
        f"{kind}-{id}": {grid.buses.region[start], grid.buses.region[end]}
        for kind, lines in (("ac", grid.branches), ("dc", grid.dc_lines))
        for id, start, end in zip(lines.id, lines.from_bus, lines.to_bus, strict=True)
    }
