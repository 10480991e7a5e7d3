"""Builds an offer by the template that a region has chosen."""

from tieline.services.aggregation.anchor import Anchor
from tieline.services.aggregation.blend import blend_offer
from tieline.services.aggregation.ellipsoid.build import ellipsoid_offer
from tieline.services.aggregation.patterns import find_patterns
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.model.region_model import RegionModel
from tieline.shared.executor import Tasks
from tieline.shared.offer import Offer


def aggregate(model: RegionModel, anchor: Anchor, settings: OfferSettings, tasks: Tasks) -> Offer:
    if settings.template == "blend" or not model.boundary.size:  # with no tie there is no ellipsoid to fit
        patterns = find_patterns(model, anchor, settings.patterns, settings.seed, tasks.stage(0.0, 0.85))
        return blend_offer(model, anchor, patterns, settings, tasks.stage(0.85, 1.0))
    patterns = find_patterns(model, anchor, settings.patterns, settings.seed, tasks.stage(0.0, 0.35))
    return ellipsoid_offer(model, anchor, patterns, settings, tasks.stage(0.35, 1.0))
