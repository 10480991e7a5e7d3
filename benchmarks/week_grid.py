"""The undivided grid, modelled a second time: it judges the week as operated, and dispatches it centrally.

It takes the study's data from the product's readers, and nothing from its model or its solvers.
"""

from dataclasses import dataclass
from itertools import pairwise

import cvxpy as cp
import numpy as np
from week_story import Knowledge, Story

from tieline.shared.arrays import Floats
from tieline.shared.errors import InputError, TielineError
from tieline.study.model import Study

TOLERANCE_MW = 0.05  # also in MWh: the regions' 0.01 MW on each tie add up around a loop
UNLIMITED_MW = 1e6
RESERVE_MINUTES = 10
WIDEST_RAD = 100  # binds nowhere, but a solver can take an island's free angles for an unbounded ray
EXCHANGE_PENALTY_PER_MWH = 10_000  # a region that stands alone still takes help that it cannot do without
UNSERVED_PENALTY_PER_MWH = 100_000


@dataclass(frozen=True)
class Operation:
    """One row a slot."""

    output_mw: Floats  # by unit
    store_mw: Floats  # discharge less charge
    stored_mwh: Floats  # at the end of the slot
    tie_mw: Floats

    def __getitem__(self, slots: slice) -> "Operation":
        return Operation(*(part[slots] for part in vars(self).values()))

    def __add__(self, later: "Operation") -> "Operation":
        return Operation(*map(np.vstack, zip(vars(self).values(), vars(later).values(), strict=True)))


def check_modelled(study: Study) -> None:
    """A limit that this model lacked would pass unjudged."""
    public = study.interconnection
    used = {
        "limits on ties beyond their ratings": public.tie_states
        or public.tie_groups
        or public.tie_contingencies,
        "ramps, losses or costs of DC ties": any(
            t.ramp_mw_per_hour or t.loss_factor or t.cost_per_mwh or t.reverse_cost_per_mwh
            for t in public.ties
        ),
        "contracts": public.contracts,
        "uncertainty": study.uncertainty,
    }
    for region, data in study.regions.items():
        units = data.grid.units
        own = {
            "contingencies": data.security.branches or data.security.units,
            "commitment or other series": data.series,
            "planned outages": data.outages,
            "initial outputs": data.initial_mw,
            "interfaces": data.interfaces,
            "responsive demand or shedding": data.demands or data.shedding_price_per_mwh,
            "inner DC lines": data.grid.dc_lines.id,
            "ramps that differ up and down": units.ramp_down_mw_per_minute is not None,
            "reserve prices": units.reserve_up_price.any() or units.reserve_down_price.any(),
            "stores that hold reserve": any(store.holds_reserve for store in data.stores),
        }
        used |= {f"{what} in region {region}": value for what, value in own.items()}
    if faults := [f"the benchmark does not model {what}" for what, value in used.items() if value]:
        raise InputError(faults)


