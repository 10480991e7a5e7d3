"""The model written a second time, plainly: every bus's angle in every state, and every limit at once."""

import cvxpy as cp
import numpy as np
from scipy.sparse.csgraph import connected_components

BIG = 1e5


def _by_slot(data, quantity, names, usual):
    given, slots = data.series.get(quantity, {}), len(data.load_mw)
    return np.reshape(
        [given.get(n, np.full(slots, float(u))) for n, u in zip(names, usual, strict=True)], (-1, slots)
    ).T


def _left_mw(data, kind, names):
    left = np.full((len(data.load_mw), len(names)), BIG)
    for outage in data.outages:
        for slot in range(outage.first_slot, outage.end_slot) if outage.kind == kind else ():
            left[slot, names.index(outage.id)] = min(left[slot, names.index(outage.id)], outage.limit_mw or 0)
    return left


class _Units:
    def __init__(self, data, minutes, rules):
        units, slots = data.grid.units, len(data.load_mw)
        left, least = (
            _left_mw(data, "unit", units.name),
            _by_slot(data, "unit_min_mw", units.name, units.min_mw),
        )
        on = _by_slot(data, "unit_on", units.name, np.ones(len(units.name))) * (left > 0)
        high = np.minimum(_by_slot(data, "unit_max_mw", units.name, units.max_mw), left)
        for name, mw in data.available_mw.items():
            high[:, units.name.index(name)] = np.minimum(mw, high[:, units.name.index(name)])
        self.low, self.high = np.maximum(np.minimum(least, high), -BIG) * on, high * on
        self.renewable = np.array([name in data.available_mw for name in units.name])
        falling = (
            units.ramp_mw_per_minute
            if units.ramp_down_mw_per_minute is None
            else units.ramp_down_mw_per_minute
        )
        self.rise, self.fall = (
            np.tile(np.minimum(r, 1e3), (slots, 1)) for r in (units.ramp_mw_per_minute, falling)
        )
        self.output = output = cp.Variable(high.shape)
        self.up, self.down = up, down = (
            cp.Variable(high.shape, nonneg=True),
            cp.Variable(high.shape, nonneg=True),
        )
        rules += [output + up <= self.high, output - down >= self.low]
        rules += [up <= 10 * self.rise * ~self.renewable, down <= 10 * self.fall * ~self.renewable]

        before, after = (
            np.array([[given.get(n, np.nan) for n in units.name]])
            for given in (data.initial_mw, data.following_mw)
        )
        rise, fall = np.full((2, slots + 1, len(units.name)), BIG)
        for (step, unit), was_on in np.ndenumerate(np.vstack([before != 0, on])):
            if not np.isnan({0: before, slots: after}.get(step, on)[0, unit]):
                is_on = after[0, unit] != 0 if step == slots else on[step, unit]
                jump = least[np.clip(step - (not is_on), 0, slots - 1), unit] if is_on != was_on else 0
                rise[step, unit], fall[step, unit] = (
                    max(r[0, unit] * minutes, jump) for r in (self.rise, self.fall)
                )
        for outage in data.outages:
            if outage.kind == "unit":
                fall[outage.first_slot, units.name.index(outage.id)] = BIG
        steps = cp.diff(cp.vstack([np.nan_to_num(before), output, np.nan_to_num(after)]), axis=0)
        rules += [steps <= rise, steps >= -fall]

        self.cost = cp.sum(up @ units.reserve_up_price + down @ units.reserve_down_price)
        for unit, curve in enumerate(units.cost):
            if (price := data.series.get("unit_cost_per_mwh", {}).get(units.name[unit])) is not None:
                self.cost += price @ output[:, unit]
                continue
            lines = zip(curve.slopes, curve.intercepts, strict=True)
            self.cost += cp.sum(
                cp.max(cp.vstack([a * output[:, unit] + b * on[:, unit] for a, b in lines]), axis=0)
            )
            if curve.quadratic:
                self.cost += curve.quadratic * cp.sum_squares(output[:, unit])


