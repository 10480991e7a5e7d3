"""study.toml, and what a study means."""

import json
import math
from pathlib import Path

import pytest
from pytest import approx

from tests.support.small_study import AVAILABLE, CASE, FILES, LOAD, assert_same, edited, faults, study
from tieline.shared.errors import InputError
from tieline.shared.files import read_interconnection
from tieline.study.central import central, with_reference
from tieline.study.load import load_study

KEYS = "[reserves]\nup = 0.1\n[security]\nbranches = [1, 5]\nunits = ['Gas']\n"


def test_the_small_study_by_hand(tmp_path: Path) -> None:
    loaded = load_study(study(tmp_path / "pair", KEYS + "angle_change_deg = 9\nrenewable_redispatch_mw = 3"))
    west, east = loaded.regions.values()

    assert loaded.name == "pair"
    assert [(t.id, t.from_bus, t.to_bus, t.limits_mw) for t in loaded.interconnection.ties] == [
        ("ac-7", "12", "21", (-60, 60)),
        ("ac-8", "13", "23", (-50, 50)),
        ("dc-1", "11", "22", (-20, 30)),
    ]
    assert west.load_mw[1] == approx([0, 72, 48 + 2])
    assert west.reserve_up_mw == approx([10.05, 12, 9])
    assert west.grid.units.ramp_mw_per_minute.tolist() == [5, math.inf]
    assert (west.security.branches, west.security.units) == (("1",), ())
    assert (east.security.branches, east.security.units) == (("5",), ("Gas",))
    assert (east.security.angle_change_rad, east.security.renewable_redispatch_mw) == approx(
        (math.pi / 20, 3)
    )


def test_a_bare_case_is_one_hour_at_its_own_load(tmp_path: Path) -> None:
    loaded = load_study(study(tmp_path) / "grid.m")

    assert (loaded.interconnection.horizon.slots, loaded.interconnection.horizon.slot_minutes) == (1, 60)
    assert loaded.regions["1"].load_mw.tolist() == [[0, 60, 42]]


def test_a_region_of_renewables_holds_no_reserve(tmp_path: Path) -> None:
    table = "time,Gas,Peaker\n" + LOAD.partition("\n")[2]
    regions = load_study(study(tmp_path, "[reserves]\nup = 0.1", available=table)).regions

    assert (regions["1"].reserve_up_mw.all(), regions["2"].reserve_up_mw.any()) == (True, False)


def test_regions_have_names_codes_and_settings_of_their_own(tmp_path: Path) -> None:
    keys = """
        [reserves]
        up = "10%"
        down = 0.2
        [security]
        branches = [1, 4]
        [offer]
        seed = 3
        [regions.1]
        name = "<b>West</b>"
        eic = "10YDE-VE-------2"
        reserves = {up = 0.5}
        security = {units = ["Coal"], redispatch_minutes = 5}
        [regions."<b>West</b>".offer]
        template = "Blend"
        [regions.East]
        areas = [2]
    """
    loaded = load_study(study(tmp_path, keys))
    west = loaded.regions["<b>West</b>"]

    assert [(p.id, p.eic) for p in loaded.interconnection.regions] == [
        ("<b>West</b>", "10YDE-VE-------2"),
        ("East", None),
    ]
    assert [(offer.template, offer.seed) for offer in loaded.offer_settings.values()] == [
        ("blend", 3),
        ("hull", 3),
    ]
    assert (west.reserve_up_mw[1], west.reserve_down_mw[1], loaded.regions["East"].reserve_up_mw[0]) == (
        60,
        24,
        20,
    )
    assert (west.security.branches, west.security.units, west.security.redispatch_minutes) == (
        ("1",),
        ("Coal",),
        5,
    )
    assert not loaded.notes
    assert "check character" in faults(study(tmp_path, keys.replace("--2", "--3")))


