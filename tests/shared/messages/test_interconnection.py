"""The interconnection on the wire, its features, and its slots."""

import pytest
from pydantic import ValidationError

from tests.support.one_bus import CABLE_CODE, HORIZON, TIMES, tie, triangle
from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.messages.schedule import Schedule
from tieline.shared.ties.contracts import starting_from
from tieline.shared.ties.horizons import cut, left_behind
from tieline.shared.ties.limits import contingency_shares

USES = {
    "contracts": {"contracts": {}},
    "saving-shares": {"saving_shares": {"A": 0.5, "B": 0.5, "C": 0}},
    "tie-outages": {"tie_states": {"ab": {"out_slots": [2]}}},
    "tie-ratings-by-slot": {"tie_states": {"ab": {"max_mw": [None, 5, None]}}},
    "tie-ramps": {"cable": {"ramp_mw_per_hour": 5}},
    "tie-losses": {"cable": {"loss_factor": 0.01}},
    "tie-costs": {"cable": {"reverse_cost_per_mwh": 0}},
    "tie-groups": {"tie_groups": {"g": {"ties": {"ab": 1}, "max_mw": 5}}},
    "tie-contingencies": {"tie_contingencies": [{"tie": "dc", "shares": {"ab": 1}}]},
    "tie-codes": {"cable": {"eic": CABLE_CODE}},
}


def on_the_cable(flow_mw):
    idle = [0.0] * len(flow_mw)
    flows = dict.fromkeys(("ab", "bc", "ca"), idle) | {"dc": flow_mw}
    return Schedule(flow_mw=flows, angle_rad={region: {"1": idle} for region in "ABC"})


def digests(agreed):
    return agreed.digest(), agreed.horizon_digest()


def test_what_is_unused_stays_off_the_wire_and_out_of_the_digests():
    plain = triangle(tie_states={"ab": {}})

    content = plain.model_dump()
    assert list(content) == ["format", "regions", "ties", "horizon", "reference"]
    assert list(content["ties"][3])[6:] == ["min_mw", "max_mw", "reactance_pu", "shift_deg"]
    assert [digest[:16] for digest in digests(plain)] == [
        "8c28d78536b3f456",
        "1125d0b58371a356",
    ]  # as version 0.1.0 gives them


@pytest.mark.parametrize("feature", USES)
def test_each_feature_travels_and_changes_a_digest(feature):
    agreed = triangle(**USES[feature])

    assert Interconnection.model_validate_json(agreed.model_dump_json()) == agreed
    assert digests(agreed) != digests(triangle())
    assert cut(agreed, 0, 3) == agreed


def test_a_cut_keeps_what_holds_for_its_slots_and_ramps_from_what_is_in_force():
    whole = triangle(
        {"ramp_mw_per_hour": 10},
        tie_states={"ab": {"out_slots": [1, 2]}, "bc": {"max_mw": [1, 2, 3]}, "dc": {"initial_mw": 0}},
        contracts={"net_export_mw": {"A": [5, 6, 7], "B": [-5, -6, -7]}, "dc_flow_mw": {"dc": [5, 6, 7]}},
        reference=on_the_cable([1.0, 2.0, 3.0]),
    )

    part = cut(whole, 1, 2, in_force=on_the_cable([10.0, 11.0, 12.0]))

    assert part.horizon.labels() == [TIMES[1]]
    assert part.model_dump()["tie_states"] == {
        "ab": {"out_slots": [1]},
        "bc": {"max_mw": [2]},
        "dc": {"initial_mw": 10, "following_mw": 12},
    }
    assert (part.contracts.dc_flow_mw, part.reference.flow_mw["dc"]) == ({"dc": [6]}, [2])
    assert part.digest() == whole.digest()
    assert part.physics_faults(on_the_cable([1.0])) == [
        "the ramp of tie dc is exceeded by 1.0000 MW in slot 1"
    ]
    with pytest.raises(InputError, match="slots 3 to 4 do not lie within"):
        cut(whole, 2, 4)