class _Store:
    def __init__(self, data, store, hours, rules):
        def given(field):
            return _by_slot(data, f"store_{field}", [store.name], [getattr(store, field)])[:, 0]

        slots, self._store, self._rules = len(data.load_mw), store, rules
        self._limits = given("charge_mw"), given("discharge_mw")
        charge, discharge, spill = (
            cp.Variable(slots, bounds=[0, mw]) for mw in (*self._limits, given("inflow_mw"))
        )
        self._energy = energy = cp.Variable(slots + 1, bounds=[0, store.energy_mwh])
        gain = (
            store.charge_efficiency * charge
            - discharge / store.discharge_efficiency
            + given("inflow_mw")
            - spill
        )
        rules += [
            energy[0] == store.initial_mwh,
            cp.diff(energy) == hours * gain,
            energy[-1] >= store.final_mwh,
        ]
        self.output, self.cost = discharge - charge, given("cost_per_mwh") @ discharge

    def extra_mw(self, allowed):
        """More output than planned, of either sign, which its power and its energy could sustain."""
        if not allowed:
            return 0 * self.output
        store, extra, hours = self._store, cp.Variable(self.output.shape), self._store.sustain_minutes / 60
        self._rules += [self.output + extra <= self._limits[1], self.output + extra >= -self._limits[0]]
        for level in (self._energy[:-1], self._energy[1:]):
            self._rules.append(hours * extra / store.discharge_efficiency <= level)
            self._rules.append(-hours * extra * store.charge_efficiency <= store.energy_mwh - level)
        return extra


def _region(data, interconnection, flow_mw):
    """The cost per hour, the constraints, and the intact angles."""
    grid, security, slots, rules = data.grid, data.security, len(data.load_mw), []
    lines, buses, at = grid.branches, np.eye(len(grid.buses.id)), grid.buses.id.index
    units = _Units(data, interconnection.horizon.slot_minutes, rules)
    stores = {store: _Store(data, store, interconnection.horizon.slot_hours, rules) for store in data.stores}
    cost, fixed = units.cost, -data.load_mw
    up, down = cp.sum(units.up, axis=1), cp.sum(units.down, axis=1)
    for store, part in stores.items():
        cost, fixed = cost + part.cost, fixed + cp.outer(part.output, buses[at(store.bus)])
        up, down = up + part.extra_mw(store.holds_reserve), down - part.extra_mw(store.holds_reserve)
    rules += [up >= data.reserve_up_mw, down >= data.reserve_down_mw]
    for demand in data.demands:
        low, high, value = (
            _by_slot(data, f"demand_{key}", [demand.name], [getattr(demand, key)])[:, 0]
            for key in ("min_mw", "max_mw", "value_per_mwh")
        )
        taken = cp.Variable(slots, bounds=[low, high])
        cost, fixed = cost - value @ taken, fixed - cp.outer(taken, buses[at(demand.bus)])
    if data.shedding_price_per_mwh is not None:
        shed = cp.Variable(data.load_mw.shape, bounds=[0, np.maximum(data.load_mw, 0)])
        cost, fixed = cost + data.shedding_price_per_mwh * cp.sum(shed), fixed + shed
    dc = grid.dc_lines
    for line, left in enumerate(_left_mw(data, "dc", dc.id).T):
        flow = cp.Variable(
            slots, bounds=[np.clip(edge[line], -left, left) for edge in (dc.min_mw, dc.max_mw)]
        )
        fixed = fixed + cp.outer(flow, buses[dc.to_bus[line]] - buses[dc.from_bus[line]])
        if dc.cost_per_mwh is not None:
            cost += dc.cost_per_mwh[line] * cp.norm1(flow)

    ties, ends = interconnection.ties_of(data.id), buses[lines.from_bus] - buses[lines.to_bus]
    left = _left_mw(data, "branch", lines.id)
    rating = np.minimum(_by_slot(data, "branch_rating_mw", lines.id, lines.max_mw), left)
    usual = np.minimum(lines.max_mw, BIG)
    derated = rating / usual

    def network(power, tie_mw, closed, least, most):
        angle, flow = cp.Variable(data.load_mw.shape), cp.Variable(rating.shape)
        for tie in ties:
            power = power - tie.export_sign(data.id) * cp.outer(
                tie_mw[tie.id], buses[at(tie.bus_in(data.id))]
            )
        by_angle = angle @ ends.T - np.tile(lines.shift_rad, (slots, 1))
        rules.append(flow == cp.multiply(closed * lines.susceptance_mw_per_rad, by_angle))
        rules.extend([flow <= np.minimum(most, BIG) * derated, flow >= np.maximum(least, -BIG) * derated])
        rules.append(power + fixed == flow @ ends)
        return angle, flow

    intact, flow = network(
        units.output @ buses[grid.units.bus], flow_mw, left > 0, lines.min_mw, lines.max_mw
    )
    for each in data.interfaces:
        total = sum(weight * flow[:, lines.id.index(line)] for line, weight in each.branches.items())
        total += sum(weight * flow_mw[tie] for tie, weight in each.ties.items())
        for key, sign in (("min_mw", -1), ("max_mw", 1)):
            edge = _by_slot(data, f"interface_{key}", [each.name], [getattr(each, key)])[:, 0]
            rules.append(sign * total <= np.minimum(sign * edge, BIG))

    island = connected_components(np.abs(ends.T @ ends))[1]
    terminals = [at(tie.bus_in(data.id)) for tie in ties if tie.kind == "ac"]
    origins = [next(bus for bus in [*terminals, *range(len(buses))] if island[bus] == i) for i in set(island)]
    further = np.where(units.renewable, security.renewable_redispatch_mw, BIG)
    tie_losses = {c.tie: c.shares for c in interconnection.tie_contingencies if c.tie in [t.id for t in ties]}
    for lost in (*security.branches, *security.units, *tie_losses):
        running, after = np.array([name != lost for name in grid.units.name]), cp.Variable(units.high.shape)
        rise, fall = (
            np.where(running, np.minimum(rate * security.redispatch_minutes, further), BIG)
            for rate in (units.rise, units.fall)
        )
        rules += [after >= units.low * running, after <= units.high * running]
        rules += [after - units.output <= rise, units.output - after <= fall]
        power = after @ buses[grid.units.bus]
        for store, part in stores.items():
            power = power + cp.outer(part.extra_mw(store.helps_after_contingency), buses[at(store.bus)])
        tie_mw = dict(flow_mw)
        if lost in tie_losses:
            tie_mw |= {tie: flow_mw[tie] + share * flow_mw[lost] for tie, share in tie_losses[lost].items()}
            tie_mw[lost] = 0 * flow_mw[lost]
        closed = (left > 0) & [line != lost for line in lines.id]
        angle, _ = network(power, tie_mw, closed, -lines.emergency_mw, lines.emergency_mw)
        if np.isfinite(security.angle_change_rad):
            rules += [
                cp.abs(angle - intact) <= security.angle_change_rad,
                angle[:, origins] == intact[:, origins],
            ]
    return cost, rules, intact


