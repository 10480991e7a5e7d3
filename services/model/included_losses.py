"""Which losses a region's load already holds: those of its lossless dispatch for the contracts."""

from dataclasses import replace

import numpy as np

from tieline.services.model.components.losses import loss_by_square
from tieline.services.model.contracts import contracted_point
from tieline.services.model.data import RegionData
from tieline.services.model.dispatcher import Dispatcher
from tieline.services.model.emergency import without_caps
from tieline.services.model.region_model import RegionModel
from tieline.shared.errors import InfeasibleError
from tieline.shared.messages.interconnection import Interconnection

DECIMALS_MW = 3  # beyond these, a solver's noise could tell the true costs


def has_losses(data: RegionData, interconnection: Interconnection) -> bool:
    inner_pu = data.grid.branches.resistance_pu
    ties = interconnection.ties_of(data.id)
    return data.losses and bool(np.any(inner_pu) or any(tie.resistance_pu for tie in ties))


def with_losses(data: RegionData, interconnection: Interconnection) -> RegionData:
    """The data from which a model counts losses, if they are on. From any others it is lossless.

    It starts from no earlier basis, so that the offer and its confirmation find the same of equal optima.
    """
    if data.loss_flow_mw is not None or not has_losses(data, interconnection):
        return data
    model = RegionModel(data, interconnection)
    try:
        operation = Dispatcher(model).baseline()
    except InfeasibleError:
        try:
            operation = Dispatcher(model := without_caps(model)).nearest(contracted_point(model))
        except InfeasibleError:
            return data  # whoever dispatches it says why it cannot be done
    flow_mw = model.line_flow_mw(operation.dispatch.control_mw).round(DECIMALS_MW) + 0.0
    if not data.load_includes_losses:
        data = replace(data, load_mw=data.load_mw + (loss_by_square(model.topology) @ flow_mw.T**2).T)
    return replace(data, loss_flow_mw=flow_mw)
