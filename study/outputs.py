"""Writes a round's results into a folder."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from tieline.coordinator.result import RoundResult
from tieline.services.inputs.tables.writer import write_profile
from tieline.services.region import UnitDispatch
from tieline.shared.files import writing
from tieline.shared.interconnection import Interconnection
from tieline.shared.offer import Offer
from tieline.study.split import folder_names


def write_results(
    out: Path,
    interconnection: Interconnection,
    result: RoundResult,
    offers: Mapping[str, Offer],
    dispatches: Mapping[str, UnitDispatch],
    aggregate_seconds: Mapping[str, float],
) -> None:
    horizon, names = interconnection.horizon, folder_names(interconnection.region_ids)
    with writing(out):
        (out / "schedule.csv").unlink(missing_ok=True)  # an earlier round's must not pass for this one's
        if result.schedule:
            write_profile(
                out / "schedule.csv", horizon, {t: np.array(mw) for t, mw in result.schedule.flow_mw.items()}
            )
        summary = result.model_dump(mode="json", exclude={"clear_seconds"})
        summary["seconds"] = {"aggregate": dict(aggregate_seconds), "clear": result.clear_seconds}
        (out / "summary.json").write_text(json.dumps(summary, indent=1) + "\n", encoding="utf-8")
    for region, offer in offers.items():
        with writing(out / "offers"):
            (out / "offers" / f"{names[region]}.json").write_text(offer.model_dump_json(), encoding="utf-8")
    for region, dispatch in dispatches.items():
        with writing(out / "dispatch"):
            output_mw = {unit: np.array(mw) for unit, mw in dispatch.output_mw.items()}
            write_profile(out / "dispatch" / f"{names[region]}.csv", horizon, output_mw)
