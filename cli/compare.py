"""`tieline compare`."""

import csv
import json
from dataclasses import asdict, replace
from itertools import product
from pathlib import Path
from typing import Annotated

import typer

from tieline.cli.options import (
    DaskOption,
    LosslessOption,
    NetworkOption,
    PriceBandOption,
    StudyArgument,
    WorkersOption,
)
from tieline.cli.terminal import print_figures, print_notes, progress_bars
from tieline.shared.errors import InputError


def compare(
    study: StudyArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where compare.json and compare.csv go.")] = Path(
        "out"
    ),
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Only this one: ntc, flow-based, a template, 'hull refined', 'blend refined', 'admm cold' or"
            " 'admm warm'. May be repeated.",
        ),
    ] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Every method, even box and hull refined, which are slow.")
    ] = False,
    refine: Annotated[int, typer.Option(min=1, help="Exchanges after the first, for the refined rows.")] = 5,
    coverage: Annotated[
        int | None,
        typer.Option(
            min=10, metavar="N", help="Also measure each template's coverage of N scenarios a region."
        ),
    ] = None,
    reliability_margin: Annotated[
        float, typer.Option(help="For ntc and flow-based: the share of each limit that is held back.")
    ] = 0.0,
    min_margin: Annotated[
        float, typer.Option(help="For those: the share of each limit that is always open to trade.")
    ] = 0.0,
    ptdf_threshold: Annotated[
        float, typer.Option(help="For those: the zone-to-zone PTDF above which an inner limit counts.")
    ] = 0.05,
    price_band: PriceBandOption = None,
    lossless: LosslessOption = False,
    network: NetworkOption = None,
    workers: WorkersOption = None,
    dask: DaskOption = None,
) -> None:
    """Compare zonal markets, the templates, refinement and ADMM with no trade and the central optimum."""
    from tieline.shared.executor import open_executor
    from tieline.shared.files import validated, writing
    from tieline.study import compare as methods
    from tieline.study.compare.zonal.practice import Practice
    from tieline.study.load import load_study, on_network
    from tieline.study.local_round import with_template

    if method and everything:
        raise InputError("give --method or --all, not both")
    chosen = method or (methods.METHODS if everything else methods.USUAL)
    given = {
        "reliability_margin": reliability_margin,
        "min_margin": min_margin,
        "ptdf_threshold": ptdf_threshold,
    }
    practice = validated(given, Practice, "options")
    whole = load_study(study, on_network(network))
    whole = whole.lossless() if lossless else whole
    whole = replace(whole, offer_settings=with_template(whole, price_band=price_band))
    print_notes(whole.notes)
    with open_executor(workers, dask) as executor, progress_bars() as progress:
        rows = methods.compare(whole, chosen, refine, executor, progress, coverage or 0, practice)

    records = [asdict(row) for row in rows]
    for record in records:
        found = record.pop("coverage")
        if coverage:
            record["coverage_scenarios"] = found and found["scenarios"]
            for kind, part in product(("slots", "days"), ("percent", "low", "high")):
                record[f"coverage_{kind}_{part}"] = found and found[kind][part]
    with writing(out):
        content = {"format": 1, "study": whole.name, "practice": practice.model_dump(), "rows": records}
        (out / "compare.json").write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")
        with (out / "compare.csv").open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, list(records[0]))
            writer.writeheader()
            writer.writerows(records)

    table = []
    for row in rows:
        figures = row.cost, row.saving_captured_percent, row.exchanges, row.bytes_sent, row.seconds
        cells = zip(figures, (",.2f", "z.2f", "d", ",d", ".1f"), strict=True)
        table.append(
            [row.method, *("-" if value is None else format(value, style) for value, style in cells)]
        )
    print_figures(["Method", "Cost", "Saving %", "Exchanges", "Bytes sent", "Seconds"], table)
    if covered := {row.method: row.coverage for row in rows if row.coverage}:
        print()
        print_figures(
            ["Coverage", "Slots % (95% interval)", "Whole days %", "Scenarios"],
            ([name, str(c.slots), str(c.days), f"{c.scenarios:,}"] for name, c in covered.items()),
        )
    print("A round's cost is as operated: the regions' own dispatches, with flows and angles held.")
    for row in rows:
        if row.note:
            print(f"{row.method}: {row.note}")
    if not method and not everything:
        for name in methods.SLOW:
            print(f"{name}: left out, since it is slow on large grids; --all includes it")
    print(f"The table is in {out / 'compare.csv'} and {out / 'compare.json'}.")
