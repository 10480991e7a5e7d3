"""The files in which a round is passed on. They hold nothing that is private to a region."""

from datetime import datetime

import numpy as np

from tieline.coordinator.export.entsoe import Header, market_document, market_document_faults
from tieline.coordinator.export.schedule import ScheduleFile
from tieline.coordinator.rounds.result import RoundResult
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Schedule
from tieline.shared.spreadsheet import slots_csv
from tieline.shared.statements import total, totals_csv


def document_notes(interconnection: Interconnection, result: RoundResult) -> list[str]:
    """Why there is no schedule.xml, for those who gave EIC codes and so expect one."""
    if result.schedule is None or not any(region.eic for region in interconnection.regions):
        return []
    faults = market_document_faults(ScheduleFile.of(interconnection, result))
    return [f"schedule.xml is not written: {fault}" for fault in faults]


def schedule_files(
    interconnection: Interconnection, result: RoundResult, created: datetime
) -> dict[str, str]:
    """By name, the schedule in each format that can hold it, with its base and its settlement."""
    if result.schedule is None:
        return {}
    schedule = ScheduleFile.of(interconnection, result)
    files = {"schedule.csv": schedule.as_csv(), "schedule.json": schedule.as_json()}
    if not market_document_faults(schedule):
        files["schedule.xml"] = market_document(schedule, Header(), created)
    if shift_deg := _shifts_deg(interconnection, result.schedule):
        files["shift_deg.csv"] = slots_csv(interconnection.horizon, shift_deg)
    if voltage_pu := result.schedule.voltage_pu:
        named = {f"{region}: {bus}": pu for region, own in voltage_pu.items() for bus, pu in own.items()}
        files["voltage_pu.csv"] = slots_csv(interconnection.horizon, named)
        files["reactive_mvar.csv"] = slots_csv(interconnection.horizon, result.schedule.reactive_mvar)
        files["allowance_pu.csv"] = slots_csv(interconnection.horizon, result.schedule.allowance_pu)
    if result.base:
        files["base.csv"] = slots_csv(interconnection.horizon, result.base.schedule.flow_mw)
    if result.settlement:
        totals = {region: total(own) for region, own in result.settlement.items()}
        files["settlement.csv"] = totals_csv(totals, interconnection.currency)
    return files


def _shifts_deg(interconnection: Interconnection, schedule: Schedule) -> dict[str, list[float]]:
    """At which the clearing set each tie's phase shifter. While a tie is out, any in range will do."""
    shifts = {}
    for tie in interconnection.ties:
        low_rad, high_rad = interconnection.shift_limits_rad(tie)
        has_ends = all(region in schedule.angle_rad for region in (tie.from_region, tie.to_region))
        if (low_rad < high_rad).any() and has_ends and tie.id in schedule.flow_mw:
            shifts[tie.id] = np.degrees(tie.shift_rad(schedule).clip(low_rad, high_rad)).tolist()
    return shifts
