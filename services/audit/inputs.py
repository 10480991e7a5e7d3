"""All that an offer is built from. It carries the hash of that, salted so that it tells nothing."""

import json
import secrets
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from weakref import WeakKeyDictionary

from tieline.services.aggregation.settings import OfferSettings
from tieline.services.audit.encoding import decoded, encoded
from tieline.services.commitment.region import Choices, CommittingRegion
from tieline.services.model.data import RegionData
from tieline.services.model.warm_start import WarmStart
from tieline.services.region import Region
from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import Body
from tieline.shared.messages.schedule import Guidance, Prices
from tieline.shared.offers.registry import Offer

FORMAT = 1


@dataclass(frozen=True)
class OfferInputs:
    data: RegionData
    interconnection: Interconnection
    settings: OfferSettings
    guidance: Guidance | None = None
    past_prices: list[Prices] = field(default_factory=list)
    start: WarmStart | None = None  # without its memory, which `sampled_for` gives back
    sampled_for: "OfferInputs | None" = None  # an earlier offer, whose samples this one took over
    choices: Choices | None = None  # of its committable units, if any was open

    def built_again(self, executor: Executor | None = None) -> tuple[Region, Offer]:
        """Building an offer proves it. Raises ProofError."""
        start = self.start
        if start and self.sampled_for and (earlier := self.sampled_for.built_again(executor)[0].warm_start):
            start = replace(start, memory=earlier.memory)
        region = CommittingRegion(self.data, self.interconnection, self.settings, start, self.choices)
        offer = region.build_offer(self.settings, self.guidance, None, executor, self.past_prices)
        return region.running(offer), offer


@dataclass
class _Origin:
    data: RegionData
    interconnection: Interconnection
    start: WarmStart | None
    inherited: OfferInputs | None  # of the offer whose samples the start remembers
    passed_on: OfferInputs | None


class Origins:
    """Makes regions that start from earlier ones, and knows what each offer has thereby taken over."""

    def __init__(self) -> None:
        self._of: WeakKeyDictionary[Region, _Origin] = WeakKeyDictionary()

    def region(
        self,
        data: RegionData,
        interconnection: Interconnection,
        earlier: Region | None,
        settings: OfferSettings | None = None,
        known: Choices | None = None,
    ) -> CommittingRegion:
        start, inherited = (earlier.warm_start, self._of[earlier].passed_on) if earlier else (None, None)
        region = CommittingRegion(data, interconnection, settings, start, known)
        self._of[region] = _Origin(data, interconnection, start, inherited, inherited)
        return region

    def inputs_of(
        self,
        region: CommittingRegion,
        settings: OfferSettings,
        guidance: Guidance | None,
        past_prices: list[Prices],
    ) -> OfferInputs:
        """Of the offer that it has just built."""
        origin = self._of[region]
        bare = origin.start and replace(origin.start, memory=None)
        inputs = OfferInputs(origin.data, origin.interconnection, settings, guidance, past_prices, bare)
        if region.choices.alone.on:
            inputs = replace(inputs, choices=region.choices)
        before, after = (
            each and each.memory and each.memory.kept for each in (origin.start, region.warm_start)
        )
        if guidance:
            return inputs
        if after is before:
            return replace(inputs, sampled_for=origin.inherited)
        origin.passed_on = inputs
        return inputs


def committed(offer: Offer, inputs: OfferInputs) -> tuple[Offer, Body]:
    """The offer with its commitment, which is the SHA-256 of the body. That stays with the region."""
    head = {"format": FORMAT, "tieline": version("tieline"), "salt": secrets.token_hex(32)}
    body = Body.of(json.dumps(head | {"inputs": encoded(inputs)}, separators=(",", ":")).encode())
    return offer.model_copy(update={"commitment": body.sha256}), body


def read_inputs(content: bytes, source: str) -> OfferInputs:
    """Raises InputError."""
    made_by = "an unknown version"
    try:
        held = json.loads(content)
        made_by = f"tieline {held['tieline']}"
        if held["format"] == FORMAT and isinstance(inputs := decoded(held["inputs"]), OfferInputs):
            return inputs
    except (KeyError, TypeError, ValueError, RecursionError):
        pass
    raise InputError(f"{source}: these inputs cannot be read; audit them with {made_by}, which wrote them")
