"""Checks that what an offer publishes between slots keeps every ramp and every running sum."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices, maxima_of_runs
from tieline.shared.errors import ProofError
from tieline.shared.offers.hull.message import WHOLE_RAMP, HullSlot
from tieline.shared.tolerances import PROOF_TOLERANCE_MW


class Moves(NamedTuple):
    """One slot's dispatch is anchor + μ · change."""

    anchor_mw: Floats
    change_mw: sp.csr_array  # weights × controls
    group: Indices  # of each control
    # For each published link: a control, and the multiple of the link that is nearly its rise.
    link_hints: Sequence[tuple[int, float]] = ()


def require(model: RegionModel, excess: Floats, what: str) -> None:
    if not (worst := excess.max(initial=0.0)) <= PROOF_TOLERANCE_MW:
        raise ProofError(f"region {model.data.id}: the offer is not proved: it misses {what} by {worst:.2g}")


def most_over_mixes(rows: Floats, mix: Indices) -> Floats:
    """Of each row times weights that sum to at most one in each mix."""
    if not len(mix):
        return np.zeros(len(rows))
    return np.maximum(maxima_of_runs(rows, np.flatnonzero(np.diff(mix, prepend=-1))), 0.0).sum(axis=1)


def prove_links(model: RegionModel, slots: Sequence[HullSlot], moves: Sequence[Moves]) -> None:
    mixes = [np.repeat(np.arange(len(slot.mixes)), slot.mixes) for slot in slots]
    for step in range(model.slots - 1):
        excess_mw = _ramp_excess_mw(
            model, step, slots[step + 1], moves[step : step + 2], mixes[step : step + 2]
        )
        require(model, excess_mw, f"a ramp after slot {step + 1}")
    if model.sums.names:
        by_rows = all(slot.sums for slot in slots)
        require(
            model,
            (_excess_by_rows if by_rows else _excess_by_plans)(model, slots, moves, mixes),
            "a running sum",
        )


def _ramp_excess_mw(
    model: RegionModel, step: int, published: HullSlot, moves: Sequence[Moves], mixes: Sequence[Indices]
) -> Floats:
    """For each rise and each fall: the least that the mixes alone, any ways or any one link leave over."""
    ramps, (old, new) = model.all_ramps, moves
    before, after = (each.change_mw[:, ramps.controls].toarray().T for each in moves)
    at_anchor_mw = (new.anchor_mw - old.anchor_mw)[ramps.controls]
    rows = np.vstack([np.hstack([-before, after]), np.hstack([before, -after])])
    ramp_mw, at_anchor_mw = (
        np.r_[ramps.rise_mw[step], ramps.fall_mw[step]],
        np.r_[at_anchor_mw, -at_anchor_mw],
    )
    mix, first = np.r_[mixes[0], mixes[1] + mixes[0].max(initial=0) + 1], before.shape[1]
    excess_mw = at_anchor_mw + most_over_mixes(rows, mix) - ramp_mw
    group = np.tile(np.where(old.group == new.group, new.group, -1)[ramps.controls], 2)

    # If each way's step is within its share of the ramp, the mean step is within the mean share.
    for ways in published.ways:
        own = np.flatnonzero((group == ways.mix) & (excess_mw > 0))
        fall_mw = np.pad(rows[own, :first][:, mixes[0] == ways.mix], [(0, 0), (1, 0)])
        rise_mw = np.pad(rows[own, first:][:, mixes[1] == ways.mix], [(0, 0), (1, 0)])
        step_mw = at_anchor_mw[own, None, None] + fall_mw[:, :, None] + rise_mw[:, None]
        over_mw = step_mw - np.multiply.outer(ramp_mw[own], np.divide(ways.share, WHOLE_RAMP))
        excess_mw[own] = np.minimum(excess_mw[own], over_mw.max(axis=(1, 2)))

    for link, (control, factor) in zip(published.links, new.link_hints, strict=True):
        row, own = (
            np.bincount(link.columns, link.entries, rows.shape[1]),
            np.flatnonzero(ramps.controls == control),
        )
        for sign, limit in ((1.0, link.limit), *([] if link.lower is None else [(-1.0, -link.lower)])):
            sides = own + len(ramps.controls) * (sign * factor < 0)
            left_mw = most_over_mixes(rows[sides] - abs(factor) * sign * row, mix) + abs(factor) * limit
            excess_mw[sides] = np.minimum(excess_mw[sides], at_anchor_mw[sides] + left_mw - ramp_mw[sides])
    return excess_mw


