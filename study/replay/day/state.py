"""How the system is run over some slots, and the state in which that leaves it for the next ones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from tieline.services.inputs.day.window import Edges, cut
from tieline.services.no_trade import cost_with_ties
from tieline.services.unit_dispatch import BySlot, UnitDispatch
from tieline.shared.arrays import Floats
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Schedule
from tieline.study.central import Optimum
from tieline.study.model import Study
from tieline.study.replay.records import RegionState, State

DECIMALS = 6  # of a MW or MWh: a solver's noise must not pass for a unit that is on


@dataclass(frozen=True)
class Operated:
    """The flows as they are, and the dispatches that give them."""

    schedule: Schedule
    units: Mapping[str, UnitDispatch]  # by region

    @classmethod
    def of(cls, optimum: Optimum) -> "Operated":
        return cls(optimum.schedule, optimum.units)

    def cost_by_slot(self, public: Interconnection, region: str) -> Floats:
        return cost_with_ties(public, public.part(self.schedule, region), region, self.units[region])

    def cost(self, public: Interconnection) -> float:
        return sum(float(self.cost_by_slot(public, region).sum()) for region in self.units)

    def state_after(self, slot: int = -1) -> State:
        def then(by_slot: BySlot) -> dict[str, float]:
            return {name: round(values[slot], DECIMALS) + 0.0 for name, values in by_slot.items()}

        regions = {
            region: RegionState(
                output_mw=then(
                    {unit: mw for unit, mw in own.output_mw.items() if unit not in own.stored_mwh}
                ),
                stored_mwh=then(own.stored_mwh),
                dc_flow_mw=then(own.dc_flow_mw),
            )
            for region, own in self.units.items()
        }
        return State(regions=regions, tie_flow_mw=then(self.schedule.flow_mw))


def starting_in(study: Study, state: State | None) -> Study:
    """With no `state`, it starts as its own files say."""
    if state is None:
        return study
    slots = range(study.interconnection.horizon.slots)
    regions = {id: cut(data, slots, first_edge(state.regions[id])) for id, data in study.regions.items()}
    return replace(study, regions=regions, interconnection=ties_starting_in(study.interconnection, state))


def first_edge(state: RegionState) -> Edges:
    return Edges(initial_mw=state.output_mw, initial_mwh=state.stored_mwh, initial_dc_mw=state.dc_flow_mw)


def ties_starting_in(public: Interconnection, state: State) -> Interconnection:
    ramped = {
        tie.id: public.state_of(tie).model_copy(update={"initial_mw": state.tie_flow_mw[tie.id]})
        for tie in public.ties
        if tie.ramp_mw_per_hour
    }
    return public.replaced(tie_states=public.tie_states | ramped) if ramped else public
