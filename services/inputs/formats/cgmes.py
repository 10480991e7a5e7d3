"""CGMES 2.4.15 and 3.0, through PowSyBl. Buses, branches and DC lines keep their mRIDs as ids."""

import io
import math
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tieline.services.inputs.case import Bus, Case, DcLine, Unit, Unsupported, rated_branch, susceptance
from tieline.services.inputs.formats.extras import library, quiet
from tieline.services.inputs.names import clean
from tieline.shared.errors import InputError
from tieline.shared.files import decode, read_bytes

Row = dict[str, Any]
End = tuple[str, str]  # a piece of equipment, and its side as PowSyBl's limits name it

_SIDES = ("ONE", "TWO", "THREE")
_NO_LIMIT = 1e30  # PowSyBl gives the largest double where the file has no limit
# What carries, gives or takes active power. PowSyBl silently drops what it cannot connect.
_EQUIPMENT = re.compile(
    rb"<\w+:(ACLineSegment|PowerTransformer|SeriesCompensator|EquivalentBranch|A?[Ss]ynchronousMachine|EnergyConsumer"
    rb"|ConformLoad|NonConformLoad|StationSupply|EnergySource|ExternalNetworkInjection|PowerElectronicsConnection"
    rb"|CsConverter|VsConverter)\s+rdf:ID=[\"']_?([^\"']+)"
)


def read_cgmes(path: Path) -> Case:
    powsybl = library("pypowsybl", "cgmes", path)
    archive = io.BytesIO()
    try:
        profiles = dict(_profiles(path))
        if not any(b"SteadyStateHypothesis" in content for content in profiles.values()):
            raise RuntimeError(
                "no SSH profile gives its loads and switch states"
            )  # PowSyBl would assume them
        with zipfile.ZipFile(archive, "w") as flat:
            for name, content in profiles.items():
                flat.writestr(name, content)
        with quiet("powsybl"):
            network = powsybl.network.load_from_binary_buffers([io.BytesIO(archive.getvalue())])
    except (powsybl.PyPowsyblError, zipfile.BadZipFile, RuntimeError, LookupError) as error:
        raise InputError(
            f"{path}: not a readable CGMES model ({error}); it needs the EQ, TP and SSH profiles, "
            "and the boundary set if they refer to one"
        ) from None
    if network.source_format != "CGMES":
        raise InputError(f"{path}: holds a model in {network.source_format}, not in CGMES")
    case = _Reader(str(path), network).read()
    kept = {*network.get_identifiables().index, *network.get_aliases()["alias"]}
    for content in profiles.values():
        for kind, id in (
            (kind.decode(), id.decode("utf-8", "replace")) for kind, id in _EQUIPMENT.findall(content)
        ):
            if id not in kept:
                case.unsupported.append(
                    Unsupported("unconnected", f"{kind} {id}, which is not properly connected")
                )
    return case


