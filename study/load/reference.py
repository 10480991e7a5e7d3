"""What a study's round starts from: a reference schedule of its own, or contracts."""

from dataclasses import replace
from pathlib import Path

from tieline.shared.files import read_settings
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Schedule
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.names import Names
from tieline.shared.tables.profiles import read_profile
from tieline.shared.tables.spelling import locate
from tieline.shared.ties.contracts import starting_from
from tieline.study.borders.contracts import read_contracts
from tieline.study.load.settings import StudySettings
from tieline.study.model import Study


def with_contracts(study: Study, source: Path | str) -> Study:
    """From the word zero or a file, in place of the study's own reference or contracts."""
    notes = list(study.notes)
    contracts = read_contracts(source, study.interconnection, study.spelling, notes, study.region_names)
    interconnection = study.interconnection.replaced(reference=None, contracts=contracts)
    return replace(
        study,
        interconnection=interconnection,
        wants_reference=False,
        reference_flow_mw=None,
        notes=tuple(notes),
    )


def read_reference(study: Study, folder: Path, settings: StudySettings) -> Study:
    """A JSON schedule is the reference as it stands. A table gives only its flows."""
    interconnection, found = study.interconnection, Findings()
    horizon = interconnection.horizon
    if settings.reference.lower().endswith(".json"):
        path = locate(folder, settings.reference)
        schedule = read_settings(path, Schedule)
        found.add(path, interconnection.shape_faults(schedule) or _physics_faults(interconnection, schedule))
        found.raise_faults()
        notes = [
            f"{path}: {fault}, so the reference is read as contracts"
            for fault in interconnection.physics_faults(schedule)[:1]
        ]
        return replace(
            study, interconnection=starting_from(interconnection, schedule), notes=(*study.notes, *notes)
        )
    ties = Names("tie", (tie.id for tie in interconnection.ties))
    profile = read_profile(
        folder, settings.reference, ties, settings, found, horizon.start, horizon.slot_minutes
    )
    flow_mw = profile.values_mw(horizon, found)
    if missing := [tie.id for tie in interconnection.ties if tie.id not in flow_mw]:
        found.add(profile.sheet.source, [f"no column is given for these ties: {listing(missing)}"])
    found.raise_faults()
    return replace(study, reference_flow_mw=flow_mw)


def _physics_faults(interconnection: Interconnection, schedule: Schedule) -> list[str]:
    """A reference that today's outages and deratings rule out is stale. One that never fitted is wrong."""
    today = interconnection.physics_faults(schedule)
    return today and interconnection.model_copy(update={"tie_states": {}}).physics_faults(schedule)
