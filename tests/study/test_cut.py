"""Cutting a case into regions."""

from itertools import combinations

import numpy as np
import pytest

from tests.support import small_study
from tieline.services.inputs.case import Branch, Bus, Case, Unit
from tieline.services.inputs.grid.topology import island_labels
from tieline.shared.errors import InputError
from tieline.study.load import load_study
from tieline.study.load.cut import cut_labels

ONE_AREA = small_study.CASE.replace(" 2 1 0 230", " 1 1 0 230")
TOTAL = "time,{}\n2030-03-04T00:00Z,300\n2030-03-04T01:00Z,330\n2030-03-04T02:00Z,270\n"


def case(size, pairs, units=None):
    buses = [Bus(str(bus), load_mw=10) for bus in range(size)]
    branches = [Branch(str(row), str(a), str(b), 100.0) for row, (a, b) in enumerate(pairs)]
    units = units or dict.fromkeys(range(size), 20)
    return Case("made", buses, branches, units=[Unit(str(bus), str(bus), 0, mw) for bus, mw in units.items()])


def test_three_meshes_are_parted_at_the_lines_between_them():
    meshes = [pair for first in (0, 5, 10) for pair in combinations(range(first, first + 5), 2)]

    labels = cut_labels(case(15, [*meshes, (4, 5), (9, 10), (14, 0)]), 3)

    assert list(labels.values()) == ["R1"] * 5 + ["R2"] * 5 + ["R3"] * 5


def test_a_region_gets_the_units_that_its_load_needs():
    labels = cut_labels(case(10, [(i, i + 1) for i in range(9)], {0: 100, 4: 100}), 2)

    assert list(labels.values()) == ["R1"] * 4 + ["R2"] * 6


@pytest.mark.parametrize(("size", "count"), [(6, 6), (25, 4), (60, 11), (230, 3)])
def test_every_region_is_connected_and_no_switch_is_a_tie(size, count):
    random = np.random.default_rng(size)
    pairs = [(random.integers(max(bus - 6, 0), bus), bus) for bus in range(1, size)]
    pairs = np.array(pairs + [(bus, bus + 4) for bus in range(0, size - 4, 3)])
    made, switches = case(size, pairs), range(0, size // 7 * 2, 2)
    for row in switches:
        made.branches[row].susceptance_mw_per_rad = np.inf

    region = np.array(list(cut_labels(made, count).values()))

    inner = region[pairs[:, 0]] == region[pairs[:, 1]]
    assert len(set(region)) == count == len(set(island_labels(size, *pairs[inner].T)))
    assert inner[list(switches)].all()


@pytest.mark.parametrize("heading", ["1", "total"])
def test_each_bus_keeps_the_load_that_it_had_before_the_cut(tmp_path, heading):
    whole = load_study(small_study.study(tmp_path / "whole", case=ONE_AREA, load=TOTAL.format(1)))
    cut = load_study(small_study.study(tmp_path / "cut", "cut = 2", ONE_AREA, load=TOTAL.format(heading)))

    before = dict(zip(whole.regions["1"].grid.buses.id, whole.regions["1"].load_mw.T, strict=True))
    assert list(cut.regions) == ["R1", "R2"]
    for data in cut.regions.values():
        np.testing.assert_allclose(data.load_mw.T, [before[bus] for bus in data.grid.buses.id])


def test_what_cannot_be_cut_is_refused(tmp_path):
    with pytest.raises(InputError, match="cut = 4, but its grid has only 3 buses"):
        cut_labels(case(3, [(0, 1), (1, 2)]), 4)
    assert "unknown region '1'" in small_study.faults(small_study.study(tmp_path, "cut = 2"))
    both = small_study.study(tmp_path, 'cut = 2\nbus_regions = "buses.csv"')
    assert "either cut or bus_regions" in small_study.faults(both)