class WholeGrid:
    def __init__(self, story: Story) -> None:
        check_modelled(story.study)
        self._story, self._regions, self._hours = story, story.study.regions, story.horizon.slot_hours
        regions, self.ties = self._regions.items(), story.study.interconnection.ties
        self.units = [(r, name) for r, data in regions for name in data.grid.units.name]
        self.stores = [(r, store) for r, data in regions for store in data.stores]
        buses = [(r, bus) for r, data in regions for bus in data.grid.buses.id]
        at = dict(zip(buses, np.eye(len(buses)), strict=True))

        def rows(vectors: list[Floats]) -> Floats:
            return np.reshape(vectors, (-1, len(buses)))

        def joined(part: str, key: str) -> Floats:
            values = [getattr(getattr(data.grid, part), key) for _, data in regions]
            return np.clip(np.concatenate(values), -UNLIMITED_MW * 1e3, UNLIMITED_MW * 1e3)

        def placed(part: str, key: str) -> Floats:
            grids = [(r, data.grid) for r, data in regions]
            return rows([at[r, g.buses.id[i]] for r, g in grids for i in getattr(getattr(g, part), key)])

        self._bus_region = np.array([region for region, _ in buses])
        self._unit_at, self._store_at = placed("units", "bus"), rows([at[r, s.bus] for r, s in self.stores])
        self._min_mw, self._max_mw, self._ramp_mw_per_minute = (
            np.clip(joined("units", key), -UNLIMITED_MW, UNLIMITED_MW)
            for key in ("min_mw", "max_mw", "ramp_mw_per_minute")
        )
        self._costs = [cost for _, data in regions for cost in data.grid.units.cost]
        # The lines are the inner branches, and then the ties. A DC tie has no susceptance.
        tie_ends = rows([at[t.from_region, t.from_bus] - at[t.to_region, t.to_bus] for t in self.ties])
        self._ends = np.vstack([placed("branches", "from_bus") - placed("branches", "to_bus"), tie_ends])
        self._susceptance = np.r_[
            joined("branches", "susceptance_mw_per_rad"), [t.susceptance_mw_per_rad for t in self.ties]
        ]
        self._shift_rad = np.r_[joined("branches", "shift_rad"), np.radians([t.shift_deg for t in self.ties])]
        self._flow_limits_mw = [
            np.clip(
                np.r_[joined("branches", key), [t.limits_mw[side] for t in self.ties]],
                -UNLIMITED_MW,
                UNLIMITED_MW,
            )
            for side, key in enumerate(("min_mw", "max_mw"))
        ]
        self._first_tie = len(self._ends) - len(self.ties)
        self._is_dc = np.r_[np.zeros(self._first_tie), [t.kind == "dc" for t in self.ties]]

    def nothing_yet(self) -> Operation:
        sizes = len(self.units), len(self.stores), len(self.stores), len(self.ties)
        return Operation(*(np.zeros((0, size)) for size in sizes))

    def cost(self, week: Operation) -> Floats:
        """Of each slot."""
        slots = range(len(week.output_mw))
        on = self._unit_limits(self._story.truth, slots)[2]
        units = sum(cost.per_hour(week.output_mw[:, u]) * on[:, u] for u, cost in enumerate(self._costs))
        return self._hours * (units + np.maximum(week.store_mw, 0) @ self._of_stores("cost_per_mwh"))

    def excesses(self, week: Operation) -> dict[str, Floats]:
        """By how many MW or MWh each slot breaks each kind of limit, under the week's true data."""
        slots, truth = range(len(week.output_mw)), self._story.truth
        model = _Model(self, truth, slots, self.nothing_yet())
        flow_mw = np.hstack([np.zeros((len(slots), self._first_tie)), week.tie_mw])
        injected_mw = (
            week.output_mw @ self._unit_at + week.store_mw @ self._store_at - self._load_mw(truth, slots)
        )
        injected_mw -= (flow_mw * self._is_dc) @ self._ends
        unserved_mw = np.zeros(injected_mw.shape)
        for slot in self.short_slots(truth, slots):
            unserved_mw[slot] = self._placed_shortfall_mw(slot, injected_mw[slot], flow_mw[slot])
        injected_mw, model.unserved.value = injected_mw + unserved_mw, unserved_mw
        angle_rad = np.zeros(injected_mw.shape)
        for slot, b in enumerate(self._closed(truth, slots) * self._susceptance):
            laplacian, shifted_mw = (
                self._ends.T @ (b[:, None] * self._ends),
                (b * self._shift_rad) @ self._ends,
            )
            angle_rad[slot] = np.linalg.lstsq(laplacian, injected_mw[slot] + shifted_mw)[0]
            inner = slice(self._first_tie)
            flow_mw[slot, inner] = (b * (self._ends @ angle_rad[slot] - self._shift_rad))[inner]
        model.output.value, model.angle.value, model.flow.value = week.output_mw, angle_rad, flow_mw
        if self.stores:
            model.stored.value = week.stored_mwh
            model.charge.value, model.discharge.value, model.spill.value = self._store_parts(week)
        return {
            name: np.max([np.reshape(rule.violation(), (len(slots), -1)).max(1) for rule in rules], axis=0)
            for name, rules in model.rules.items()
        }

    def short_slots(self, known: Knowledge, slots: range) -> list[int]:
        """As positions in `slots`."""
        return [slots.index(t) for t in (known.shortage.slots if known.shortage else ()) if t in slots]

    def import_mw(self, week: Operation, region: str) -> Floats:
        return -week.tie_mw @ [tie.export_sign(region) for tie in self.ties]

    def unserved_mw(self, week: Operation, region: str) -> Floats:
        """In each slot, the load that its outputs and imports do not meet."""
        load_mw = self._load_mw(self._story.truth, range(len(week.output_mw)))
        lacking_mw = load_mw - week.output_mw @ self._unit_at - week.store_mw @ self._store_at
        return lacking_mw @ (self._bus_region == region) - self.import_mw(week, region)

    def rolling(self, alone: bool) -> Operation:
        """At each gate, the cheapest dispatch of all that is forecast then, from where the last one led.

        `alone` keeps each region's net export at zero and the DC ties idle.
        """
        story, done, known_until = self._story, self.nothing_yet(), 0
        starts = [step.slots.start for step in story.steps if step.gate.kind == "intraday"]
        next_start = dict(pairwise([*starts, story.horizon.slots]))
        for step in story.steps:
            known_until = max(known_until, step.slots.stop)
            if step.gate.kind == "intraday":
                first = step.slots.start
                plan = _Model(self, step.known, range(first, known_until), done).cheapest(alone)
                done += plan[: next_start[first] - first]
        return done

    def _sheddable_mw(self, known: Knowledge, slots: range) -> Floats:
        """By slot and bus: only the load of the region that falls short, and only then."""
        most_mw, rows = np.zeros((len(slots), len(self._bus_region))), self.short_slots(known, slots)
        if known.shortage:
            most_mw[rows] = self._load_mw(known, slots)[rows].clip(0) * (
                self._bus_region == known.shortage.region
            )
        return most_mw

    def _placed_shortfall_mw(self, slot: int, injected_mw: Floats, flow_mw: Floats) -> Floats:
        """A dispatch gives only its total, so this finds the buses that fit the flows and ratings best."""
        truth, one = self._story.truth, range(slot, slot + 1)
        shed = cp.Variable(len(injected_mw), bounds=[0, self._sheddable_mw(truth, one)[0]])
        angle = cp.Variable(len(injected_mw), bounds=[-WIDEST_RAD, WIDEST_RAD])
        flow = cp.multiply(
            self._closed(truth, one)[0] * self._susceptance, self._ends @ angle - self._shift_rad
        )
        is_ac_tie = (np.arange(len(flow_mw)) >= self._first_tie) * (1 - self._is_dc)
        missed = cp.norm1(cp.multiply(is_ac_tie, flow - flow_mw)) + cp.norm1(
            injected_mw + shed - self._ends.T @ flow
        )
        missed += cp.sum(cp.pos(flow - self._flow_limits_mw[1]) + cp.pos(self._flow_limits_mw[0] - flow))
        cp.Problem(cp.Minimize(missed)).solve(solver=cp.HIGHS, canon_backend="SCIPY")
        return shed.value

    def _store_parts(self, week: Operation) -> tuple[Floats, Floats, Floats]:
        """Energy that is missing was spilled if it could be, and else burnt by charging while discharging."""
        into, out_of, inflow_mw = map(
            self._of_stores, ("charge_efficiency", "discharge_efficiency", "inflow_mw")
        )
        charge_mw, discharge_mw = np.maximum(-week.store_mw, 0), np.maximum(week.store_mw, 0)
        gain_mw = np.diff(week.stored_mwh, axis=0, prepend=[self._of_stores("initial_mwh")]) / self._hours
        lost_mw = into * charge_mw - discharge_mw / out_of + inflow_mw - gain_mw
        spill_mw, loss = np.clip(lost_mw, 0, inflow_mw), 1 / out_of - into
        both_mw = np.maximum(lost_mw - spill_mw - TOLERANCE_MW / 10, 0) / np.where(loss > 0, loss, np.inf)
        return charge_mw + both_mw, discharge_mw + both_mw, spill_mw

    def _of_stores(self, key: str) -> Floats:
        return np.array([getattr(store, key) for _, store in self.stores], float)

    def _load_mw(self, known: Knowledge, slots: range) -> Floats:
        buses = {region: data.grid.buses for region, data in self._regions.items()}
        return np.hstack(
            [
                np.outer(known.load_mw[r][slots], b.load_mw / b.load_mw.sum()) + b.shunt_mw
                for r, b in buses.items()
            ]
        )

    def _unit_limits(self, known: Knowledge, slots: range) -> tuple[Floats, Floats, Floats]:
        """The least and the most output, and whether the unit is in service."""
        high_mw, on = np.tile(self._max_mw, (len(slots), 1)), np.ones((len(slots), len(self.units)))
        for unit, (region, name) in enumerate(self.units):
            if name in known.available_mw[region]:
                high_mw[:, unit] = np.minimum(high_mw[:, unit], known.available_mw[region][name][slots])
            if known.trip and (region, name) == (self._story.tripped_region, known.trip.id):
                on[:, unit] = ~np.isin(slots, known.trip.slots)
            if (short := known.shortage) and region == short.region and name in short.units:
                on[:, unit] *= ~np.isin(slots, short.slots)
        return np.minimum(self._min_mw, high_mw) * on, high_mw * on, on

    def _closed(self, known: Knowledge, slots: range) -> Floats:
        closed = np.ones((len(slots), len(self._ends)))
        if outage := known.tie_outage:
            line = self._first_tie + [tie.id for tie in self.ties].index(outage.id)
            closed[:, line] = ~np.isin(slots, outage.slots)
        return closed


