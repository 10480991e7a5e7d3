"""Rounds on the linearised AC model, judged by a full power flow of the whole grid."""

from contextlib import ExitStack

import numpy as np
import pytest

import tieline
from tests.support.ac_study import BRANCHES, BUSES, TIES, UNITS, AcStudy, changed
from tests.support.cluster import PATIENCE_SECONDS, Cluster
from tests.support.cluster import tieline as command
from tests.support.small_study import assert_same, faults, study
from tieline.services.inputs.folder import load_region
from tieline.services.model.ac.linearised import linearised
from tieline.services.region import Region
from tieline.shared.errors import InputError
from tieline.shared.offers.disclosure import disclosure
from tieline.shared.statements import total
from tieline.shared.ties.horizons import cut_schedule
from tieline.shared.timeline.in_force import schedule_of, series_of
from tieline.study.central import with_reference
from tieline.study.load import load_study
from tieline.study.local_round import solve_locally, with_template
from tieline.study.write.split import write_split

AC, FROM_ZERO = 'network = "linear-ac"\n', 'contracts = "zero"\n'
# Line 1 carries much reactive power, and bus 12 sags as region 1 exports.
LOADED = AcStudy(buses=changed(BUSES, 1, 3, 90), branches=changed(BRANCHES, 0, 5, 140))
SAGGING = AcStudy(buses=changed(BUSES, 1, 6, 0.995))


def traded(folder, system, keys=AC + FROM_ZERO, refine=0, **offer):
    whole = load_study(system.write(folder, keys))
    settings = with_template(whole, **{"patterns": 12, "price_band": 0.0} | offer)
    done = solve_locally(whole, with_reference(whole), settings, refine=refine, count_bytes=False)
    assert done.result.status == "traded", done.result.reason
    return done


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    return traded(tmp_path_factory.mktemp("loaded"), LOADED)


def test_a_rating_holds_in_mva_where_the_dc_model_breaks_it(tmp_path, loaded):
    by_dc = max(flow.mva[0] for flow in LOADED.flows_of(traded(tmp_path, LOADED, FROM_ZERO)))
    by_ac = [flow.mva[0] for flow in LOADED.flows_of(loaded)]
    assert by_dc > 1.08 * 140
    assert all(0.93 * 140 < mva < 1.01 * 140 for mva in by_ac)


def test_a_voltage_stays_near_its_range_where_the_dc_model_lets_it_sag(tmp_path):
    by_dc, by_ac = (
        min(flow.voltage_pu[1] for flow in SAGGING.flows_of(traded(tmp_path, SAGGING, keys + FROM_ZERO)))
        for keys in ("", AC)
    )
    assert by_dc < 0.983
    assert by_ac == pytest.approx(0.995 - 0.005, abs=0.004)


def test_the_scheduled_voltages_and_reactive_flows_are_those_of_a_full_power_flow(tmp_path):
    system = LOADED._replace(branches=changed(BRANCHES, 7, 5, 30))
    done = traded(tmp_path, system)
    schedule, ids = done.result.schedule, [str(bus[0]) for bus in BUSES]
    assert {region: list(own) for region, own in schedule.voltage_pu.items()} == {
        "1": ["12", "13"],
        "2": ["21", "23"],
    }
    for slot, flow in enumerate(system.flows_of(done)):
        for own in schedule.voltage_pu.values():
            for bus, pu in own.items():
                assert pu[slot] == pytest.approx(flow.voltage_pu[ids.index(bus)], abs=0.008)
        for tie, row in TIES.items():
            assert schedule.reactive_mvar[tie][slot] == pytest.approx(flow.middle[row].imag, abs=5)
    assert min(schedule.reactive_mvar["ac-7"]) < -15


def test_an_offer_is_said_to_reveal_its_voltages(loaded):
    said = " ".join(disclosure(loaded.offers["1"], loaded.interconnection))
    assert "The voltages at the ends of its ties" in said and "Groups: 2." in said


def test_the_payments_sum_to_zero_and_nobody_loses(loaded):
    totals = [total(own) for own in loaded.result.settlement.values()]
    payments = [own.payment_cents for own in totals]
    assert sum(payments) == 0 and max(payments) > 100_000
    assert all(own.gain_cents >= 0 for own in totals)


