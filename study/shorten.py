"""The first slots of a study, for measuring how work grows with the horizon."""

from dataclasses import replace

from tieline.shared.interconnection import Interconnection
from tieline.shared.schedule import Schedule
from tieline.study.model import Study


def first_slots(study: Study, interconnection: Interconnection, slots: int) -> Study:
    """The result's own interconnection is `interconnection`, shortened with its reference."""
    reference = interconnection.reference
    if reference is not None:
        reference = Schedule(
            flow_mw={tie: mw[:slots] for tie, mw in reference.flow_mw.items()},
            angle_rad={
                r: {bus: rad[:slots] for bus, rad in own.items()} for r, own in reference.angle_rad.items()
            },
        )
    regions = {
        id: replace(
            data,
            load_mw=data.load_mw[:slots],
            available_mw={unit: mw[:slots] for unit, mw in data.available_mw.items()},
            reserve_up_mw=data.reserve_up_mw[:slots],
            reserve_down_mw=data.reserve_down_mw[:slots],
        )
        for id, data in study.regions.items()
    }
    horizon = interconnection.horizon.model_copy(update={"slots": min(slots, interconnection.horizon.slots)})
    return replace(study, interconnection=interconnection.for_horizon(horizon, reference), regions=regions)
