"""UCTE-DEF, through PowSyBl. Units go by their node, and lines across a border by their X-node."""

import re
from collections import defaultdict
from pathlib import Path

from tieline.services.inputs.case import Case, Unsupported
from tieline.services.inputs.formats.cgmes.limits import Ratings
from tieline.services.inputs.formats.cgmes.network import NetworkReader
from tieline.services.inputs.formats.cgmes.profiles import CimObject
from tieline.services.inputs.formats.extras import library, quiet
from tieline.services.inputs.formats.placeholders import PLACEHOLDER_MW
from tieline.services.model.grid import Cost
from tieline.shared.errors import InputError
from tieline.shared.files import read_text
from tieline.shared.tables.findings import listing
from tieline.shared.tables.names import clean


def read_ucte(path: Path, encoding: str | None) -> Case:
    text = read_text(path, encoding)
    powsybl = library("pypowsybl", "cgmes", path)
    if not text.lstrip().startswith("##"):
        raise InputError(f"{path}: not UCTE-DEF, which starts with a block such as ##C")
    # PowSyBl knows a file by its first line, and reads no number in a field that the line's end cuts short.
    lines = [line if line.startswith("##") else line.ljust(128) for line in text.splitlines() if line.strip()]
    lines = lines if lines[0].startswith("##C") else ["##C 2007.05.01", *lines]
    try:
        with quiet("powsybl"):
            network = powsybl.network.load_from_string("grid.uct", "\n".join(lines) + "\n")
    except powsybl.PyPowsyblError as error:
        raise InputError(f"{path}: not a readable UCTE-DEF file ({error})") from None
    case, objects = Case(str(path)), defaultdict[str, CimObject](CimObject)
    NetworkReader(case, network, objects, Ratings(network, objects, [])).read(settle_limits=False)

    places = network.get_bus_breaker_view_buses(all_attributes=True).get("geographicalName", {})
    for bus in case.buses:
        bus.name = clean(places.get(bus.id, ""))
    x_nodes = network.get_tie_lines(all_attributes=True)["pairing_key"]
    for branch in case.branches:
        branch.id = clean(x_nodes.get(branch.id, branch.id))
    case.branches.sort(key=lambda branch: branch.id)  # PowSyBl pairs the halves in no fixed order
    _name_units(case, network.get_generators()["target_p"].to_dict())
    if re.search(r"(?m)^##TT.*\n+(?!##)\S", text):
        what = "the tables of taps in ##TT, which PowSyBl does not read"
        case.unsupported.append(Unsupported("tap_tables", what, "the figures of ##T and ##R then hold"))
    if re.search(r"(?m)^##E.*\n+(?!##)\S", text):
        case.notes.append("the exchanges in ##E are not used; give them as contracts")
    return case


def _name_units(case: Case, scheduled_mw: dict[str, float]) -> None:
    """A node's limits are optional, and PowSyBl writes ±9999 for those that are missing."""
    fixed = []
    for unit in case.units:
        output_mw, unit.name = scheduled_mw[unit.name], unit.name.removesuffix("_generator").strip()
        if unit.max_mw == PLACEHOLDER_MW:
            unit.min_mw, unit.max_mw, unit.cost = output_mw, output_mw, Cost()
            fixed.append(unit.name)
        elif unit.min_mw == -PLACEHOLDER_MW:
            unit.min_mw = min(output_mw, 0.0)
        unit.min_mw += 0.0
    if fixed:
        case.notes.append(
            "these nodes state no limits on generation, so they give what the file schedules, at no cost, "
            f"unless a units table gives min_mw, max_mw and a cost: {listing(fixed)}"
        )
