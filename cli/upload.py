"""`tieline region upload`."""

from pathlib import Path
from typing import Annotated

import typer

from tieline.cli import party
from tieline.cli.party import Folder, ServiceUrl
from tieline.shared.errors import InputError


def upload(
    folder: Folder,
    interconnection: party.HorizonFile = None,
    start: party.Start = None,
    horizon: party.HorizonName = None,
    load: Annotated[list[Path] | None, typer.Option(help="A table of the region's load.")] = None,
    bus_load: Annotated[list[Path] | None, typer.Option(help="A table of loads by bus.")] = None,
    available: Annotated[list[Path] | None, typer.Option(help="A table of renewable output.")] = None,
    commitment: Annotated[list[Path] | None, typer.Option(help="A table of which units are on.")] = None,
    outages: Annotated[
        list[Path] | None, typer.Option(help="A table of outages and deratings; it replaces the folder's.")
    ] = None,
    units: Annotated[list[Path] | None, typer.Option(help="A units table, as with measured outputs.")] = None,
    storage: Annotated[
        list[Path] | None, typer.Option(help="A storage table, as with measured energy.")
    ] = None,
    demands: Annotated[list[Path] | None, typer.Option(help="A table of responsive demands.")] = None,
    dc_lines: Annotated[
        list[Path] | None, typer.Option(help="A table of DC lines' limits and costs.")
    ] = None,
    branches: Annotated[list[Path] | None, typer.Option(help="A table of phase shifters' ranges.")] = None,
    series: Annotated[
        list[str] | None,
        typer.Option(metavar="QUANTITY=FILE", help="A limit or cost by slot, such as unit_max_mw=max.csv."),
    ] = None,
    initial_mw: Annotated[
        list[str] | None, typer.Option(metavar="UNIT=MW", help="An output just before the first slot.")
    ] = None,
    initial_mwh: Annotated[
        list[str] | None, typer.Option(metavar="STORE=MWH", help="The energy in a store at the start.")
    ] = None,
    shedding_price: Annotated[
        float | None, typer.Option(help="Let load be shed at this price a MWh.")
    ] = None,
    unit_out: Annotated[list[str] | None, typer.Option(help="A unit that is out of service.")] = None,
    branch_out: Annotated[list[str] | None, typer.Option(help="A branch that is out of service.")] = None,
    dc_line_out: Annotated[list[str] | None, typer.Option(help="A DC line that is out of service.")] = None,
    forecast: Annotated[Path | None, typer.Option(help="Series and outages as JSON or TOML.")] = None,
    amend: Annotated[
        bool, typer.Option("--amend", help="Keep what was uploaded before, where this is silent.")
    ] = False,
    wait: party.Wait = True,
    url: ServiceUrl = None,
) -> None:
    """Upload forecasts and outages for a horizon, build its offer, and print its id."""
    from tieline.services.inputs.forecast.stated import Forecast
    from tieline.services.server.day.upload import Table, Tables, Upload
    from tieline.shared.files import read_settings, validated

    known = read_settings(forecast, Forecast) if forecast else Forecast()
    typed = {
        "units_out": [*known.units_out, *(unit_out or [])],
        "branches_out": [*known.branches_out, *(branch_out or [])],
        "dc_lines_out": [*known.dc_lines_out, *(dc_line_out or [])],
        "initial_mw": known.initial_mw | figures("--initial-mw", initial_mw),
        "initial_mwh": known.initial_mwh | figures("--initial-mwh", initial_mwh),
        "shedding_price_per_mwh": known.shedding_price_per_mwh if shedding_price is None else shedding_price,
    }
    files = {"load": load, "bus_load": bus_load, "available": available, "commitment": commitment}
    files |= {
        "outages": outages,
        "units": units,
        "storage": storage,
        "demands": demands,
        "dc_lines": dc_lines,
        "branches": branches,
    }
    for text in series or []:
        quantity, _, file = text.partition("=")
        if not file:
            raise InputError(f"--series: {text!r} should be like unit_max_mw=max.csv")
        files[quantity] = [*(files.get(quantity) or []), Path(file).expanduser()]
    tables = Tables.of(
        {kind: [Table.from_file(path) for path in paths or []] for kind, paths in files.items()}
    )
    with party.region_client(folder, url) as client:
        content = {
            "interconnection": party.interconnection_to_upload(
                client, folder, interconnection, start, horizon
            ),
            "forecast": dict(known) | typed,
            "tables": tables,
            "amend": amend,
        }
        horizon_id = client.upload(validated(content, Upload, "options")).id
        if wait:
            try:
                party.follow_offers({"offer": client}, horizon_id)
            finally:
                party.print_notices(client.horizon(horizon_id).warnings)
    print(horizon_id)


def figures(option: str, given: list[str] | None) -> dict[str, float]:
    found: dict[str, float] = {}
    for text in given or []:
        name, _, number = (part.strip() for part in text.rpartition("="))
        if name in found:
            raise InputError(f"{option}: {name} is given twice")
        try:
            found[name] = float(number if name else "")
        except ValueError:
            raise InputError(
                f"{option}: {text!r} should be a name and a number, such as Coal=120.5"
            ) from None
    return found
