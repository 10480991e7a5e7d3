"""Grid files. Each reader returns a `Case`, and lists in it whatever the model cannot represent."""

from pathlib import Path

from tieline.services.inputs.case import Case, Unsupported
from tieline.services.inputs.formats.cgmes import read_cgmes
from tieline.services.inputs.formats.matpower import read_m, read_mat
from tieline.services.inputs.formats.native import read_native
from tieline.services.inputs.formats.pandapower import read_pandapower
from tieline.services.inputs.formats.psse import read_raw
from tieline.services.inputs.formats.pypsa import read_pypsa
from tieline.services.inputs.formats.ucte import read_ucte
from tieline.services.inputs.settings import InputSettings
from tieline.shared.errors import InputError
from tieline.shared.files import MAX_CASE_MB, read_bytes, read_json
from tieline.shared.tables.findings import listing

_KINDS = (
    "MATPOWER .m or .mat, PSS/E .raw, pandapower .json, PyPSA .nc or CSV folder, "
    "UCTE-DEF .uct, or CGMES as a .zip or a folder of its profiles"
)


def read_case(path: Path, settings: InputSettings | None = None) -> Case:
    settings = settings or InputSettings.model_construct(case=path.name)
    case = _read(path, settings)
    if "storage" in settings.leave_out:
        case.unsupported += [Unsupported("storage", f"store {store.name}") for store in case.stores]
        case.stores = []
    dropped = {item.kind for item in case.unsupported}
    if idle := [word for word in settings.leave_out if word not in dropped]:
        case.notes.append(
            f"leave_out names {listing(idle)}, but the model holds all that the case has of that"
        )
    return case


def _read(path: Path, settings: InputSettings) -> Case:
    if path.is_dir():
        if not is_case_folder(path):
            raise InputError(f"{path}: the folder holds neither PyPSA's buses.csv nor CGMES profiles")
        if (path / "buses.csv").exists():
            return read_pypsa(path, settings)
        return read_cgmes(path, settings)
    match path.suffix.lower():
        case ".m":
            return read_m(path, settings)
        case ".mat":
            return read_mat(path, settings)
        case ".raw":
            return read_raw(path, settings.encoding)
        case ".uct" | ".ucte":
            return read_ucte(path, settings.encoding)
        case ".nc":
            return read_pypsa(path, settings)
        case ".zip":
            return read_cgmes(path, settings)
        case ".json":
            content = read_json(path, MAX_CASE_MB)
            if isinstance(content, dict) and ("_class" in content or "bus" in content):
                return read_pandapower(path, content, settings.leave_out)
            if isinstance(content, dict) and "buses" in content:
                return read_native(path, content)
    read_bytes(path)  # a missing file is the likelier cause
    raise InputError(f"{path}: not a kind of case that can be read; those are {_KINDS}")


def is_case_folder(path: Path) -> bool:
    is_pypsa = (path / "buses.csv").exists() and (path / "network.csv").exists()
    return is_pypsa or any(file.suffix.lower() in (".xml", ".zip") for file in path.glob("*"))
