"""CGMES models, against PowSyBl's DC power flow. The models are those that pypowsybl ships, exported."""

import io
import math
import re
import zipfile
from pathlib import Path

import pypowsybl
import pytest
from pytest import approx

from tests.support.small_study import faults, power_flow_mw, whole_grid
from tieline.services.inputs.folder import load_region
from tieline.services.inputs.formats import read_case
from tieline.shared.messages.interconnection import Horizon, Interconnection, Party, Tie
from tieline.study.load import load_study

samples = pypowsybl.network


def two_countries() -> samples.Network:
    network = samples.create_micro_grid_be_network()
    network.merge([samples.create_micro_grid_nl_network()])
    return network


def exported(network: samples.Network, path: Path, version: str = "16") -> Path:
    path.write_bytes(
        network.save_to_binary_buffer("CGMES", {"iidm.export.cgmes.cim-version": version}).getvalue()
    )
    return path


def belgium(path: Path) -> Path:
    """One operator's model, whose lines end at the nodes of a separate boundary set."""
    network = samples.create_micro_grid_be_network()
    halves = network.get_boundary_lines(all_attributes=True)
    nodes = dict(zip(halves["CGMES.TopologicalNode_Boundary"], halves.pairing_key, strict=True))
    with zipfile.ZipFile(io.BytesIO(network.save_to_binary_buffer("CGMES").getvalue())) as export:
        files = {name: export.read(name).decode() for name in export.namelist() if "_SV" not in name}
    boundary = {"Equipment": "", "Topology": ""}
    for id, kv in (
        ("35cf638d-9a9d-4ae5-ae90-2f01ef898cb6", 380),
        ("63893f24-5b4e-407c-9a1e-4ff71121f33c", 225),
    ):
        value = f"<cim:BaseVoltage.nominalVoltage>{kv}</cim:BaseVoltage.nominalVoltage>"
        boundary["Equipment"] += f'<cim:BaseVoltage rdf:ID="_{id}">{value}</cim:BaseVoltage>'
    for id, name in nodes.items():
        node = re.search(
            rf'(?s)<cim:TopologicalNode rdf:ID="_{id}".*?</cim:TopologicalNode>', files["file_TP.xml"]
        )
        files["file_TP.xml"] = files["file_TP.xml"].replace(node[0], "")
        inside = (
            f"<cim:IdentifiedObject.name>{name}</cim:IdentifiedObject.name>"
            "<entsoe:NODE.boundaryPoint>true</entsoe:NODE.boundaryPoint>"
            f'<cim:NODE.ConnectivityNodeContainer rdf:resource="#_line{id}"/>'
        )
        boundary["Equipment"] += (
            f'<cim:Line rdf:ID="_line{id}">'
            f"<cim:IdentifiedObject.name>{name}</cim:IdentifiedObject.name></cim:Line>"
            f'<cim:NODE rdf:ID="_node{id}">{inside}</cim:NODE>'
        ).replace("NODE", "ConnectivityNode")
        voltage = re.search("<cim:TopologicalNode.BaseVoltage.*", node[0])[0]
        boundary["Topology"] += (
            f'<cim:NODE rdf:ID="_{id}">{inside}{voltage}</cim:NODE>'
            f'<cim:ConnectivityNode rdf:about="#_node{id}">'
            f'<cim:ConnectivityNode.NODE rdf:resource="#_{id}"/></cim:ConnectivityNode>'
        ).replace("NODE", "TopologicalNode")
    root = files["file_EQ.xml"].partition("<md:FullModel")[0]
    for kind, short, name in (("Equipment", "EQ", "BoundaryOperation"), ("Topology", "TP", "Boundary")):
        profile = f"<md:Model.profile>http://entsoe.eu/CIM/{kind}{name}/3/1</md:Model.profile>"
        model = f'<md:FullModel rdf:about="urn:uuid:{short}">{profile}</md:FullModel>'
        files[f"boundary_{short}_BD.xml"] = f"{root}{model}{boundary[kind]}</rdf:RDF>"
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return path


@pytest.mark.parametrize(
    "write",
    [
        lambda path: exported(two_countries(), path),
        belgium,
        lambda path: exported(samples.create_ieee57(), path, "100"),
    ],
    ids=["merged", "with-boundary", "cgmes-3"],
)
def test_flows_equal_powsybls(tmp_path: Path, write) -> None:
    path = write(tmp_path / "model.zip")
    network = samples.load(path)
    for id, shunt in network.get_shunt_compensators().query("g != 0").iterrows():  # its DC flow ignores these
        level = shunt.voltage_level_id
        bus = network.get_shunt_compensators(all_attributes=True).bus_breaker_bus_id[id]
        mw = shunt.g * network.get_voltage_levels().nominal_v[level] ** 2
        network.create_loads(id=f"{id}-g", voltage_level_id=level, bus_id=bus, p0=mw, q0=0)
    pypowsybl.loadflow.run_dc(network)
    expected_mw = dict(network.get_lines().p1) | dict(network.get_2_windings_transformers().p1)
    halves = network.get_boundary_lines()
    expected_mw |= dict(halves.p[~halves.paired])
    expected_mw |= {id: halves.p[half] for id, half in network.get_tie_lines().boundary_line1_id.items()}
    for id, row in network.get_3_windings_transformers().iterrows():
        expected_mw |= {f"{id}-w{leg}": row[f"p{leg}"] for leg in (1, 2, 3)}

    case = read_case(path)
    output_mw = {row["name"]: -row["p"] for _, row in network.get_generators().iterrows()}

    assert not case.unsupported
    assert power_flow_mw(whole_grid(case), output_mw) == approx(expected_mw, abs=1e-4)


