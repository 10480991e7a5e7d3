"""CGMES 2.4.15 and 3.0, through PowSyBl. Buses, branches and DC lines keep their mRIDs as ids."""

import io
import re
import zipfile
from pathlib import Path

from tieline.services.inputs.case import Case, Unsupported
from tieline.services.inputs.formats.cgmes.limits import Ratings
from tieline.services.inputs.formats.cgmes.network import NetworkReader
from tieline.services.inputs.formats.cgmes.profiles import (
    cim_objects,
    read_profiles,
    with_converters_as_loads,
)
from tieline.services.inputs.formats.extras import library, quiet
from tieline.services.inputs.settings import InputSettings
from tieline.shared.errors import InputError

# What carries, gives or takes active power. PowSyBl silently drops what it cannot connect.
_EQUIPMENT = re.compile(
    r"ACLineSegment|PowerTransformer|SeriesCompensator|EquivalentBranch|A?[Ss]ynchronousMachine|EnergyConsumer"
    r"|ConformLoad|NonConformLoad|StationSupply|EnergySource|ExternalNetworkInjection"
    r"|PowerElectronicsConnection|CsConverter|VsConverter"
)


def read_cgmes(path: Path, settings: InputSettings) -> Case:
    powsybl = library("pypowsybl", "cgmes", path)
    archive = io.BytesIO()
    try:
        profiles = dict(read_profiles(path))
        if not any(b"SteadyStateHypothesis" in content for content in profiles.values()):
            # PowSyBl would assume them.
            raise RuntimeError("no SSH profile gives its loads and switch states")
        objects = cim_objects(profiles)
        with zipfile.ZipFile(archive, "w") as flat:
            for name, content in profiles.items():
                flat.writestr(name, with_converters_as_loads(content))
        with quiet("powsybl"):
            network = powsybl.network.load_from_binary_buffers([io.BytesIO(archive.getvalue())])
    except (powsybl.PyPowsyblError, zipfile.BadZipFile, RuntimeError, LookupError) as error:
        raise InputError(
            f"{path}: not a readable CGMES model ({error}); it needs the EQ, TP and SSH profiles, "
            "and the boundary set if they refer to one"
        ) from None
    if network.source_format != "CGMES":
        raise InputError(f"{path}: holds a model in {network.source_format}, not in CGMES")
    case = Case(str(path))
    lines = [line for line in objects.values() if line.kind == "ACLineSegment"]
    if len(lines) > 1 and not any(line.in_service for line in lines):  # some exports write false throughout
        what = "a grid in which Equipment.inService is false for every line"
        case.unsupported.append(Unsupported("in_service_flags", what, "only switches then say what is out"))
        for described in objects.values():
            described.attributes.pop("inService", None)
    NetworkReader(case, network, objects, Ratings(network, objects, settings.limit_sets)).read()
    kept = {*network.get_identifiables().index, *network.get_aliases()["alias"]}
    for id, described in objects.items():
        if id not in kept and described.in_service and _EQUIPMENT.fullmatch(described.kind):
            what = f"{described.kind} {id}, which is not properly connected"
            case.unsupported.append(Unsupported("unconnected", what, "it then carries nothing"))
    return case
