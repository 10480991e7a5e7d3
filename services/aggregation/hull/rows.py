"""A slot's limits as rows over the weights μ and the change Δp of the exports, and ways to need fewer."""

from dataclasses import dataclass

import numpy as np

from tieline.services.aggregation.hull.patterns import Patterns
from tieline.services.model.equivalent import trade_reach_mw
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices, Mask

NOISE_MW = 1e-6  # what a solver leaves on a limit that is just met
NO_ROOM_MW = 0.01
CUT_OFF = 0.002  # by how much of its room a merged row may exclude the scenarios, on average
# With more ties, the neighbours' loop flows may lie far from every scenario, so merging grows more cautious.
FEW_TIES = 8
# Each pair is for such a border, and for one with few ties. They are shares of a merged row's room: what the
# scenarios may fill, and what must be left once it has paid for the differences in its exports' entries.
MOST_FILLED, LEAST_LEFT = (0.5, 1.0), (0.8, 0.5)
MOST_TRIED, AT_A_TIME = 256, 16  # rows that are tried in a merge
GENEROUS = 1.25  # the ellipsoid reaches this many times as far as the farthest sample
UNSAMPLED = 0.15  # of what a tie could carry: its spread in directions that no sample takes
FARTHEST_MW = 1e4  # what a tie could carry, where neither it nor the lines behind it have a rating


@dataclass(frozen=True)
class Rows:
    """by_pattern · μ + by_export · Δp ≤ room"""

    table: Floats  # the three side by side
    patterns: int

    @property
    def by_pattern(self) -> Floats:
        return self.table[:, : self.patterns]

    @property
    def by_export(self) -> Floats:
        return self.table[:, self.patterns : -1]

    @property
    def room(self) -> Floats:
        return self.table[:, -1]

    def __getitem__(self, which: Indices | Mask) -> "Rows":
        return Rows(self.table[which], self.patterns)


