"""The arguments of the commands that work on a whole study."""

from pathlib import Path
from typing import Annotated, Literal

import typer

StudyArgument = Annotated[Path, typer.Argument(help="A study folder, its study.toml, or a case file.")]
WorkersOption = Annotated[int | None, typer.Option(min=1, help="Local processes. Default: one a core.")]
DaskOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to work on instead.")
]
LosslessOption = Annotated[bool, typer.Option("--lossless", help="Count no losses, as with losses = false.")]
NetworkOption = Annotated[
    Literal["dc", "linear-ac"] | None,
    typer.Option(help="linear-ac adds voltages, reactive limits and ratings in MVA. Default: the study's."),
]
PriceBandOption = Annotated[
    float | None,
    typer.Option(help="The width of the bands that hide costs, or 0 for none. Default: each region's own."),
]
TemplateOption = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="hull, blend, ellipsoid, box or temporal. Default: each region's own."),
]
ContractsOption = Annotated[
    str | None,
    typer.Option(metavar="zero|FILE", help="Trade from these contracts, with no solve of the whole grid."),
]
RefineOption = Annotated[int, typer.Option(min=0, help="Exchanges after the first.")]
PatternsOption = Annotated[int | None, typer.Option(help="Guessed scenarios behind each offer.")]
CertifierOption = Annotated[
    Literal["policy", "search"] | None, typer.Option(help="How an ellipsoid offer is proved.")
]
CostFitOption = Annotated[
    Literal["tangent", "least-squares"] | None, typer.Option(help="How an offer's cost planes are made.")
]
SolverOption = Annotated[
    Literal["auto", "highs", "clarabel", "scs", "gurobi"], typer.Option(help="For clearing.")
]
