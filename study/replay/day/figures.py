"""Who gained what on a day, and which ties stood in the way."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from tieline.services.model.components.units import OUTPUT
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Mask
from tieline.shared.ledger.entries import totals_cents
from tieline.shared.messages.interconnection import Interconnection, Tie
from tieline.shared.messages.ledger import Entry
from tieline.shared.messages.schedule import Schedule
from tieline.study.central import central
from tieline.study.model import Study
from tieline.study.replay.day.state import SystemDispatch
from tieline.study.replay.records import BorderFigures, RegionFigures, TieFigures

MORE_CAPACITY = 0.1
AT_CAPACITY_MW = 0.01


def region_figures(
    study: Study, traded: SystemDispatch, alone: SystemDispatch | None, entries: Iterable[Entry]
) -> dict[str, RegionFigures]:
    public, cents, found = study.interconnection, totals_cents(entries), {}
    for region, data in study.regions.items():
        model = RegionModel(data, public)
        ceiling_mw = dict(
            zip(data.grid.units.name, model.ceiling_mw[:, model.columns[OUTPUT]].T, strict=True)
        )
        # One with no forecast is held back by its cost, and not for want of a use.
        possible_mw = {
            unit: ceiling_mw[unit] for unit, mw in data.available_mw.items() if np.isfinite(mw).all()
        }
        found[region] = RegionFigures(
            payment=cents.get(region, 0) / 100,
            cost=traded.cost_of(region),
            cost_alone=alone.cost_of(region) if alone else None,
            curtailed_mwh=_unused_mwh(public, possible_mw, traded.units[region].output_mw),
            curtailed_alone_mwh=_unused_mwh(public, possible_mw, alone.units[region].output_mw)
            if alone
            else None,
        )
    return found


def _unused_mwh(
    public: Interconnection, possible_mw: Mapping[str, Floats], output_mw: Mapping[str, list[float]]
) -> float:
    unused_mw = sum(float((mw - output_mw[unit]).clip(min=0.0).sum()) for unit, mw in possible_mw.items())
    return unused_mw * public.horizon.slot_hours


def tie_figures(
    study: Study, traded: SystemDispatch, optimum: SystemDispatch | None
) -> dict[str, TieFigures]:
    public = study.interconnection
    return {
        tie.id: TieFigures(
            from_region=tie.from_region,
            to_region=tie.to_region,
            congested_hours=_is_full(public, tie, traded.schedule).sum() * public.horizon.slot_hours,
            worth_of_more=_worth_of_more(tie, optimum) if optimum else None,
        )
        for tie in public.ties
    }


def _is_full(public: Interconnection, tie: Tie, schedule: Schedule) -> Mask:
    """A limit of zero, as of a tie that is out or that carries power one way, is no congestion."""
    limits_mw = np.array(public.flow_limits_mw(tie))
    return ((np.abs(limits_mw - schedule.flow_mw[tie.id]) < AT_CAPACITY_MW) & (limits_mw != 0)).any(axis=0)


def _worth_of_more(tie: Tie, optimum: SystemDispatch) -> float:
    """At the optimum, with the same reactance and commitment. A limit that does not bind is worth nothing."""
    public = optimum.study.interconnection
    if not (_is_full(public, tie, optimum.schedule).any() or public.tie_contingencies):
        return 0.0

    def wider(mw: float | None, sign: int) -> float | None:
        return mw and mw + sign * MORE_CAPACITY * abs(mw)

    sides, state = {"min_mw": -1, "max_mw": 1}, public.state_of(tie)
    limits = {key: wider(getattr(tie, key), sign) for key, sign in (sides | {"emergency_mw": 1}).items()}
    by_slot = {
        key: [wider(mw, sides[key]) for mw in own] for key, own in state.series().items() if key in sides
    }
    widened = public.replaced(
        ties=[each.model_copy(update=limits) if each.id == tie.id else each for each in public.ties],
        tie_states=public.tie_states | ({tie.id: state.model_copy(update=by_slot)} if by_slot else {}),
    )
    return max(optimum.cost - central(replace(optimum.decided, interconnection=widened)).cost, 0.0)


def border_figures(
    public: Interconnection,
    traded: SystemDispatch,
    alone: SystemDispatch | None,
    regions: Mapping[str, RegionFigures],
) -> list[BorderFigures]:
    """Each region's benefit goes to its borders, by how much energy trading moved across each."""
    flow_mw, hours = _by_border(public, traded.schedule), public.horizon.slot_hours
    saving = dict.fromkeys(flow_mw, 0.0)
    if alone:
        before_mw = _by_border(public, alone.schedule)
        moved_mw = {border: np.abs(mw - before_mw[border]).sum() for border, mw in flow_mw.items()}
        for region, own in regions.items():
            weights = {border: mw or 1e-9 for border, mw in moved_mw.items() if region in border}
            for border, weight in weights.items():
                benefit = own.payment - own.cost + (own.cost_alone or 0.0)
                saving[border] += benefit * weight / sum(weights.values())
    return [
        BorderFigures(
            regions=border,
            forward_mwh=hours * mw.clip(min=0.0).sum(),
            reverse_mwh=hours * (-mw).clip(min=0.0).sum(),
            saving=saving[border] if alone else None,
        )
        for border, mw in flow_mw.items()
    ]


def _by_border(public: Interconnection, schedule: Schedule) -> dict[tuple[str, str], Floats]:
    found: dict[tuple[str, str], Floats] = {}
    for tie in public.ties:
        first, second = sorted((tie.from_region, tie.to_region), key=public.region_ids.index)
        mw = tie.export_sign(first) * np.array(schedule.flow_mw[tie.id])
        found[first, second] = found.get((first, second), 0.0) + mw
    return found


def short_mwh(public: Interconnection, traded: SystemDispatch) -> dict[str, float]:
    found: dict[str, float] = {}
    for own in traded.units.values():
        for need, mw in own.short_mw.items():
            found[need] = found.get(need, 0.0) + sum(mw) * public.horizon.slot_hours
    return {need: mwh for need, mwh in found.items() if mwh}
