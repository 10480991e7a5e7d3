"""Grid files. Each reader returns a `Case`, and lists in it whatever the model cannot represent."""

from pathlib import Path

from tieline.services.inputs.case import Case
from tieline.services.inputs.formats.matpower import read_m, read_mat
from tieline.services.inputs.formats.native import read_native
from tieline.shared.errors import InputError
from tieline.shared.files import read_bytes, read_json


def read_case(path: Path, encoding: str | None = None) -> Case:
    suffix = path.suffix.lower()
    if suffix == ".m":
        return read_m(path, encoding)
    if suffix == ".mat":
        return read_mat(path)
    if suffix == ".json":
        return read_native(path, read_json(path))
    read_bytes(path)
    raise InputError(f"{path}: not a known kind of case file")


def is_case_folder(path: Path) -> bool:
    return False
