"""Capacity calculation: from a base case and the grid's limits, what the market may trade."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import shortest_path

from tieline.services.model.components import interfaces, network
from tieline.services.model.dispatch import Dispatch, recourse_mw
from tieline.services.model.period import Points
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.ties.limits import capacity_mw, flow_limits, flows_mw
from tieline.study.central import Optimum
from tieline.study.compare.zonal.practice import Practice
from tieline.study.compare.zonal.shifts import Shifts, alike_slots, link_flows

NOISE = 1e-7  # a smaller PTDF is rounding


class Domain(NamedTuple):
    """by_link · trades ≤ most_mw, in some slots"""

    slots: Indices
    by_link: Floats  # rows × links
    most_mw: Floats  # slots × rows


class _Elements(NamedTuple):
    """Some of the grid's limits: low ≤ base + ptdf · (trades − the base case's) ≤ high"""

    ptdf: Floats  # rows × links
    base_mw: Floats  # slots × rows, as are the limits
    low_mw: Floats
    high_mw: Floats


class Capacities:
    """`flow_based` and `ntc` each have one `Domain` for each group of slots with the same grid."""

    def __init__(self, public: Interconnection, base: Optimum, practice: Practice) -> None:
        models = {region: each.model for region, each in base.operated.items()}
        self._models, self._public, self._base, self._practice = models, public, base, practice
        self._tie_mw = flows_mw(base.schedule, public.ties, public.horizon.slots)
        control_mw = {region: each.operation.dispatch.control_mw for region, each in base.operated.items()}
        self.base_trade_mw = link_flows(models, self._tie_mw, control_mw)
        self.flow_based: list[Domain] = []
        self.ntc: list[Domain] = []
        for slots in alike_slots(models, public):
            shifts = Shifts(models, public, slots[0])
            self.flow_based.append(self._flow_based(shifts, slots))
            self.ntc.append(self._ntc(shifts, self.flow_based[-1]))

    def _flow_based(self, shifts: Shifts, slots: Indices) -> Domain:
        """PTDF · trades ≤ RAM = max(F_max − FRM − F_0, minRAM), where F_0 is the flow with no trade."""
        practice, trade_mw = self._practice, self.base_trade_mw[slots]
        crosses = shifts.sent.any(axis=1)  # a DC line within a zone is no trade, and stays as it is in F_0
        widest = _widest_exchange(shifts)
        found = [(each, 0.0) for each in self._of_ties(shifts, slots)]
        for region, model in self._models.items():
            own = _of_region(
                model, self._base.operated[region].operation.dispatch, shifts.control_mw[region], slots
            )
            found += [(each, practice.ptdf_threshold) for each in own]
        rows, bounds = [np.zeros((0, len(shifts.links)))], [np.zeros((len(slots), 0))]
        for (ptdf, base_mw, low_mw, high_mw), threshold in found:
            critical = np.abs(ptdf @ widest).max(axis=1, initial=0.0) > max(threshold, NOISE)
            for sign, limit_mw in ((1.0, high_mw), (-1.0, -low_mw)):
                kept = critical & (np.isfinite(limit_mw) & (low_mw < high_mw)).any(axis=0)
                by_link, limit_mw = sign * ptdf[kept], limit_mw[:, kept]
                size_mw = np.abs(np.where(np.isfinite(limit_mw), limit_mw, 0.0))
                idle_mw = sign * base_mw[:, kept] - (trade_mw * crosses) @ by_link.T
                margin_mw = limit_mw - practice.reliability_margin * size_mw - idle_mw
                if practice.min_margin:
                    least_mw = np.where(limit_mw > 0, practice.min_margin * size_mw, -np.inf)
                    margin_mw = np.maximum(margin_mw, least_mw)
                rows.append(np.where(np.abs(by_link) > NOISE, by_link, 0.0))
                bounds.append(margin_mw + (trade_mw * ~crosses) @ by_link.T)
        return Domain(slots, np.vstack(rows), np.hstack(bounds))

    def _of_ties(self, shifts: Shifts, slots: Indices) -> Iterator[_Elements]:
        """The limits that involve an AC tie. The market keeps those of DC ties exactly."""
        ties, tie_mw = self._public.ties, self._tie_mw[slots]
        is_ac = np.array([tie.kind == "ac" for tie in ties], bool)
        low_mw, high_mw = (mw[slots][:, is_ac] for mw in capacity_mw(self._public, ties))
        yield _Elements(shifts.tie_mw.T[is_ac], tie_mw[:, is_ac], low_mw, high_mw)
        for limit in flow_limits(self._public):
            held, which = np.isin(limit.slots, slots), limit.flows[0] % len(ties)
            if held.any() and is_ac[which].any():
                weight, (low_mw, high_mw) = limit.weights[held][0], np.full((2, len(slots), 1), np.inf)
                low_mw, at = -low_mw, np.searchsorted(slots, limit.slots[held])
                low_mw[at, 0], high_mw[at, 0] = limit.low_mw[held], limit.high_mw[held]
                ptdf, base_mw = shifts.tie_mw[:, which] @ weight, tie_mw[:, which] @ weight
                yield _Elements(ptdf[None], base_mw[:, None], low_mw, high_mw)

    def _ntc(self, shifts: Shifts, limits: Domain) -> Domain:
        """NTC = the base case's exchange + what can be shifted on top, for each border and direction.

        The borders that load a limit share its room equally, so that all may use their gains at once.
        """
        trade_mw, borders = self.base_trade_mw[limits.slots], _borders(shifts)
        ways = np.vstack([borders, -borders])
        ptdf = limits.by_link @ (ways / np.abs(ways).sum(axis=1, keepdims=True)).T  # limits × ways
        room_mw = limits.most_mw - trade_mw @ limits.by_link.T
        share_mw = room_mw / np.maximum((ptdf > NOISE).sum(axis=1), 1)
        most_mw = trade_mw @ ways.T
        for way, by in enumerate(ptdf.T):
            more_mw = share_mw[:, by > NOISE] / by[by > NOISE]
            # A border that hardly loads a limit is not cut back to restore that limit's margin.
            more_mw = np.where(by[by > NOISE] > self._practice.ptdf_threshold, more_mw, more_mw.clip(0.0))
            most_mw[:, way] += more_mw.min(axis=1, initial=np.inf)
        return Domain(limits.slots, ways, most_mw.clip(0.0))


def _of_region(model: RegionModel, base: Dispatch, shift_mw: Floats, slots: Indices) -> Iterator[_Elements]:
    """Ratings, interfaces, and ratings after each contingency with the base case's remedial action."""
    period, control_mw = model.period_at(slots[0]), base.control_mw[slots]
    at, change = Points(period, control_mw, slots), Points(period, shift_mw)
    for limits in (*network.limits(model, period), *interfaces.limits(model, period)):
        yield _Elements(limits.values(change).T, limits.values(at), limits.low[slots], limits.high[slots])
    for family in model.limits_at(slots[0]):
        if (limits := model.limits[family]).needs_search:
            amount_mw = recourse_mw(model, family, control_mw, slots, [base.recourses] * len(slots))
            base_mw = limits.values_with(at, amount_mw)
            yield _Elements(limits.values(change).T, base_mw, limits.low[slots], limits.high[slots])


def _borders(shifts: Shifts) -> Floats:
    """Borders × links, with signs. The AC ties between two zones are one border, and each DC link its own."""
    members: dict[object, Floats] = defaultdict(lambda: np.zeros(len(shifts.links)))
    for row in np.flatnonzero(shifts.sent.any(axis=1)):
        link = shifts.links[row]
        members[frozenset(link.ends) if link.is_ac else row][row] = np.sign(link.ends[1] - link.ends[0])
    return np.reshape(list(members.values()), (len(members), len(shifts.links)))


def _widest_exchange(shifts: Shifts) -> Floats:
    """Links × exchanges: a MW over each DC link, and between each two zones that AC ties join."""
    is_ac = np.array([link.is_ac for link in shifts.links], bool) & ~shifts.is_open
    sent = (shifts.sent * is_ac[:, None]).T
    tied = np.flatnonzero(sent.any(axis=1))
    joined = np.isfinite(shortest_path(sp.csr_array(np.abs(sent[tied] @ sent[tied].T)), unweighted=True))
    start, end = np.nonzero(np.triu(joined, 1))
    route = np.linalg.pinv(sent[tied])
    return np.hstack([route[:, start] - route[:, end], np.eye(len(is_ac))[:, ~is_ac]])