def test_a_schedule_keeps_its_voltages_when_it_is_cut_or_stored_and_is_checked_by_them(loaded):
    public, schedule = loaded.interconnection, loaded.result.schedule
    assert schedule_of(series_of(schedule)) == schedule
    assert cut_schedule(schedule, 1, 2).voltage_pu["1"]["12"] == schedule.voltage_pu["1"]["12"][1:]
    assert list(public.part(schedule, "1").voltage_pu) == ["1"]
    for reactive_mvar, fault in (
        ({"ac-7": [0.0, 0.0], "ac-8": schedule.reactive_mvar["ac-8"]}, "ac-7 carries 0.0000 Mvar in slot 1"),
        ({}, "the reactive flow of tie ac-7 is missing"),
    ):
        with pytest.raises(InputError, match=fault):
            public.replaced(reference=schedule.model_copy(update={"reactive_mvar": reactive_mvar}))


def test_what_stands_stays_deliverable_and_the_tolerance_does_not_add_up(tmp_path):
    whole, lowest_pu = load_study(SAGGING.write(tmp_path, AC + FROM_ZERO)), []
    public, settings = whole.interconnection, with_template(whole, patterns=8, price_band=0.0)
    for _ in range(3):
        assert not public.reference or Region(whole.regions["1"], public).holds_reference
        done = solve_locally(whole, public, settings, count_bytes=False)
        lowest_pu.append(min(flow.voltage_pu[1] for flow in SAGGING.flows_of(done)))
        public = public.replaced(reference=done.result.schedule, contracts=None)
    assert lowest_pu[-1] > lowest_pu[0] - 0.002


def test_a_banded_and_refined_offer_keeps_the_rating_too_from_the_stand_alone_reference(tmp_path):
    with pytest.raises(InputError, match="the template box cannot offer the terminals' voltages"):
        traded(tmp_path, LOADED, template="box")
    done = traded(tmp_path, LOADED, AC, price_band=0.05, refine=1)
    assert done.result.confirmed_saving > 500
    assert max(flow.mva[0] for flow in LOADED.flows_of(done)) < 1.01 * 140


def test_outages_of_a_tie_and_of_the_unit_that_holds_a_voltage(tmp_path):
    (tmp_path / "out.csv").write_text(
        "kind,id,start,end\nbranch,8,2030-03-04T01:00Z,2030-03-04T02:00Z\n"
        "unit,Hydro,2030-03-04T00:00Z,2030-03-04T01:00Z\n"
    )
    schedule = traded(tmp_path, AcStudy(), AC + FROM_ZERO + 'outages = "out.csv"\n').result.schedule
    assert schedule.reactive_mvar["ac-8"][1] == 0 and schedule.flow_mw["ac-7"][1] > 100
    assert schedule.voltage_pu["1"]["13"][0] < 1.005 < schedule.voltage_pu["1"]["13"][1]


def test_a_base_that_the_regions_guessed_wrong_gets_an_allowance_and_trade_gets_no_more(tmp_path, loaded):
    # Region 1 counts on 1.08 p.u. beyond its tie to hold bus 12 up, but Gas holds that bus at 1.02.
    system = AcStudy(buses=changed(BUSES, 1, 6, 1.05), units=changed(UNITS, 2, 3, 5))
    result = traded(tmp_path, system, AC + FROM_ZERO + "[ac.voltage_pu.2]\n21 = 1.08\n").result
    assert result.schedule.allowance_pu["1"] == pytest.approx(result.base.schedule.allowance_pu["1"])
    assert min(result.schedule.allowance_pu["1"]) > 0.003
    assert sum(total(own).payment_cents for own in result.settlement.values()) == 0
    assert np.max(list(loaded.result.schedule.allowance_pu.values())) == 0


def test_a_split_gives_each_region_the_same_model_and_one_may_use_it_alone(tmp_path):
    whole = load_study(LOADED.write(tmp_path / "study", AC + FROM_ZERO + 'rating_margin = "3%"\n'))
    for region, folder in write_split(whole, whole.interconnection, tmp_path / "ac").items():
        assert_same(load_region(folder).data.ac, whole.regions[region].ac, 1e-12)
    settings = folder / "region.toml"
    settings.write_text('network = "dc"\n' + settings.read_text())
    with pytest.raises(InputError, match='has agreed on "linear-ac"'):
        load_region(folder)

    whole = load_study(LOADED.write(tmp_path / "study", FROM_ZERO))
    assert "ac" not in whole.interconnection.model_dump()
    settings = write_split(whole, whole.interconnection, tmp_path / "dc")["1"] / "region.toml"
    settings.write_text(AC + settings.read_text())
    whole.regions["1"] = load_region(settings).data
    done = solve_locally(whole, whole.interconnection, with_template(whole, patterns=12), count_bytes=False)
    assert not done.result.schedule.voltage_pu and done.result.confirmed_saving > 500
    assert max(flow.mva[0] for flow in LOADED.flows_of(done)) < 1.05 * 140


