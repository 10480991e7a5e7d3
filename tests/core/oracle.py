"""The model written a second time, plainly: every bus's angle in every state, and every limit at once."""

import cvxpy as cp
import numpy as np
from scipy.sparse.csgraph import connected_components


def _region(data, interconnection, flow_mw):
    """The cost per hour, the constraints, and the intact angles."""
    grid, security, slots = data.grid, data.security, len(data.load_mw)
    units, lines, buses = grid.units, grid.branches, np.eye(len(grid.buses.id))
    renewable = np.array([name in data.available_mw for name in units.name])
    low, high = np.tile(units.min_mw, (slots, 1)), np.tile(units.max_mw, (slots, 1))
    for name, mw in data.available_mw.items():
        high[:, units.name.index(name)] = np.minimum(mw, high[:, units.name.index(name)])
    ramp = np.tile(np.minimum(units.ramp_mw_per_minute, 1e3), (slots, 1))
    output, up, down = (cp.Variable(high.shape, nonneg=held) for held in (False, True, True))
    rules = [
        output + up <= high,
        output - down >= low,
        up <= 10 * ramp * ~renewable,
        down <= 10 * ramp * ~renewable,
    ]
    rules += [cp.sum(up, axis=1) >= data.reserve_up_mw, cp.sum(down, axis=1) >= data.reserve_down_mw]
    if slots > 1:
        rules.append(cp.abs(cp.diff(output, axis=0)) <= ramp[1:] * interconnection.horizon.slot_minutes)

    fixed, terminals = -data.load_mw, []
    for tie in interconnection.ties_of(data.id):
        bus, sign = grid.buses.id.index(tie.bus_in(data.id)), 1 if tie.to_region == data.id else -1
        fixed = fixed + sign * cp.outer(flow_mw[tie.id], buses[bus])
        terminals += [bus] * (tie.kind == "ac")
    dc = grid.dc_lines
    for start, end, least, most in zip(dc.from_bus, dc.to_bus, dc.min_mw, dc.max_mw, strict=True):
        fixed = fixed + cp.outer(cp.Variable(slots, bounds=[least, most]), buses[end] - buses[start])
    ends = buses[lines.from_bus] - buses[lines.to_bus]

    def network(power, kept, least, most):
        angle, injection = cp.Variable(data.load_mw.shape), power @ buses[units.bus] + fixed
        for line in kept:
            flow = lines.susceptance_mw_per_rad[line] * (angle @ ends[line] - lines.shift_rad[line])
            injection = injection - cp.outer(flow, ends[line])
            rules.extend([flow <= min(most[line], 1e5), flow >= max(least[line], -1e5)])
        rules.append(injection == 0)
        return angle

    every = range(len(lines.id))
    intact = network(output, every, lines.min_mw, lines.max_mw)
    island = connected_components(np.abs(ends.T @ ends))[1]
    origins = [next(bus for bus in [*terminals, *range(len(buses))] if island[bus] == i) for i in set(island)]
    for lost in (*security.branches, *security.units):
        reach = np.minimum(
            ramp * security.redispatch_minutes, np.where(renewable, security.renewable_redispatch_mw, 1e5)
        )
        running, after = np.array([name != lost for name in units.name]), cp.Variable(high.shape)
        rules += [
            after >= low * running,
            after <= high * running,
            cp.abs(after - output) <= np.where(running, reach, 1e5),
        ]
        angle = network(
            after, [i for i in every if lines.id[i] != lost], -lines.emergency_mw, lines.emergency_mw
        )
        if np.isfinite(security.angle_change_rad):
            rules += [
                cp.abs(angle - intact) <= security.angle_change_rad,
                angle[:, origins] == intact[:, origins],
            ]

    cost = cp.sum(up @ units.reserve_up_price + down @ units.reserve_down_price)
    for unit, curve in enumerate(units.cost):
        pieces = [
            slope * output[:, unit] + b for slope, b in zip(curve.slopes, curve.intercepts, strict=True)
        ]
        cost += cp.sum(cp.max(cp.vstack(pieces), axis=0))
        if curve.quadratic:
            cost += curve.quadratic * cp.sum_squares(output[:, unit])
    return cost, rules, intact


def cheapest(study, flow_mw=None):
    """The least cost of the whole system, with its tie flows free or given. None if there is no dispatch."""
    interconnection = study.interconnection
    flow = {tie.id: cp.Variable(interconnection.horizon.slots) for tie in interconnection.ties}
    parts = {name: _region(data, interconnection, flow) for name, data in study.regions.items()}
    rules = [rule for _, own, _ in parts.values() for rule in own]
    for tie in interconnection.ties:
        rules += [flow[tie.id] >= max(tie.limits_mw[0], -1e5), flow[tie.id] <= min(tie.limits_mw[1], 1e5)]
        if tie.kind == "ac":
            start, end = (
                parts[name][2][:, study.regions[name].grid.buses.id.index(tie.bus_in(name))]
                for name in (tie.from_region, tie.to_region)
            )
            rules.append(flow[tie.id] == 100 / tie.reactance_pu * (start - end - np.radians(tie.shift_deg)))
        if flow_mw:
            rules.append(cp.abs(flow[tie.id] - np.array(flow_mw[tie.id])) <= 0.005)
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
