"""Made-up rounds of any size, with numbers that a reader can check by hand."""

import itertools
import math
from collections.abc import Sequence
from datetime import UTC, datetime

from stdnum.eu.eic import calc_check_digit

from tests.support.hand_rounds import plain, run, system
from tests.support.systems import tie
from tieline.coordinator.clearing.result import Band, BindingLimit, Clearing
from tieline.coordinator.rounds.result import Exchange, RoundResult
from tieline.services.unit_dispatch import PlannedOutage, UnitDispatch
from tieline.shared.messages.interconnection import Horizon, Interconnection, Party, Tie
from tieline.shared.messages.schedule import Confirmation, Prices, Schedule

CREATED = datetime(2030, 6, 2, 12, 30, 15, tzinfo=UTC)
CAPACITY_MW = 100.0
HOSTILE = [
    "<b>x</b>",
    "=1+1",
    "</script><img src=x onerror=alert(1)><!--",
    "__proto__",
    "constructor",
    'Öst & "Väst", 北',
]

REAL_DAY = UnitDispatch(
    output_mw={"coal": [0, 5, 5], "<b>pond</b>": [-4, 0, 3]},
    reserve_up_mw={},
    reserve_down_mw={},
    cost=1.0,
    stored_mwh={"<b>pond</b>": [14, 14, 11]},
    charged_while_discharging_mw={"<b>pond</b>": [0, 2, 0]},
    consumption_mw={"smelter": [7, 0, 0]},
    shed_mw={"12": [0, 1.5, 3]},
    off_slots={"coal": [1]},
    outages=[PlannedOutage(kind="branch", id="=9", slots=[2, 3], limit_mw=80)],
    interface_mw={"west": [1, 2, 3]},
    binding_interfaces={"west": [3]},
)

Round = tuple[Interconnection, RoundResult]


def eic(number: int) -> str:
    codes = (
        stem + calc_check_digit(stem)
        for stem in (f"10YTEST-{kind}-{number:02d}" for kind in ("AREA", "ZONE"))
    )
    return next(code for code in codes if not code.endswith("-"))


def traded(
    regions: Sequence[str],
    flow_mw: dict[str, list[float]],
    *,
    slot_minutes: float = 60,
    reference: bool = True,
    absent: Sequence[str] = (),
) -> Round:
    """The ties join the pairs of regions in turn. The nth region's price is 10n plus the slot's index."""
    slots = len(next(iter(flow_mw.values()), [0.0]))
    pairs = itertools.cycle(itertools.combinations(regions, 2))
    limits = {"min_mw": -CAPACITY_MW, "max_mw": CAPACITY_MW}
    ties = [
        Tie(id=name, kind="dc", from_region=a, from_bus="1", to_region=b, to_bus="2", **limits)
        for name, (a, b) in zip(flow_mw, pairs, strict=False)
    ]
    public = Interconnection(
        regions=[Party(id=region, eic=eic(n)) for n, region in enumerate(regions, 1)],
        ties=ties,
        horizon=Horizon(start=datetime(2030, 6, 3, tzinfo=UTC), slot_minutes=slot_minutes, slots=slots),
        reference=Schedule(flow_mw=dict.fromkeys(flow_mw, [5.0] * slots), angle_rad={})
        if reference
        else None,
    )
    present = {region: n for n, region in enumerate(regions, 1) if region not in absent}
    full = {
        tie: [s for s, mw in enumerate(values, 1) if abs(mw) == CAPACITY_MW]
        for tie, values in flow_mw.items()
    }
    clearing = Clearing(
        schedule=Schedule(flow_mw=flow_mw, angle_rad={}),
        prices={
            region: Prices(
                export_per_mwh={
                    tie.id: [10.0 * n + s for s in range(slots)] for tie in public.ties_of(region)
                },
                angle_per_rad_hour={},
            )
            for region, n in present.items()
        },
        binding=[
            BindingLimit(kind="tie", owner=t, limit="its capacity", slots=s) for t, s in full.items() if s
        ],
        bands=dict.fromkeys(flow_mw, Band(min_mw=[-CAPACITY_MW] * slots, max_mw=[CAPACITY_MW] * slots)),
        promised_cost_change=dict.fromkeys(present, -600.0),
    )
    promised, confirmed = (600.0 * len(present), 617.0 * len(present)) if reference else (None, None)
    savings = {"promised_saving": promised, "confirmed_saving": confirmed, "gap_bound": None}
    return public, RoundResult(
        status="traded",
        schedule=clearing.schedule,
        clearing=clearing,
        confirmations={r: Confirmation(region=r, accepted=True, cost_change=-617.0) for r in present},
        absent=dict.fromkeys(absent, "no answer within 120 s"),
        exchanges=[Exchange(number=1, adopted=True, saving=confirmed, **savings)],
        clear_seconds=0.25,
        **savings,
    )


def small(**options) -> Round:
    return traded(["North", "South"], {"link": [30.0, 100.0, -45.5], "cable": [1e-7, 20.0, -0.0]}, **options)


def large(regions: int = 5, ties: int = 61, slots: int = 96, **options) -> Round:
    def wave(tie: int) -> list[float]:
        values = ((60 + tie) * math.sin(tie + 7 * slot / slots) for slot in range(slots))
        return [max(-CAPACITY_MW, min(CAPACITY_MW, mw)) for mw in values]

    names = [f"Area {n + 1}" for n in range(regions)]
    return traded(names, {f"dc-{n + 1}": wave(n) for n in range(ties)}, slot_minutes=15, **options)


def hostile() -> Round:
    return traded(HOSTILE, {name: [100.0, -20.0] for name in HOSTILE})


def settled(down=()) -> Round:
    """A real round from contracts. South is 20 MW short in its first hour, and X and W share a mesh."""
    regions = [
        plain("N", [40, 40, 40], 20),
        plain("S", [80, 50, 0], 45, 60),
        plain("W", [9, 9, 9], 30),
        plain("X", [9, 9, 9], 30),
    ]
    ends = [("NS", 50), ("NW", 1e-3), ("WX", 1e-3), ("XW", 1e-3)]
    made = system(regions, [tie(name, f"{name[0]}0", f"{name[1]}0", mw, 0.1) for name, mw in ends])
    return made.interconnection, run(made, down=down)


def refused(reason: str = "region South refused: it cannot deliver", **options) -> Round:
    """Cleared, but not confirmed: the reference stands if there is one."""
    public, result = small(**options)
    refusal = Confirmation(region="South", accepted=False, reason="it cannot deliver")
    changes = {
        "status": "reference" if public.reference else "failed",
        "reason": reason,
        "schedule": public.reference,
        "confirmed_saving": 0.0 if public.reference else None,
        "confirmations": result.confirmations | {"South": refusal},
    }
    return public, result.model_copy(update=changes)
