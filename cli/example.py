"""`tieline example`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from tieline.shared.errors import InputError


def example(
    name: Annotated[
        Literal["demo", "ieee118", "europe5"],
        typer.Argument(help="The last two follow the paper's systems, and need the extra pglib."),
    ],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: the example's name.")] = None,
) -> None:
    """Write an example study."""
    from tieline.study.examples import demo, europe5, ieee118

    folder = out or Path(name)
    if taken := [
        path
        for file in ("study.toml", "grid.m", "load.csv", "available.csv", "storage.csv", "outages.csv")
        if (path := folder / file).exists()
    ]:
        raise InputError(f"{taken[0]}: already exists; choose another folder with --out")
    writers = {
        "demo": demo.write_demo_study,
        "ieee118": ieee118.write_ieee118_study,
        "europe5": europe5.write_europe5_study,
    }
    writers[name](folder)
    print(f"The study is in {folder}.")
