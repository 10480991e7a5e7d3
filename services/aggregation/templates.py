"""Builds an offer by the template that a region has chosen."""

from tieline.services.aggregation.anchor import Anchor
from tieline.services.aggregation.blend.build import blend_offer
from tieline.services.aggregation.ellipsoid.build import ellipsoid_offer
from tieline.services.aggregation.paper.baselines import box_offer, temporal_offer
from tieline.services.aggregation.paper.cost_fitting import with_costs
from tieline.services.aggregation.paper.search.build import searched_offer
from tieline.services.aggregation.patterns import find_patterns
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.model.region_model import RegionModel
from tieline.shared.executor import Tasks
from tieline.shared.offer import Offer


def aggregate(model: RegionModel, anchor: Anchor, settings: OfferSettings, tasks: Tasks) -> Offer:
    if settings.template == "blend" or not model.boundary.size:  # with no tie there is no ellipsoid to fit
        patterns = find_patterns(
            model, anchor, settings.patterns, settings.seed, tasks.stage(0.0, 0.85), bold=True
        )
        return blend_offer(model, anchor, patterns, settings, tasks.stage(0.85, 1.0))
    if settings.template == "ellipsoid" and settings.certifier == "search":
        return searched_offer(model, anchor, settings, tasks)
    patterns = find_patterns(model, anchor, settings.patterns, settings.seed, tasks.stage(0.0, 0.35))
    if settings.template != "ellipsoid":
        baseline = box_offer if settings.template == "box" else temporal_offer
        return baseline(model, anchor, patterns, settings, tasks.stage(0.35, 1.0))
    if settings.cost_fit == "tangent":
        return ellipsoid_offer(model, anchor, patterns, settings, tasks.stage(0.35, 1.0))
    unpriced = settings.model_copy(update={"planes": 1})
    offer = ellipsoid_offer(model, anchor, patterns, unpriced, tasks.stage(0.35, 0.6))
    return with_costs(offer, model, anchor, settings, tasks.stage(0.6, 1.0))
