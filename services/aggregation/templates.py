"""Builds an offer by the template that a region has chosen. The others are not even imported."""

from tieline.services.aggregation.anchor import Anchor
from tieline.services.aggregation.patterns import find_patterns
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.model.region_model import RegionModel
from tieline.shared.executor import Tasks
from tieline.shared.offer import Offer


def aggregate(model: RegionModel, anchor: Anchor, settings: OfferSettings, tasks: Tasks) -> Offer:
    if settings.template == "blend" or not model.boundary.size:  # with no tie there is no ellipsoid to fit
        return _blend(model, anchor, settings, tasks)
    if settings.template != "ellipsoid":
        return _baseline(model, anchor, settings, tasks)
    if settings.certifier == "search":
        from tieline.services.aggregation.paper.search.build import searched_offer

        return searched_offer(model, anchor, settings, tasks)
    return _ellipsoid(model, anchor, settings, tasks)


def _blend(model: RegionModel, anchor: Anchor, settings: OfferSettings, tasks: Tasks) -> Offer:
    from tieline.services.aggregation.blend.build import blend_offer

    patterns = find_patterns(
        model, anchor, settings.patterns, settings.seed, tasks.stage(0.0, 0.85), bold=True
    )
    return blend_offer(model, anchor, patterns, settings, tasks.stage(0.85, 1.0))


def _baseline(model: RegionModel, anchor: Anchor, settings: OfferSettings, tasks: Tasks) -> Offer:
    from tieline.services.aggregation.paper.baselines import box_offer, temporal_offer

    patterns = find_patterns(model, anchor, settings.patterns, settings.seed, tasks.stage(0.0, 0.35))
    baseline = box_offer if settings.template == "box" else temporal_offer
    return baseline(model, anchor, patterns, settings, tasks.stage(0.35, 1.0))


def _ellipsoid(model: RegionModel, anchor: Anchor, settings: OfferSettings, tasks: Tasks) -> Offer:
    from tieline.services.aggregation.ellipsoid.build import ellipsoid_offer

    patterns = find_patterns(model, anchor, settings.patterns, settings.seed, tasks.stage(0.0, 0.35))
    if settings.cost_fit == "tangent":
        return ellipsoid_offer(model, anchor, patterns, settings, tasks.stage(0.35, 1.0))

    from tieline.services.aggregation.paper.cost_fitting import with_costs

    unpriced = settings.model_copy(update={"planes": 1})
    offer = ellipsoid_offer(model, anchor, patterns, unpriced, tasks.stage(0.35, 0.6))
    return with_costs(offer, model, anchor, settings, tasks.stage(0.6, 1.0))
