"""Where a region's model becomes the linearised AC one. For the DC model, both steps change nothing."""

from dataclasses import replace

import numpy as np

from tieline.services.model.ac.data import DELIVERED_PLAY_PU, OFFERED_PLAY_PU, TERMINALS
from tieline.services.model.data import RegionData
from tieline.services.model.dispatcher import Operation
from tieline.services.model.period import Points
from tieline.services.model.region_model import RegionModel
from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.ties.reactive import MW_PER_PU


def linearised(data: RegionData, interconnection: Interconnection) -> RegionData:
    """With its operating point, if it is to have one. Raises InfeasibleError and SolverError."""
    if data.ac is None and interconnection.ac:
        raise InputError(f'region {data.id}: "linear-ac" is agreed, but its data were read for the DC model')
    if data.ac is None or data.ac.point:
        return data
    from tieline.services.model.ac.operating_point import with_operating_point  # only now the library loads

    return with_operating_point(data, interconnection)


def for_offer(model: RegionModel, anchor: Operation) -> RegionModel:
    """The part of that model which keeps terminals near their scheduled voltages. It contains `anchor`."""
    if not (model.voltages.size and model.data.ac):
        return model
    control_mw = anchor.dispatch.control_mw
    apart = [
        limits.values(Points(limits.period, control_mw[limits.period.slots], limits.period.slots))[0]
        for limits in model.limits
        if limits.name == TERMINALS
    ]
    play_pu = np.clip(np.abs(apart) / MW_PER_PU + 1e-6, OFFERED_PLAY_PU, DELIVERED_PLAY_PU)
    data = replace(model.data, ac=replace(model.data.ac, terminal_play_pu=play_pu))
    return RegionModel(data, model.interconnection, None, model.bands)
