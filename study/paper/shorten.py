"""The first slots of a study, for measuring how work grows with the horizon."""

from dataclasses import replace

from tieline.services.inputs.day import window
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.ties import horizons
from tieline.study.model import Study


def first_slots(study: Study, interconnection: Interconnection, slots: int) -> Study:
    """The result's own interconnection is `interconnection`, shortened with its reference."""
    kept = range(min(slots, interconnection.horizon.slots))
    return replace(
        study,
        interconnection=horizons.cut(interconnection, kept.start, kept.stop),
        regions={id: window.cut(data, kept) for id, data in study.regions.items()},
    )
