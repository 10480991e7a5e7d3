"""The `tieline` command. Commands import their solvers when they run, so that `--help` answers at once."""

import io
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from tieline.cli import (
    auditor,
    compare,
    coordinator,
    demo,
    example,
    export,
    figures,
    inputs,
    interconnection,
    keys,
    offer,
    operations,
    region,
    replay,
    solve,
)
from tieline.shared.errors import TielineError

app = typer.Typer(
    help="Schedule the tie-lines between power grids in one exchange, without sharing their models.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
app.command()(inputs.check)
app.command()(solve.central)
app.command()(solve.solve)
app.command()(compare.compare)
app.command()(replay.replay)
app.command()(export.export)
app.command()(inputs.split)
app.command()(demo.demo)
app.command()(example.example)
app.command()(figures.figures)
app.add_typer(interconnection.app, name="interconnection")
offer.app.command()(auditor.audit)
app.add_typer(offer.app, name="offer")
for name, group in (("region", region.app), ("coordinator", coordinator.app), ("keys", keys.app)):
    app.add_typer(group, name=name, rich_help_panel="Services")
for command in (
    operations.verify,
    operations.backup,
    operations.health,
    operations.audit,
    operations.archive,
):
    app.command(rich_help_panel="Services")(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"tieline {version('tieline')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # as on stderr: a name may not fit the locale
    try:
        app()
    except TielineError as error:
        for line in str(error).splitlines():
            print(f"error: {line}", file=sys.stderr)
        sys.exit(error.exit_status)
