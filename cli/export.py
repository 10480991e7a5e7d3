"""`tieline export`."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from tieline.shared.errors import InputError

ENTSOE = "ENTSO-E document"


def _eic(meaning: str) -> object:
    return typer.Option(metavar="EIC", help=meaning, rich_help_panel=ENTSOE)


def export(
    results: Annotated[Path, typer.Argument(help="A folder of results, or its schedule.json.")],
    to: Annotated[Literal["xml", "csv", "json"], typer.Option("--format", help="xml is ENTSO-E's.")] = "xml",
    region: Annotated[str | None, typer.Option(metavar="ID", help="Only this region's ties.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: standard output.")] = None,
    domain: Annotated[str | None, _eic("Default: the code of --region, or of the first region.")] = None,
    sender: Annotated[str | None, _eic("Default: the domain's code.")] = None,
    receiver: Annotated[str | None, _eic("Default: the domain's code.")] = None,
    process: Annotated[Literal["day-ahead", "intraday"], typer.Option(rich_help_panel=ENTSOE)] = "day-ahead",
    revision: Annotated[
        int, typer.Option(help="Raise it to replace a document sent before.", rich_help_panel=ENTSOE)
    ] = 1,
) -> None:
    """Write a round's schedule as an ENTSO-E Schedule_MarketDocument, CSV or JSON."""
    from datetime import UTC, datetime

    from tieline.coordinator.export.entsoe import Header, market_document
    from tieline.coordinator.export.schedule import ScheduleFile
    from tieline.shared.files import read_json, validated, writing

    given = {
        "domain": domain,
        "sender": sender,
        "receiver": receiver,
        "process": process,
        "revision": revision,
    }
    header = validated(given, Header, "options")
    path = results / "schedule.json" if results.is_dir() else results
    if results.is_dir() and not path.exists():
        raise InputError(f"{results} has no schedule.json: no round wrote there, or it found no schedule")
    schedule = validated(read_json(path), ScheduleFile, str(path))
    if region is not None:
        if region not in (known := [each.id for each in schedule.regions]):
            raise InputError(f"--region: there is no region {region}; the regions are {', '.join(known)}")
        schedule = schedule.of_region(region)
    if to == "xml":
        text = market_document(schedule, header, datetime.now(UTC))
    else:
        text = schedule.as_csv() if to == "csv" else schedule.as_json()
    if out is None:
        sys.stdout.buffer.write(text.encode())
        return
    with writing(out.parent):
        out.write_bytes(text.encode())
