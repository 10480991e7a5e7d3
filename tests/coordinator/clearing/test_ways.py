"""The rows that stand for an offer's ways, against a column for each way in SciPy."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import linprog

from tieline.shared.offers.hull.message import WHOLE_RAMP, Ways
from tieline.shared.offers.hull.ways import WayRows
from tieline.shared.solvers.linear import LinearProgram

SLOTS, MIXES = 4, 3


def random_slots(random):
    """A mix may be empty, and has no, one or two ways. The anchors can always follow each other."""
    slots = [SimpleNamespace(mixes=random.integers(0, 5, MIXES).tolist(), ways=[]) for _ in range(SLOTS)]
    for old, new in pairwise(slots):
        for mix in random.integers(MIXES, size=4).tolist():
            share = random.integers(-WHOLE_RAMP, 4 * WHOLE_RAMP, (old.mixes[mix] + 1, new.mixes[mix] + 1))
            share[0, 0] = 0
            new.ways.append(Ways(mix=mix, share=share.tolist()))
    return slots


def least_cost_with_every_way(slots, costs):
    """The columns are each mix's anchor and patterns, and then what passes on each way."""
    sizes = [size + 1 for slot in slots for size in slot.mixes]
    shares = [(t, each.mix, np.array(each.share)) for t, slot in enumerate(slots) for each in slot.ways]
    ends = np.cumsum([*sizes, *(share.size for *_, share in shares)])
    columns = np.split(np.eye(ends[-1]), ends[:-1])
    equal, limits = [own.sum(axis=0) for own in columns[: len(sizes)]], []
    for (t, mix, share), own in zip(shares, columns[len(sizes) :], strict=True):
        passing = own.reshape(*share.shape, -1)
        equal += [*(passing.sum(axis=1) - columns[(t - 1) * MIXES + mix])]
        equal += [*(passing.sum(axis=0) - columns[t * MIXES + mix])]
        limits.append(share.ravel() @ own)
    cost = np.concatenate(costs) @ np.vstack([own[1:] for own in columns[: len(sizes)]])
    right = np.arange(len(equal)) < len(sizes)
    return linprog(cost, limits, [WHOLE_RAMP] * len(limits), equal, right).fun


@pytest.mark.parametrize("seed", range(12))
def test_the_rows_leave_the_optimum_of_the_transport_problems(seed):
    random, program = np.random.default_rng(seed), LinearProgram()
    slots = random_slots(random)
    costs = [random.normal(-1.0, 1.0, sum(slot.mixes)) for slot in slots]
    weights = [program.add_columns(cost.shape, 0.0, 1.0, cost) for cost in costs]
    for slot, weight in zip(slots, weights, strict=True):
        program.add_rows(MIXES, [(np.repeat(np.eye(MIXES), slot.mixes, axis=1), weight)], -np.inf, 1.0)
    rows = WayRows(program, slots, weights)
    assert program.solve()
    with_no_ways = program.objective

    while (steps := rows.broken_steps()).any():
        rows.add(steps)
        assert program.solve()

    assert program.objective == pytest.approx(least_cost_with_every_way(slots, costs), abs=1e-6)
    assert program.objective > with_no_ways + 1e-3
