"""What a region's worker processes run."""

from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor
from contextlib import nullcontext, suppress
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar

from tieline.services.audit.inputs import Origins, committed
from tieline.services.commitment.choice import decided
from tieline.services.commitment.region import Choices, CommittingRegion
from tieline.services.dispatch_results import shortfall_phrases
from tieline.services.model.data import RegionData
from tieline.services.no_trade import NeededHelp, dispatch_alone
from tieline.services.region import Region
from tieline.services.server.day.files import Inputs
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.arrays import Floats
from tieline.shared.errors import InfeasibleError
from tieline.shared.executor import open_executor
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import Body
from tieline.shared.messages.schedule import Confirmation, Guidance, Prices, Schedule
from tieline.shared.offers.outline import OfferOutline, outline
from tieline.shared.offers.programs import contains
from tieline.shared.offers.registry import parse_offer
from tieline.shared.runtime.workers import kept_open, report_progress
from tieline.shared.wording import slots_of

Rest = ParamSpec("Rest")
Answer = TypeVar("Answer")

WARM_REGIONS = 2  # today's and tomorrow's
_regions: OrderedDict[str, CommittingRegion] = OrderedDict()
_pool: Executor | None = None
_origins = Origins()


def _in_clock_times(job: Callable[Concatenate[Inputs, Rest], Answer]) -> Callable[..., Answer]:
    @wraps(job)
    def timed(inputs: Inputs, /, *more: Rest.args, **named: Rest.kwargs) -> Answer:
        with slots_of(inputs.interconnection.horizon):
            return job(inputs, *more, **named)

    return timed


@_in_clock_times
def build_offer(
    inputs: Inputs,
    guidance: Guidance | None,
    past_prices: list[Prices],
    workers: int | None,
    dask_address: str | None,
    warm_start: bool,
    may_fall_short: bool,
    known: Choices | None = None,
) -> tuple[Body, Body]:
    """The offer, and the private inputs that it commits to."""
    region = _region(inputs, warm_start, known)
    if not may_fall_short and region.short_slots:
        raise InfeasibleError(f"region {region.id} cannot lead into what is in force afterwards")
    # A cluster's workers stay up by themselves, and a new connection survives a restart of its scheduler.
    with open_executor(None, dask_address) if dask_address else nullcontext(_local_pool(workers)) as executor:
        offer = region.build_offer(inputs.offer, guidance, report_progress, executor, past_prices)
    offer, body = committed(offer, _origins.inputs_of(region, inputs.offer, guidance, past_prices))
    return Body.of(offer), body


@_in_clock_times
def confirm(
    inputs: Inputs, offer: Body | None, part: Schedule, base: Schedule | None, known: Choices | None = None
) -> tuple[Body, Body | None]:
    """The confirmation and the dispatch. Outside the offer, if one is given, the model is not consulted."""
    if offer and not contains(parse_offer(offer.content()), inputs.interconnection, part):
        reason = "the schedule lies outside its offer"
        return Body.of(Confirmation(region=inputs.data.id, accepted=False, reason=reason)), None
    delivery = _region(inputs, known=known).deliver(
        part, inputs.offer.price_band, base, bool(known and known.second)
    )
    return Body.of(delivery.confirmation), Body.of(delivery.dispatch) if delivery.dispatch else None


@_in_clock_times
def dispatch(inputs: Inputs, part: Schedule) -> Body | list[str]:
    """The cheapest dispatch that delivers the part, or why there is none."""
    # A model of its own, since an offer must not depend on what was dispatched before it.
    region = _committed_for(inputs, part)
    found = region.dispatch_for(part)
    return Body.of(found) if found else region.why_undeliverable(part)


@_in_clock_times
def dispatch_short(inputs: Inputs, part: Schedule) -> tuple[list[str], Body | None]:
    """For a part that cannot be delivered: what the region needs help with, and a dispatch without that."""
    region = _committed_for(inputs, part)
    needs = shortfall_phrases(region.needs_mw(part))
    found = region.dispatch_short_for(part) if needs else None
    return needs, Body.of(found) if found else None


def dispatch_for_contracts(
    tries: list[RegionData], interconnection: Interconnection, base: Schedule | None, needed: NeededHelp
) -> tuple[UnitDispatch, Floats] | None:
    """From the first of these data that has a dispatch."""
    for data in tries:
        with suppress(InfeasibleError):
            return dispatch_alone(data, interconnection, base, needed, data is tries[-1])
    return None


def outline_offer(offer: Body, interconnection: Interconnection) -> OfferOutline:
    return outline(parse_offer(offer.content()), interconnection)


def call(function: Callable[..., object], *arguments: object) -> object:
    return function(*arguments)


def _committed_for(inputs: Inputs, part: Schedule) -> Region:
    return Region(decided(inputs.data, inputs.interconnection, inputs.offer, part), inputs.interconnection)


def _local_pool(workers: int | None) -> Executor | None:
    """Its processes serve one build after another, since each keeps the network's factorisation."""
    global _pool
    if _pool:
        with suppress(BrokenExecutor):
            _pool.submit(int).result()
            return _pool
        kept_open.close()
    _pool = kept_open.enter_context(open_executor(workers))
    return _pool


def _region(inputs: Inputs, warm_start: bool = False, known: Choices | None = None) -> CommittingRegion:
    """With the commitments that are `known`, since a search that ran out of time may not repeat."""
    if inputs.key not in _regions or (known and known.alone.on != _regions[inputs.key].choices.alone.on):
        earlier = next(reversed(_regions.values())) if warm_start and _regions else None
        _regions[inputs.key] = _origins.region(
            inputs.data, inputs.interconnection, earlier, inputs.offer, known
        )
    _regions.move_to_end(inputs.key)
    if len(_regions) > WARM_REGIONS:
        _regions.popitem(last=False)
    region = _regions[inputs.key]
    region.recall(known or Choices(region.choices.alone))
    return region
