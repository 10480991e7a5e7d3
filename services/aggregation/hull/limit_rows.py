"""The rows within a slot that some mix could take to their limits."""

from typing import NamedTuple

import numpy as np

from tieline.services.aggregation.hull.patterns import Patterns
from tieline.services.aggregation.hull.rows import NOISE_MW, Domain, Rows
from tieline.services.model.limits import Limits, Ranges
from tieline.services.model.period import Points
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices


class Doubtful(NamedTuple):
    """The sides of a family's rows that crude bounds leave in doubt."""

    side: Indices  # twice the row, plus one for its lower bound
    shift: Floats  # the multiples of the balances that were added to each
    needed: Indices  # its position among the rows that could bind, or −1


def limit_rows(
    model: RegionModel, patterns: Patterns, domain: Domain, each_control: Points
) -> tuple[Rows, dict[int, Doubtful]]:
    """They are centred. `each_control` has a change of one MW for each control."""
    slot, count = patterns.slot, len(patterns.source)
    base = Points(each_control.period, patterns.control_mw[:1], np.array([slot]))

    def reach(at_base: Floats, by_control: Floats) -> Floats:
        by_pattern, by_export = (patterns.change_mw @ by_control).T, by_control[model.ties].T
        fall, rise = (patterns.most(way * by_pattern) + domain.most(way * by_export) for way in (-1.0, 1.0))
        return at_base + np.array([-fall, rise])

    within = Ranges(
        slot, reach(base.flow_mw, each_control.flow_mw), reach(base.control_mw, each_control.control_mw)
    )
    tables: list[Floats] = [np.zeros((0, count + len(model.boundary.ties) + 1))]
    found = {}
    for family in model.limits_at(slot):
        limits = model.limits[family]
        side, rows = _doubtful_rows(limits, family, patterns, each_control, base, within, model.ties)
        binds, shift = domain.could_bind(rows)
        shift[binds] = domain.centring_shift(rows[binds])
        first = sum(map(len, tables))
        found[family] = Doubtful(side, shift, np.where(binds, first + np.cumsum(binds) - 1, -1))
        tables.append(domain.shifted(rows[binds], shift[binds]).table)
        within = limits.narrowed(within)  # the offer holds these rows, so later ones may rely on them
    table = np.vstack(tables)
    key = np.round(table, 7) @ np.sqrt(np.arange(2, table.shape[1] + 2) + np.pi)  # lines run in parallel
    _, distinct, twin = np.unique(key, True, True)
    twin = np.append(twin, -1)
    return Rows(table[distinct], count), {f: d._replace(needed=twin[d.needed]) for f, d in found.items()}


def _doubtful_rows(
    limits: Limits,
    family: int,
    patterns: Patterns,
    each_control: Points,
    base: Points,
    within: Ranges,
    ties: slice,
) -> tuple[Indices, Rows]:
    """The equalities are `Balances`' concern."""
    low, high, (least, most) = limits.low[patterns.slot], limits.high[patterns.slot], limits.span(within)
    effect = carriers = None
    if limits.recourse is not None and (recourse_mw := patterns.recourse_mw(family)).any():
        change_mw = patterns.change(recourse_mw, limits.recourse.controls)
        carriers = np.flatnonzero(np.diff(change_mw.indptr))
        effect = limits.effect(np.vstack([recourse_mw[0], change_mw[carriers].toarray()]))
        reach = len(np.unique(patterns.mix[carriers]))
        least = least + effect[0] + reach * effect[1:].min(axis=0, initial=0.0)
        most = most + effect[0] + reach * effect[1:].max(axis=0, initial=0.0)
    doubtful = np.column_stack([most > high + NOISE_MW, least < low - NOISE_MW])
    doubtful[limits.equalities] = False
    near, is_lower = np.nonzero(doubtful)
    by_control, at_base = limits.values(each_control, near), limits.values(base, near)[0]
    values = np.vstack([patterns.change_mw @ by_control, by_control[ties]])
    if effect is not None:
        values[carriers] += effect[1:, near]
        at_base = at_base + effect[0, near]
    room = np.maximum(np.where(is_lower, at_base - low[near], high[near] - at_base), 0.0)
    table = np.column_stack([(values * (1 - 2 * is_lower)).T, room])
    return 2 * near + is_lower, Rows(table, len(patterns.source))