class _Model:
    """Every limit of some slots, by name. Each rule has one row a slot."""

    def __init__(self, grid: WholeGrid, known: Knowledge, slots: range, before: Operation) -> None:
        self._grid, self._known, self._slots, self._before = grid, known, slots, before
        self.rules: dict[str, list[cp.Constraint]] = {}
        self._cost_per_hour: cp.Expression = cp.Constant(0)
        injected_mw = self._units() - grid._load_mw(known, slots) + self._shortage()
        self._network(injected_mw + self._stores() if grid.stores else injected_mw)
        self._holds()

    def cheapest(self, alone: bool) -> Operation:
        grid, cost = self._grid, self._cost_per_hour
        tie_mw = self.flow[:, grid._first_tie :]
        rules = [rule for named in self.rules.values() for rule in named]
        rules += [self.angle[:, 0] == 0, self.angle <= WIDEST_RAD, self.angle >= -WIDEST_RAD]
        if alone:
            exports = [[tie.export_sign(region) for tie in grid.ties] for region in grid._regions]
            held = np.vstack([exports, np.diag(grid._is_dc[grid._first_tie :])])
            missed_mw = cp.Variable((len(self._slots), len(held)), nonneg=True)
            rules += [missed_mw >= tie_mw @ held.T, missed_mw >= -tie_mw @ held.T]
            cost += EXCHANGE_PENALTY_PER_MWH * cp.sum(missed_mw)
        problem = cp.Problem(cp.Minimize(cost), rules)
        problem.solve(solver=cp.HIGHS if problem.is_lp() else cp.CLARABEL, canon_backend="SCIPY")
        if problem.status != cp.OPTIMAL:
            raise TielineError(f"the central dispatch from slot {self._slots.start + 1} is {problem.status}")
        none = np.zeros((len(self._slots), 0))
        stores = (
            (self.discharge.value - self.charge.value, self.stored.value) if grid.stores else (none, none)
        )
        return Operation(self.output.value, *stores, tie_mw.value)

    def _each_slot(self, values: Floats) -> Floats:
        return np.tile(values, (len(self._slots), 1))

    def _shortage(self) -> cp.Expression:
        most_mw = self._grid._sheddable_mw(self._known, self._slots)
        self.unserved = cp.Variable(most_mw.shape)
        self.rules["load served"] = [self.unserved >= 0, self.unserved <= most_mw]
        self._cost_per_hour += UNSERVED_PENALTY_PER_MWH * cp.sum(self.unserved)
        return self.unserved

    def _holds(self) -> None:
        """The central dispatch keeps to the operators' word too, once that is given."""
        grid, known = self._grid, self._known
        for name, hold in (("curtailment", known.curtailment), ("suspension", known.suspension)):
            if hold is None:
                continue
            signs = np.array([tie.export_sign(hold.region) for tie in grid.ties])
            rows = [signs * [tie.id == hold.tie for tie in grid.ties] if hold.tie else signs]
            if name == "suspension":
                rows += list(np.diag(signs * grid._is_dc[grid._first_tie :]))
            is_held = np.isin(self._slots, hold.slots)[:, None] * np.ones(len(rows))
            held_mw = cp.multiply(is_held, self.flow[:, grid._first_tie :] @ np.transpose(rows))
            self.rules[name] = [held_mw <= hold.mw, held_mw >= -hold.mw]

    def _units(self) -> cp.Expression:
        grid, slots, known = self._grid, self._slots, self._known
        low_mw, high_mw, on = grid._unit_limits(known, slots)
        self.output = output = cp.Variable(high_mw.shape)
        self.rules["unit limits"] = [output >= low_mw, output <= high_mw]

        ramp_mw = self._each_slot(grid._ramp_mw_per_minute * 60 * grid._hours)
        was_on = grid._unit_limits(known, range(max(slots.start - 1, 0), slots.stop))[2]
        returns = np.diff(was_on, axis=0, prepend=was_on[:1])[-len(slots) :] > 0
        rise_mw = np.where(returns, np.maximum(ramp_mw, low_mw), ramp_mw)
        fall_mw = np.where(on, ramp_mw, UNLIMITED_MW)
        last_mw = self._before.output_mw[-1:] if slots.start else output[:1]
        step_mw = cp.diff(cp.vstack([last_mw, output]), axis=0)
        self.rules["ramps"] = [step_mw <= rise_mw, -step_mw <= fall_mw]

        self.rules["reserves"] = []
        for region, data in grid._regions.items():
            held = [
                u for u, (r, name) in enumerate(grid.units) if r == region and name not in data.available_mw
            ]
            most_mw = self._each_slot(RESERVE_MINUTES * grid._ramp_mw_per_minute[held])
            true_mw = grid._story.truth.load_mw[region][slots]
            keeps = np.ones(len(slots))  # a region gives up its reserve before its load
            if known.shortage and known.shortage.region == region:
                keeps[grid.short_slots(known, slots)] = 0
            for room_mw, need_mw in (
                (high_mw - output, data.reserve_up_mw),
                (output - low_mw, data.reserve_down_mw),
            ):
                if need_mw.any():  # it is a share of the load, and moves with the forecast
                    have_mw = cp.sum(cp.minimum(room_mw[:, held], most_mw), axis=1)
                    self.rules["reserves"].append(
                        have_mw >= keeps * need_mw[slots] * known.load_mw[region][slots] / true_mw
                    )
        if not self.rules["reserves"]:
            del self.rules["reserves"]

        pieces = max(len(cost.slopes) for cost in grid._costs)
        slopes, intercepts = (
            np.array([(getattr(cost, key) * pieces)[:pieces] for cost in grid._costs]).T
            for key in ("slopes", "intercepts")
        )
        lines = [
            cp.multiply(self._each_slot(a), output) + b * on for a, b in zip(slopes, intercepts, strict=True)
        ]
        self._cost_per_hour += cp.sum(cp.maximum(*lines) if pieces > 1 else lines[0])
        if (quadratic := np.array([cost.quadratic for cost in grid._costs])).any():
            self._cost_per_hour += cp.sum(cp.square(output) @ quadratic)
        return output @ grid._unit_at

    def _stores(self) -> cp.Expression:
        grid, slots = self._grid, self._slots

        def own(key: str) -> Floats:
            return self._each_slot(grid._of_stores(key))

        parts = [cp.Variable((len(slots), len(grid.stores))) for _ in range(4)]
        self.charge, self.discharge, self.spill, self.stored = parts
        limits = map(own, ("charge_mw", "discharge_mw", "inflow_mw", "energy_mwh"))
        self.rules["store limits"] = [
            rule for part, most in zip(parts, limits, strict=True) for rule in (part >= 0, part <= most)
        ]
        gain_mw = cp.multiply(own("charge_efficiency"), self.charge) + own("inflow_mw") - self.spill
        gain_mw -= cp.multiply(1 / own("discharge_efficiency"), self.discharge)
        last_mwh = self._before.stored_mwh[-1:] if slots.start else own("initial_mwh")[:1]
        self.rules["stored energy"] = [
            cp.diff(cp.vstack([last_mwh, self.stored]), axis=0) == grid._hours * gain_mw
        ]
        ends_a_day = np.isin(slots, [grid._story.slots_of(day)[-1] for day in grid._story.days])
        self.rules["final levels"] = [self.stored >= own("final_mwh") * ends_a_day[:, None]]
        self._cost_per_hour += cp.sum(self.discharge @ grid._of_stores("cost_per_mwh"))
        return (self.discharge - self.charge) @ grid._store_at

    def _network(self, injected_mw: cp.Expression) -> None:
        grid, closed = self._grid, self._grid._closed(self._known, self._slots)
        self.angle, self.flow = cp.Variable(injected_mw.shape), cp.Variable(closed.shape)
        low_mw, high_mw = grid._flow_limits_mw
        self.rules["line ratings"] = [self.flow >= low_mw * closed, self.flow <= high_mw * closed]
        self.rules["balance"] = [injected_mw == self.flow @ grid._ends]
        by_angles_mw = cp.multiply(
            closed * grid._susceptance, self.angle @ grid._ends.T - self._each_slot(grid._shift_rad)
        )
        ac = np.flatnonzero(grid._is_dc == 0)
        self.rules["scheduled flows"] = [self.flow[:, ac] == by_angles_mw[:, ac]]
