"""Where a region's model becomes the linearised AC one. For the DC model, nothing here changes it."""

from dataclasses import replace

import numpy as np

from tieline.services.model.ac.data import OFFERED_PLAY_PU, TERMINALS
from tieline.services.model.bands import DECIMALS_MW
from tieline.services.model.data import RegionData
from tieline.services.model.dispatcher import Operation
from tieline.services.model.period import Points
from tieline.services.model.region_model import RegionModel
from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.ties.reactive import MW_PER_PU

MOST_NAMED = 10


def linearised(data: RegionData, interconnection: Interconnection) -> RegionData:
    """With its operating point, if it is to have one. Raises InfeasibleError and SolverError."""
    if data.ac is None and interconnection.ac:
        raise InputError(f'region {data.id}: "linear-ac" is agreed, but its data were read for the DC model')
    if data.ac is None or data.ac.point:
        return data
    from tieline.services.model.ac.operating_point import with_operating_point  # only now the library loads

    return with_operating_point(data, interconnection)


def for_schedule(data: RegionData, interconnection: Interconnection) -> RegionData:
    """`linearised`, for a program that chooses the schedule itself, and so leaves the play that offers do."""
    data = linearised(data, interconnection)
    return replace(data, ac=replace(data.ac, terminal_play_pu=OFFERED_PLAY_PU)) if data.ac else data


def tolerated_notes(data: RegionData) -> list[str]:
    """On the limits that the region breaks before any trade. `data` comes from `linearised`."""
    ac, grid, notes = data.ac, data.grid, []
    if ac is None or ac.excess_pu is None or ac.overload_mw is None:
        return []
    inner_mw = ac.overload_mw[..., : len(grid.branches.id)]
    for what, ids, beyond, digits, unit in (
        ("buses leave their ranges", grid.buses.id, ac.excess_pu - ac.voltage_tolerance_pu, 3, "p.u."),
        ("branches exceed their ratings in MVA", grid.branches.id, inner_mw, 0, "MW"),
    ):
        worst = beyond.max(axis=(0, 1))
        if names := [
            ids[index] for index in np.argsort(-worst, kind="stable") if worst[index] >= 10**-digits
        ]:
            most = f"{worst.max():.{digits}f} {unit}"
            notes.append(
                f"region {data.id}: before any trade these {what}, by up to {most}, which rounds will"
                f" tolerate: {', '.join(names[:MOST_NAMED])}{', ...' if len(names) > MOST_NAMED else ''}"
            )
    return notes


def for_offer(model: RegionModel, anchor: Operation) -> RegionModel:
    """The part of that model which keeps terminals near their scheduled voltages. It contains `anchor`."""
    if not (model.voltages.size and model.data.ac):
        return model
    control_mw = anchor.dispatch.control_mw
    apart = [
        limits.values(Points(limits.period, control_mw[limits.period.slots], limits.period.slots))
        for limits in model.limits
        if limits.name == TERMINALS
    ]
    apart_pu = np.round(apart, DECIMALS_MW).reshape(model.slots, 2, -1) / MW_PER_PU
    play_pu = np.clip(apart_pu + 1e-6, OFFERED_PLAY_PU, model.data.ac.terminal_play_pu)
    data = replace(model.data, ac=replace(model.data.ac, terminal_play_pu=play_pu))
    return RegionModel(data, model.interconnection, None, model.bands)
