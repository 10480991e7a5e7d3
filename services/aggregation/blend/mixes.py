"""Splits a slot's patterns into separate mixes, each over a group of units that tend to move together.

One mix for a large region is stiff: it cannot change from slot to slot without breaking some unit's ramp.
"""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import linkage, to_tree
from scipy.optimize import nnls

from tieline.services.aggregation.anchor import Anchor
from tieline.services.aggregation.patterns import Patterns
from tieline.services.model.dispatch import moves_mw
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices, Mask

FEWEST_UNITS_A_MIX = 5  # a mix of fewer would come close to publishing single units
SAME_MW = 1e-3
NEARLY_A_MIX = 0.08  # of a pattern's distance from the anchor, once a mix has many patterns


@dataclass(frozen=True)
class Mixes:
    """One column of the offer for each row of `source`, mix after mix. The anchor is in every mix."""

    slot: int
    control_mw: Floats  # the anchor, then every world
    sizes: list[int]  # columns in each mix
    source: Indices  # for each column, its row of `control_mw`
    members: Mask  # columns × controls: those that the column's mix moves
    weights: Floats  # worlds × columns: the mix that comes nearest to each world

    def change(self, by_control: Floats) -> Floats:
        """Of any quantity that each control has in each row of `control_mw`: columns × controls."""
        return (by_control[self.source] - by_control[0]) * self.members[:, : by_control.shape[1]]

    def most(self, by_column: Floats) -> Floats:
        """The largest sum that the weights can make of each row of `by_column`."""
        if not self.sizes:
            return np.zeros(len(by_column))
        starts = np.cumsum([0, *self.sizes[:-1]])
        return np.maximum(np.maximum.reduceat(by_column, starts, axis=1), 0.0).sum(axis=1)


def outage_moves_mw(
    model: RegionModel, anchor: Anchor, patterns: Patterns, mixes: Mixes, state: int
) -> Floats:
    """The move after an outage, for each row of `mixes.control_mw`."""
    slots = np.full(len(mixes.control_mw), mixes.slot)
    return moves_mw(model, state, mixes.control_mw, slots, [anchor.operation.dispatch.moves, *patterns.moves])


def mixes_of(
    model: RegionModel, anchor: Anchor, patterns: Patterns, slot: int, most: int, random: np.random.Generator
) -> Mixes:
    control_mw = np.vstack([anchor.operation.dispatch.control_mw[slot], patterns.control_mw[:, slot]])
    whole = Mixes(slot, control_mw, [], np.zeros(0, int), np.zeros((0, model.size), bool), control_mw[1:, :0])
    inner = np.arange(model.size) < model.ties.start
    # Moves after an outage balance only as a whole, and so does an island without ties.
    together = inner & (
        model.balance[np.setdiff1d(np.arange(len(model.balance)), model.tied_islands)] != 0
    ).any(axis=0)
    move_key = np.zeros(len(control_mw))
    for number, state in enumerate(model.states[1:], 1):
        move_mw = outage_moves_mw(model, anchor, patterns, whole, number)
        together[model.units] |= move_mw.any(axis=0) | state.splits
        together |= inner & state.splits
        move_key += move_mw @ random.normal(size=model.unit_count)
    moving = inner & (np.ptp(control_mw, axis=0) > SAME_MW)
    groups = _cluster(control_mw, np.flatnonzero(moving & ~together), most - int(together.any()))
    if together.any():
        if (
            len(groups) == 1 and min(len(groups[0]), (moving & together).sum()) < FEWEST_UNITS_A_MIX
        ) or most == 1:
            together[np.concatenate([np.zeros(0, int), *groups])], groups = True, []
        groups.append(np.flatnonzero(together))

    sources, members, weights, unit_cost = [], [], [], model.unit_cost_per_hour(control_mw[:, model.units])
    for position in random.permutation(len(groups)):
        group = groups[position]
        cost = unit_cost[:, group[group < model.unit_count]].sum(axis=1)
        total_mw = control_mw[:, group].sum(axis=1) - control_mw[0, group].sum()
        # Only the cost that the total output does not explain tells patterns apart.
        cost = (
            10
            * (cost - cost[0] - total_mw * ((cost - cost[0]) @ total_mw) / (total_mw @ total_mw + 1e-9))
            / model.dearest_per_mwh
        )
        corners, nearest = _corners(
            np.column_stack([control_mw[:, group], cost, move_key * together[group[0]]])
        )
        if len(corners):
            order = random.permutation(len(corners))  # their order says nothing of the worlds
            sources.append(corners[order])
            weights.append(nearest[1:, order])
            members.append(np.tile(np.isin(np.arange(model.size), group), (len(corners), 1)))
    sizes = [len(source) for source in sources]
    return Mixes(
        slot,
        control_mw,
        sizes,
        np.concatenate([whole.source, *sources]),
        np.vstack([whole.members, *members]),
        np.hstack([whole.weights, *weights]),
    )


def _corners(points: Floats) -> tuple[Indices, Floats]:
    """The points, other than the first, that are not (nearly) a mix of the first and the others returned.

    With them come the weights that make each point of them.
    """
    change = points - points[0]
    if not (size := np.abs(change).max()) > SAME_MW:
        return np.zeros(0, int), change[:, :0]
    _, distinct, twin = np.unique(np.round(change / SAME_MW) + 0.0, True, True, axis=0)
    lifted = np.column_stack([change / size, np.ones(len(points))])  # the last entry makes weights sum to one
    kept, weights = [0], np.zeros((len(points), len(points) + 1))
    farthest_first = np.argsort(-np.linalg.norm(change[distinct] - change.mean(axis=0), axis=1))
    for point in distinct[farthest_first].tolist():
        tolerance = NEARLY_A_MIX * min(1.0, len(kept) / 24) ** 2 * np.linalg.norm(lifted[point, :-1]) + 1e-9
        nearest, missed = nnls(lifted[kept].T, lifted[point], maxiter=100 * len(kept))
        if missed > tolerance:
            weights[point, len(kept)] = 1.0
            kept.append(point)
        else:
            weights[point, : len(kept)] = nearest
    return np.array(kept[1:], int), weights[distinct[twin], 1 : len(kept)]


def _cluster(control_mw: Floats, controls: Indices, most: int) -> list[Indices]:
    """Orders the controls so that those which move alike are neighbours, and cuts that into equal runs."""
    count = min(most, len(controls) // FEWEST_UNITS_A_MIX)
    if count < 2:
        return [controls] if len(controls) else []
    movement = control_mw[:, controls] - control_mw[:, controls].mean(axis=0)
    order = to_tree(
        linkage((movement / np.linalg.norm(movement, axis=0)).T, "ward", optimal_ordering=True)
    ).pre_order()
    return np.array_split(controls[order], count)
