"""Reads a study's own reference schedule."""

from dataclasses import replace
from pathlib import Path

from tieline.services.inputs.findings import Findings, listing
from tieline.services.inputs.names import Names
from tieline.services.inputs.settings import locate
from tieline.services.inputs.tables.profiles import read_profile
from tieline.shared.files import read_settings
from tieline.shared.schedule import Schedule
from tieline.study.model import Study
from tieline.study.settings import StudySettings


def read_reference(study: Study, folder: Path, settings: StudySettings) -> Study:
    """A JSON schedule is the reference as it stands. A table gives only its flows."""
    interconnection, found = study.interconnection, Findings()
    horizon = interconnection.horizon
    if settings.reference.lower().endswith(".json"):
        path = locate(folder, settings.reference)
        schedule = read_settings(path, Schedule)
        found.add(path, interconnection.shape_faults(schedule) or interconnection.physics_faults(schedule))
        found.raise_faults()
        return replace(study, interconnection=interconnection.for_horizon(horizon, schedule))
    ties = Names("tie", (tie.id for tie in interconnection.ties))
    profile = read_profile(
        folder, settings.reference, ties, settings, found, horizon.start, horizon.slot_minutes
    )
    flow_mw = profile.values_mw(horizon, found)
    if missing := [tie.id for tie in interconnection.ties if tie.id not in flow_mw]:
        found.add(profile.sheet.source, [f"no column is given for these ties: {listing(missing)}"])
    found.raise_faults()
    return replace(study, reference_flow_mw=flow_mw)
