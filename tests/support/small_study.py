"""A small study to vary, and a DC power flow that shares no code with the product."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from tieline.services.inputs.case import Case
from tieline.services.inputs.grid.build import build_grid
from tieline.services.inputs.settings import InputSettings
from tieline.services.model.grid import Cost, Grid
from tieline.shared.errors import InputError
from tieline.shared.tables.findings import Findings
from tieline.study.load import load_study

DATA = Path(__file__).parent / "data"

# Two triangles, joined by branches 7 and 8 and by a DC line.
CASE = """function mpc = pair
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
11 3 0 0 0 0 1 1 0 230 5 1.1 0.9;
12 1 60 0 0 0 1 1 0 230 5 1.1 0.9;
13 1 40 0 2 0 1 1 0 230 6 1.1 0.9;
21 2 0 0 0 0 2 1 0 230 6 1.1 0.9;
22 1 150 0 0 0 2 1 0 230 6 1.1 0.9;
23 1 50 0 0 0 2 1 0 230 6 1.1 0.9;
];
mpc.gen = [
11 0 0 0 0 1 100 1 400 10 0 0 0 0 0 0 0 0 150 0 0;
13 0 0 0 0 1 100 1 80 0 0 0 0 0 0 0 0 0 0 0 0;
21 0 0 0 0 1 100 1 300 0 0 0 0 0 0 0 0 0 240 0 0;
23 0 0 0 0 1 100 1 200 0 0 0 0 0 0 0 0 0 600 0 0;
];
mpc.branch = [
11 12 0 0.1 0 300 0 330 0 0 1 -360 360;
12 13 0 0.11 0 300 0 0 0 0 1 -360 360;
11 13 0 0.12 0 300 0 0 0 0 1 -360 360;
21 22 0 0.13 0 300 0 0 0 0 1 -360 360;
22 23 0 0.14 0 300 0 0 0 0 1 -360 360;
21 23 0 0.15 0 300 0 0 0 0 1 -360 360;
12 21 0 0.2 0 60 0 0 0 0 1 -360 360;
13 23 0 0.25 0 50 0 0 0 0 1 -360 360;
];
mpc.gencost = [
2 0 0 3 0.01 20 5 0 0 0;
2 0 0 2 1 0 0 0 0 0;
1 0 0 3 0 0 100 4000 300 14000;
2 0 0 2 70 0 0 0 0 0;
];
mpc.dcline = [
11 22 1 0 0 0 0 1 1 -20 30 0 0 0 0 0 0;
];
mpc.gen_name = {
'Coal';
'Wind Süd';
'Gas';
'Peaker';
};
"""
LOAD = """time,1,2
2030-03-04T00:00Z,100.5,200
2030-03-04T01:00Z,120,210.25
2030-03-04T02:00Z,90,190
"""
AVAILABLE = """time,Wind Süd
2030-03-04T00:00Z,10
2030-03-04T01:00Z,55.5
2030-03-04T02:00Z,0
"""
FILES = 'case = "grid.m"\nload = "load.csv"\navailable = "available.csv"\n'


def edited(text: str, *changes: tuple[str, str]) -> str:
    for old, new in changes:
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    return text


def study(folder: Path, keys: str = "", case: str = CASE, **tables: str | bytes) -> Path:
    """Writes the small study, with further `keys`, and with `tables` as <name>.csv."""
    folder.mkdir(exist_ok=True)
    files = {f"{name}.csv": text for name, text in ({"load": LOAD, "available": AVAILABLE} | tables).items()}
    for name, content in (files | {"grid.m": case, "study.toml": FILES + keys}).items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def faults(path: Path) -> str:
    with pytest.raises(InputError) as caught:
        load_study(path)
    return str(caught.value)


def assert_same(found: Any, expected: Any, tolerance: float = 0.0) -> None:
    if is_dataclass(expected):
        for field in fields(expected):
            assert_same(getattr(found, field.name), getattr(expected, field.name), tolerance)
    elif isinstance(expected, dict):
        assert list(found) == list(expected)
        assert_same(tuple(found.values()), tuple(expected.values()), tolerance)
    elif isinstance(expected, tuple):
        for one, other in zip(found, expected, strict=True):
            assert_same(one, other, tolerance)
    elif isinstance(expected, np.ndarray | float):
        assert np.shape(found) == np.shape(expected)
        np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)
    else:
        assert found == expected


def whole_grid(case: Case) -> Grid:
    """The case as one region, whatever its costs and limits."""
    for unit in case.units:
        unit.cost, unit.min_mw, unit.max_mw = Cost(), 0.0, 0.0
    found = Findings()
    network = build_grid(case, {bus.id: "all" for bus in case.buses}, InputSettings(case="-"), found)
    found.raise_faults()
    return network.grid


def power_flow_mw(
    grid: Grid, output_mw: Mapping[str, float], dc_mw: Mapping[str, float] | None = None
) -> dict[str, float]:
    """Each branch's flow. The outputs must balance each island, which also checks the loads."""
    lines, size = grid.branches, len(grid.buses.id)
    injection_mw = -grid.buses.load_mw - grid.buses.shunt_mw
    np.add.at(injection_mw, grid.units.bus, [output_mw[name] for name in grid.units.name])
    for id, start, end in zip(grid.dc_lines.id, grid.dc_lines.from_bus, grid.dc_lines.to_bus, strict=True):
        injection_mw[[start, end]] += np.array([-1, 1]) * (dc_mw or {}).get(id, 0.0)
    identity = sp.eye_array(size, format="csr")
    ends = identity[lines.from_bus] - identity[lines.to_bus]
    island = connected_components(abs(ends.T) @ abs(ends))[1]
    np.testing.assert_allclose(np.bincount(island, injection_mw), 0, atol=1e-4)
    free = np.setdiff1d(np.arange(size), np.unique(island, return_index=True)[1])
    stiffness, angle_rad = lines.susceptance_mw_per_rad, np.zeros(size)
    matrix = sp.csc_array(ends.T @ sp.diags_array(stiffness) @ ends)
    angle_rad[free] = spsolve(
        matrix[free][:, free], (injection_mw + ends.T @ (stiffness * lines.shift_rad))[free]
    )
    return dict(zip(lines.id, (stiffness * (ends @ angle_rad - lines.shift_rad)).tolist(), strict=True))
