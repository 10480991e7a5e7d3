"""Pictures of one region's offer."""

from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tieline.services.aggregation.paper.vertex_search import search_vertices
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.errors import SolverError
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.offers.ellipsoid.block import EllipsoidArrays
from tieline.shared.offers.ellipsoid.message import EllipsoidOffer
from tieline.shared.offers.slot_sets import EllipsoidSet
from tieline.shared.solvers.conic import ConicProgram
from tieline.shared.tolerances import TOLERANCE_MW
from tieline.study.paper.figures.style import BLUE, GREY, MOST_PANELS, ORANGE, hours, legend, panels
from tieline.study.paper.generators import equivalent_generators
from tieline.study.paper.projection import project_slot

_OUTLINE_POINTS = 60
_SURFACE_POINTS = 1_500


def bounds_figure(offer: EllipsoidOffer, interconnection: Interconnection) -> Figure:
    found, edges = equivalent_generators(offer, interconnection), hours(interconnection)
    ties = found.boundary.ties[:MOST_PANELS]
    more = f" (the first {len(ties)} ties)" if len(ties) < len(found.boundary.ties) else ""
    figure, axes = panels(f"Equivalent generators of {offer.region}{more}", 2 * len(ties), 2)
    steps = np.diff(found.anchor_mw, axis=0) / interconnection.horizon.slot_hours
    for column, tie in enumerate(ties):
        name = f"{tie.id} at bus {tie.bus_in(offer.region)}"
        power = "power", "Export (MW)", edges, found.min_mw, found.max_mw, found.anchor_mw
        middles = (edges[1:] + edges[:-1]) / 2
        ramp = "ramp", "Ramp (MW/h)", middles, found.min_ramp_mw_per_hour, found.max_ramp_mw_per_hour, steps
        for ax, (kind, unit, x, low, high, anchor) in zip(axes[2 * column :], (power, ramp), strict=False):
            if len(low):
                ax.stairs(
                    high[:, column],
                    x,
                    baseline=low[:, column],
                    fill=True,
                    color=BLUE,
                    alpha=0.35,
                    label="Offered",
                )
                ax.stairs(anchor[:, column], x, baseline=None, color="black", label="Reference")
            ax.use_sticky_edges = False
            ax.set(title=f"{name}: {kind}", xlabel="Hours from the start", ylabel=unit)
    return legend(figure)


def slot_figure(offer: EllipsoidOffer, model: RegionModel, slot: int) -> Figure:
    """Exact shadows on pairs of the first three coordinates."""
    boundary = model.boundary
    shape, size = EllipsoidArrays(offer, boundary).slot_sets()[slot], boundary.size
    anchor, names = np.array(offer.anchor[slot]) * boundary.scale, boundary.form_names()
    pairs = list(combinations(range(min(size, 3)), 2)) or [(0, 0)]
    time = model.interconnection.horizon.labels()[slot]
    figure, axes = panels(f"{offer.region} at {time}", len(pairs), len(pairs), height=4.0, width=5.0)
    for ax, pair in zip(axes, map(list, pairs), strict=True):
        onto, scale = np.eye(size)[pair], boundary.scale[pair]
        _fill(ax, project_slot(model, slot, onto) / scale, GREY, "Deliverable in this slot alone")
        _fill(ax, (anchor[pair] + _outline(shape, onto)) / scale, BLUE, "Ellipsoid within its bounds")
        ax.plot(*anchor[pair] / scale, "o", color=ORANGE, label="Reference")
        x, y = (f"{names[i]} ({'MW' if i < len(boundary.ties) else 'rad'})" for i in pair)
        ax.set(xlabel=x, ylabel=y)
    return legend(figure)


def _outline(shape: EllipsoidSet, onto: Floats) -> Floats:
    program = ConicProgram("clarabel")
    xi, rows, at = (
        program.add_columns((1, len(shape.centre))),
        shape.forms @ shape.axes,
        shape.forms @ shape.centre,
    )
    program.add_cones(program.add_columns((1,), 1.0, 1.0), xi)
    program.add_rows(
        len(rows), [(rows, xi)], shape.lower - at - TOLERANCE_MW, shape.upper - at + TOLERANCE_MW
    )

    def farthest(direction: Floats) -> Floats:
        program.set_cost(xi, -direction @ onto @ shape.axes)
        if not program.solve():
            raise SolverError("no point lies within both an ellipsoid and its bounds")
        return onto @ (shape.centre + shape.axes @ program.value[xi[0]])

    return search_vertices(farthest, 2, _OUTLINE_POINTS, np.random.default_rng(0)).points


def _fill(ax: Axes, corners: Floats, colour: str, label: str) -> None:
    x, y = (corners - corners.mean(axis=0)).T
    ax.fill(*corners[np.argsort(np.arctan2(y, x))].T, facecolor=(colour, 0.4), edgecolor=colour, label=label)


def cost_figure(offer: EllipsoidOffer, model: RegionModel, slot: int) -> Figure:
    """Over the first two ties. Any other coordinate takes its mean over the offer, given those two."""
    boundary, planes = model.boundary, offer.cost[slot]
    change = (
        EllipsoidArrays(offer, boundary).slot_sets()[slot].sample(_SURFACE_POINTS, np.random.default_rng(0))
    )
    shown = min(len(boundary.ties), 2)
    design = np.c_[change[:, :shown], np.ones(len(change))]
    change = design @ np.linalg.lstsq(design, change)[0]
    cost = (change / boundary.scale @ np.transpose(planes.slope) + planes.intercept).max(axis=1)
    export_mw = change[:, :shown] + offer.anchor[slot][:shown]
    labels = [f"Export on {tie.id} (MW)" for tie in boundary.ties[:shown]]
    time = model.interconnection.horizon.labels()[slot]
    title = f"Cost of {offer.region} at {time}: {len(planes.intercept)} planes"
    figure, [ax] = panels(title, 1, 1, height=4.6, width=6.4)
    unit = "Change of cost per hour"
    if np.linalg.matrix_rank(export_mw - export_mw.mean(axis=0), 0.1) < 2:
        order = export_mw[:, 0].argsort()
        ax.plot(export_mw[order, 0], cost[order], color=BLUE)
        ax.set(xlabel=labels[0], ylabel=unit)
        return figure
    ax.remove()
    surface = figure.add_subplot(projection="3d")
    surface.plot_trisurf(*export_mw.T, cost, cmap="viridis", linewidth=0, antialiased=False)
    surface.set(xlabel=labels[0], ylabel=labels[1])
    surface.set_zlabel(unit, labelpad=12)
    surface.set_box_aspect(None, zoom=0.88)
    return figure
