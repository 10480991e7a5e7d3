"""`tieline replay`."""

import signal
import sys
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from tieline.cli import options
from tieline.cli.terminal import print_figures, print_notes
from tieline.shared.errors import TielineError

DATE = ["%Y-%m-%d"]
NAMES = {"cost": "tieline", "flow_based": "flow-based"}


class Stopped(TielineError):
    exit_status = 130


def _stop(*_: object) -> None:
    """`timeout` sends its signal twice, and the second must not cut the report short."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise KeyboardInterrupt


def replay(
    study: options.StudyArgument,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where the results go. Days found there are kept.")
    ],
    first: Annotated[
        datetime | None,
        typer.Option("--from", metavar="DATE", formats=DATE, help="The first day. Default: the study's."),
    ] = None,
    last: Annotated[
        datetime | None,
        typer.Option("--to", metavar="DATE", formats=DATE, help="The last day. Default: the study's."),
    ] = None,
    intraday_minutes: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=24 * 60,
            help="Between intraday rounds that know only the past. Default: one, with hindsight.",
        ),
    ] = None,
    no_baselines: Annotated[
        bool, typer.Option("--no-baselines", help="Leave out the ntc and flow-based markets.")
    ] = False,
    all_rounds: Annotated[
        bool, typer.Option("--all-rounds", help="Write every day's rounds, and not only the worst days'.")
    ] = False,
    restart: Annotated[bool, typer.Option("--restart", help="Keep no day of an earlier replay.")] = False,
    template: options.TemplateOption = None,
    contracts: options.ContractsOption = None,
    price_band: options.PriceBandOption = None,
    lossless: options.LosslessOption = False,
    network: options.NetworkOption = None,
    refine: options.RefineOption = 0,
    patterns: options.PatternsOption = None,
    certifier: options.CertifierOption = None,
    cost_fit: options.CostFitOption = None,
    solver: options.SolverOption = "auto",
    workers: options.WorkersOption = None,
    dask: options.DaskOption = None,
) -> None:
    """Run a study's days one after another, with day-ahead and intraday rounds, and report the saving."""
    from tieline.cli.replay_progress import day_progress
    from tieline.study.replay.output.files import headline
    from tieline.study.replay.records import Options
    from tieline.study.replay.run import Replay, Request

    request = Request(
        study,
        out,
        first.date() if first else None,
        last.date() if last else None,
        Options(refine=refine, solver=solver, intraday_minutes=intraday_minutes, baselines=not no_baselines),
        keys={"contracts": contracts, "losses": False if lossless else None, "network": network},
        offer={
            "template": template,
            "price_band": price_band,
            "patterns": patterns,
            "certifier": certifier,
            "cost_fit": cost_fit,
        },
        workers=workers,
        dask_address=dask,
        restart=restart,
        all_rounds=all_rounds,
    )
    print(f"Reading {study}", file=sys.stderr)
    days = Replay(request)
    print_notes(days.study.notes)
    before = signal.signal(signal.SIGTERM, _stop)
    try:
        with day_progress(len(days.dates)) as on_day:
            summary = days.run(on_day)
    except KeyboardInterrupt:
        ended = f" after {len(days.summary.days)} of {len(days.dates)} days" if days.summary else ""
        raise Stopped(f"stopped{ended}, which are kept in {out}; the same command goes on") from None
    finally:
        signal.signal(signal.SIGTERM, before)

    if summary.counted:
        styles = {"saving": "z,.0f", "captured_percent": "z.2f"}
        keys = [(prefix + key, style) for prefix in ("forecast_", "") for key, style in styles.items()]
        print_figures(
            ["Way", "Saving on the forecasts", "%", "On the actual data", "%"],
            (
                [
                    str(NAMES.get(row["way"], row["way"])),
                    *("-" if row[key] is None else format(row[key], style) for key, style in keys),
                ]
                for row in summary.totals()
            ),
        )
    print(headline(summary), summary.knowledge, *summary.warnings(), sep="\n")
    print(f"The results are in {out}. Open {out / 'report.html'} to read them.")
    if summary.failed:
        raise TielineError(f"these days failed: {', '.join(str(day.date) for day in summary.failed)}")
