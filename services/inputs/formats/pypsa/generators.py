"""PyPSA's generators, as units or, where they only consume, as demands."""

import math
from dataclasses import replace

import numpy as np

from tieline.services.inputs.ac import UnitAc, given
from tieline.services.inputs.case import Unit, is_weather
from tieline.services.inputs.formats.pypsa.components import Component, Target, varies
from tieline.services.inputs.grid.costs import piecewise_cost, polynomial_cost
from tieline.services.model.grid import Cost, Demand
from tieline.shared.arrays import Floats
from tieline.shared.tables.findings import listing

_BY_ITS_RAMP = "it then starts and stops by its ramp or its minimum output, whichever is larger"
_RAMPS = ("ramp_limit_up", "ramp_limit_down")


def read_generators(target: Target, generators: list[Component], is_solved: bool) -> None:
    """A solved network's commitment holds. In any other, a round decides what no table of the study says."""
    committed = []
    for generator in generators:
        if not generator.static["sign"]:
            raise target.error(f"{generator} has a sign of 0")
        if not generator.active:
            bus = target.bus(generator).id
            target.case.units.append(Unit(generator.name, bus, 0.0, 0.0, Cost(), in_service=False))
        elif _is_demand(generator):
            _read_demand(target, generator)
        else:
            unit, on = _read_unit(target, generator), None
            if generator.static["committable"] and (is_solved or "status" in generator.series):
                on = _read_status(target, generator)
                committed.append(unit.name)
            elif generator.static["committable"] and target.holds(
                "commitment", f"the choice of when {generator} is on", "it is then always on"
            ):
                _read_committable(target, generator)
            _read_ramps(target, generator, unit, on)
    if committed:
        target.case.notes.append(
            "these committable generators are on when their status says so, and the costs of starting and "
            f"stopping them are not counted: {listing(committed)}"
        )


def _is_demand(generator: Component) -> bool:
    return (
        generator.static["sign"] < 0
        and math.isfinite(generator.static["p_nom"])
        and not (generator.static["committable"] or generator.curves or _budgets_mwh(generator))
        and not generator["marginal_cost_quadratic"].any()
        and all(np.isnan(generator[ramp]).all() for ramp in _RAMPS)
    )


def _read_demand(target: Target, generator: Component) -> None:
    name, sign = generator.name, generator.static["sign"]
    low_mw, high_mw = target.limits(generator, -sign)
    value = generator["marginal_cost"] / sign
    target.case.demands.append(
        Demand(
            name,
            target.bus(generator).id,
            target.by_slot("demand_max_mw", name, high_mw, high_mw.max()),
            target.by_slot("demand_value_per_mwh", name, value, value.mean()),
            target.by_slot("demand_min_mw", name, low_mw, low_mw.min()),
        )
    )


def _read_unit(target: Target, generator: Component) -> Unit:
    """The bus gets `sign` times the generator's own figure: 0.001 for one in kW."""
    name, static, sign = generator.name, generator.static, generator.static["sign"]
    low_mw, high_mw = target.limits(generator, sign)
    unit = Unit(name, target.bus(generator).id, target.by_slot("unit_min_mw", name, low_mw, low_mw.min()))
    if _is_renewable(generator, low_mw, high_mw):
        if np.isnan(high_mw).any():
            raise target.error(f"p_max_pu of {generator} has an empty cell")
        target.snapshots.available_mw[name] = high_mw
        unit.max_mw = float(max(sign * static["p_nom"], high_mw.max()))
    else:
        unit.max_mw = target.by_slot("unit_max_mw", name, high_mw, high_mw.max())
    if unit.bus in target.other_carriers:
        unit.renewable = True  # so that it holds no reserve
    unit.follows_weather = sign > 0 and is_weather(static.get("carrier"))
    unit.cost = _cost(target, generator)
    for quantity, energy_mwh in _budgets_mwh(generator).items():
        target.case.set_figure(quantity, name, energy_mwh)
    if static["up_time_before"] <= 0 and static["committable"]:
        unit.initial_mw = 0.0
    elif not math.isnan(static["p_init"]):
        unit.initial_mw = sign * static["p_init"]
    if (bus := target.bus(generator)).ac:
        unit.ac = given(
            UnitAc(), output_mvar=sign * float(generator["q_set"].mean()), voltage_pu=bus.ac.voltage_pu
        )
        if (control := static["control"]) in ("PV", "Slack"):
            bus.ac = replace(
                bus.ac, holds_voltage=True, is_reference=bus.ac.is_reference or control == "Slack"
            )
    target.case.units.append(unit)
    return unit


def _is_renewable(generator: Component, low_mw: Floats, high_mw: Floats) -> bool:
    """A series of p_max_pu alone is a forecast. Beside a minimum by slot or a commitment it is a derating."""
    return bool(
        "p_max_pu" in generator.series
        and generator.kind == "Generator"
        and generator.static["sign"] > 0
        and np.isnan(generator["p_set"]).all()
        and not (varies(low_mw) or generator.static["committable"] or (high_mw < 0).any())
    )


