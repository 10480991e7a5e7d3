"""`tieline interconnection`: the file that all parties agree on."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from tieline.cli.terminal import print_notes, print_table
from tieline.shared.errors import InputError

if TYPE_CHECKING:
    from tieline.shared.messages.interconnection import Interconnection

app = typer.Typer(help="List border lines, and write and check interconnection.json.", no_args_is_help=True)

Out = Annotated[Path | None, typer.Option(metavar="FILE", help="Default: standard output.")]
ContractsFile = Annotated[
    str | None, typer.Option(metavar="zero|FILE", help="A table or an ENTSO-E schedule.")
]
TimeZone = Annotated[str | None, typer.Option(metavar="ZONE", help="For times with no offset.")]
File = Annotated[Path, typer.Argument(help="An interconnection file, or a party's folder.")]


@app.command()
def borders(
    case: Annotated[Path, typer.Argument(help="The region's own case, with the far ends of its ties.")],
    region: Annotated[str, typer.Option(metavar="NAME", help="The name that the region will trade under.")],
    area: Annotated[
        list[str] | None,
        typer.Option(metavar="AREA", help="Each of the case's areas that is the region's own."),
    ] = None,
    neighbour: Annotated[
        list[str] | None, typer.Option(metavar="AREA=NAME", help="The name of each other area's region.")
    ] = None,
    regions_from: Annotated[
        Literal["area", "zone"], typer.Option(help="What marks a bus's region.")
    ] = "area",
    bus_regions: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of bus and region, in place of areas.")
    ] = None,
    out: Out = None,
) -> None:
    """List the lines that leave a region, as a table of ties to share with its neighbours."""
    from tieline.services.inputs.settings import InputSettings
    from tieline.shared.files import validated
    from tieline.shared.tables.findings import Findings
    from tieline.study.borders.border_lines import border_lines, ties_csv

    neighbours = _pairs("--neighbour", neighbour, "an area and a name, as in 2=South")
    given = {"case": str(case), "regions_from": regions_from, "bus_regions": bus_regions and str(bus_regions)}
    settings, found = validated(given, InputSettings, "options"), Findings()
    rows = border_lines(settings, region, area or [], neighbours, found)
    print_notes(found.notes)
    _write(ties_csv(rows), out)


@app.command()
def write(
    tables: Annotated[list[Path], typer.Argument(help="One table of all ties, or each region's own.")],
    start: Annotated[str, typer.Option(metavar="TIME", help="Of the first slot, as in 2030-01-31T00:00Z.")],
    slots: Annotated[int, typer.Option(help="How many slots the first horizon has.")] = 24,
    slot_minutes: Annotated[float, typer.Option(help="How long each lasts.")] = 60.0,
    contracts: ContractsFile = None,
    terms: Annotated[
        Path | None, typer.Option(metavar="FILE", help="TOML: groups of ties, contingencies, EIC codes.")
    ] = None,
    time_zone: TimeZone = None,
    out: Out = None,
) -> None:
    """Write interconnection.json from a plain table of ties."""
    from tieline.shared.files import read_settings, validated
    from tieline.shared.tables.findings import Findings
    from tieline.study.borders.agreement import agreed_interconnection, horizon_from
    from tieline.study.borders.contracts import ZERO, read_contracts
    from tieline.study.borders.terms import TermsFile

    keys, found = read_settings(terms, TermsFile).model_dump() if terms else {}, Findings()
    keys |= ({"time_zone": time_zone} if time_zone else {}) | ({"contracts": None} if contracts else {})
    agreed = validated(keys, TermsFile, "options")
    horizon = horizon_from(start, slots, slot_minutes, agreed.time_zone)
    interconnection = agreed_interconnection(tables, horizon, agreed, terms or tables[0], found)
    if interconnection.contracts is None:
        given = read_contracts(contracts or ZERO, interconnection, agreed, found.notes)
        interconnection = interconnection.replaced(contracts=given)
    print_notes(found.notes)
    _publish(interconnection, out)


@app.command()
def day(
    file: File,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="Default: the file's own.")] = None,
    slots: Annotated[int | None, typer.Option(help="Default: as many as the file has.")] = None,
    contracts: ContractsFile = None,
    outages: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Of ties: id, start, end, and limit_mw if derated.")
    ] = None,
    initial: Annotated[
        list[str] | None, typer.Option(metavar="TIE=MW", help="A DC tie's flow just before the first slot.")
    ] = None,
    time_zone: TimeZone = None,
    out: Out = None,
) -> None:
    """Write the interconnection for another day, or with new contracts or outages of ties."""
    from tieline.shared.files import read_interconnection, validated
    from tieline.shared.tables.findings import Findings
    from tieline.shared.tables.spelling import Spelling
    from tieline.study.borders.agreement import for_day, horizon_from

    standing, found = read_interconnection(_path(file)), Findings()
    spelling, old = validated({"time_zone": time_zone}, Spelling, "options"), standing.horizon
    count = old.slots if slots is None else slots
    horizon = horizon_from(start or old.start.isoformat(), count, old.slot_minutes, spelling.time_zone)
    initial_mw = _pairs("--initial", initial, "a tie and its flow, as in dc-1=40")
    interconnection = for_day(standing, horizon, contracts, outages, initial_mw, spelling, found)
    print_notes(found.notes)
    _publish(interconnection, out)


@app.command()
def check(file: File) -> None:
    """List every fault in an interconnection file, or else what it says and the digests to compare."""
    from tieline.shared.files import read_interconnection
    from tieline.shared.ties.eic import code_faults

    interconnection = read_interconnection(path := _path(file))
    if faults := code_faults(interconnection.regions, interconnection.ties):
        raise InputError(f"{path}: {fault}" for fault in faults)
    _describe(interconnection)


def _path(file: Path) -> Path:
    from tieline.shared.files import INTERCONNECTION_FILE

    return file / INTERCONNECTION_FILE if file.is_dir() else file


def _pairs(option: str, texts: list[str] | None, meaning: str) -> dict[str, str]:
    pairs = [[part.strip() for part in text.rpartition("=")] for text in texts or []]
    if faulty := ["".join(pair) for pair in pairs if not all(pair)]:
        raise InputError(f"{option}: {text!r} should be {meaning}" for text in faulty)
    return {key: value for key, _, value in pairs}


def _publish(interconnection: "Interconnection", out: Path | None) -> None:
    _write(interconnection.model_dump_json(indent=1) + "\n", out)
    if out:
        _describe(interconnection)


def _describe(interconnection: "Interconnection") -> None:
    print_table(
        ("Tie", "Kind", "From", "To", "Min MW", "Max MW"),
        (
            (
                tie.id,
                tie.kind.upper(),
                f"{tie.from_region}, bus {tie.from_bus}",
                f"{tie.to_region}, bus {tie.to_bus}",
                *(f"{mw:g}" for mw in tie.limits_mw),
            )
            for tie in interconnection.ties
        ),
    )
    horizon = interconnection.horizon
    print(f"Slots: {horizon.slots}, of {horizon.slot_minutes:g} minutes, from {horizon.labels()[0]}")
    print(f"Digest of the regions and ties: {interconnection.digest()[:16]}")
    print(f"Digest of the horizon: {interconnection.horizon_digest()[:16]}")


def _write(text: str, out: Path | None) -> None:
    from tieline.shared.files import writing

    if out is None:
        sys.stdout.buffer.write(text.encode())
        return
    with writing(out.parent):
        out.write_bytes(text.encode())
