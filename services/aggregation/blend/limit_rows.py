"""The rows within a slot that some mix could take to their limits."""

import numpy as np

from tieline.services.aggregation.blend.mixes import Mixes
from tieline.services.aggregation.blend.rows import NOISE_MW, Domain, Rows
from tieline.services.model.limits import Limits, Ranges
from tieline.services.model.period import Points
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats

UNLIMITED_MW = 1e12  # an infinite export times an entry of zero would be undefined


def limit_rows(model: RegionModel, mixes: Mixes, domain: Domain) -> Rows:
    period, slot, columns = model.period_at(mixes.slot), mixes.slot, len(mixes.source)
    # A row for each column of the offer, then one for each export.
    changes = Points(period, np.vstack([mixes.change(mixes.control_mw), np.eye(model.size)[model.ties]]))
    base = Points(period, mixes.control_mw[:1], np.array([slot]))
    farthest_mw = np.minimum(np.abs(domain.export_change_mw).max(axis=0), UNLIMITED_MW)

    def reach(at_base: Floats, change: Floats) -> Floats:
        by_column, by_export = np.split(np.abs(change), [columns])
        return at_base + np.outer([-1.0, 1.0], mixes.most(by_column.T) + farthest_mw @ by_export)

    within = Ranges(slot, reach(base.flow_mw, changes.flow_mw), reach(base.control_mw, changes.control_mw))
    tables: list[Floats] = [np.zeros((0, len(changes.control_mw) + 1))]
    for family in model.limits_at(slot):
        limits = model.limits[family]
        if (table := _doubtful_rows(limits, family, mixes, changes, base, within)).size:
            tables.append(domain.that_could_bind(Rows(table, columns)).table)
        within = limits.narrowed(within)  # the offer holds these rows, so later ones may rely on them
    table = np.vstack(tables)
    distinct = np.unique(np.round(table, 7) + 0.0, axis=0, return_index=True)[1]  # lines run in parallel
    return Rows(table[np.sort(distinct)], columns)


def _doubtful_rows(
    limits: Limits, family: int, mixes: Mixes, changes: Points, base: Points, within: Ranges
) -> Floats:
    """Those that crude bounds leave in doubt, as `Rows.table`. The equalities are `Balances`' concern."""
    low, high, (least, most) = limits.low[mixes.slot], limits.high[mixes.slot], limits.span(within)
    effect = carriers = None
    if limits.recourse is not None and (recourse_mw := mixes.recourse_mw(family)).any():
        change_mw = mixes.change(recourse_mw, limits.recourse.controls)
        carriers = np.flatnonzero(change_mw.any(axis=1))
        effect = limits.effect(np.vstack([recourse_mw[0], change_mw[carriers]]))
        reach = len(np.unique(mixes.mix[carriers]))
        least = least + effect[0] + reach * effect[1:].min(axis=0, initial=0.0)
        most = most + effect[0] + reach * effect[1:].max(axis=0, initial=0.0)
    doubtful = (least < low - NOISE_MW) | (most > high + NOISE_MW)
    doubtful[limits.equalities] = False
    near = np.flatnonzero(doubtful)
    values, at_base = np.array(limits.values(changes, near)), limits.values(base, near)[0]
    if effect is not None:
        values[carriers] += effect[1:, near]
        at_base = at_base + effect[0, near]
    moves = np.abs(values).max(axis=0, initial=0.0) > 1e-10
    return np.vstack(
        [
            np.column_stack([sign * values.T, np.maximum(sign * (edge - at_base), 0.0)])[
                moves & np.isfinite(edge)
            ]
            for sign, edge in ((1.0, high[near]), (-1.0, low[near]))
        ]
    )