@pytest.mark.parametrize(
    "content",
    [
        (FILES + KEYS).encode("utf-16"),
        ("# Größe\n" + FILES + KEYS).encode("cp1252"),
        (FILES + KEYS).replace("\n", "\r").encode("utf-8-sig"),
        (FILES + KEYS).replace(" =", "\u00a0=").replace('"grid.m"', "“GRID.M”").encode(),
        (FILES + KEYS)
        .replace("[reserves]\nup = 0.1", '[Reserves]\nUP = "0.1"')
        .replace("['Gas']", "'gas'")
        .encode(),
        (FILES + KEYS).replace('"load.csv"', r"'.\load.csv'").encode(),
    ],
)
def test_settings_as_people_save_them(tmp_path: Path, content: bytes) -> None:
    expected = load_study(study(tmp_path, KEYS))
    (tmp_path / "study.toml").write_bytes(content)

    assert_same(load_study(tmp_path).regions, expected.regions)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("[reserve]", "unknown key 'reserve'; did you mean 'reserves'?"),
        (
            "[regions.1.offer]\ntempalte = 1",
            "unknown key 'regions.1.offer.tempalte'; did you mean 'template'?",
        ),
        ("redispatch_minutes = 5", "'redispatch_minutes' belongs under [security]"),
        ("[reserves]\ntime_zone = 'UTC'", "'time_zone' belongs at the top level"),
        ("[reserves]\nup = 3", 'reserves.up: should be a share of the load, such as 0.03 or "3%"'),
        ("[reserves]\nup = true", "reserves.up: should be a number"),
        ("[reserves]\nup = 0,03", "line 5: not valid TOML"),
        ("[reserves]\nup_mw = [1, 2]", "reserves.up_mw has 2 values for 3 slots"),
        ("time_zone = 'Europe/Berln'", "did you mean 'Europe/Berlin'?"),
        ("format = 4", "format: this version of tieline reads formats 1 to 3"),
        ("[regions.3]\neic = '10YDE-VE-------2'", "regions.3: unknown region '3'"),
        ("[regions.1]\nname = '2'", "two regions are named '2'"),
        ("[regions.1.security]\nunits = ['Gas']", "these lie in another region: Gas"),
        ("[security]\nbranches = [7]", "branch 7 is a tie"),
        ("[security]\nbranches = [9]", "unknown branch '9'"),
        ("[security]\nunits = ['Gass']", "unknown unit 'Gass'; did you mean 'Gas'?"),
        ("[horizon]\nstart = 'noon'", "horizon.start: 'noon' is not a time"),
        ("reference = 'none.csv'", "none.csv: no such file"),
    ],
)
def test_faults_are_named(tmp_path: Path, keys: str, message: str) -> None:
    assert message in faults(study(tmp_path, keys))


def test_an_outage_may_split_a_region_but_not_the_network(tmp_path: Path) -> None:
    chain = edited(CASE, ("0.12 0 300 0 0 0 0 1", "0.12 0 300 0 0 0 0 0"))  # 11 - 12 - 13, and 13 has a tie
    assert load_study(study(tmp_path, "security.branches = [2]", chain)).regions["1"].security.branches == (
        "2",
    )

    spur = edited(chain, ("0.25 0 50 0 0 0 0 1", "0.25 0 50 0 0 0 0 0"))
    message = faults(study(tmp_path, "security.branches = [2]", spur))
    assert "the outage of branch 2 splits the network: it cuts off bus 13" in message


def test_all_faults_are_listed_at_once(tmp_path: Path) -> None:
    study(
        tmp_path,
        "colour = 1\n[security]\nbranches = [7]",
        edited(CASE, ("1 300 0 0 0 0 0 0 0 0 0 240", "1 300 400 0 0 0 0 0 0 0 0 240")),
        load=edited(LOAD, (",120", ",")),
        available=edited(AVAILABLE, ("55.5", "-1")),
    )

    lines = faults(tmp_path).splitlines()

    assert [Path(line.split(":")[0].split(",")[0]).name for line in lines] == [
        "study.toml",
        "grid.m",
        "study.toml",
        "load.csv",
        "available.csv",
    ]
    assert "unit Wind Süd has -1 MW available at 2030-03-04T01:00Z, below its minimum" in lines[-1]


def test_the_reference_may_be_given_or_declined(tmp_path: Path) -> None:
    optimum = central(load_study(study(tmp_path))).schedule
    (tmp_path / "agreed.json").write_text(optimum.model_dump_json())
    flows = zip(LOAD.splitlines()[1:], *optimum.flow_mw.values(), strict=True)
    table = "time,ac-7,ac-8,dc-1\n" + "".join(f"{row[:17]},{a},{b},{c}\n" for row, a, b, c in flows)

    assert with_reference(load_study(study(tmp_path, 'reference = "none"'))).reference is None
    assert load_study(study(tmp_path, 'reference = "agreed.json"')).interconnection.reference == optimum
    from_table = with_reference(load_study(study(tmp_path, 'reference = "flows.csv"', flows=table))).reference
    assert from_table.flow_mw["ac-7"] == approx(optimum.flow_mw["ac-7"], abs=0.01)

    (tmp_path / "agreed.json").write_text(optimum.model_dump_json().replace('"dc-1"', '"dc-2"'))
    assert "agreed.json: tie dc-1 is missing" in faults(study(tmp_path, 'reference = "agreed.json"'))


def test_an_interconnection_file(tmp_path: Path) -> None:
    agreed, path = load_study(study(tmp_path)).interconnection, tmp_path / "interconnection.json"
    text = json.dumps(agreed.model_dump(mode="json"), indent=1)
    path.write_bytes(text.encode("utf-16"))
    assert read_interconnection(path) == agreed

    for old, new, message in (
        ('"max_mw": 50', '"max_mv": 50', r"unknown key 'ties\[2\].max_mv'; did you mean 'max_mw'\?"),
        ('"max_mw": 50', '"min_mw": 50', "the key 'min_mw' is given twice"),
        ('"max_mw": 50.0', '"max_mw": NaN', r"ties\[2\].max_mw: Input should be a finite number"),
        ('"format": 1,', '"format": 1', "line 3: not valid JSON"),
    ):
        path.write_text(edited(text, (old, new)))
        with pytest.raises(InputError, match=message):
            read_interconnection(path)
