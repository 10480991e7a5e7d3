"""The imports that the release documented, and the order of today's."""

import ast
import graphlib
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_imports_of_the_released_manual_work():
    from tieline.coordinator.client import CoordinatorClient
    from tieline.services.client import RegionClient
    from tieline.services.server.views import Table, Tables, Upload
    from tieline.shared.files import read_interconnection

    assert Tables(load=[Table(text="time,load")]).load and "tables" in Upload.model_fields
    assert all(map(callable, [CoordinatorClient.from_folder, RegionClient.from_folder, read_interconnection]))


def test_no_import_circle_runs_through_a_server_or_its_page():
    folders = [
        "services/server",
        "coordinator/server",
        *(f"shared/{name}" for name in ("http", "runtime", "storage", "timeline", "web")),
    ]
    imports = {
        ".".join(["tieline", *path.relative_to(ROOT).with_suffix("").parts]): {
            name
            for node in ast.walk(ast.parse(path.read_text()))
            if isinstance(node, ast.ImportFrom)
            for name in (node.module, *(f"{node.module}.{each.name}" for each in node.names))
        }
        for folder in folders
        for path in (ROOT / folder).rglob("*.py")
    }

    order = list(graphlib.TopologicalSorter(imports).static_order())

    for server in ("tieline.services.server", "tieline.coordinator.server"):
        assert (
            order.index(f"{server}.service")
            < order.index(f"{server}.routes.page.routes")
            < order.index(f"{server}.routes.app")
        )
