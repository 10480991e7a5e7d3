"""Lists the lines that leave a region in its own case, as a table of ties that it can share."""

import csv
import io
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from tieline.services.inputs.case import Branch, Case, DcLine
from tieline.services.inputs.formats import read_case
from tieline.services.inputs.grid.build import UNLIMITED_MW
from tieline.services.inputs.grid.equipment import bus_labels
from tieline.services.inputs.settings import InputSettings
from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import BASE_MVA
from tieline.shared.spreadsheet import as_text
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.names import Names
from tieline.shared.tables.spelling import locate
from tieline.study.borders.tie_table import ENDS, Fields, usual_id

COLUMNS = ("id", "kind", *ENDS, "min_mw", "max_mw", "reactance_pu", "shift_deg")
# Only where a line has them.
RARE_COLUMNS = (
    "resistance_pu",
    "min_shift_deg",
    "max_shift_deg",
    "loss_factor",
    "cost_per_mwh",
    "reverse_cost_per_mwh",
)


def border_lines(
    settings: InputSettings, region: str, areas: Sequence[str], neighbours: Mapping[str, str], found: Findings
) -> list[Fields]:
    """Each runs from the region. `areas` are the case's that are its own; `neighbours` names the others."""
    case = read_case(locate(Path(), settings.case), settings)
    labels = bus_labels(Path(), settings, case, found)
    found.raise_faults()
    known = Names(settings.regions_from, sorted(set(labels.values()) - {""}))
    if unknown := [area for area in (*areas, *neighbours) if not known.find(area)]:
        raise InputError(f"{case.source}: {known.unknown(area)}" for area in unknown)
    own_areas = {known.find(area) for area in areas} or _usual_areas(case, labels, known, region)
    named = {known.find(area): name for area, name in neighbours.items()}
    live = {bus.id: bus for bus in case.buses if bus.in_service}
    own = {id for id, bus in live.items() if labels[id] in own_areas and not bus.boundary}

    rows, circuits = [], Counter[str]()
    lines: list[Branch | DcLine] = [*case.branches, *case.dc_lines]
    for line in lines:
        is_outward = line.from_bus in own
        near, far = (line.from_bus, line.to_bus)[:: 1 if is_outward else -1]
        if near not in own or far in own:
            continue
        name = f"{'branch' if isinstance(line, Branch) else 'DC line'} {line.id} (bus {near} to {far})"
        if not line.in_service or far not in live:
            found.notes.append(f"{case.source}: {name} is out of service, and is not listed")
            continue
        row = {"from_region": region, "from_bus": near} | _figures(line, is_outward)
        if isinstance(line, Branch):
            row |= _shift_range(case, line.id, is_outward)
            if line.loss_resistance_pu:
                row["resistance_pu"] = line.loss_resistance_pu
        elif loss := case.figures.get("dc_loss_factor", {}).get(line.id):
            row["loss_factor"] = loss
        if live[far].boundary:
            found.notes.append(
                f"{case.source}: {name} ends at a boundary point: fill in the neighbour and its bus, "
                "and add the reactance of the neighbour's half, and any resistance"
            )
        elif labels[far]:
            row |= {"to_region": named.get(labels[far], labels[far]), "to_bus": far}
        if row.get("reactance_pu") == 0:
            found.notes.append(
                f"{case.source}: {name} has zero reactance: agree on a small one, such as 1e-4"
            )
        rows.append(row | {"id": usual_id(row, circuits)})
    if not rows:
        raise InputError(
            f"{case.source}: no line in service leaves {known.kind} {listing(sorted(map(str, own_areas)))}; "
            "if the case ends at the border, type the table of ties by hand"
        )
    return rows


def _usual_areas(case: Case, labels: Mapping[str, str], known: Names, region: str) -> set[str | None]:
    if area := known.find(region):
        return {area}
    inner: set[str | None] = {labels[bus.id] for bus in case.buses if not bus.boundary}
    if len(inner) > 1:
        choices = listing(sorted(filter(None, inner)))
        raise InputError(
            f"{case.source}: say with --area which of these are region {region}'s own: {choices}"
        )
    return inner


def _shift_range(case: Case, id: str, is_outward: bool) -> Fields:
    keys, sign = ("min_shift_deg", "max_shift_deg"), 1 if is_outward else -1
    given = (case.figures.get(f"branch_{key}", {}).get(id) for key in keys[::sign])
    return {key: sign * degrees for key, degrees in zip(keys, given, strict=True) if degrees is not None}


def _figures(line: Branch | DcLine, is_outward: bool) -> Fields:
    sign = 1 if is_outward else -1
    low_mw, high_mw = (
        math.copysign(math.inf, mw) if abs(mw) >= UNLIMITED_MW else mw
        for mw in (sign * line.min_mw, sign * line.max_mw)[::sign]
    )
    figures: Fields = {"min_mw": low_mw, "max_mw": high_mw}
    if isinstance(line, Branch):
        reactance_pu = BASE_MVA / line.susceptance_mw_per_rad if line.susceptance_mw_per_rad else math.inf
        return figures | {
            "kind": "ac",
            "reactance_pu": reactance_pu,
            "shift_deg": sign * math.degrees(line.shift_rad),
        }
    reverse = line.cost_per_mwh if line.reverse_cost_per_mwh is None else line.reverse_cost_per_mwh
    outward, inward = (line.cost_per_mwh, reverse)[::sign]
    figures |= {"kind": "dc"} | ({"cost_per_mwh": outward} if outward else {})
    return figures | ({"reverse_cost_per_mwh": inward} if inward != outward else {})


def ties_csv(rows: Sequence[Fields]) -> str:
    columns = [*COLUMNS, *(key for key in RARE_COLUMNS if any(key in row for row in rows))]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    for row in rows:
        cells = (row.get(key, "") for key in columns)
        writer.writerow(as_text(cell) if isinstance(cell, str) else f"{cell:z.12g}" for cell in cells)
    return text.getvalue()
