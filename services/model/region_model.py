"""A region's problem, as its components declare it. docs/method.md has the equations."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from tieline.services.model import components
from tieline.services.model.bands import Bands, settled_mw
from tieline.services.model.components.losses import LOSSES, Losses
from tieline.services.model.controls import Slots
from tieline.services.model.data import RegionData
from tieline.services.model.frame import FAR_MW, Frame
from tieline.services.model.limits import Limits
from tieline.services.model.links import Link, Ramp, RunningSum
from tieline.services.model.topology import Topology
from tieline.shared.arrays import Floats, Mask
from tieline.shared.errors import InputError, ProofError
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.tolerances import PROOF_TOLERANCE_MW

# A control that costs this many times the price at peak load is a last resort, and no guide to prices.
LAST_RESORT = 10.0
NEARLY_FREE_PER_MWH = 1.0  # such as the token cost that orders hydro units; no scale of prices is smaller


class RegionModel(Frame):
    """Minimise the cost, with low ≤ y ≤ high and all `limits` in each slot, and all `links` between them."""

    def __init__(
        self,
        data: RegionData,
        interconnection: Interconnection,
        plan_mw: Floats | None = None,
        bands: Bands | None = None,
    ) -> None:
        """`plan_mw` is as for `following`."""
        self._plan_mw = plan_mw
        topology = Topology(data, interconnection)
        super().__init__(
            topology, [each for declare in components.CONTROLS for each in declare(topology)], bands
        )
        self.limits: list[Limits] = [
            each for period in self.periods for declare in components.LIMITS for each in declare(self, period)
        ]
        self.losses = Losses(self) if LOSSES in self.declared else None
        self.loss_controls = self.losses.controls if self.losses else np.zeros(0, int)
        self.holds_losses = plan_mw is not None  # at the plan's, whatever the flows
        self._numbers = [
            [number for number, limits in enumerate(self.limits) if limits.period is period]
            for period in self.periods
        ]
        self.links: list[Link] = [each for declare in components.LINKS for each in declare(self)]
        self.sums = RunningSum.joined([link for link in self.links if isinstance(link, RunningSum)])
        self._summed = self.sums.controls
        self.all_ramps = ramps = Ramp.joined([link for link in self.links if isinstance(link, Ramp)])

        # The steps into and out of the horizon only narrow a control's bounds.
        self.low_mw, self.high_mw = self.floor_mw.copy(), self.ceiling_mw.copy()
        for slot, (low_mw, high_mw) in ((0, ramps.first_mw), (-1, ramps.last_mw)):
            np.maximum.at(self.low_mw[slot], ramps.controls, low_mw)
            np.minimum.at(self.high_mw[slot], ramps.controls, high_mw)
        low_mw, high_mw = self.floor_mw[:, ramps.controls], self.ceiling_mw[:, ramps.controls]
        span_mw = high_mw.max(axis=0) - low_mw.min(axis=0)
        self.ramps = ramps.only((np.minimum(ramps.rise_mw, ramps.fall_mw) < span_mw).any(axis=0))  # may bind

        if plan_mw is not None:
            held = np.r_[self.sums.controls, self.loss_controls]
            self.low_mw[:, held] = self.high_mw[:, held] = plan_mw[:, held]
            self.links = [link for link in self.links if not isinstance(link, RunningSum)]
            self.sums = self.sums.none()

    def following(self, plan_mw: Floats) -> "RegionModel":
        """With no running sums or losses left: their controls keep to a dispatch that meets them."""
        if not self.sums.names and not self.losses:
            return self
        if not (excess_mwh := self.sums.excess(plan_mw).max(initial=0.0)) <= PROOF_TOLERANCE_MW:
            raise ProofError(
                f"region {self.data.id}: its own plan misses a running sum by {excess_mwh:.3g} MWh"
            )
        return RegionModel(self.data, self.interconnection, plan_mw, self.bands)

    def __reduce__(self) -> tuple[Any, ...]:
        """A factorisation cannot be pickled, so a worker builds the model again from its data."""
        return RegionModel, (self.data, self.interconnection, self._plan_mw, self.bands)

    def limits_at(self, slot: int) -> list[int]:
        """The positions in `limits` of the families that hold in a slot."""
        return self._numbers[self.period_number[slot]]

    def require_kinds(self, reader: str, kinds: Collection[str]) -> None:
        """Refuses a limit or a link that `reader` could only skip."""
        stated = [(limits.kind, limits.name) for limits in self.limits]
        stated += [(link.kind, link.names[0]) for link in self.links if link.names]
        if unread := dict.fromkeys((kind, name) for kind, name in stated if kind not in kinds):
            raise InputError(
                f"region {self.data.id}: {reader} cannot express {name} ({kind})" for kind, name in unread
            )

    def require_bounded(self, control_mw: Floats) -> None:
        if (far := np.flatnonzero((np.abs(control_mw[:, self.inner]) > 0.999 * FAR_MW).any(axis=0))).size:
            raise InputError(
                f"region {self.data.id}: {self.control_name(int(far[0]))} has no limit, and no line's rating "
                "holds it back, so the cost has no least value"
            )

    def cost_per_hour(self, control_mw: Floats, slots: Slots = slice(None)) -> Floats:
        """Of the controls and of any recourse that has a price, for each row of controls."""
        which = np.broadcast_to(np.arange(self.slots)[slots], len(control_mw))
        cost = self.costs.per_hour(control_mw, slots).sum(axis=1)
        for family in self.priced_families:
            rows = np.isin(which, self.limits[family].period.slots)
            amount_mw = self.limits[family].guess(control_mw[rows], which[rows])
            cost[rows] += self.recourse_cost(family, amount_mw, which[rows]).sum(axis=1)
        return cost

    @cached_property
    def is_shortfall(self) -> Mask:
        """For each control."""
        found = np.zeros(self.size, bool)
        for need in self.data.shortfall_mw:
            found[self.columns[need]] = True
        return found

    def shortfall_cost_per_hour(self, control_mw: Floats) -> Floats:
        """The part of a whole dispatch's `cost_per_hour` that only ranks needs, and is no money."""
        if not self.data.shortfall_mw:
            return np.zeros(self.slots)
        return self.costs.per_hour(control_mw) @ self.is_shortfall

    @cached_property
    def priced_families(self) -> list[int]:
        return [n for n, each in enumerate(self.limits) if each.recourse and each.recourse.price.any()]

    def recourse_cost(self, family: int, amount_mw: Floats, slots: Slots) -> Floats:
        """Per hour, for each of a priced recourse's controls."""
        recourse = self.limits[family].recourse
        assert recourse is not None
        if self.bands is None:
            return np.abs(amount_mw) * recourse.price
        change_mw, top = np.abs(amount_mw) - self.bands.held_mw[family][slots], recourse.price
        return np.maximum(top * change_mw, top * (1 + self.bands.width) ** -np.sign(top) * change_mw)

    def banded(self, width: float, control_mw: Floats) -> "RegionModel":
        """This true model with its costs in bands around a dispatch, which then costs nothing."""
        around_mw, slots = settled_mw(control_mw, self.floor_mw, self.ceiling_mw), np.arange(self.slots)
        around_mw[:, self.ties] = np.clip(0.0, self.floor_mw, self.ceiling_mw)[:, self.ties]  # they are free
        held_mw = {n: np.abs(self.limits[n].guess(around_mw, slots)) for n in self.priced_families}
        return RegionModel(self.data, self.interconnection, None, Bands(width, around_mw, held_mw))

    def with_reach(self, reach: float) -> "RegionModel":
        """This banded model, with its prices nearer to their bands' middles."""
        assert self.bands is not None
        return RegionModel(self.data, self.interconnection, self._plan_mw, replace(self.bands, reach=reach))

    @cached_property
    def supply_sign(self) -> Floats:
        """For each inner control: 1 if it feeds the grid, −1 if it draws on it, else 0."""
        sign = np.trunc(self.injection.sum(axis=0))[self.inner]
        sign[self.loss_controls] = 0.0  # nobody chooses them
        return sign

    @cached_property
    def flexible_mw(self) -> float:
        """How far the region can change its net export in a mean slot, last resorts apart."""
        help_mw = ((self.ceiling_mw - self.floor_mw)[:, self.is_shortfall]).sum(axis=1).max()
        return max(float(self.flexibility_mw.sum(axis=1).mean() + 2 * help_mw), 1.0)

    @cached_property
    def flexibility_mw(self) -> Floats:
        """Slots × inner controls: the useful range of each that is a source or a sink, and no last resort."""
        is_usual = self._top_cost_per_mwh <= self.high_price_per_mwh
        return (self.useful_mw[1] - self.useful_mw[0]) * (self.supply_sign != 0) * is_usual

    @cached_property
    def _top_cost_per_mwh(self) -> Floats:
        """Slots × inner controls."""
        slope, quadratic = self.costs.slope[:, self.inner], self.costs.quadratic[:, self.inner]
        return np.abs(slope).max(axis=2) + 2 * quadratic * np.abs(self.useful_mw).max(axis=0)

    @cached_property
    def dearest_per_mwh(self) -> float:
        """A scale for penalties: no control costs more."""
        return max(float(self._top_cost_per_mwh.max(initial=0.0)), NEARLY_FREE_PER_MWH)

    @cached_property
    def high_price_per_mwh(self) -> float:
        """A scale for prices: the dearest cost but for last resorts, such as load shedding."""
        load_mw = self.data.load_mw.sum(axis=1)
        peak = int(load_mw.argmax())
        every = self._top_cost_per_mwh * ~self.is_shortfall[self.inner]
        cost, supply_mw = every[peak], self.useful_mw[1][peak] * (self.supply_sign > 0)
        order = np.argsort(cost, kind="stable")
        needed = order[np.cumsum(supply_mw[order]) - supply_mw[order] < load_mw[peak]]
        is_wear = np.isin(np.arange(len(cost)), self._summed)  # a store's cost is not its energy's price
        paid = np.sort(cost[(cost > NEARLY_FREE_PER_MWH) & ~is_wear])
        # Where free energy covers the peak, the cheapest control that has a cost marks the scale.
        at_peak = max(cost[needed].max(initial=0.0), paid[0] if paid.size else 0.0)
        return max(float(every[every <= LAST_RESORT * at_peak].max(initial=0.0)), NEARLY_FREE_PER_MWH)
