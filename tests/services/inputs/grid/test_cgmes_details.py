"""What CGMES profiles say and PowSyBl does not pass on. The models are its exports, edited."""

import math
import re
import zipfile

import pypowsybl
import pytest
from pytest import approx

from tests.services.inputs.grid.grids import random_powsybl, sketch
from tieline.services.inputs.formats import read_case
from tieline.services.inputs.settings import InputSettings
from tieline.services.model.grid import Store
from tieline.shared.errors import InputError

GRID = sketch(0)


def profiles(network):
    archive = zipfile.ZipFile(
        network.save_to_binary_buffer("CGMES", {"iidm.export.cgmes.cim-version": "100"})
    )
    return {kind: archive.read(f"file_{kind}.xml").decode() for kind in ("EQ", "TP", "SSH")}


@pytest.fixture(scope="module")
def ring():
    return profiles(random_powsybl(GRID))


@pytest.fixture(scope="module")
def substations():
    return profiles(pypowsybl.network.create_four_substations_node_breaker_network())


@pytest.fixture
def read(tmp_path):
    def case(model, limit_sets=(), **added):
        for kind, text in model.items():
            (tmp_path / f"{kind}.xml").write_text(
                text.replace("</rdf:RDF>", added.get(kind, "") + "</rdf:RDF>")
            )
        return read_case(tmp_path, InputSettings(case="-", limit_sets=list(limit_sets)))

    return case


def described(kind, id, how="about", **attributes):
    inside = "".join(f"<cim:{k}>{v}</cim:{k}>".replace("_", ".") for k, v in attributes.items())
    return f'<cim:{kind} rdf:{how}="{"#" * (how == "about")}_{id}">{inside}</cim:{kind}>'


def out_of_service(model, *ids):
    ssh = re.sub(r"<cim:Equipment.inService>\w+</cim:Equipment.inService>", "", model["SSH"])
    flags = "".join(described("Equipment", id, Equipment_inService="false") for id in ids)
    return model | {"SSH": ssh.replace("</rdf:RDF>", flags + "</rdf:RDF>")}


def with_seasons(model):
    """Every set of limits becomes a summer's, beside a winter's that allows a quarter more."""
    limits = re.findall(
        r"(?s)<cim:(?:OperationalLimitSet|CurrentLimit) .*?</cim:(?:OperationalLimitSet|CurrentLimit)>",
        model["EQ"],
    )
    ids = [re.search('rdf:ID="_(.*?)"', limit)[1] for limit in limits]
    equipment, winter = model["EQ"], ""
    for limit in limits:
        summer = re.sub(r"(<cim:IdentifiedObject.name>).*?<", r"\1Summer ratings<", limit)
        equipment = equipment.replace(limit, summer)
        limit = re.sub("|".join(f'{re.escape(id)}(?=["<])' for id in ids), r"\g<0>W", summer)
        limit = re.sub(r"(?<=alue>)[\d.]+", lambda value: str(1.25 * float(value[0])), limit)
        winter += limit.replace("Summer", "Winter")
    return model | {"EQ": equipment.replace("</rdf:RDF>", winter + "</rdf:RDF>")}


@pytest.mark.parametrize(
    ("chosen", "factor"), [([], 1), (["winter"], 1.25), (["Summer ratings", "Winter"], 1)]
)
def test_seasonal_limits(ring, read, chosen, factor):
    case = read(with_seasons(ring), chosen)

    assert {b.id: b.max_mw for b in case.branches} == approx(
        {f"L{row}": factor * mw for row, mw in enumerate(GRID.rating_mw)}
    )
    assert any("limit_sets" in note and "'Winter ratings'" in note for note in case.notes) == (not chosen)


def test_an_unknown_set_of_limits_is_refused(ring, read):
    with pytest.raises(InputError, match=r"limit_sets names 'Spring'.*'Summer ratings'"):
        read(with_seasons(ring), ["Spring"])


def test_equipment_that_is_not_in_service(ring, read):
    plant = re.search(r'(?s)rdf:ID="_G2".*?GeneratingUnit rdf:resource="#_(.*?)"', ring["EQ"])[1]
    transformer = f"L{GRID.size - 1}"

    case = read(out_of_service(ring, "L0", transformer, "D1", "G1", plant))

    assert {branch.id for branch in case.branches if not branch.in_service} == {"L0", transformer}
    assert {unit.name for unit in case.units if not unit.in_service} == {"G1", "G2"}
    assert sum(bus.load_mw for bus in case.buses) == approx(GRID.load_mw.sum() - GRID.load_mw[1])
    assert not case.unsupported


