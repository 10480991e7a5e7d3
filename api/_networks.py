"""A PyPSA or pandapower network in memory, as the file that its own library would write."""

from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from tieline.services.inputs.formats.extras import quiet
from tieline.shared.errors import InputError


class Snapshot(NamedTuple):
    """It is read like any case, and later changes to the network do not reach it."""

    file: str
    content: bytes
    name: str


def snapshot(network: Any) -> Snapshot:
    libraries = {kind.__module__.partition(".")[0] for kind in type(network).__mro__}
    if "pypsa" in libraries and hasattr(network, "export_to_netcdf"):
        with TemporaryDirectory() as folder, quiet("pypsa"):
            network.export_to_netcdf(path := Path(folder, "network.nc"))
            return Snapshot(path.name, path.read_bytes(), str(network.name))
    if "pandapower" in libraries and "bus" in network:
        return Snapshot(
            "network.json", import_module("pandapower").to_json(network).encode(), str(network.name)
        )
    raise InputError(f"expected a path, or a network of PyPSA or pandapower, not a {type(network).__name__}")
