"""Finds the struct `mpc` in .m text or in a .mat file."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from tieline.services.inputs.formats.matpower.matlab import evaluate
from tieline.shared.errors import InputError
from tieline.shared.files import read_bytes, read_text

# Each table's columns in order, and how many of them a case must have.
TABLES = {
    "bus": (
        "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
        13,
    ),
    "gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX "
        "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
        10,
    ),
    "branch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX "
        "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
        11,
    ),
    "dcline": ("F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1", 11),
    "storage": (  # as PowerModels adds it
        "STORAGE_BUS PS QS ENERGY ENERGY_RATING CHARGE_RATING DISCHARGE_RATING CHARGE_EFFICIENCY "
        "DISCHARGE_EFFICIENCY THERMAL_RATING QMIN QMAX R X P_LOSS Q_LOSS STATUS",
        17,
    ),
}
_VERSION_2_GEN_COLUMNS = 21


def _index_functions() -> dict[str, dict[str, int]]:
    """What idx_bus and its kin return, in their order, which is not that of the columns."""

    def numbered(table: str, *spans: tuple[int, int]) -> dict[str, int]:
        names = TABLES[table][0].split()
        return {names[n - 1]: n for first, last in spans for n in range(first, last + 1)}

    return {
        "idx_bus": {"PQ": 1, "PV": 2, "REF": 3, "NONE": 4} | numbered("bus", (1, 17)),
        "idx_gen": numbered("gen", (1, 10), (22, 25), (11, 21)),
        "idx_brch": numbered("branch", (1, 11), (14, 19), (12, 13), (20, 21)),
        "idx_cost": {
            "PW_LINEAR": 1,
            "POLYNOMIAL": 2,
            "MODEL": 1,
            "STARTUP": 2,
            "SHUTDOWN": 3,
            "NCOST": 4,
            "COST": 5,
        },
    }


def struct_in_m(path: Path, encoding: str | None) -> dict[str, Any]:
    text = read_text(path, encoding)
    variables = evaluate(text, str(path), _index_functions())
    result = re.search(r"(?m)^\s*function\s+\[?\s*(\w+)\s*\]?\s*=", text)
    return _struct(str(path), variables, result[1] if result else "mpc")


def struct_in_mat(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    content = read_bytes(path)
    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path}: a version 7.3 MAT-file; save it with save(file, 'mpc', '-v7')")
    try:
        stored = {name: value for name, value in loadmat(io.BytesIO(content)).items() if name[0] != "_"}
        variables = {name: _plain(value) for name, value in stored.items()}
    except Exception as error:  # SciPy raises many kinds on a damaged file
        raise InputError(
            f"{path}: not a readable MAT-file ({error}); save it with save(file, 'mpc', '-v7')"
        ) from None
    for name in ["mpc"] if "mpc" in stored else stored:
        if "bus" in (stored[name].dtype.names or ()) and stored[name].size > 1:
            raise InputError(f"{path}: {name} is an array of {stored[name].size} cases; keep one")
    return _struct(str(path), variables, "mpc")


def _plain(value: Any) -> Any:
    """A value from `loadmat`, in the form that `evaluate` gives."""
    if not isinstance(value, np.ndarray):
        return np.ones(np.minimum(value.shape, 1))  # a sparse matrix, of which only the presence matters
    if value.dtype.names:
        return {name: _plain(value.flat[0][name]) for name in value.dtype.names} if value.size else {}
    if value.dtype.kind == "U":
        return "".join(value.flat) if value.size <= 1 else [[text] for text in value.flat]
    if value.dtype == object:
        return [[_plain(cell) for cell in row] for row in np.atleast_2d(value)]
    return np.atleast_2d(value)


def _struct(source: str, variables: dict[str, Any], name: str) -> dict[str, Any]:
    if isinstance(variables.get(name), dict):
        return dict(variables[name])
    cases = [key for key, value in variables.items() if isinstance(value, dict) and "bus" in value]
    if len(cases) == 1:
        return dict(variables[cases[0]])
    if not cases and isinstance(variables.get("bus"), np.ndarray):
        # Version 1 has loose tables and no struct, but so has a later case that was saved with -struct.
        gen = variables.get("gen")
        is_wide = isinstance(gen, np.ndarray) and gen.shape[-1] >= _VERSION_2_GEN_COLUMNS
        return {"version": "2" if is_wide else "1"} | variables
    what = (
        f"several cases ({', '.join(cases)}); keep one" if cases else "no MATPOWER case: mpc.bus is not set"
    )
    raise InputError(f"{source}: the file holds {what}")