def _budgets_mwh(generator: Component) -> dict[str, float]:
    ends_mwh = sorted(generator.static["sign"] * generator.static[key] for key in ("e_sum_min", "e_sum_max"))
    return {
        q: mwh
        for q, mwh in zip(("unit_min_mwh", "unit_max_mwh"), ends_mwh, strict=True)
        if math.isfinite(mwh)
    }


def ramp_rates(target: Target, item: Component, attribute: str, sign: float = 1.0) -> Floats:
    """In MW a minute, for the step into each snapshot."""
    share = np.nan_to_num(item[attribute], nan=math.inf, posinf=math.inf)
    per_minute = abs(sign) * item.static["p_nom"] / target.snapshots.slot_minutes
    return np.multiply(share, per_minute, out=share, where=np.isfinite(share) & (share != 0))


def _read_ramps(target: Target, generator: Component, unit: Unit, on: Floats | None) -> None:
    """The unit's own are its slowest. A start or a stop has a limit of its own, as a ramp of that slot."""
    sign, usual, by_slot = generator.static["sign"], [], []
    first = float(generator.static["up_time_before"] > 0)
    steps = np.zeros(generator.slots) if on is None else np.diff(on, prepend=first)
    for ramp, switch, step in zip(
        _RAMPS, ("ramp_limit_start_up", "ramp_limit_shut_down"), (1, -1), strict=True
    ):
        rates = ramp_rates(target, generator, ramp, sign)
        if varies(rates) and not target.holds(
            "ramp_series", f"the time series of {ramp} of {generator}", "the slowest then holds"
        ):
            rates[:] = rates.min()
        usual.append(float(rates.min()))
        if (steps == step).any() and target.holds("start_up_ramps", f"{switch} of {generator}", _BY_ITS_RAMP):
            rates = np.where(steps == step, ramp_rates(target, generator, switch, sign), rates)
        by_slot.append(rates)
    (up, down), by_slot = (usual, by_slot) if sign > 0 else (usual[::-1], by_slot[::-1])
    unit.ramp_mw_per_minute, unit.ramp_down_mw_per_minute = up, None if down == up else down
    if (by_slot[0] != up).any() or (by_slot[1] != down).any():
        for way, rates in zip(("ramp", "ramp_down"), by_slot, strict=True):
            target.snapshots.series.setdefault(f"unit_{way}_mw_per_minute", {})[unit.name] = rates


def _cost(target: Target, generator: Component) -> Cost | str:
    sign = generator.static["sign"]
    stand_by = target.constant(generator, "stand_by_cost") if generator.static["committable"] else 0.0
    quadratic = target.constant(generator, "marginal_cost_quadratic") / sign**2
    if (curve := generator.curves.get("marginal_cost")) is not None:
        # Each point has the marginal cost of the stretch that ends at it.
        power = curve["p_pu"].to_numpy(float) * generator.static["p_nom"]
        money = stand_by + np.append(
            0.0, np.cumsum(np.diff(power) * curve["marginal_cost"].to_numpy(float)[1:])
        )
        cost = piecewise_cost(sorted(zip((sign * power).tolist(), money.tolist(), strict=True)))
        return replace(cost, quadratic=quadratic) if isinstance(cost, Cost) else cost
    if quadratic or stand_by:  # a series would replace the whole curve
        return polynomial_cost([quadratic, target.constant(generator, "marginal_cost") / sign, stand_by])
    slope = generator["marginal_cost"] / sign
    usual = slope.mean() if varies(slope) else slope[0]
    return polynomial_cost([target.by_slot("unit_cost_per_mwh", generator.name, slope, usual), 0.0])


def _read_committable(target: Target, generator: Component) -> None:
    """PyPSA counts its times in snapshots."""
    static, hours = generator.static, target.snapshots.slot_minutes / 60
    figures = {
        "committable": 1.0,
        "start_cost": target.constant(generator, "start_up_cost"),
        "stop_cost": target.constant(generator, "shut_down_cost"),
        "min_up_hours": static["min_up_time"] * hours,
        "min_down_hours": static["min_down_time"] * hours,
    }
    if slots_before := static["up_time_before"] or static["down_time_before"]:
        figures["initial_hours"] = slots_before * hours
    if static["sign"] > 0:
        for column, switch in (("start_mw", "ramp_limit_start_up"), ("stop_mw", "ramp_limit_shut_down")):
            if target.holds("start_up_ramps", f"{switch} of {generator}", _BY_ITS_RAMP):
                share = np.nan_to_num(target.constant(generator, switch), nan=1.0)
                figures[column] = share * static["sign"] * static["p_nom"]
    for column, figure in figures.items():
        target.case.set_figure(f"unit_{column}", generator.name, figure)


def _read_status(target: Target, generator: Component) -> Floats:
    """PyPSA stores no column for a generator that is always on."""
    on = np.round(generator.series.get("status", np.ones(generator.slots)), 4) + 0.0  # less solver noise
    target.series("unit_on", generator.name, on, 1.0)
    return on
