"""`tieline figures`."""

from pathlib import Path
from typing import Annotated

import typer

from tieline.cli.options import DaskOption, StudyArgument, WorkersOption
from tieline.cli.terminal import print_notes, progress_bars
from tieline.shared.errors import InputError


def figures(
    study: StudyArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the pictures go.")],
    region: Annotated[
        str | None, typer.Option(help="Whose offer is drawn. Default: the first with a tie.")
    ] = None,
    slot: Annotated[int | None, typer.Option(min=1, help="Default: the middle of the horizon.")] = None,
    workers: WorkersOption = None,
    dask: DaskOption = None,
) -> None:
    """Draw the paper's figures for a study."""
    from importlib.util import find_spec

    if find_spec("matplotlib") is None:
        raise InputError("figures need the extra: pip install 'tieline[figures]'")
    from tieline.shared.executor import open_executor
    from tieline.study.load import load_study
    from tieline.study.paper.figures.write import write_figures

    whole = load_study(study)
    print_notes(whole.notes)
    with open_executor(workers, dask) as executor, progress_bars() as progress:
        paths = write_figures(whole, out, region, slot and slot - 1, executor, progress)
    print(*paths, sep="\n")
