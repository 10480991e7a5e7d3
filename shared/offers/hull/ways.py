"""An offer's ways in a program: as few rows as its solutions need, in place of a column for each way.

The least mean share at which weights μ can pass to μ' is a transport problem. By its dual, it is the most of
f · μ' − g · μ over all f and g with f_k − g_j ≤ share_jk. So each such pair is a row that all weights keep.

All slots' mixes are numbered in one run, and so are their *places*: each mix's anchor, then its patterns.
"""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.errors import SolverError
from tieline.shared.offers.block import WORTH_NOTING
from tieline.shared.offers.hull.message import WHOLE_RAMP, HullSlot
from tieline.shared.solvers.conic import Program
from tieline.shared.solvers.linear import Entries, LinearProgram

BROKEN = 2e-7 * WHOLE_RAMP
NO_WEIGHT = 1e-10
WHOLE = 1e4  # what the weights of a transport problem sum to, so that its solver's tolerance is harmless
ROW_SCALE = 10.0  # likewise for the rows that it gives


class _Cut(NamedTuple):
    passage: int
    g: Floats
    f: Floats


class _Side(NamedTuple):
    """The places that carry weight at one end of some passages, passage by passage."""

    counts: Indices
    place: Indices  # within its mix
    weight: Floats


class WayRows:
    """A passage is one of the offer's `Ways`: from a mix to the same one in the next slot."""

    def __init__(self, program: Program, slots: Sequence[HullSlot], weights: Sequence[Indices]) -> None:
        self._program, self._steps = program, len(slots) - 1
        self._places = np.array([size + 1 for slot in slots for size in slot.mixes], int)
        self._anchor, self._mix = _starts(self._places), np.repeat(np.arange(len(self._places)), self._places)
        self._is_pattern = _positions(self._places) > 0
        self._column = np.zeros(len(self._mix), int)
        self._column[self._is_pattern] = np.concatenate(weights)
        first_mix = _starts(np.array([len(slot.mixes) for slot in slots]))
        passages = [(step, ways) for step, slot in enumerate(slots[1:]) for ways in slot.ways]
        self._step, mix = np.array([(step, ways.mix) for step, ways in passages], int).reshape(-1, 2).T
        self._old, self._new = first_mix[self._step] + mix, first_mix[self._step + 1] + mix
        rows = chain.from_iterable(ways.share for _, ways in passages)
        self._shares = np.fromiter(chain.from_iterable(rows), float)
        self._first_share = _starts(self._places[self._old] * self._places[self._new])
        self._waiting: dict[tuple[int, bytes], _Cut] = {}  # what the last solution checked breaks
        self._known: set[tuple[int, bytes]] = set()
        self._rows: list[tuple[Indices, Indices]] = []  # with the step of each

    def broken_steps(self) -> Mask:
        cuts = {_key(cut): cut for cut in self._cuts()} if len(self._step) else {}
        # A solver's tolerance is all that a known one breaks.
        self._waiting = {key: cut for key, cut in cuts.items() if key not in self._known}
        return np.bincount(self._step[[passage for passage, _ in self._waiting]], minlength=self._steps) > 0

    def _cuts(self) -> Iterator[_Cut]:
        weight = self._program.value[self._column] * self._is_pattern
        weight[self._anchor] = 1 - np.add.reduceat(weight, self._anchor)
        weight[weight < NO_WEIGHT] = 0.0
        weight /= np.add.reduceat(weight, self._anchor)[self._mix]

        every = np.arange(len(self._step))
        old, new = (self._side(weight, mixes) for mixes in (self._old, self._new))
        owner, source, target, share = self._pairs(every, old, new)
        evenly = np.bincount(owner, old.weight[source] * new.weight[target] * share)  # one way to pass
        if not (doubtful := np.flatnonzero(evenly > WHOLE_RAMP + BROKEN)).size:
            return
        old, new = (self._side(weight, mixes[doubtful]) for mixes in (self._old, self._new))
        g, f = _transport_duals(old.weight, new.weight, *self._pairs(doubtful, old, new)[1:])
        first_old, first_new = _starts(old.counts), _starts(new.counts)
        least = np.add.reduceat(g * old.weight, first_old) + np.add.reduceat(f * new.weight, first_new)
        for number in np.flatnonzero(least > WHOLE_RAMP + BROKEN).tolist():
            sources = slice(first_old[number], first_old[number] + old.counts[number])
            targets = slice(first_new[number], first_new[number] + new.counts[number])
            share = self._share(passage := int(doubtful[number]))
            # The patterns with no weight get the strongest entries that the others allow, from each end.
            by_new = (share[old.place[sources]] - g[sources, None]).min(axis=0)
            by_old = (f[targets] - share[:, new.place[targets]]).max(axis=1)
            yield _Cut(passage, (by_new - share).max(axis=1), by_new)
            yield _Cut(passage, by_old, (share + by_old[:, None]).min(axis=0))

    def _side(self, weight: Floats, mixes: Indices) -> _Side:
        used = np.flatnonzero(weight)
        by_mix = np.bincount(self._mix[used], minlength=len(self._places))
        counts = by_mix[mixes]
        own = used[np.repeat(_starts(by_mix)[mixes], counts) + _positions(counts)]
        return _Side(counts, own - self._anchor[self._mix[own]], weight[own])

    def _pairs(self, passages: Indices, old: _Side, new: _Side) -> tuple[Indices, Indices, Indices, Floats]:
        """Each way between places with weight: its position in `passages`, `old` and `new`, and its share."""
        counts = old.counts * new.counts
        owner = np.repeat(np.arange(len(passages)), counts)
        source, target = np.divmod(_positions(counts), new.counts[owner])
        source, target = source + _starts(old.counts)[owner], target + _starts(new.counts)[owner]
        within = old.place[source] * self._places[self._new[passages]][owner] + new.place[target]
        return owner, source, target, self._shares[self._first_share[passages][owner] + within]

    def _share(self, passage: int) -> Floats:
        first, height, width = (
            self._first_share[passage],
            *self._places[[self._old[passage], self._new[passage]]],
        )
        return self._shares[first : first + height * width].reshape(height, width)

    def add(self, steps: Mask) -> None:
        """The rows that `broken_steps` found for these steps."""
        chosen = [key for key in self._waiting if steps[self._step[key[0]]]]
        if not chosen:
            return
        self._known.update(chosen)
        cuts = [self._waiting.pop(key) for key in chosen]
        passages = np.array([cut.passage for cut in cuts])
        mixes = np.column_stack([self._old[passages], self._new[passages]]).ravel()
        places = self._places[mixes]
        values = np.concatenate([side for _, g, f in cuts for side in (-g, f)])
        at_anchor = values[_starts(places)]
        values -= np.repeat(at_anchor, places)
        columns = self._column[np.repeat(self._anchor[mixes], places) + _positions(places)]
        kept = values != 0
        counts = np.add.reduceat(kept, _starts(places)[::2], dtype=int)
        room = WHOLE_RAMP - at_anchor.reshape(-1, 2).sum(axis=1)
        entries = Entries(ROW_SCALE * values[kept], columns[kept], counts)
        self._rows.append(
            (self._program.add_entries(entries, -np.inf, ROW_SCALE * room), self._step[passages])
        )

    def binding_slots(self) -> set[int]:
        dual = self._program.dual
        return {
            int(step) + 1 for rows, steps in self._rows for step in steps[np.abs(dual[rows]) > WORTH_NOTING]
        }


def _transport_duals(
    old: Floats, new: Floats, source: Indices, target: Indices, share: Floats
) -> tuple[Floats, Floats]:
    """Of each old and each new weight, from all the transport problems at once."""
    program, row = LinearProgram(), np.r_[source, len(old) + target]
    carried = program.add_columns(share.shape, 0.0, np.inf, share)
    entries = Entries(
        np.ones(len(row)), np.tile(carried, 2)[np.argsort(row, kind="stable")], np.bincount(row)
    )
    program.add_entries(entries, amount := WHOLE * np.r_[old, new], amount)
    if not program.solve():
        raise SolverError("the solver found no way between an offer's weights")
    dual = program.dual.round()
    return dual[: len(old)], dual[len(old) :]


def _starts(counts: Indices) -> Indices:
    return np.cumsum(counts) - counts


def _positions(counts: Indices) -> Indices:
    """From zero within each run."""
    return np.arange(counts.sum()) - np.repeat(_starts(counts), counts)


def _key(cut: _Cut) -> tuple[int, bytes]:
    return cut.passage, (np.concatenate([cut.g, cut.f]) - cut.g[0] + 0.0).tobytes()
