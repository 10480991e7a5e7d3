"""How the system is run over some slots, and the state in which that leaves it for the next ones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tieline.services.commitment.fleet import hours_in_state, with_commitment, with_hours_in_state
from tieline.services.dispatch_results import commitment
from tieline.services.inputs.day.window import Edges, cut
from tieline.services.model.components import units
from tieline.services.model.data import RegionData
from tieline.services.no_trade import cost_with_ties
from tieline.services.unit_dispatch import BySlot, UnitDispatch
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Schedule
from tieline.study.central import Optimum
from tieline.study.model import Study
from tieline.study.replay.records import RegionState, State

DECIMALS = 6  # of a MW or MWh: a solver's noise must not pass for a unit that is on
IDLE_MW = 10.0**-DECIMALS


@dataclass(frozen=True)
class SystemDispatch:
    """The flows as they are, and the dispatches that give them."""

    study: Study  # as it started
    schedule: Schedule
    units: Mapping[str, UnitDispatch]  # by region

    @classmethod
    def of(cls, study: Study, optimum: Optimum) -> "SystemDispatch":
        return cls(study, optimum.schedule, optimum.units)

    def cost_of(self, region: str) -> float:
        public = self.study.interconnection
        return float(
            cost_with_ties(public, public.part(self.schedule, region), region, self.units[region]).sum()
        )

    @property
    def cost(self) -> float:
        return sum(map(self.cost_of, self.units))

    def running(self, region: str) -> dict[str, list[int]]:
        """For each committable unit, 1 or 0 in each slot."""
        own = self.units[region]
        on = commitment(own, len(own.cost_by_slot))
        return {unit: list(map(int, on[unit])) for unit in own.starts}

    @cached_property
    def decided(self) -> Study:
        """With the units committed as here."""
        regions = {id: with_commitment(data, self.running(id)) for id, data in self.study.regions.items()}
        return replace(self.study, regions=regions)

    def state_after(self, slots: int | None = None) -> State:
        """So many slots, or all."""
        horizon = self.study.interconnection.horizon
        slot = (slots or horizon.slots) - 1

        def then(by_slot: BySlot) -> dict[str, float]:
            return {name: round(values[slot], DECIMALS) + 0.0 for name, values in by_slot.items()}

        regions = {}
        for id, own in self.units.items():
            output_mw = then({unit: mw for unit, mw in own.output_mw.items() if unit not in own.stored_mwh})
            # An output of zero says that a unit is off.
            output_mw |= {
                unit: on[slot] * (output_mw[unit] or IDLE_MW) for unit, on in self.running(id).items()
            }
            regions[id] = RegionState(
                output_mw=output_mw,
                stored_mwh=then(own.stored_mwh),
                dc_flow_mw=then(own.dc_flow_mw),
                hours_in_state=hours_in_state(self.decided.regions[id], horizon.slot_hours, slot + 1),
            )
        return State(regions=regions, tie_flow_mw=then(self.schedule.flow_mw))


def starting_in(study: Study, state: State | None) -> Study:
    """With no `state`, it starts as its own files say."""
    if state is None:
        return study
    horizon, regions = study.interconnection.horizon, {}
    for id, data in study.regions.items():
        data = cut(data, range(horizon.slots), first_edge(state.regions[id]))
        data = replace(
            data, initial_mw=_prepared_mw(data, horizon.slot_hours), initial_flow_mw=state.tie_flow_mw
        )
        regions[id] = with_hours_in_state(data, state.regions[id].hours_in_state)
    return replace(study, regions=regions, interconnection=ties_starting_in(study.interconnection, state))


def _prepared_mw(data: RegionData, slot_hours: float) -> dict[str, float]:
    """The initial outputs, lowered where a unit could not get from there to a given stop or a lower limit.

    Its operator would have ramped down the evening before, but that day was run with no sight of this one.
    """
    steps, on, high_mw = units.steps_mw(data, slot_hours), units.is_on(data), units.range_mw(data)[1]
    most_mw = np.full(on.shape[1], np.inf)  # in the slot before, from which the later ones can be reached
    for slot in reversed(range(len(on))):
        most_mw = np.where(
            on[slot], np.minimum(high_mw[slot], most_mw) + steps.fall_mw[slot], steps.stop_mw[slot]
        )
    limits_mw = zip(data.grid.units.name, most_mw.tolist(), strict=True)
    return {unit: min(data.initial_mw[unit], mw) for unit, mw in limits_mw if unit in data.initial_mw}


def first_edge(state: RegionState) -> Edges:
    return Edges(initial_mw=state.output_mw, initial_mwh=state.stored_mwh, initial_dc_mw=state.dc_flow_mw)


def ties_starting_in(public: Interconnection, state: State) -> Interconnection:
    ramped = {
        tie.id: public.state_of(tie).model_copy(update={"initial_mw": state.tie_flow_mw[tie.id]})
        for tie in public.ties
        if tie.ramp_mw_per_hour
    }
    return public.replaced(tie_states=public.tie_states | ramped) if ramped else public