def _profiles(path: Path) -> Iterator[tuple[str, bytes]]:
    """Profiles are often zipped one by one, and then again together."""

    def unpacked(name: str, content: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        if name.lower().endswith(".xml") and not name.startswith("._"):
            yield name[:-4] + ".xml", _in_utf8(content)
        elif name.lower().endswith(".zip") and depth:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                for member in archive.namelist():
                    yield from unpacked(member.rpartition("/")[2], archive.read(member), depth - 1)

    for file in sorted(path.glob("*")) if path.is_dir() else [path]:
        if file.suffix.lower() in (".xml", ".zip"):
            yield from unpacked(file.name, read_bytes(file), 2)


def _in_utf8(content: bytes) -> bytes:
    """PowSyBl passes over a profile in any other encoding, as if it were not there."""
    declared = re.match(rb"<\?xml[^>]*encoding=[\"']([\w.-]+)", content)
    encoding = declared[1].decode() if declared and not declared[1].upper().startswith(b"UTF") else None
    body = re.sub(r"\A\s*<\?xml[^>]*>", "", decode(content, encoding))
    return b'<?xml version="1.0" encoding="UTF-8"?>' + body.encode()


class _Reader:
    def __init__(self, source: str, network: Any) -> None:
        self._case, self._network = Case(source), network
        self._buses: dict[str, Bus] = {}
        self._kv: dict[str, float] = {}
        self._limits: dict[End, list[tuple[str, int, float]]] = {}
        for (element, side, kind, seconds, _), row in self._rows("operational_limits"):
            self._limits.setdefault((element, side), []).append((kind, seconds, row["value"]))

    def _rows(self, table: str) -> list[tuple[Any, Row]]:
        frame = getattr(self._network, f"get_{table}")(all_attributes=True)
        return list(zip(frame.index, frame.to_dict("records"), strict=True))

    def read(self) -> Case:
        self._read_buses()
        self._read_injections()
        self._read_branches()
        self._read_boundary()
        stations = dict(self._rows("vsc_converter_stations") + self._rows("lcc_converter_stations"))
        for id, row in self._rows("hvdc_lines"):
            ends = [stations[row[f"converter_station{side}_id"]]["bus_breaker_bus_id"] for side in "12"]
            live = row["connected1"] and row["connected2"]
            self._case.dc_lines.append(DcLine(id, ends[0], ends[1], -row["max_p"], row["max_p"], live))
        for kind, table in (("storage", "batteries"), ("dc_grids", "voltage_source_converters")):
            live_rows = (row["name"] or id for id, row in self._rows(table) if row.get("connected", True))
            self._case.unsupported += [Unsupported(kind, f"{name} ({table})") for name in live_rows]
        return self._case

    def _read_buses(self) -> None:
        """The zone is the geographical region. The area is the country, if PowSyBl can tell it."""
        levels, substations = dict(self._rows("voltage_levels")), dict(self._rows("substations"))
        for id, row in self._rows("bus_breaker_view_buses"):
            level = levels[row["voltage_level_id"]]
            station = substations.get(level["substation_id"], {})
            zone = clean(station.get("CGMES.regionName", ""))
            area = clean(station.get("country") or zone)
            self._add_bus(Bus(id, area, zone, name=clean(row["name"])), level["nominal_v"])
        for id, row in self._rows("switches"):
            ends = row["bus_breaker_bus1_id"], row["bus_breaker_bus2_id"]
            if all(ends) and ends[0] != ends[1]:
                self._case.branches.append(
                    rated_branch(id, ends, math.inf, in_service=not row["open"], name=clean(row["name"]))
                )

    def _add_bus(self, bus: Bus, kv: float) -> None:
        self._buses[bus.id], self._kv[bus.id] = bus, kv
        self._case.buses.append(bus)

    def _made_up_bus(self, id: str, beside: str, kv: float) -> Bus:
        self._add_bus(Bus(id, self._buses[beside].area, self._buses[beside].zone, follows=beside), kv)
        return self._buses[id]

    def _read_injections(self) -> None:
        for _, row in self._rows("loads"):
            if row["connected"]:
                self._buses[row["bus_breaker_bus_id"]].load_mw += row["p0"]
        for _, row in self._rows("shunt_compensators"):
            if row["connected"]:
                bus = row["bus_breaker_bus_id"]
                self._buses[bus].shunt_mw += row["g"] * self._kv[bus] ** 2
        for id, row in self._rows("generators"):
            if row.get("CGMES.originalClass") == "EquivalentInjection":  # a set exchange, not a unit
                self._buses[row["bus_breaker_bus_id"]].shunt_mw -= row["target_p"] * row["connected"]
                continue
            low_mw, high_mw = (mw if abs(mw) < _NO_LIMIT else math.nan for mw in (row["min_p"], row["max_p"]))
            name, bus = clean(row["name"]) or id, row["bus_breaker_bus_id"]
            self._case.units.append(Unit(name, bus, low_mw, high_mw, in_service=row["connected"]))

    def _read_branches(self) -> None:
        for id, row in self._rows("lines") + self._rows("2_windings_transformers"):
            ends = row["bus_breaker_bus1_id"], row["bus_breaker_bus2_id"]
            reactance_ohm = row.get("x_at_current_tap", row["x"]) / row.get("rho", 1.0)
            limited = {(id, "ONE"): ends[0], (id, "TWO"): ends[1]}
            live = row["connected1"] and row["connected2"]
            self._add_branch(id, row["name"], ends, reactance_ohm, -row.get("alpha", 0.0), limited, live)
        for id, row in self._rows("3_windings_transformers"):
            star = self._made_up_bus(f"star-{id}", row["bus_breaker_bus1_id"], row["rated_u0"])
            for leg, side in enumerate(_SIDES, 1):
                ends = row[f"bus_breaker_bus{leg}_id"], star.id
                reactance_ohm, name = (
                    row[f"x{leg}_at_current_tap"] / row[f"rho{leg}"],
                    f"{row['name']}-w{leg}",
                )
                limited, live = {(id, side): ends[0]}, row[f"connected{leg}"]
                self._add_branch(
                    f"{id}-w{leg}", name, ends, reactance_ohm, -row[f"alpha{leg}"], limited, live
                )

    def _read_boundary(self) -> None:
        """Two halves that meet are one branch. A lone half ends at a bus that takes its set exchange."""
        halves = dict(self._rows("boundary_lines"))
        for id, row in self._rows("tie_lines"):
            ids = row["boundary_line1_id"], row["boundary_line2_id"]
            first, second = halves.pop(ids[0]), halves.pop(ids[1])
            ends = first["bus_breaker_bus_id"], second["bus_breaker_bus_id"]
            limited, live = (
                {(ids[0], "NONE"): ends[0], (ids[1], "NONE"): ends[1]},
                first["connected"] and second["connected"],
            )
            self._add_branch(id, row["name"], ends, first["x"] + second["x"], 0.0, limited, live)
        generation = dict(self._rows("boundary_lines_generation"))
        for id, row in halves.items():
            near, key = row["bus_breaker_bus_id"], clean(row["pairing_key"])
            far = self._made_up_bus(
                key if key and key not in self._buses else f"boundary-{id}", near, self._kv[near]
            )
            far.boundary, far.in_service = True, row["connected"]
            far.shunt_mw = row["p0"] - generation.get(id, {}).get("target_p", 0.0)
            self._add_branch(
                id, row["name"], (near, far.id), row["x"], 0.0, {(id, "NONE"): near}, row["connected"]
            )
        if halves:
            self._case.notes.append(
                f"{len(halves)} lines end at the boundary, and keep their set exchange unless they are ties"
            )

    def _add_branch(
        self,
        id: str,
        name: str,
        ends: tuple[str, str],
        reactance_ohm: float,
        shift_deg: float,
        limited: dict[End, str],
        live: bool,
    ) -> None:
        ratings = [self._ratings_mw(end, self._kv[bus]) for end, bus in limited.items()]
        branch = rated_branch(
            id,
            ends,
            susceptance(self._kv[ends[0]] * self._kv[ends[1]], reactance_ohm),
            shift_deg=shift_deg,
            rating_mw=min(normal for normal, _ in ratings),
            emergency_mw=min(emergency for _, emergency in ratings),
            in_service=live,
            name=clean(name),
        )
        self._case.branches.append(branch)

    def _ratings_mw(self, end: End, kv: float) -> tuple[float, float]:
        """The permanent limit, and the temporary limit that may last longest."""
        limits = [
            (seconds, value * (math.sqrt(3) * kv / 1e3 if kind == "CURRENT" else 1.0))
            for kind, seconds, value in self._limits.get(end, [])
            if value < _NO_LIMIT
        ]
        normal_mw = min((mw for seconds, mw in limits if seconds < 0), default=math.inf)
        temporary = sorted((-seconds, mw) for seconds, mw in limits if seconds >= 0)
        return normal_mw, max(normal_mw, temporary[0][1]) if temporary else normal_mw
