"""The arguments of the commands that work on a whole study."""

from pathlib import Path
from typing import Annotated

import typer

StudyArgument = Annotated[Path, typer.Argument(help="A study folder, its study.toml, or a case file.")]
WorkersOption = Annotated[int | None, typer.Option(min=1, help="Local processes. Default: one a core.")]
DaskOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to work on instead.")
]
LosslessOption = Annotated[bool, typer.Option("--lossless", help="Count no losses, as with losses = false.")]
PriceBandOption = Annotated[
    float | None,
    typer.Option(help="The width of the bands that hide costs, or 0 for none. Default: each region's own."),
]
