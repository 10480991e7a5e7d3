"""Pictures of offers and results. They are matplotlib figures, which need no pyplot and no screen."""

import io
import math
from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import Any

import matplotlib
import matplotlib.dates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.ties.limits import capacity_mw
from tieline.study.paper.figures.style import BLUE, GREY, MOST_PANELS, ORANGE, STYLE, panels

MOST_CURVES, FLAT_MW = 4, 0.1
COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "black", GREY)


class Picture(Figure):
    """A notebook shows it even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(file := io.BytesIO(), format="png")
        return file.getvalue()


@matplotlib.rc_context(STYLE)
def offer_figure(
    region: str, curve: pd.DataFrame, public: Interconnection, slots: Iterable[int] | None
) -> Figure:
    """`curve` is as `Offer.supply_curve`."""
    count = public.horizon.slots
    shown = list(range(0, count, math.ceil(count / MOST_CURVES)) if slots is None else slots)
    if not shown or any(slot not in range(count) for slot in shown):
        raise InputError(f"slots: give positions from 0 to {count - 1}")
    export_mw, cost = (curve[name].to_numpy() for name in ("net_export_mw", "cost_change_per_hour"))
    figure, (day, supply) = panels(f"The offer of {region}", 2, 2, height=3.4, width=5.0, kind=Picture)
    day.stairs(
        export_mw[:, -1],
        _edges(public),
        baseline=export_mw[:, 0],
        fill=True,
        color=BLUE,
        alpha=0.3,
        label="Offered",
    )
    _finish(day, "Range of its net export", "MW")
    for slot, colour in zip(shown, cycle(COLOURS)):
        mw, time = export_mw[slot], curve.index[slot]
        day.plot([_edges(public)[slot : slot + 2].mean()] * 2, mw[[0, -1]], color=colour, lw=2)
        if np.ptp(mw) > FLAT_MW:
            price = np.diff(cost[slot]) / np.diff(mw)
            supply.stairs(price, mw, baseline=None, color=colour, lw=1.6, label=f"{time:%b %d %H:%M}")
    supply.use_sticky_edges = False
    supply.set(title="Supply curve", xlabel="Net export (MW)", ylabel=_price_unit(public))
    return _legend(figure)


def _price_unit(public: Interconnection) -> str:
    return f"{public.currency or 'Price'} per MWh"


@matplotlib.rc_context(STYLE)
def flows_figure(
    flow_mw: pd.DataFrame,
    base_mw: pd.DataFrame | None,
    public: Interconnection,
    ties: str | Iterable[str] | None,
) -> Figure:
    shown, title = _chosen("tie", ties, list(flow_mw), "Flows on the ties")
    figure, axes = _panels(title, len(shown))
    for ax, tie in zip(axes, shown, strict=True):
        if base_mw is not None:
            _line(ax, public, base_mw[tie], "Base", color=ORANGE)
        _line(ax, public, flow_mw[tie], "Schedule", color=BLUE, lw=2)
        _finish_tie(ax, public, tie)
    return _legend(figure)


@matplotlib.rc_context(STYLE)
def prices_figure(
    price: pd.DataFrame, public: Interconnection, regions: str | Iterable[str] | None
) -> Figure:
    """`price` is time × (region, bus)."""
    shown, title = _chosen("region", regions, list(price.columns.unique("region")), "Nodal prices")
    figure, axes = _panels(title, len(shown))
    for ax, region in zip(axes, shown, strict=True):
        own = pd.DataFrame(price[region])
        low, high = own.min(axis=1).to_numpy(), own.max(axis=1).to_numpy()
        ax.stairs(high, _edges(public), baseline=low, fill=True, color=BLUE, alpha=0.25, label="All buses")
        _line(ax, public, own.median(axis=1), "Median bus", color=BLUE, lw=2)
        if ax is not axes[0]:
            ax.sharey(axes[0])
        _finish(ax, region, _price_unit(public))
    axes[0].autoscale_view()
    return _legend(figure)


def _chosen(
    kind: str, asked: str | Iterable[str] | None, known: Sequence[str], title: str
) -> tuple[list[str], str]:
    if asked is None and len(known) > MOST_PANELS:
        return list(known[:MOST_PANELS]), f"{title} (the first {MOST_PANELS} of {len(known)}; name others)"
    shown = [asked] if isinstance(asked, str) else list(known if asked is None else asked)
    if unknown := [name for name in shown if name not in known]:
        raise InputError(f"there is no {kind} {name!r} here; they are {', '.join(known)}" for name in unknown)
    if not shown:
        raise InputError(f"there is no {kind} to plot")
    return shown, title


def _panels(title: str, count: int) -> tuple[Figure, list[Axes]]:
    return panels(
        title, count, min(math.ceil(math.sqrt(count)) if count != 3 else 3, 3), width=4.0, kind=Picture
    )


def _legend(figure: Figure) -> Figure:
    """A panel may lack a line that another has."""
    entries = {
        label: handle
        for ax in figure.axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=5, frameon=False)
    return figure


def _edges(public: Interconnection) -> np.ndarray:
    return np.asarray(matplotlib.dates.date2num([*public.horizon.times(), public.horizon.end]))


def _line(ax: Axes, public: Interconnection, values: Iterable[float], label: str, **style: Any) -> None:
    finite = np.array(list(values), float)
    ax.stairs(
        np.where(np.isfinite(finite), finite, np.nan), _edges(public), baseline=None, label=label, **style
    )


def _finish_tie(ax: Axes, public: Interconnection, name: str) -> None:
    tie = next(tie for tie in public.ties if tie.id == name)
    for limit_mw in capacity_mw(public, [tie]):
        if np.isfinite(limit_mw).any():
            _line(ax, public, limit_mw[:, 0], "Capacity", color=GREY, ls="--")
    _finish(ax, f"{tie.id}: {tie.from_region} to {tie.to_region}", "MW")


def _finish(ax: Axes, title: str, unit: str) -> None:
    ticks = matplotlib.dates.AutoDateLocator(tz="UTC", minticks=3, maxticks=7)
    ax.xaxis.set_major_locator(ticks)
    ax.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(ticks, tz="UTC", show_offset=False))
    ax.use_sticky_edges = False
    ax.margins(x=0)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set(title=title, xlabel="UTC", ylabel=unit)