def test_what_is_broken_before_any_trade_is_named_and_tolerated(tmp_path):
    system = AcStudy(buses=changed(BUSES, 1, 6, 1.04))
    assert "these buses leave their ranges" in command("check", system.write(tmp_path))
    whole = load_study(tmp_path)
    ac = linearised(whole.regions["1"], whole.interconnection).ac
    alone = system.flow({"Coal": 100, "Hydro": 0, "Gas": 200, "Peaker": 0}, 0.0, 0)
    assert ac.excess_pu[0, 0, 1] == pytest.approx(1.04 - alone.voltage_pu[1] + 0.005, abs=0.003)


def test_a_case_for_dc_studies_is_refused_with_all_that_it_lacks(tmp_path):
    found = faults(study(tmp_path, AC))
    for region in "12":
        for lack in ("no branch has a resistance", "no bus has a reactive load", "no unit holds a voltage"):
            assert f'grid.m: region {region} cannot use network = "linear-ac": {lack}' in found
    with pytest.raises(InputError, match="no bus has a reactive load"):
        tieline.solve(tieline.example_study(), network="linear-ac")


@pytest.mark.parametrize(
    ("system", "keys", "fault"),
    [
        (AcStudy(units=changed(UNITS, 2, 6, 230)), "", "no set voltage from 0.5 to 1.5 p.u. (VG): Gas"),
        (AcStudy(units=changed(UNITS, 0, 4, 300)), "", "exceeds their most (QMIN, QMAX): Coal"),
        (AcStudy(buses=changed(BUSES, 4, 7, 0)), "", "no range of voltage (VMIN, VMAX): 22"),
        (AcStudy(), "[ac.voltage_pu.1]\n11 = 1.02\n", "no AC tie ends at bus 11 of region 1"),
        (AcStudy(), "[ac.voltage_pu.1]\n12 = 230\n", "ac.voltage_pu.1.12"),
        (AcStudy(), "[ac.charging_pu]\nac-9 = 0.1\n", "ac.charging_pu"),
    ],
)
def test_unusable_figures_are_named(tmp_path, system, keys, fault):
    assert fault in faults(system.write(tmp_path, AC + keys))


def test_the_option_writes_the_voltages_and_a_later_dc_round_removes_them(tmp_path):
    folder, out = LOADED.write(tmp_path / "study", FROM_ZERO), tmp_path / "out"
    options = ("--out", out, "--patterns", 4, "--workers", 1)
    command("solve", folder, "--network", "linear-ac", *options)
    assert (out / "voltage_pu.csv").read_text().startswith("time,1: 12,1: 13,2: 21,2: 23\n")
    assert (out / "reactive_mvar.csv").read_text().startswith("time,ac-7,ac-8\n")
    command("solve", folder, *options)
    assert not (out / "voltage_pu.csv").exists()


@pytest.mark.service
def test_services_trade_on_it_twice(tmp_path):
    with ExitStack() as stack:
        cluster = Cluster(tmp_path, stack, LOADED.write(tmp_path / "study", AC + FROM_ZERO))
        day = cluster.interconnection
        for _ in range(2):
            for operator in cluster.operators.values():
                operator.wait_for_offer(day.horizon_digest(), PATIENCE_SECONDS)
            status = cluster.run_round(day)
            cluster.assert_all_agree(status.id)
            held = cluster.operators["1"].schedule(status.horizon).schedule
            assert np.array(held.voltage_pu["1"]["12"]) == pytest.approx(0.96, abs=0.02)
            assert min(np.subtract(held.flow_mw["ac-7"], held.flow_mw["ac-8"])) > 30


def test_a_round_that_decides_which_units_run_keeps_the_rating(tmp_path):
    (tmp_path / "units.csv").write_text("name,committable,min_mw,start_cost\nGas,1,90,100\nPeaker,1,10,50\n")
    done = traded(tmp_path, LOADED, AC + FROM_ZERO + 'units = "units.csv"\n')
    assert done.result.confirmed_saving > 500
    assert max(done.dispatches["1"].output_mw["Coal"]) < 250  # the DC model runs it at 259 MW
