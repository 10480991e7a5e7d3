"""What a region commits for: what stands, or the schedule that a first exchange aims at."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from tieline.services.aggregation.settings import OfferSettings
from tieline.services.commitment.fleet import Commitment, Fleet, is_open, with_commitment
from tieline.services.commitment.program import CommitmentBlock
from tieline.services.commitment.search import Choice, choose
from tieline.services.model.contracts import ContractPull, contracted_point
from tieline.services.model.data import RegionData
from tieline.services.model.diagnosis import explain
from tieline.services.model.dispatch import solve
from tieline.services.model.dispatcher import Dispatcher
from tieline.services.model.emergency import without_caps
from tieline.services.model.included_losses import with_losses
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.errors import InfeasibleError
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Schedule
from tieline.shared.solvers.distance import DistancePenalty
from tieline.shared.solvers.linear import LinearProgram
from tieline.shared.ties.checks import CONTRACT_TOLERANCE_MW
from tieline.shared.tolerances import TOLERANCE_MW

# In high prices a MW. Free flows would count on the neighbours' grids, and fixed ones on a mere guess.
GUESSED_FLOW_PRICE = 0.02
LOSS_MARGIN = 0.1  # of the losses that a load lacks, as further reserve
MISSED_FLOW_PRICE = 200.0  # in dearest costs a MW, as for a missed contract
# Up to the first share of its peak load, each MW off the aim costs a region the second share of the price.
# The first steps forgive an outlook's blur. The others are steep: the neighbours commit for the aim too.
DEPTH = ((0.003, 0.05), (0.01, 0.5), (0.03, 3.0), (np.inf, 20.0))
LOOP_SHARE = 0.25  # of that, for each tie and angle by itself


def decided(
    data: RegionData,
    interconnection: Interconnection,
    settings: OfferSettings | None = None,
    part: Schedule | None = None,
) -> RegionData:
    """With the commitment of `choose_alone`, if any is open."""
    return with_commitment(data, choose_alone(data, interconnection, settings, part).on)


def choose_alone(
    data: RegionData,
    interconnection: Interconnection,
    settings: OfferSettings | None = None,
    part: Schedule | None = None,
) -> Choice:
    """The cheapest for its `part` of a schedule, or else the reference or the contracts, as nearly as can be.

    It starts any unit that spares it a miss, so a region asks for help only when no start would do.
    """
    if not is_open(data):
        return Choice()
    schedule = part or interconnection.reference
    if not data.load_includes_losses and data.loss_flow_mw is None:
        # They come on top of the load, and are known only roughly until the units are.
        lossy = with_losses(data, interconnection)
        margin_mw = LOSS_MARGIN * (lossy.load_mw - data.load_mw).sum(axis=1)
        data = replace(lossy, reserve_up_mw=data.reserve_up_mw + margin_mw)

    def hold(block: CommitmentBlock) -> None:
        model, scale = block.model, block.model.boundary.scale
        point = model.boundary.point(schedule) if schedule else contracted_point(model)
        ContractPull(block).hold(point)
        pull = DistancePenalty(block.program, block.boundary if schedule else block.export, 2)
        pull.aim(point * scale if schedule else point[:, : block.export.shape[1]])
        price = (
            MISSED_FLOW_PRICE * model.dearest_per_mwh
            if schedule
            else GUESSED_FLOW_PRICE * model.high_price_per_mwh
        )
        pull.shape([TOLERANCE_MW / 2, np.inf], [0.0, price])

    return _choice(RegionModel(data, interconnection), hold, settings or OfferSettings())


def choose_toward(
    model: RegionModel, aim: Floats, price: Floats, settings: OfferSettings, start: Commitment
) -> tuple[Choice, Floats | None]:
    """The one that earns most at `price`, which turns against it as it leaves `aim`.

    With it comes the nearest point that it can deliver, unless that is the aim itself.
    """
    public, ties = model.interconnection, len(model.boundary.ties)

    def nearest(on: Commitment) -> Floats | None:
        dispatcher = Dispatcher(RegionModel(with_commitment(model.data, on), public))
        return None if dispatcher.deliver(aim) else dispatcher.nearest(aim).point

    choice = _choice(model, partial(_draw, aim=aim, price=price, is_firm=False), settings, start)
    point = nearest(choice.on)
    if point is None or np.abs((point - aim)[:, :ties].sum(axis=1)).max() <= CONTRACT_TOLERANCE_MW:
        return choice, point
    # If each region fell a little short in the same slot, their offers would not meet.
    if not is_open(kept := with_running_kept(model, choice.on)):
        return choice, point
    more = _choice(
        RegionModel(kept, public), partial(_draw, aim=aim, price=price, is_firm=True), settings, choice.on
    )
    on = choice.on | more.on
    return replace(more if more.ending != "gap" else choice, on=on), nearest(on)


def with_running_kept(model: RegionModel, on: Commitment) -> RegionData:
    """The data in which units may only be added to that commitment."""
    fleet = Fleet.of(model)
    return with_commitment(model.data, fleet.named(np.where(fleet.array(on) == 1, 1.0, fleet.given)))


def _draw(block: CommitmentBlock, aim: Floats, price: Floats, is_firm: bool) -> None:
    """If `is_firm`, the net export has the steepest of the steps from the start."""
    program, model, boundary, ties = block.program, block.model, block.model.boundary, block.export.shape[1]
    program.set_cost(block.boundary, -price / boundary.scale)
    level = np.maximum(np.abs(price[:, :ties]).mean(axis=1), np.abs(price[:, :ties]).mean())
    level = np.maximum(level, model.high_price_per_mwh / 20)[:, None, None]
    shares, rises = np.transpose(DEPTH)
    size_mw = max(np.abs(model.data.load_mw.sum(axis=1)).max(), model.flexible_mw / 2)
    net = program.add_columns((model.slots, 1))
    program.add_rows(model.slots, [(1.0, block.export), (-1.0, net)], 0.0, 0.0)
    for columns, target, steps in (
        (net, aim[:, :ties].sum(axis=1, keepdims=True), rises[-1] if is_firm else rises),
        (block.boundary, aim * boundary.scale, LOOP_SHARE * rises),
    ):
        pull = DistancePenalty(program, columns, len(DEPTH))
        pull.aim(target)
        pull.shape(np.diff(shares, prepend=0.0) * size_mw, level * steps)


def _choice(
    model: RegionModel,
    shape: Callable[[CommitmentBlock], None],
    settings: OfferSettings,
    start: Commitment | None = None,
) -> Choice:
    """If even full ties leave it short, it commits so as to give up least."""
    for make in (lambda: model, lambda: without_caps(model)):
        shape(block := CommitmentBlock(LinearProgram(), make()))
        if model.losses:  # to first order around the relaxation, or each new tangent would take a new search
            block.losses.estimate()
            if not solve([block], exact=False):
                continue
            relaxed_mw = block.program.value[block.control]
            shape(block := CommitmentBlock(LinearProgram(), block.model))
            block.losses.linearise(relaxed_mw)
        if choice := choose([block], settings, start):
            return choice
    causes = explain(model) or [
        f"region {model.data.id}: no commitment keeps its units' ramps and minimum times"
    ]
    raise InfeasibleError("\n".join(causes))
