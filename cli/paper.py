"""The commands `example`, `offer show` and `figures`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from tieline.cli.solve import DaskOption, StudyArgument, WorkersOption, progress_bars
from tieline.shared.errors import InputError

offer_app = typer.Typer(help="Read published offers.", no_args_is_help=True)


def example(
    name: Annotated[
        Literal["demo", "ieee118", "europe5"], typer.Argument(help="The last two are the paper's.")
    ],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: the example's name.")] = None,
) -> None:
    """Write an example study."""
    from tieline.study.examples import demo, europe5, ieee118

    folder = out or Path(name)
    if taken := [
        path
        for file in ("study.toml", "grid.m", "load.csv", "available.csv")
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


@offer_app.command()
def show(
    offer: Annotated[Path, typer.Argument(help="An offer's JSON, such as out/offers/North.json.")],
    source: Annotated[
        Path, typer.Argument(metavar="STUDY", help="The study that it is for, or its interconnection.json.")
    ],
    slot: Annotated[int, typer.Option(min=1, help="The slot whose coupling is shown.")] = 1,
) -> None:
    """Print an offer as equivalent generators, one a tie, and the constraint that couples them."""
    from tieline.cli.offer_table import print_offer
    from tieline.shared.files import read_interconnection, read_text
    from tieline.shared.offer import parse_offer
    from tieline.shared.offer_checks import offer_faults
    from tieline.study.load import load_study

    text = read_text(offer)
    try:
        published = parse_offer(text)
    except InputError as error:
        raise InputError(f"{offer}: {fault}" for fault in error.faults) from None
    is_agreed = source.suffix.lower() == ".json" and '"ties"' in read_text(source)
    interconnection = read_interconnection(source) if is_agreed else load_study(source).interconnection
    if not is_agreed:  # the digest covers the reference, which would take a dispatch to find again
        times = len(published.anchor) == interconnection.horizon.slots
        published = published.model_copy(
            update={"horizon_digest": interconnection.horizon_digest()} if times else {}
        )
    if faults := offer_faults(published, interconnection, published.region):
        raise InputError(f"{offer}: {fault}" for fault in faults)
    if slot > interconnection.horizon.slots:
        raise InputError(f"--slot {slot}: the horizon has {interconnection.horizon.slots} slots")
    print_offer(published, interconnection, slot - 1)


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
    from tieline.study.figures.write import write_figures
    from tieline.study.load import load_study

    whole = load_study(study)
    with open_executor(workers, dask) as executor, progress_bars() as progress:
        paths = write_figures(whole, out, region, slot and slot - 1, executor, progress)
    print(*paths, sep="\n")