def test_a_closed_breaker_that_is_not_in_service_is_open(substations, read):
    before, after = read(substations), read(out_of_service(substations, "S1VL2_LD2_BREAKER", "LCC1"))

    assert sum(b.load_mw for b in before.buses) - sum(b.load_mw for b in after.buses) == approx(60)
    assert [line.in_service for line in after.dc_lines] == [True, False]


def test_a_grid_with_no_line_in_service_is_doubted(ring, read):
    case = read(out_of_service(ring, *(f"L{row}" for row in range(len(GRID.ends)))))

    assert [item.kind for item in case.unsupported] == ["in_service_flags"]


@pytest.mark.parametrize(
    ("rating", "limit_mw"),
    [
        ({"ACDCConverter_maxP": 70, "ACDCConverter_baseS": 90}, 70),
        ({"ACDCConverter_baseS": 90}, 90),
        ({"CsConverter_ratedIdc": 500}, 400 * 0.5),
    ],
)
def test_a_dc_line_has_its_converters_rating(substations, read, rating, limit_mw):
    line = read(substations, EQ=described("CsConverter", "LCC2", **rating)).dc_lines[1]

    assert (line.min_mw, line.max_mw) == (-limit_mw, limit_mw)


def test_batteries_and_wind_behind_converters(ring, read):
    model, kind = dict(ring), "cim:PowerElectronicsConnection"
    for load in ("D0", "D1"):
        consumer = rf'(?s)<cim:EnergyConsumer (rdf:\w+="#?_{load}")>(.*?)</cim:EnergyConsumer>'
        link = f'<{kind}.PowerElectronicsUnit rdf:resource="#_U{load}"/>'
        model["EQ"] = re.sub(consumer, rf"<{kind} \1>\2{link}</{kind}>", model["EQ"])
        model["SSH"] = re.sub(consumer, rf"<{kind} \1><{kind}.p>5</{kind}.p></{kind}>", model["SSH"])
    power = {"PowerElectronicsUnit_maxP": 30, "PowerElectronicsUnit_minP": -20}
    units = described(
        "BatteryUnit", "UD0", "ID", IdentifiedObject_name="Cells", BatteryUnit_ratedE=80, **power
    )
    units += described("PowerElectronicsWindUnit", "UD1", "ID", PowerElectronicsUnit_maxP=45)

    case = read(model, EQ=units, SSH=described("BatteryUnit", "UD0", BatteryUnit_storedE=35))

    bus = {unit.name: unit.bus for unit in case.units}
    assert case.stores == [Store("Cells", bus["G0"], 20, 30, 80, 35)]
    assert [(u.bus, u.min_mw, u.max_mw) for u in case.units if u.renewable] == [(bus["G1"], 0, 45)]
    assert sum(b.load_mw + b.shunt_mw for b in case.buses) == approx(GRID.load_mw[2:].sum())


def test_missing_and_placeholder_limits_and_a_variable_cost(read):
    network = random_powsybl(GRID)
    network.update_generators(id=["G0", "G1"], min_p=[-9999, -1.7e308], max_p=[9999, 1.7e308])
    model = profiles(network)
    plant = re.search(r'(?s)rdf:ID="_G2".*?GeneratingUnit rdf:resource="#_(.*?)"', model["EQ"])[1]

    units = {
        u.name: u
        for u in read(model, EQ=described("GeneratingUnit", plant, GeneratingUnit_variableCost=31.5)).units
    }

    assert [(units[name].min_mw, units[name].max_mw) for name in ("G0", "G1")] == [(0, math.inf)] * 2
    assert (units["G2"].cost.slopes, units["G3"].cost) == ((31.5,), "")


def test_a_damaged_profile_is_named(ring, read):
    with pytest.raises(InputError, match=r"TP\.xml is damaged"):
        read(ring | {"TP": ring["TP"][:900]})


def test_machines_divide_the_generating_unit_that_they_share(read, ring):
    first, second = re.findall(r'RotatingMachine.GeneratingUnit rdf:resource="(.*?)"', ring["EQ"])[:2]
    apart = read(ring).units

    shared = read(ring | {"EQ": ring["EQ"].replace(f'resource="{second}"', f'resource="{first}"')}).units

    assert [unit.max_mw for unit in shared[:3]] == approx([apart[0].max_mw / 2] * 2 + [apart[2].max_mw])