def _excess_by_plans(
    model: RegionModel, slots: Sequence[HullSlot], moves: Sequence[Moves], mixes: Sequence[Indices]
) -> Floats:
    """A plan's weight never changes, so the day is a mix of plans. Each must keep the sums by itself."""
    sums, summed = model.sums, model.sums.controls
    anchor_mw, group = np.array([each.anchor_mw for each in moves]), moves[0].group
    excess = [sums.excess(anchor_mw).ravel()]
    for rows in abs(sums.step) + abs(sums.now):  # no sum may hang on the weights of two groups
        excess.append(np.array([len(set(group[rows.nonzero()[-1]].tolist()) - {-1}) - 1.0]))
    plans = [np.array(slot.plan or np.zeros(len(mix)), int) for slot, mix in zip(slots, mixes, strict=True)]
    changes_mw = [each.change_mw[:, summed].toarray() for each in moves]
    excess += [np.abs(mw[plan == 0]).ravel() for mw, plan in zip(changes_mw, plans, strict=True)]
    for number in np.setdiff1d(np.concatenate(plans), [0]):
        own = [plan == number for plan in plans]
        if not all(each.any() for each in own):
            continue  # it can carry no weight
        plan_mw = anchor_mw.copy()
        plan_mw[:, summed] += [mw[each][0] for mw, each in zip(changes_mw, own, strict=True)]
        excess += [sums.excess(plan_mw).ravel()]
        excess += [np.ptp(mw[each], axis=0) for mw, each in zip(changes_mw, own, strict=True)]
        excess.append(
            np.ptp(np.concatenate([m[each] for m, each in zip(mixes, own, strict=True)]), keepdims=True)
        )
    return np.concatenate(excess)


def _excess_by_rows(
    model: RegionModel, slots: Sequence[HullSlot], moves: Sequence[Moves], mixes: Sequence[Indices]
) -> Floats:
    """Each sum must be some multiple of a published one, but for what rounding leaves over."""
    sums, parts = model.sums, [slot.sums for slot in slots if slot.sums]
    at_anchor = sums.values(np.array([each.anchor_mw for each in moves]))
    step, now = ([(rows @ each.change_mw.T).toarray() for each in moves] for rows in (sums.step, sums.now))
    shapes = [(len(part.lower), len(mix)) for part, mix in zip(parts, mixes, strict=True)]
    said_step = [np.reshape(part.step, shape) for part, shape in zip(parts, shapes, strict=True)]
    said_now = [
        np.reshape(part.now or np.zeros(shape), shape) for part, shape in zip(parts, shapes, strict=True)
    ]
    true, said = np.hstack([*step, *now]), np.hstack([*said_step, *said_now])
    factors = (true @ said.T / np.maximum((said**2).sum(axis=1), 1e-300)).clip(0.0)
    excess = np.full(len(sums.names), np.inf)
    for row, factor in enumerate(factors.T):

        def left(own: list[Floats], theirs: list[Floats], row: int = row, factor: Floats = factor) -> Floats:
            pairs = zip(own, theirs, mixes, strict=True)
            return np.array(
                [most_over_mixes(np.abs(a - np.outer(factor, b[row])), mix) for a, b, mix in pairs]
            )

        play = np.cumsum(left(step, said_step), axis=0) + left(now, said_now)
        lower, upper = (
            np.outer([getattr(part, edge)[row] for part in parts], factor) for edge in ("lower", "upper")
        )
        over = np.maximum(at_anchor + upper + play - sums.high, sums.low - (at_anchor + lower - play))
        excess = np.minimum(excess, over.max(axis=0))
    return excess
