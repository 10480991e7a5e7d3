"""Builds an outlook: for groups of units, whole-day plans, and what each plan lets the group do in each slot.

It only guides the coordinator's aim, so it is not proved. It leaves out the ramps between running slots, and
the limits that bind in none of its scenarios.
"""

from dataclasses import dataclass

import numpy as np

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.hull.groups import SAME_MW
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.commitment.blur import blurred_fleet, size_factor
from tieline.services.commitment.fleet import Commitment, Fleet
from tieline.services.commitment.groups import groups_of, is_heavy
from tieline.services.commitment.plans import Plans, sample_plans
from tieline.services.model.limits import Headroom
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.offers.outlook.message import MAX_PLANS, Group, Outlook, Plan, Rows, Stance

PATTERNS_A_SCENARIO = 3  # so the setting `patterns` gives a third as many scenarios
MOST_PATTERNS = 8  # of a stance
MOST_STATES = 6  # of a group that needs no plan, in a slot
USUAL_RUN_HOURS = 3.0  # of such units
LOSS_TANGENTS = 8  # of a zone, in a slot
MOST_BOUNDS = 12  # in a slot
DECIMALS = 1  # of a MW, and of money


def build_outlook(model: RegionModel, alone: Commitment, base: BasePoint, settings: OfferSettings) -> Outlook:
    """`model` has its commitment open. `base` is the offer's, which runs the units that are on in `alone`."""
    fleet = blurred_fleet(Fleet.of(model), settings.price_band)
    if settings.price_band:
        model = model.banded(settings.price_band, base.operation.dispatch.control_mw).with_reach(0.0)
        # The mean costs that set the scenarios' scale must follow from the bands too.
        full_mw = np.where(fleet.high_mw != 0, fleet.high_mw, 1.0)
        model.costs.slope[:, fleet.controls] = (fleet.costs.per_hour(full_mw) / full_mw)[..., None]
        model.costs.intercept[:, fleet.controls] = 0.0
    count = min(max(settings.patterns // PATTERNS_A_SCENARIO, 2), MAX_PLANS // 10)
    plans = sample_plans(model, fleet, fleet.array(alone), base, count, settings.seed)
    view, random = _View(model, fleet, plans), np.random.default_rng([settings.seed, 5])
    rows = [view.rows(slot, random) for slot in range(model.slots)]
    groups = [view.group(controls, rows, random) for controls in groups_of(model, fleet, plans)]
    return Outlook(groups=groups, slots=[each.published for each in rows])


@dataclass(frozen=True)
class _SlotRows:
    published: Rows
    by_control: Floats  # for all of them but the last, which are the reserves
    reserves: list[Headroom]


class _View:
    def __init__(self, model: RegionModel, fleet: Fleet, plans: Plans) -> None:
        self._model, self._fleet, self._plans = model, fleet, plans
        shape, own = plans.control_mw.shape, fleet.controls
        self._on = np.ones(shape, bool)
        self._on[..., own] = on = plans.on
        before = np.concatenate([np.broadcast_to(fleet.was_on, on[:, :1].shape), on[:, :-1]], axis=1)
        after = np.concatenate([on[:, 1:], on[:, -1:]], axis=1)
        starts, stops = on & ~before, before & ~on
        self._switching = np.zeros((len(on), model.size))
        self._switching[:, own] = (starts * fleet.start_cost + stops * fleet.stop_cost).sum(axis=1)

        # Plans × slots × controls: what each may give. Stores keep to their plan.
        low_mw, high_mw = (np.broadcast_to(mw, shape).copy() for mw in (model.low_mw, model.high_mw))
        low_mw[..., model.inner] = np.maximum(low_mw[..., model.inner], model.useful_mw[0])
        high_mw[..., model.inner] = np.minimum(high_mw[..., model.inner], model.useful_mw[1])
        top_mw = np.where(starts, np.minimum(fleet.steps.start_mw[:-1], fleet.high_mw), fleet.high_mw)
        top_mw = np.where(after, top_mw, np.minimum(top_mw, fleet.steps.stop_mw[1:]))
        low_mw[..., own] = on * np.maximum(low_mw[..., own], fleet.low_mw)
        high_mw[..., own] = on * np.minimum(high_mw[..., own], top_mw)
        # How far everything could fall would add up to the load, so the rest falls only as far as sampled.
        rest = np.setdiff1d(np.arange(model.size), own)
        low_mw[..., rest] = np.maximum(low_mw, plans.control_mw.min(axis=0))[..., rest]
        if model.losses:
            lost_mw = np.array([model.losses.total_mw(model.line_flow_mw(mw)) for mw in plans.control_mw])
            reach_mw = 2.0 ** np.ceil(np.log2(4 * np.ptp(lost_mw, axis=0).max(axis=0) + 1))
            at_mw = plans.control_mw[0][:, model.loss_controls]
            low_mw[..., model.loss_controls], high_mw[..., model.loss_controls] = (
                at_mw - reach_mw,
                at_mw + reach_mw,
            )
        held = model.sums.controls
        low_mw[..., held] = high_mw[..., held] = plans.control_mw.clip(low_mw, high_mw)[..., held]
        self._range_mw = np.stack([low_mw, np.maximum(high_mw, low_mw)], axis=2).round(DECIMALS + 2)

    def rows(self, slot: int, random: np.random.Generator) -> _SlotRows:
        """The balances, the angles, the bounds that some scenario reaches, and the reserves."""
        model, period, ties = self._model, self._model.period_at(slot), len(self._model.boundary.ties)
        at_mw, size = self._plans.control_mw[:, slot], model.boundary.size
        angles = period.to_boundary[ties:] * model.boundary.scale[ties:, None]
        equal, bounds, reserves = [], [], []
        for family in model.limits_at(slot):
            limits = model.limits[family]
            if isinstance(limits, Headroom):
                reserves.append(limits)
                continue
            watched = sorted(
                {row for _, n, row in self._plans.watchlist if n == family} - set(limits.equalities.tolist())
            )
            if limits.recourse is not None:
                continue
            if len(limits.equalities):
                equal += list(limits.coefficients(limits.equalities, np.array([slot])).by_control)
            if watched:
                by_control, _, offset = limits.coefficients(np.array(watched), np.array([slot]))
                values = at_mw @ by_control.T + offset
                for way, edge in ((1.0, limits.high), (-1.0, limits.low)):
                    room_mw = way * (edge[slot, watched] - values)
                    bounds += [
                        (
                            room_mw[:, n].min() / max(np.ptp(values[:, n]), SAME_MW),
                            way * by_control[n],
                            room_mw[0, n],
                        )
                        for n in np.flatnonzero(np.isfinite(room_mw[0]))
                    ]
        # Those that the scenarios come as near to as half their own spread.
        bounds = sorted((each for each in bounds if each[0] < 0.5), key=lambda each: each[0])[:MOST_BOUNDS]
        bounds += self._loss_rows(slot)
        bounds = [bounds[n] for n in random.permutation(len(bounds))]
        by_control = np.reshape([*equal, *angles, *(row for _, row, _ in bounds)], (-1, model.size))
        by_boundary = np.zeros((len(by_control) + len(reserves), size))
        by_boundary[: len(by_control), :ties] = by_control[:, model.ties]
        by_boundary[len(equal) : len(equal) + len(angles), ties:] = -np.eye(len(angles))
        every, equalities = np.arange(model.size), len(equal) + len(angles)
        spare_mw = [
            self._reserve_mw(r, slot, every, self._on[0, slot], at_mw[:1]).sum() - r.low[slot, 0]
            for r in reserves
        ]
        room_mw = np.r_[np.zeros(equalities), [mw for _, _, mw in bounds], spare_mw]
        published = Rows(
            equalities=equalities,
            by_boundary=(by_boundary.round(5) + 0.0).tolist(),
            room=(np.maximum(room_mw, 0.0).round(DECIMALS) + 0.0).tolist(),
        )
        return _SlotRows(published, by_control, reserves)

    def _loss_rows(self, slot: int) -> list[tuple[float, Floats, float]]:
        """The supply for losses lies above their tangents, at the scenarios that lie farthest apart."""
        model, at_mw, rows = self._model, self._plans.control_mw[:, slot], list[tuple[float, Floats, float]]()
        if (losses := model.losses) is None:
            return rows
        flow_mw = model.line_flow_mw(at_mw, slot)
        for zone, by_square in enumerate(losses.by_square):
            chosen = _farthest_first(flow_mw * np.sqrt(by_square), LOSS_TANGENTS, fixed=1, order=2)
            each = np.ones(len(chosen), int)
            tangents, level = losses.tangents(
                model.period_at(slot), slot * each, zone * each, flow_mw[chosen]
            )
            rows += [(0.0, -row, mw) for row, mw in zip(tangents, tangents @ at_mw[0] - level, strict=True)]
        return rows

    def group(self, controls: Indices, rows: list[_SlotRows], random: np.random.Generator) -> Group:
        fleet = self._fleet
        is_whole = bool(np.isin(controls, fleet.controls[is_heavy(fleet)]).any())
        if not (is_whole or np.isin(controls, self._model.sums.controls).any()):
            stances = [[self._light_stance(controls, slot, own)] for slot, own in enumerate(rows)]
            return Group(is_whole=False, plans=[Plan(cost=0.0, stances=[0] * len(rows))], stances=stances)
        range_mw = self._range_mw[..., controls]
        distinct = random.permutation(_distinct(range_mw)[0])
        cost = (self._switching[distinct] - self._switching[0])[:, controls].sum(axis=1)
        by_slot, numbers = [], []
        for slot, own in enumerate(rows):
            first, number = _distinct(range_mw[distinct, slot])
            order = random.permutation(len(first))
            found = [self._patterns(controls, slot, int(plan), own) for plan in distinct[first[order]]]
            numbers.append(np.argsort(order)[number])
            # What a stance costs at the least shows only in the plans' sums over the day.
            cost += self._model.slot_hours * np.array([costs.min() for costs, _ in found])[numbers[-1]]
            by_slot.append([_stance(costs - costs.min(), effect) for costs, effect in found])
        plans = [
            Plan(cost=round(each, DECIMALS), stances=own)
            for each, own in zip(cost.tolist(), np.transpose(numbers).tolist(), strict=True)
        ]
        return Group(is_whole=is_whole, plans=plans, stances=by_slot)

    def _light_stance(self, controls: Indices, slot: int, rows: _SlotRows) -> Stance:
        """Units that are cheap to switch need no plan. Each slot bears a share of their starts."""
        fleet, share = self._fleet, np.zeros(self._model.size)
        run_hours = np.maximum(fleet.up_slots * self._model.slot_hours, USUAL_RUN_HOURS)
        share[fleet.controls] = (fleet.start_cost + fleet.stop_cost)[slot] / run_hours
        spared = self._switching[0] / np.maximum(self._on[0].sum(axis=0) * self._model.slot_hours, 1e-9)
        on, costs, effects = self._on[:, slot, controls], [], []
        first = _distinct(on)[0]
        first = first[np.argsort(on[first].sum(axis=1), kind="stable")]
        for plan in np.union1d(first[np.linspace(0, len(first) - 1, MOST_STATES).round().astype(int)], [0]):
            cost, effect = self._patterns(controls, slot, int(plan), rows)
            costs.append(
                cost + (on[plan] & ~on[0]) @ share[controls] - (on[0] & ~on[plan]) @ spared[controls]
            )
            effects.append(effect)
        cost, effect = np.concatenate(costs), np.vstack(effects)
        order = np.argsort(effect[:, 0], kind="stable")
        return _stance(cost[order], effect[order])

    def _patterns(self, controls: Indices, slot: int, plan: int, rows: _SlotRows) -> tuple[Floats, Floats]:
        """Their costs, and their effects."""
        on, base_on = self._on[plan, slot, controls], self._on[0, slot, controls]
        base_mw = self._plans.control_mw[:1, slot, controls]
        at_mw = self._patterns_mw(controls, slot, plan, rows.by_control[:, controls])
        factor = np.where(np.isin(controls, self._fleet.controls), size_factor(at_mw - base_mw), 1.0)
        cost = self._cost(controls, slot, on, at_mw) - self._cost(controls, slot, base_on, base_mw)
        effect = [(factor * (at_mw - base_mw)) @ rows.by_control[:, controls].T]
        for reserve in rows.reserves:
            lost_mw = self._reserve_mw(reserve, slot, controls, base_on, base_mw)
            lost_mw = lost_mw - self._reserve_mw(reserve, slot, controls, on, at_mw)
            effect.append((size_factor(lost_mw) * lost_mw).sum(axis=1))
        return (factor * cost).sum(axis=1), np.column_stack(effect)

    def _patterns_mw(self, controls: Indices, slot: int, plan: int, by_control: Floats) -> Floats:
        """The base point's, the merit order's ends, and then whichever lies farthest from those so far."""
        (low_mw, high_mw), on = self._range_mw[plan, slot][:, controls], self._on[plan, slot, controls]
        steps_mw = np.linspace(low_mw, high_mw, 5)
        slope = np.diff(self._cost(controls, slot, on, steps_mw), axis=0) / np.maximum(
            high_mw - low_mw, SAME_MW
        )
        order = np.argsort(slope.ravel(), kind="stable") % len(controls)
        raised = np.cumsum(np.eye(len(controls))[order], axis=0) / (len(steps_mw) - 1)
        sampled_mw = self._plans.control_mw[:, slot, controls].clip(low_mw, high_mw)
        is_alike = (self._on[:, slot, controls] == on).all(axis=1)
        found_mw = np.vstack(
            [sampled_mw[0], low_mw, high_mw, low_mw + raised * (high_mw - low_mw), sampled_mw[is_alike]]
        )
        effect_mw = found_mw @ by_control.T
        kept = _farthest_first(effect_mw, MOST_PATTERNS, fixed=3, order=np.inf)
        return found_mw[sorted(kept, key=lambda pattern: effect_mw[pattern, 0])]

    def _cost(self, controls: Indices, slot: int, on: Mask, at_mw: Floats) -> Floats:
        """Patterns × `controls`, per hour."""
        fleet, every_mw = self._fleet, np.zeros((len(at_mw), self._model.size))
        every_mw[:, controls] = at_mw
        cost = self._model.costs.per_hour(every_mw, slot)
        cost[:, fleet.controls] = fleet.costs.per_hour(every_mw[:, fleet.controls], slot)
        return cost[:, controls] * on

    def _reserve_mw(self, reserve: Headroom, slot: int, controls: Indices, on: Mask, at_mw: Floats) -> Floats:
        """Patterns × `controls`: what each could hold."""
        model, fleet, recourse = self._model, self._fleet, reserve.recourse
        most_mw, edge_mw = (
            np.zeros(model.size),
            (model.ceiling_mw if reserve.sign > 0 else model.floor_mw)[slot].copy(),
        )
        most_mw[recourse.controls] = recourse.rise_mw if reserve.sign > 0 else recourse.fall_mw
        edge_mw[fleet.controls] = (fleet.high_mw if reserve.sign > 0 else fleet.low_mw)[slot]
        return on * np.clip(reserve.sign * (edge_mw[controls] - at_mw), 0.0, most_mw[controls])


def _farthest_first(points: Floats, most: int, fixed: int, order: float) -> list[int]:
    """The first `fixed`, and then whichever lies farthest from those so far. Near repeats are left out."""
    kept, distance = list[int](), np.full(len(points), np.inf)
    for turn in range(most):
        if distance[point := turn if turn < fixed else int(distance.argmax())] > 10.0**-DECIMALS:
            kept.append(point)
            distance = np.minimum(distance, np.linalg.norm(points - points[point], order, axis=1))
    return kept


def _distinct(values: Floats | Mask) -> tuple[Indices, Indices]:
    """Along the first axis: where each distinct one first stands, and which of those each is."""
    _, first, number = np.unique(
        values.reshape(len(values), -1), axis=0, return_index=True, return_inverse=True
    )
    return first, number.ravel()


def _stance(cost: Floats, effect: Floats) -> Stance:
    return Stance(cost=(cost.round(DECIMALS) + 0.0).tolist(), effect=(effect.round(DECIMALS) + 0.0).tolist())
