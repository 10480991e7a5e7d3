"""The model by which a region trades, and by which its cost with no trade is counted."""

from tieline.services.commitment.choice import decided
from tieline.services.model.ac.linearised import linearised
from tieline.services.model.data import RegionData
from tieline.services.model.included_losses import with_losses
from tieline.services.model.region_model import RegionModel
from tieline.shared.messages.interconnection import Interconnection


def round_model(data: RegionData, interconnection: Interconnection) -> RegionModel:
    """The order matters: the losses are those of the units that run, and the AC model starts from both."""
    data = with_losses(decided(data, interconnection), interconnection)
    return RegionModel(linearised(data, interconnection), interconnection)
