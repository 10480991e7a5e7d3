"""What the ledger's energy must equal in one slot: what is in force beyond the contracts, or was metered."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from tieline.shared.ledger.terms import Terms
from tieline.shared.messages.interconnection import Horizon, Interconnection, Tie
from tieline.shared.messages.ledger import Dispute
from tieline.shared.ties.limits import export_signs
from tieline.shared.ties.transport import ContractArrays, carried_flows_mw
from tieline.shared.tolerances import TOLERANCE_MW

ByName = dict[str, float]


@dataclass(frozen=True)
class Slot:
    """A run of time in which one schedule is in force, under one set of terms."""

    start: datetime
    end: datetime
    terms: Terms  # the newest, which give the ties and their limits
    contracts: Terms  # the newest that say what is contracted
    in_force_mw: Mapping[str, float]  # by tie. One that no round has scheduled keeps to the contracts
    is_past: bool  # no round can change it any more
    round_price_per_mwh: float | None = None
    readings_mw: Mapping[str, ByName] = field(default_factory=dict)  # by tie, then by the region that read it

    @property
    def span(self) -> tuple[datetime, datetime]:
        return self.start, self.end

    @property
    def hours(self) -> float:
        return (self.end - self.start).total_seconds() / 3600

    @property
    def ties(self) -> list[Tie]:
        return self.terms.agreed.ties

    @property
    def price_per_mwh(self) -> float | None:
        """The one price of deviations."""
        agreed = self.terms.agreed.ledger
        if agreed.deviations_at == "terms" or self.round_price_per_mwh is None:
            return agreed.deviation_price_per_mwh
        return self.round_price_per_mwh

    @cached_property
    def is_overloaded(self) -> bool:
        """Whether an outage or a derating has left a tie unable to carry what is in force."""
        return self._overloads(self._scheduled_mw)

    @property
    def awaits_round(self) -> bool:
        """The round that replaces its schedule will also say how much is cut."""
        return self.is_overloaded and not (self.is_past or self.metered_mw)

    @cached_property
    def contracted_mw(self) -> ByName:
        """By tie, as far as the ties can carry it."""
        return self._carried(self.contracts.contracts_at(self.start))

    @cached_property
    def beyond_contract_mwh(self) -> ByName:
        """By region, as far as the ties can carry it."""
        return self._net_mwh({tie: mw - self.contracted_mw[tie] for tie, mw in self._carried_mw.items()})

    @cached_property
    def metered_mw(self) -> ByName:
        """The mean of each tie's two meters.

        An AC tie counts once all in its synchronous area do, since a loop flow is no deviation.
        """
        known = {
            tie.id: float(np.mean(list(self.readings_mw[tie.id].values())))
            for tie in self.ties
            if len(self.readings_mw.get(tie.id, ())) == 2
        }
        if not known or self.terms.agreed.shadow:
            return {}
        known = {tie.id: 0.0 for tie in self.ties if not self._in_service(tie)} | known
        area = _synchronous_areas(self.terms.agreed)
        waiting = {area[tie.from_region] for tie in self.ties if tie.kind == "ac" and tie.id not in known}
        return {
            tie.id: known[tie.id]
            for tie in self.ties
            if tie.id in known and (tie.kind == "dc" or area[tie.from_region] not in waiting)
        }

    @cached_property
    def deviation_mwh(self) -> ByName:
        return self._net_mwh({tie: mw - self._carried_mw[tie] for tie, mw in self.metered_mw.items()})

    def unread(self) -> Iterator[tuple[str, str]]:
        """Each region and tie that still owes a reading."""
        for tie in () if self.terms.agreed.shadow else filter(self._in_service, self.ties):
            for region in (tie.from_region, tie.to_region):
                if region not in self.readings_mw.get(tie.id, {}):
                    yield region, tie.id

    def disputes(self) -> Iterator[Dispute]:
        agreed = self.terms.agreed.ledger
        for tie, by_region in self.readings_mw.items():
            low_mw, high_mw = min(by_region.values()), max(by_region.values())
            allowed_mw = max(
                agreed.meter_tolerance_mw, agreed.meter_tolerance_share * abs(low_mw + high_mw) / 2
            )
            if round(high_mw - low_mw - allowed_mw, 6) > 0:
                yield Dispute(start=self.start, end=self.end, tie=tie, mw=by_region)

    @cached_property
    def _scheduled_mw(self) -> ByName:
        # Where no round has committed, a reference holds as a contract does.
        return {tie: self.in_force_mw.get(tie, mw) for tie, mw in self.contracted_mw.items()}

    @cached_property
    def _carried_mw(self) -> ByName:
        return self._carried(self._scheduled_mw)

    def _in_service(self, tie: Tie) -> bool:
        return self.terms.slot_at(self.start) + 1 not in self.terms.agreed.state_of(tie).out_slots

    def _overloads(self, flow_mw: ByName) -> bool:
        low_mw, high_mw = self.terms.capacity_mw[:, self.terms.slot_at(self.start)]
        mw = np.array([flow_mw.get(tie.id, 0.0) for tie in self.ties])
        return bool(
            ((mw < np.minimum(low_mw, 0) - TOLERANCE_MW) | (mw > np.maximum(high_mw, 0) + TOLERANCE_MW)).any()
        )

    def _carried(self, flow_mw: ByName) -> ByName:
        """These flows or, if the ties cannot carry them, those that come nearest to their net exports."""
        mw = np.array([[flow_mw.get(tie.id, 0.0) for tie in self.ties]])
        if self._overloads(flow_mw):
            horizon = Horizon(start=self.start, slot_minutes=60 * self.hours, slots=1)
            agreed = self.terms.agreed.replaced(reference=None, contracts=None).for_horizon(horizon, None)
            is_dc = np.array([tie.kind == "dc" for tie in self.ties])
            mw = carried_flows_mw(agreed, ContractArrays(mw @ export_signs(agreed).T, mw * is_dc))
        return {tie.id: each for tie, each in zip(self.ties, mw[0].tolist(), strict=True)}

    def _net_mwh(self, flow_mw: ByName) -> ByName:
        net_mwh = dict.fromkeys(self.terms.agreed.region_ids, 0.0)
        for tie in self.ties:
            net_mwh[tie.from_region] += flow_mw.get(tie.id, 0.0) * self.hours
            net_mwh[tie.to_region] -= flow_mw.get(tie.id, 0.0) * self.hours
        return net_mwh


def _synchronous_areas(agreed: Interconnection) -> dict[str, int]:
    """By region, a number that it shares with those to which AC ties lead."""
    index = {region: number for number, region in enumerate(agreed.region_ids)}
    ends: Iterable[tuple[int, int]] = (
        (index[tie.from_region], index[tie.to_region]) for tie in agreed.ties if tie.kind == "ac"
    )
    links = np.array(list(ends), int).reshape(-1, 2)
    graph = sp.coo_array((np.ones(len(links)), links.T), shape=(len(index), len(index)))
    return dict(zip(index, connected_components(graph, directed=False)[1].tolist(), strict=True))