def test_a_folder_of_profiles_becomes_a_study(tmp_path: Path) -> None:
    network = two_countries()
    zipfile.ZipFile(exported(network, tmp_path / "model.zip")).extractall(tmp_path / "model")
    (tmp_path / "units.csv").write_text(
        "name,cost_per_mwh\n" + "".join(f"{n},30\n" for n in network.get_generators().name)
    )
    (tmp_path / "study.toml").write_text('case = "model"\nunits = "units.csv"')

    study = load_study(tmp_path)

    assert list(study.regions) == ["BE", "NL"]
    assert len(study.interconnection.ties) == 5
    units, lines = study.regions["BE"].grid.units, study.regions["BE"].grid.branches
    assert (units.min_mw.tolist(), units.max_mw.tolist()) == ([50, 50], [200, 200])
    row = lines.id.index("b58bf21a-096a-4dae-9a01-3f03b60c24c7")  # 1,443 A for good, 1,574 A for longest
    assert (lines.max_mw[row], lines.emergency_mw[row]) == approx(
        (math.sqrt(3) * 225 * 1.443, math.sqrt(3) * 225 * 1.574)
    )


def test_ties_replace_the_set_exchange_of_a_control_centers_own_model(tmp_path: Path) -> None:
    case = read_case(belgium(tmp_path / "model.zip"))
    ends = {"kind": "ac", "from_region": "BE", "to_region": "NL", "to_bus": "far", "reactance_pu": 0.01}
    ties = [Tie(id=bus.id, from_bus=bus.follows, **ends) for bus in case.buses if bus.boundary]
    horizon = Horizon(start="2030-01-01T00:00Z", slot_minutes=60, slots=1)
    agreed = Interconnection(regions=[Party(id="BE"), Party(id="NL")], ties=ties, horizon=horizon)
    (tmp_path / "interconnection.json").write_text(agreed.model_dump_json())
    (tmp_path / "units.csv").write_text("name,cost_per_mwh\nBE-G1,30\nBE-G2,40\n")
    (tmp_path / "region.toml").write_text('region = "BE"\ncase = "model.zip"\nunits = "units.csv"')

    assert len(ties) == 5  # and one shunt takes 1.0108 MW
    assert load_region(tmp_path).data.load_mw.sum() - 1.0108 == approx(
        samples.create_micro_grid_be_network().get_loads().p0.sum()
    )


def test_dc_lines_and_switches(tmp_path: Path) -> None:
    network = samples.create_four_substations_node_breaker_network()
    case = read_case(exported(network, tmp_path / "model.zip"))

    assert [(line.min_mw, line.max_mw) for line in case.dc_lines] == [(0, 10), (0, 80)]  # their set points
    assert any("HVDC1 (10 MW), HVDC2 (80 MW)" in note for note in case.notes)
    assert len(whole_grid(case).buses.id) == len(network.get_buses())


def test_an_incomplete_model_is_named(tmp_path: Path) -> None:
    with zipfile.ZipFile(exported(samples.create_ieee9(), tmp_path / "model.zip")) as archive:
        archive.extractall(tmp_path / "no-eq", [name for name in archive.namelist() if "_EQ" not in name])
        archive.extractall(tmp_path / "no-ssh", [name for name in archive.namelist() if "_SSH" not in name])
    (tmp_path / "broken.zip").write_text("not a zip")

    for name in ("no-eq", "no-ssh", "broken.zip"):
        assert "it needs the EQ, TP and SSH profiles" in faults(tmp_path / name)


def test_equipment_that_powsybl_drops_is_named(tmp_path: Path) -> None:
    zipfile.ZipFile(exported(samples.create_ieee9(), tmp_path / "model.zip")).extractall(tmp_path / "model")
    equipment = tmp_path / "model/file_EQ.xml"
    equipment.write_text(
        equipment.read_text().replace('Equipment rdf:resource="#_B5-L"', 'Equipment rdf:resource="#_x"')
    )

    assert "EnergyConsumer B5-L, which is not properly connected" in faults(tmp_path / "model")


@pytest.mark.parametrize("encoding", ["windows-1251", "UTF-16"])
def test_profiles_in_another_encoding(tmp_path: Path, encoding: str) -> None:
    zipfile.ZipFile(exported(samples.create_ieee9(), tmp_path / "model.zip")).extractall(tmp_path / "model")
    for file in (tmp_path / "model").iterdir():
        file.write_text(file.read_text().replace("UTF-8", encoding).replace(">B1-G<", ">ГЭС<"), encoding)

    case = read_case(tmp_path / "model")

    assert (case.units[0].name, sum(bus.load_mw for bus in case.buses)) == ("ГЭС", 315)
