"""An interconnection for some of its slots, as an intraday round needs, or for other times."""

from collections.abc import Container

from tieline.shared.errors import InputError
from tieline.shared.local_time import local
from tieline.shared.messages.interconnection import Horizon, Interconnection, Tie
from tieline.shared.messages.schedule import Schedule
from tieline.shared.ties.contracts import implied_contracts
from tieline.shared.wording import slot_ranges


def cut_schedule(schedule: Schedule, first: int, end: int) -> Schedule:
    """The slots in [first, end), counted from 0."""
    return Schedule(
        flow_mw={tie: mw[first:end] for tie, mw in schedule.flow_mw.items()},
        angle_rad={
            region: {bus: rad[first:end] for bus, rad in own.items()}
            for region, own in schedule.angle_rad.items()
        },
        voltage_pu={
            region: {bus: pu[first:end] for bus, pu in own.items()}
            for region, own in schedule.voltage_pu.items()
        },
        reactive_mvar={tie: mvar[first:end] for tie, mvar in schedule.reactive_mvar.items()},
        allowance_pu={region: pu[first:end] for region, pu in schedule.allowance_pu.items()},
    )


def cut(
    interconnection: Interconnection, first: int, end: int, in_force: Schedule | None = None
) -> Interconnection:
    """The slots in [first, end), counted from 0, with their reference, tie states and contracts.

    DC ramps count from the flow before the cut and into the one after it. Those are taken from `in_force`,
    which spans the whole old horizon, else from the reference, else from the contracts.
    """
    old, reference = interconnection.horizon, interconnection.reference
    if not 0 <= first < end <= old.slots:
        raise InputError(f"slots {first + 1} to {end} do not lie within the horizon's {old.slots}")
    horizon = Horizon(start=old.times()[first], slot_minutes=old.slot_minutes, slots=end - first)
    shorter = interconnection.for_horizon(horizon, None)
    states = dict(shorter.tie_states)
    for tie in interconnection.ties:
        if tie.ramp_mw_per_hour and (flow_mw := _agreed_mw(interconnection, tie, in_force or reference)):
            edges = {"initial_mw": first - 1, "following_mw": end}
            known = {key: flow_mw[slot] for key, slot in edges.items() if 0 <= slot < old.slots}
            states[tie.id] = shorter.state_of(tie).model_copy(update=known)
    shorter = shorter.replaced(tie_states=states)
    if reference is None:
        return shorter
    reference = cut_schedule(reference, first, end)
    if shorter.physics_faults(reference):  # a DC tie cannot get there from the flow in force
        return shorter.replaced(contracts=shorter.contracts or implied_contracts(shorter, reference))
    return shorter.replaced(reference=reference)


def _agreed_mw(interconnection: Interconnection, tie: Tie, schedule: Schedule | None) -> list[float] | None:
    if schedule:
        return schedule.flow_mw.get(tie.id)
    return interconnection.contracts.dc_flow_mw.get(tie.id) if interconnection.contracts else None


def left_behind(
    interconnection: Interconnection, horizon: Horizon, started: Container[str] = ()
) -> list[str]:
    """Notes on what `for_horizon` cannot carry to these times. Ties in `started` have a new initial flow."""
    old, contracts = interconnection.horizon, interconnection.contracts
    beyond = [slot for slot, found in enumerate(old.slots_at(horizon)) if found < 0]
    where = f"for {local(old.start)} and {old.slots - 1} slots after it"
    notes = []
    if beyond and contracts and (contracts.net_export_mw or contracts.dc_flow_mw):
        notes.append(f"the contracts were agreed {where}, so they are zero in {slot_ranges(beyond, horizon)}")
    for tie, state in interconnection.tie_states.items():
        if beyond and (state.out_slots or state.series()):
            notes.append(
                f"tie {tie}: its outages, limits and costs by slot were given {where},"
                f" so it is in service as usual in {slot_ranges(beyond, horizon)}"
            )
        if state.initial_mw is not None and horizon.start != old.start and tie not in started:
            notes.append(f"tie {tie}: initial_mw was given for {local(old.start)}, so its first slot is free")
    return notes