def test_a_cut_of_a_reference_that_ramps_too_fast_from_what_is_in_force_starts_from_contracts():
    whole = triangle({"ramp_mw_per_hour": 10}, reference=on_the_cable([0.0] * 3))

    part = cut(whole, 1, 3, in_force=on_the_cable([40.0] * 3))

    assert (part.reference, part.contracts.dc_flow_mw, part.tie_states["dc"].initial_mw) == (None, {}, 40)


def test_outages_keep_their_times_and_what_other_times_lack_is_said():
    whole = triangle(tie_states={"ab": {"out_slots": [3]}}, contracts={"dc_flow_mw": {"dc": [1, 2, 3]}})
    later = Horizon(start=TIMES[2], slot_minutes=30, slots=3)

    moved = whole.for_horizon(later, None)

    assert (moved.tie_states["ab"].out_slots, moved.contracts.dc_flow_mw) == ([1, 2], {"dc": [3, 3, 0]})
    assert [note.rpartition(", so ")[2] for note in left_behind(whole, later)] == [
        "they are zero in slot 3",
        "it is in service as usual in slot 3",
    ]
    with pytest.raises(InputError, match="straddle"):
        whole.for_horizon(Horizon(**HORIZON | {"slot_minutes": 90}), None)


def test_a_schedule_that_an_outage_breaks_becomes_the_contracts_that_it_implies():
    schedule = on_the_cable([20.0] * 3)
    broken = starting_from(triangle(tie_states={"dc": {"out_slots": [2]}}), schedule)

    assert starting_from(triangle(), schedule).reference == schedule
    assert broken.reference is None
    assert broken.contracts.model_dump() == {
        "net_export_mw": {"A": [20] * 3, "B": [-20] * 3},
        "dc_flow_mw": {"dc": [20, 0, 20]},
    }


def test_the_share_of_a_tie_that_is_out_goes_to_the_others():
    lost = {"tie": "dc", "shares": {"ab": 0.667, "bc": -0.333, "ca": -0.333}}
    agreed = triangle(
        tie_contingencies=[lost], tie_states={"ab": {"out_slots": [2]}, "bc": {"out_slots": [3]}}
    )

    shares = contingency_shares(agreed, agreed.tie_contingencies[0])

    assert shares[0] == pytest.approx([0.667, -0.333, -0.333, -1])
    assert shares[1:].ravel() == pytest.approx([0, -1, -1, -1, 1, 0, 0, -1])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"tie_states": {"zz": {"out_slots": [1]}}}, "tie zz is not listed"),
        ({"tie_states": {"ab": {"out_slots": [0]}}}, "0 is not a slot from 1 to 3"),
        ({"tie_states": {"ab": {"max_mw": [1]}}}, "max_mw has 1 values for 3 slots"),
        ({"tie_states": {"ab": {"min_mw": [0, 101, 0]}}}, "min_mw exceeds max_mw in slot 2"),
        ({"tie_contingencies": [{"tie": "ab", "shares": {"ab": 1}}]}, "a share of its own flow"),
        (
            {"cable": {"loss_factor": 0.1}, "tie_contingencies": [{"tie": "ab", "shares": {"dc": 1}}]},
            "only a lossless tie can take a share",
        ),
        (
            {
                "ties": [tie("ab", "A", "B", None), tie("bc", "B", "C"), tie("ca", "C", "A")],
                "tie_contingencies": [{"tie": "ab", "shares": {"bc": -1, "ca": -1}}],
            },
            "region C must hold for any flow on it",
        ),
        (
            {"tie_states": {"dc": {"out_slots": [2]}}, "reference": on_the_cable([1.0] * 3)},
            "in slot 2, when it is out",
        ),
    ],
)
def test_faults_are_named(changes, cause):
    with pytest.raises(ValidationError, match=cause):
        triangle(**changes)
