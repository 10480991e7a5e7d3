"""The `tieline` command. Commands import their solvers when they run, so that `--help` answers at once."""

import sys

import typer

from tieline.cli import inputs
from tieline.shared.errors import TielineError

app = typer.Typer(
    help="Schedule the tie-lines between power grids in one exchange, without sharing their models.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(inputs.check)
app.command()(inputs.split)


def main() -> None:
    try:
        app()
    except TielineError as error:
        for line in str(error).splitlines():
            print(f"error: {line}", file=sys.stderr)
        sys.exit(error.exit_status)
