"""An offer's ways in a program: as few rows as its solutions need, in place of a column for each way.

The least mean share at which weights μ can pass to μ' is a transport problem. By its dual, it is the most of
f · μ' − g · μ over all f and g with f_k − g_j ≤ share_jk. So each such pair is a row that all weights keep.
"""

from collections.abc import Sequence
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


class _Passage(NamedTuple):
    step: int
    share: Floats
    before: Indices  # the mix's weights in the program
    after: Indices


class _Cut(NamedTuple):
    passage: int
    g: Floats
    f: Floats


class WayRows:
    def __init__(self, program: Program, slots: Sequence[HullSlot], weights: Sequence[Indices]) -> None:
        self._program, self._steps = program, len(slots) - 1
        mixes = [np.split(own, np.cumsum(slot.mixes)) for slot, own in zip(slots, weights, strict=True)]
        self._passages = [
            _Passage(step, np.array(ways.share, float), mixes[step][ways.mix], mixes[step + 1][ways.mix])
            for step, slot in enumerate(slots[1:])
            for ways in slot.ways
        ]
        # Only the passages whose weights have moved since are checked again.
        self._columns = np.concatenate(
            [np.zeros(0, int), *(np.r_[p.before, p.after] for p in self._passages)]
        )
        self._owner = np.repeat(
            np.arange(len(self._passages)), [sum(p.share.shape) - 2 for p in self._passages]
        )
        self._checked = np.zeros(len(self._columns))
        self._waiting: dict[int, list[_Cut]] = {}  # by passage: what those weights break
        self._known: set[tuple[int, bytes]] = set()
        self._rows: list[tuple[Indices, Indices]] = []  # with the step of each

    def broken_steps(self) -> Mask:
        value, doubtful = self._program.value, {}
        has_moved = np.abs(value[self._columns] - self._checked) > NO_WEIGHT
        self._checked[has_moved] = value[self._columns[has_moved]]
        for number in np.unique(self._owner[has_moved]).tolist():
            _, share, before, after = self._passages[number]
            self._waiting.pop(number, None)
            old, new = _with_anchor(value[before]), _with_anchor(value[after])
            if old @ share @ new > WHOLE_RAMP + BROKEN:  # sharing out evenly is one way to pass
                doubtful[number] = old, new
        for cut in self._cuts(doubtful):
            if _key(cut) not in self._known:  # else a solver's tolerance is all that it breaks
                self._waiting.setdefault(cut.passage, []).append(cut)
        return np.isin(np.arange(self._steps), [self._passages[number].step for number in self._waiting])

    def _cuts(self, weights: dict[int, tuple[Floats, Floats]]) -> list[_Cut]:
        """Solves all the transport problems at once, between the patterns that carry weight."""
        if not weights:
            return []
        used = [[np.flatnonzero(side) for side in pair] for pair in weights.values()]
        shares = [self._passages[n].share[np.ix_(*pair)] for n, pair in zip(weights, used, strict=True)]
        program, sizes = LinearProgram(), [share.size for share in shares]
        carried = program.add_columns((sum(sizes),), 0.0, np.inf, np.concatenate(shares, axis=None))
        tables = [
            part.reshape(share.shape)
            for part, share in zip(np.split(carried, np.cumsum(sizes)), shares, strict=False)
        ]
        sides = [side for table in tables for side in (table, table.T)]
        counts = np.repeat([side.size // len(side) for side in sides], [len(side) for side in sides])
        amount = WHOLE * np.concatenate([side[side > 0] for pair in weights.values() for side in pair])
        entries = Entries(np.ones(counts.sum()), np.concatenate(sides, axis=None), counts)
        program.add_entries(entries, amount, amount)
        if not program.solve():
            raise SolverError("the solver found no way between an offer's weights")
        duals, cuts = np.split(program.dual.round(), np.cumsum([len(side) for side in sides])), []
        for (number, (old, new)), (sources, targets), g, f in zip(
            weights.items(), used, duals[::2], duals[1::2], strict=False
        ):
            if f @ new[targets] + g @ old[sources] > WHOLE_RAMP + BROKEN:
                # The patterns with no weight get the strongest entries that the others allow, from each end.
                share = self._passages[number].share
                by_new = (share[sources] - g[:, None]).min(axis=0)
                by_old = (f - share[:, targets]).max(axis=1)
                cuts.append(_Cut(number, (by_new - share).max(axis=1), by_new))
                cuts.append(_Cut(number, by_old, (share + by_old[:, None]).min(axis=0)))
        return cuts

    def add(self, steps: Mask) -> None:
        """The rows that `broken_steps` found for these steps."""
        chosen = [number for number in self._waiting if steps[self._passages[number].step]]
        cuts = {_key(cut): cut for number in chosen for cut in self._waiting.pop(number)}
        if not cuts:
            return
        self._known |= cuts.keys()
        passages = [self._passages[cut.passage] for cut in cuts.values()]
        values = np.concatenate([np.r_[g[0] - g[1:], f[1:] - f[0]] for _, g, f in cuts.values()])
        columns = np.concatenate([side for each in passages for side in (each.before, each.after)])
        row = np.repeat(np.arange(len(cuts)), [len(each.before) + len(each.after) for each in passages])
        kept = values != 0
        entries = Entries(
            ROW_SCALE * values[kept], columns[kept], np.bincount(row[kept], minlength=len(cuts))
        )
        room = ROW_SCALE * np.array([WHOLE_RAMP - f[0] + g[0] for _, g, f in cuts.values()])
        rows = self._program.add_entries(entries, -np.inf, room)
        self._rows.append((rows, np.array([each.step for each in passages])))

    def binding_slots(self) -> set[int]:
        dual = self._program.dual
        return {
            int(step) + 1 for rows, steps in self._rows for step in steps[np.abs(dual[rows]) > WORTH_NOTING]
        }


def _with_anchor(weight: Floats) -> Floats:
    every = np.concatenate([[1 - weight.sum()], weight])
    every[every < NO_WEIGHT] = 0.0
    return every / every.sum()


def _key(cut: _Cut) -> tuple[int, bytes]:
    return cut.passage, (np.concatenate([cut.g, cut.f]) - cut.g[0] + 0.0).tobytes()
