"""Which losses a region's load already holds: those of its lossless dispatch for the contracts."""

from dataclasses import replace

import numpy as np

from tieline.services.model.components.losses import loss_by_square
from tieline.services.model.contracts import ContractPull, contracted_point
from tieline.services.model.data import RegionData
from tieline.services.model.dispatch import DispatchBlock, solve
from tieline.services.model.dispatcher import Dispatcher
from tieline.services.model.emergency import without_caps
from tieline.services.model.equivalent import Equivalent
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.messages.interconnection import Contracts, Interconnection
from tieline.shared.messages.schedule import Schedule
from tieline.shared.solvers.linear import LinearProgram
from tieline.shared.ties.horizons import cut_schedule

DECIMALS_MW = 3  # beyond these, a solver's noise could tell the true costs


def has_losses(data: RegionData, interconnection: Interconnection) -> bool:
    inner_pu = data.grid.branches.resistance_pu
    ties = interconnection.ties_of(data.id)
    return data.losses and bool(np.any(inner_pu) or any(tie.resistance_pu for tie in ties))


def untraded(whole: Interconnection, part: Interconnection) -> Schedule | Contracts | None:
    """What `whole` agreed for the slots of a later round's `part`. None if that starts from the same."""
    agreed: Schedule | Contracts = (whole.contracts or Contracts()).moved(whole.horizon, part.horizon)
    if whole.reference:
        slots = whole.horizon.slots_at(part.horizon)
        agreed = cut_schedule(whole.reference, int(slots[0]), int(slots[-1]) + 1)
    return None if agreed == (part.reference or part.contracts or Contracts()) else agreed


def with_losses(data: RegionData, interconnection: Interconnection) -> RegionData:
    """The data from which a model counts losses, if they are on. From any others it is lossless.

    It starts from no earlier basis, so that the offer and its confirmation find the same of equal optima.
    """
    if data.loss_flow_mw is not None or not has_losses(data, interconnection):
        return data
    if data.untraded is not None:  # or the losses of an earlier round's trade would pass for load
        key = "reference" if isinstance(data.untraded, Schedule) else "contracts"
        agreed = {"reference": None, "contracts": None, key: data.untraded}
        interconnection = interconnection.model_copy(update=agreed)
    model = RegionModel(data, interconnection)
    if (control_mw := _usual_mw(model)) is None and (
        control_mw := _usual_mw(model := without_caps(model))
    ) is None:
        return data  # whoever dispatches it says why it cannot be done
    flow_mw = model.line_flow_mw(control_mw).round(DECIMALS_MW) + 0.0
    if not data.load_includes_losses:
        data = replace(data, load_mw=data.load_mw + (loss_by_square(model.topology) @ flow_mw.T**2).T)
    return replace(data, loss_flow_mw=flow_mw)


def _usual_mw(model: RegionModel) -> Floats | None:
    """The cheapest dispatch for the reference, or else for the contracts. None if there is none.

    Contracts leave the loop flows open. Some of a region's own power passes through its neighbours, so those
    are guessed against the external equivalent: with none at all, its own lines would lose too much.
    """
    reference = model.interconnection.reference
    if reference and (operation := Dispatcher(model).deliver(model.boundary.point(reference))):
        return operation.dispatch.control_mw
    block = DispatchBlock(LinearProgram(), model)
    point = contracted_point(model)
    ContractPull(block).hold(point)
    if any(tie.kind == "ac" for tie in model.boundary.ties):
        Equivalent.of(model).join(block)
    return block.dispatch().control_mw if solve([block]) else None