class Domain:
    """Where μ and Δp can be before any limit: in the mixes, ellipsoid, capacities and balances."""

    def __init__(self, model: RegionModel, patterns: Patterns, balances: Floats, effort: float) -> None:
        """balances · (μ, Δp) = 0, so any multiple of them may be added to a row."""
        self._patterns, boundary, slot = patterns, model.boundary, patterns.slot
        self.centre_mw, self.axes_mw = _ellipsoid(model, patterns)
        radius_mw = np.linalg.norm(self.axes_mw, axis=1)
        edges_mw = np.array([boundary.low_export_mw[slot], boundary.high_export_mw[slot]])
        edges_mw -= patterns.control_mw[0, model.ties]
        self._edges_mw = edges_mw.clip(self.centre_mw - radius_mw, self.centre_mw + radius_mw)
        self.farthest_mw = np.abs(self._edges_mw).max(axis=0)
        self.widest_mw = np.abs(self.centre_mw) + radius_mw  # whatever the capacities
        self._balances = Rows(np.pad(balances, [(0, 0), (0, 1)]), len(patterns.source))
        self._islands = np.flatnonzero(np.isin(self._balances.by_export, (0.0, -1.0)).all(axis=1))
        trust = (min(FEW_TIES / len(boundary.ties), 1.0) / effort) ** 2
        self._most_filled, self._least_left = (
            np.interp(trust, (0, 1), ends) for ends in (MOST_FILLED, LEAST_LEFT)
        )
        self._scenarios = np.hstack([patterns.weights, patterns.export_change_mw])
        self._rough_weights = patterns.weights.T.astype(np.float32, order="C")

    def shifted(self, rows: Rows, shift: Floats) -> Rows:
        return Rows(rows.table + shift @ self._balances.table, rows.patterns)

    def centring_shift(self, rows: Rows) -> Floats:
        """After it a row is as if the ties shared any change in net export, whichever bus was the slack."""
        ties = self._balances.by_export
        weighted = ties * np.maximum(np.ptp(self._edges_mw, axis=0), 1e-3) ** 2
        return -rows.by_export @ weighted.T @ np.linalg.pinv(ties @ weighted.T)

    def could_bind(self, rows: Rows) -> tuple[Mask, Floats]:
        """With the multiples of the balances that show it for the others: some make a bound far tighter."""
        shift, left = self.centring_shift(rows), np.arange(len(rows.room))
        for quantile in (None, 0.5, 0.0, 1.0, 0.25, 0.75):
            if quantile is not None:
                shift[left] = 0.0
                for island in self._islands:
                    entries = np.sort(rows.by_export[left][:, self._balances.by_export[island] != 0])
                    shift[left, island] = entries[:, int(quantile * (entries.shape[1] - 1))]
            trial = self.shifted(rows[left], shift[left])
            left = left[
                self._patterns.most(trial.by_pattern) + self.most(trial.by_export) > trial.room + NOISE_MW
            ]
        return np.isin(np.arange(len(rows.room)), left), shift

    def use(self, rows: Rows) -> Floats:
        """The greatest share of each row's room that any scenario takes."""
        used = (rows.table[:, :-1] @ self._scenarios.T).max(axis=1, initial=0.0)
        return np.where(rows.room < NO_ROOM_MW, 1.0, used / np.maximum(rows.room, NO_ROOM_MW))

    def merged(self, rows: Rows) -> tuple[Rows, Indices]:
        """Fewer rows that the scenarios still keep, and for each of these the one that implies it.

        They must be centred, with a room of one. Since μ ≥ 0, the greatest of some rows' entries make one
        row that is tighter than each.
        """
        left = np.argsort(-(rows.table[:, :-1] @ self._scenarios.T).max(axis=1, initial=0.0))
        rough = rows.by_pattern.astype(np.float32)  # enough for choosing, and twice as quick
        merged: list[Floats] = []
        implied_by = np.zeros(len(left), int)
        while len(left):
            # Each row takes the first one's entries for the exports, and pays for that with room.
            by_export = rows.by_export[left[0]]
            room = 1 - self.most(rows.by_export[left] - by_export)
            taken = self._fitting_first(rough, left, by_export, room)
            entries = rows.by_pattern[left[taken]].max(axis=0)
            merged.append(np.concatenate([entries, by_export, [min(room[taken].min(), 1.0)]]))
            implied_by[left[taken]], left = len(merged) - 1, left[~taken]
        return Rows(np.reshape(merged, (-1, rows.table.shape[1])), rows.patterns), implied_by

    def _fitting_first(self, by_pattern: Floats, left: Indices, by_export: Floats, room: Floats) -> Mask:
        """Of the rows `left`: those that can merge into the first."""
        by_ties = (self._patterns.export_change_mw @ by_export).astype(np.float32)
        filled = (self._most_filled * room).astype(np.float32)
        entries, limit = by_pattern[left[0]], filled[0]

        def cut_off(entries: Floats, limits: Floats) -> Floats:
            used = entries @ self._rough_weights
            used += by_ties - limits[:, None]
            return np.maximum(used, 0.0, out=used).sum(axis=1) / len(by_ties)

        def alone(others: Indices) -> Floats:
            with_each = by_pattern[left[others]]
            return cut_off(np.maximum(with_each, entries, out=with_each), np.minimum(filled[others], limit))

        taken, near = np.arange(len(room)) == 0, np.flatnonzero(room >= self._least_left)[1:]
        if len(near) > MOST_TRIED:  # those that the mean scenario would fill least
            with_each = by_pattern[left[near]]
            used = np.maximum(with_each, entries, out=with_each) @ self._rough_weights.mean(axis=1)
            near = near[np.argpartition(used - filled[near], MOST_TRIED)[:MOST_TRIED]]
        cut = alone(near)
        order = np.lexsort((-room[near], cut))
        waiting = near[order[cut[order] <= CUT_OFF]]
        while len(waiting):  # in that order. One that does not fit now will not fit later
            head = waiting[:AT_A_TIME]
            trials = np.maximum.accumulate(np.maximum(by_pattern[left[head]], entries))
            limits = np.minimum.accumulate(np.minimum(filled[head], limit))
            if fit := int(np.count_nonzero(cut_off(trials, limits) <= CUT_OFF)):
                entries, limit, taken[head[:fit]] = trials[fit - 1], limits[fit - 1], True
            waiting = waiting[min(fit + 1, len(head)) :]
            if fit < len(head):
                waiting = waiting[alone(waiting) <= CUT_OFF]
        return taken

    def most(self, by_export: Floats) -> Floats:
        """A bound on each row, within the ellipsoid and the ties' capacities."""
        by_capacity = np.maximum(*(by_export * edge for edge in self._edges_mw)).sum(axis=1)
        by_ellipsoid = by_export @ self.centre_mw + np.linalg.norm(by_export @ self.axes_mw, axis=1)
        return np.minimum(by_capacity, by_ellipsoid)


def _ellipsoid(model: RegionModel, patterns: Patterns) -> tuple[Floats, Floats]:
    """Around all samples, with room to spare for flows that the region could not guess."""
    boundary, branches = model.boundary, model.data.grid.branches
    export_mw = np.unique((patterns.control_mw - patterns.control_mw[0])[:, model.ties], axis=0)
    behind_mw = 2 * np.abs([branches.min_mw, branches.max_mw]).max(initial=0.0) or np.inf
    carried_mw = np.minimum(
        (boundary.max_export_mw - boundary.min_export_mw) / 2, min(behind_mw, FARTHEST_MW)
    )
    carried_mw = np.maximum(carried_mw, trade_reach_mw(model)) + 1.0
    centre_mw = export_mw.mean(axis=0).round(1)
    away_mw = export_mw - centre_mw
    axes_mw = np.linalg.cholesky(away_mw.T @ away_mw / len(away_mw) + np.diag(UNSAMPLED * carried_mw) ** 2)
    # It also holds each tie's whole range by itself.
    radius = np.linalg.norm(np.linalg.solve(axes_mw, np.vstack([away_mw, np.diag(carried_mw)]).T), axis=0)
    axes_mw *= GENEROUS * radius.max()
    return centre_mw + 0.0, axes_mw.round(1) + 0.0