def cheapest(study, flow_mw=None, alone=False):
    """The least cost of the whole system, with its tie flows free or given. None if there is no dispatch.

    `alone`, no region has a net export.
    """
    interconnection = study.interconnection
    flow = {tie.id: cp.Variable(interconnection.horizon.slots) for tie in interconnection.ties}
    parts = {name: _region(data, interconnection, flow) for name, data in study.regions.items()}
    rules = [rule for _, own, _ in parts.values() for rule in own]
    for tie in interconnection.ties:
        low, high = np.clip(interconnection.flow_limits_mw(tie), -BIG, BIG)
        rules += [flow[tie.id] >= low, flow[tie.id] <= high]
        for each in interconnection.tie_contingencies:
            if tie.id in each.shares:
                after = flow[tie.id] + each.shares[tie.id] * flow[each.tie]
                rules += [after >= low, after <= high]
        if tie.kind == "ac":
            start, end = (
                parts[name][2][:, study.regions[name].grid.buses.id.index(tie.bus_in(name))]
                for name in (tie.from_region, tie.to_region)
            )
            susceptance = 100 / tie.reactance_pu * interconnection.in_service(tie)
            rules.append(flow[tie.id] == cp.multiply(susceptance, start - end - np.radians(tie.shift_deg)))
        if flow_mw:
            rules.append(cp.abs(flow[tie.id] - np.array(flow_mw[tie.id])) <= 0.005)
    for name in study.regions if alone else ():
        rules.append(sum(tie.export_sign(name) * flow[tie.id] for tie in interconnection.ties) == 0)
    problem = cp.Problem(cp.Minimize(sum(cost for cost, _, _ in parts.values())), rules)
    problem.solve(solver=cp.CLARABEL)
    return None if "infeasible" in problem.status else problem.value * interconnection.horizon.slot_hours


class Judge:
    """How far, in MW, a region must miss a boundary point of all slots."""

    def __init__(self, data, interconnection, boundary):
        flow = {tie.id: cp.Variable(boundary.slots) for tie in boundary.ties}
        _, rules, angle = _region(data, interconnection, flow)
        at = data.grid.buses.id.index
        given = [sign * flow[tie.id] for sign, tie in zip(boundary.export_sign, boundary.ties, strict=True)]
        given += [1e3 * (angle[:, at(bus)] - angle[:, at(origin)]) for bus, origin in boundary.angles]
        self._scale = np.r_[np.ones(len(boundary.ties)), np.full(len(boundary.angles), 1e3)]
        self._asked = cp.Parameter((boundary.slots, boundary.size))
        self._problem = cp.Problem(cp.Minimize(cp.max(cp.abs(cp.vstack(given).T - self._asked))), rules)

    def miss_mw(self, point):
        self._asked.value = point * self._scale
        return self._problem.solve(solver=cp.SCIPY)
