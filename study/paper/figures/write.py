"""Runs the experiments behind the figures, and writes the pictures."""

import time
from collections.abc import Mapping
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import cast

import matplotlib
from matplotlib.figure import Figure

from tieline.services.aggregation.settings import OfferSettings
from tieline.services.commitment.choice import decided
from tieline.services.model.region_model import RegionModel
from tieline.services.region import Region
from tieline.shared.errors import InfeasibleError, InputError
from tieline.shared.files import writing
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Schedule
from tieline.shared.offers.ellipsoid.message import EllipsoidOffer
from tieline.shared.tables.names import Names
from tieline.study.central import central, with_reference
from tieline.study.compare.admm import admm
from tieline.study.local_round import Progress, solve_locally, with_template
from tieline.study.model import Study
from tieline.study.paper.figures.offer import bounds_figure, cost_figure, slot_figure
from tieline.study.paper.figures.style import BLUE, GREY, MOST_PANELS, ORANGE, STYLE, hours, legend, panels
from tieline.study.paper.shorten import first_slots


def write_figures(
    study: Study,
    out: Path,
    region: str | None,
    slot: int | None,
    executor: Executor | None,
    progress: Progress,
) -> list[Path]:
    """Every region offers an ellipsoid, with the study's other settings. `slot` counts from 0."""
    slots = study.interconnection.horizon.slots
    tied = [id for id in study.regions if study.interconnection.ties_of(id)]
    if not tied:
        raise InputError(f"{study.name} has no tie, so there is nothing to draw")
    names = Names("region", tied)
    if (chosen := names.find(region or tied[0])) is None:
        raise InputError(names.unknown(region))
    if (slot := slots // 2 if slot is None else slot) >= slots:
        raise InputError(f"there is no slot {slot + 1}: the horizon has {slots}")

    interconnection, settings = with_reference(study), with_template(study, "ellipsoid", price_band=0.0)
    done = solve_locally(
        study,
        interconnection,
        settings,
        executor=executor,
        progress=lambda id, part: progress(f"Offer of {id}", part),
    )
    offer, schedule = done.offers.get(chosen), done.result.schedule
    if schedule is None or offer is None:
        raise InfeasibleError(done.result.absent.get(chosen) or done.result.reason)
    offer = cast(EllipsoidOffer, offer)  # as the settings ask
    iterated = admm(study, interconnection, progress=partial(progress, "ADMM"))
    progress("ADMM", 1.0)
    outcome = "" if iterated.converged else ", not converged"
    schedules = {
        "Central": central(study).schedule,
        f"ADMM, {iterated.iterations} exchanges{outcome}": iterated.schedule,
        "One exchange": schedule,
    }
    seconds = _seconds_by_horizon(tied, study, interconnection, settings, executor, progress)

    model = RegionModel(decided(study.regions[chosen], interconnection), interconnection)
    with matplotlib.rc_context(STYLE), writing(out):
        figures = {
            "bounds": bounds_figure(offer, interconnection),
            "slot": slot_figure(offer, model, slot),
            "cost": cost_figure(offer, model, slot),
            "flows": flows_figure(interconnection, schedules),
            "time": time_figure(study, seconds),
        }
        for name, figure in figures.items():
            figure.savefig(out / f"{name}.png")
    return [out / f"{name}.png" for name in figures]


def _seconds_by_horizon(
    regions: list[str],
    study: Study,
    interconnection: Interconnection,
    settings: Mapping[str, OfferSettings],
    executor: Executor | None,
    progress: Progress,
) -> dict[str, dict[int, float]]:
    """The whole horizon is timed again, since the round's own time includes the workers' start."""
    seconds: dict[str, dict[int, float]] = {id: {} for id in regions}
    lengths = sorted({interconnection.horizon.slots // part for part in (8, 4, 2, 1)} - {0})
    for number, slots in enumerate(lengths, 1):
        short = first_slots(study, interconnection, slots)
        for id in seconds:
            started = time.perf_counter()
            Region(short.regions[id], short.interconnection).build_offer(settings[id], executor=executor)
            seconds[id][slots] = time.perf_counter() - started
        progress("Timing", number / len(lengths))
    return seconds


def flows_figure(interconnection: Interconnection, schedules: Mapping[str, Schedule]) -> Figure:
    ties = interconnection.ties[:MOST_PANELS]
    more = f" (the first {len(ties)} ties)" if len(ties) < len(interconnection.ties) else ""
    figure, axes = panels(f"Tie flows{more}", len(ties), min(len(ties), 2 + (len(ties) > 4)), height=2.8)
    styles = ((GREY, 5.0, "-"), (ORANGE, 1.4, "-"), (BLUE, 1.8, "--"))
    for ax, tie in zip(axes, ties, strict=True):
        for (name, schedule), (colour, width, dashes) in zip(schedules.items(), styles, strict=True):
            flow_mw, edges = schedule.flow_mw[tie.id], hours(interconnection)
            alpha = 0.5 if colour == GREY else 1.0
            ax.stairs(
                flow_mw, edges, baseline=None, color=colour, lw=width, ls=dashes, alpha=alpha, label=name
            )
        ax.set(
            title=f"{tie.id}: {tie.from_region} to {tie.to_region}",
            xlabel="Hours from the start",
            ylabel="MW",
        )
    return legend(figure)


def time_figure(study: Study, seconds: Mapping[str, Mapping[int, float]]) -> Figure:
    figure, [ax] = panels("Time to build an offer", 1, 1, height=3.4)
    buses = {id: len(study.regions[id].grid.buses.id) for id in seconds}
    for id in sorted(seconds, key=buses.__getitem__):
        slots = sorted(seconds[id])
        ax.plot(slots, [seconds[id][n] for n in slots], "o-", label=f"{buses[id]:,} buses ({id})")
    ax.set(xlabel="Slots", ylabel="Seconds", xticks=slots, ylim=(0, None))
    return legend(figure)
