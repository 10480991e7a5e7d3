"""`tieline export`."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from tieline.cli.terminal import print_notes
from tieline.shared.errors import InputError

ENTSOE = "ENTSO-E document"


def _option(metavar: str | None, meaning: str) -> object:
    return typer.Option(metavar=metavar, help=meaning, rich_help_panel=ENTSOE)


def _eic(meaning: str) -> object:
    return _option("EIC", meaning)


def export(
    results: Annotated[Path, typer.Argument(help="A folder of results, or its schedule.json.")],
    to: Annotated[Literal["xml", "csv", "json"], typer.Option("--format", help="xml is ENTSO-E's.")] = "xml",
    region: Annotated[str | None, typer.Option(metavar="ID", help="Only this region's ties.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: standard output.")] = None,
    domain: Annotated[str | None, _eic("Default: the code of --region, or of the first region.")] = None,
    sender: Annotated[str | None, _eic("Default: the domain's code.")] = None,
    receiver: Annotated[str | None, _eic("Default: the domain's code.")] = None,
    process: Annotated[
        Literal["day-ahead", "intraday"] | None, _option(None, "Default: the round's.")
    ] = None,
    replaces: Annotated[
        Path | None, _option("FILE", "A document sent before: write its next revision.")
    ] = None,
    revision: Annotated[
        int | None, _option("N", "Count the revisions yourself, under one id for the horizon or --id.")
    ] = None,
    id: Annotated[str | None, _option("TEXT", "The document's id (mRID).")] = None,
) -> None:
    """Write a round's schedule as an ENTSO-E Schedule_MarketDocument, CSV or JSON."""
    from datetime import UTC, datetime

    from tieline.coordinator.export.entsoe import Header, market_document, succeeding
    from tieline.coordinator.export.schedule import ScheduleFile
    from tieline.shared.files import read_bytes, read_json, validated, writing

    given = {
        "domain": domain,
        "sender": sender,
        "receiver": receiver,
        "process": process,
        "revision": revision,
        "id": id,
    }
    path = results / "schedule.json" if results.is_dir() else results
    if results.is_dir() and not path.exists():
        raise InputError(f"{results} has no schedule.json: no round wrote there, or it found no schedule")
    schedule = validated(read_json(path), ScheduleFile, str(path))
    if region is not None:
        if region not in (known := [each.id for each in schedule.regions]):
            raise InputError(f"--region: there is no region {region}; the regions are {', '.join(known)}")
        schedule = schedule.of_region(region)
    earlier: dict[str, object] = {}
    if replaces:
        schedule, earlier = succeeding(read_bytes(replaces), str(replaces), schedule)
    header = validated(
        earlier | {key: value for key, value in given.items() if value is not None}, Header, "options"
    )
    if to == "xml":
        if (revision or 1) > 1 and not (replaces or id):
            print_notes(
                ["this replaces only documents written with --revision; for any other, use --replaces"]
            )
        text = market_document(schedule, header, datetime.now(UTC))
    else:
        text = schedule.as_csv() if to == "csv" else schedule.as_json()
    if out is None:
        sys.stdout.buffer.write(text.encode())
        return
    with writing(out.parent):
        out.write_bytes(text.encode())
