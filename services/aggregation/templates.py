"""Builds an offer by the template that a region has chosen. The others are not even imported."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from tieline.services.aggregation.base_point import BasePoint, header
from tieline.services.aggregation.samples import sample_dispatches
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.errors import InputError
from tieline.shared.executor import Tasks
from tieline.shared.messages.schedule import Prices
from tieline.shared.offers.hull.message import HullOffer, HullSlot
from tieline.shared.offers.registry import Offer

# How far from their bands' middles the prices lie by which an offer is sampled and cleared. Trades between
# neighbouring bands are then made, and those within one band are not.
LEANING_REACH = 0.2


def sampling_model(offered: RegionModel, settings: OfferSettings) -> RegionModel:
    """Only these two templates carry a likely cost beside their bound."""
    leans = offered.bands and settings.template in ("hull", "blend")
    return offered.with_reach(LEANING_REACH) if leans else offered


def aggregate(
    model: RegionModel,
    anchor: BasePoint,
    settings: OfferSettings,
    tasks: Tasks,
    past_prices: Sequence[Prices] = (),
) -> Offer:
    """`past_prices` are the region's own in earlier rounds, newest first, for this horizon's times of day."""
    if not model.boundary.size:
        return _no_trade(model, anchor)
    if model.voltages.size and settings.template not in ("hull", "blend"):
        raise InputError(
            f"region {model.data.id}: the template {settings.template} cannot offer the terminals' voltages"
            ' that network = "linear-ac" adds; use hull or blend'
        )
    build = BUILDERS[settings.template]
    anchor = replace(anchor, past_prices=price_arrays(model, past_prices))
    return build(model, anchor if build is _hull else anchor.settled(), settings, tasks)


def _no_trade(model: RegionModel, anchor: BasePoint) -> Offer:
    """Of a region with no tie, which has nothing to offer and so reveals nothing."""
    empty: dict[str, object] = {
        name: [] for name, field in HullSlot.model_fields.items() if field.is_required()
    }
    slots = [HullSlot.model_validate(empty | {"anchor_cost": 0.0})] * model.slots
    return HullOffer(**header(model, anchor), balance_by_export=[], angle_by_export=[], slots=slots)


def price_arrays(model: RegionModel, past_prices: Sequence[Prices]) -> list[Floats]:
    """Prices that were set for other ties or islands say nothing of this boundary."""
    arrays = []
    for prices in past_prices:
        with suppress(KeyError, ValueError):
            arrays.append(model.boundary.price_array(prices))
    return arrays


def _hull(model: RegionModel, anchor: BasePoint, settings: OfferSettings, tasks: Tasks) -> Offer:
    from tieline.services.aggregation.hull.build import hull_offer

    return hull_offer(model, anchor, settings, tasks)


def _with_stores_held(model: RegionModel, anchor: BasePoint) -> RegionModel:
    """For a template that cannot bound running sums."""
    return model.following(anchor.operation.dispatch.control_mw)


def _box(model: RegionModel, anchor: BasePoint, settings: OfferSettings, tasks: Tasks) -> Offer:
    from tieline.services.aggregation.paper.baselines import box_offer

    model = _with_stores_held(model, anchor)
    patterns = sample_dispatches(model, anchor, settings.patterns, settings.seed, tasks.stage(0.0, 0.35))
    return box_offer(model, anchor, patterns, settings, tasks.stage(0.35, 1.0))


def _temporal(model: RegionModel, anchor: BasePoint, settings: OfferSettings, tasks: Tasks) -> Offer:
    from tieline.services.aggregation.paper.baselines import temporal_offer

    model = _with_stores_held(model, anchor)
    patterns = sample_dispatches(model, anchor, settings.patterns, settings.seed, tasks.stage(0.0, 0.35))
    return temporal_offer(model, anchor, patterns, settings, tasks.stage(0.35, 1.0))


def _ellipsoid(model: RegionModel, anchor: BasePoint, settings: OfferSettings, tasks: Tasks) -> Offer:
    model = _with_stores_held(model, anchor)
    if settings.certifier == "search":
        from tieline.services.aggregation.paper.search.build import searched_offer

        return searched_offer(model, anchor, settings, tasks)

    from tieline.services.aggregation.ellipsoid.build import ellipsoid_offer

    patterns = sample_dispatches(model, anchor, settings.patterns, settings.seed, tasks.stage(0.0, 0.35))
    if settings.cost_fit == "tangent":
        return ellipsoid_offer(model, anchor, patterns, settings, tasks.stage(0.35, 1.0))

    from tieline.services.aggregation.paper.cost_fitting import with_costs

    unpriced = settings.model_copy(update={"planes": 1})
    offer = ellipsoid_offer(model, anchor, patterns, unpriced, tasks.stage(0.35, 0.6))
    return with_costs(offer, model, anchor, settings, tasks.stage(0.6, 1.0))


BUILDERS = {"hull": _hull, "ellipsoid": _ellipsoid, "blend": _hull, "box": _box, "temporal": _temporal}
