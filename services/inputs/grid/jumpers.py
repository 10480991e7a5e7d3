"""Branches of zero reactance: closed switches, couplers and jumpers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from scipy.cluster.hierarchy import DisjointSet

from tieline.services.inputs.case import Branch, Bus
from tieline.shared.messages.interconnection import BASE_MVA

MIN_REACTANCE_PU = 1e-9  # anything less counts as zero
HALF_REACTANCE_PU = 0.01  # any figure is exact; that of a short line keeps the network well conditioned


@dataclass
class Sorted:
    ordinary: list[Branch] = field(default_factory=list)
    couplers: list[Branch] = field(default_factory=list)  # whose buses can be merged with nothing lost
    middles: list[Bus] = field(default_factory=list)  # made up, one for each jumper that is kept
    refused: list[tuple[Branch, str]] = field(default_factory=list)


def sort_branches(
    branches: list[Branch], region_of: Mapping[str, str], zero_reactance_pu: float | None
) -> Sorted:
    """A jumper that is a tie, rated or shifted becomes x and −x in series, unless it is given a reactance.

    Its two buses then share an angle exactly, and its flow is still a branch's, which can be limited.
    """
    result, joined = Sorted(), DisjointSet(region_of)
    for branch in branches:
        if _is_jumper(branch) and not _merging_loses(branch, region_of):
            result.couplers.append(branch)
            joined.merge(branch.from_bus, branch.to_bus)
    ids = {branch.id for branch in branches} | region_of.keys()
    for branch in branches:
        if not _is_jumper(branch):
            result.ordinary.append(branch)
        elif not (lost := _merging_loses(branch, region_of)):
            continue
        elif zero_reactance_pu:
            result.ordinary.append(replace(branch, susceptance_mw_per_rad=BASE_MVA / zero_reactance_pu))
        elif joined.merge(branch.from_bus, branch.to_bus):
            middle, half = f"{branch.id} (jumper)", BASE_MVA / HALF_REACTANCE_PU
            while middle in ids:
                middle += "#"
            result.middles.append(Bus(middle, follows=branch.to_bus))
            result.ordinary.append(replace(branch, to_bus=middle, susceptance_mw_per_rad=half))
            result.ordinary.append(Branch(middle, middle, branch.to_bus, -half))
        else:
            cause = (
                f"merging its buses would lose {lost}, and in a loop of such branches its flow is not defined"
            )
            result.refused.append((branch, cause))
            result.ordinary.append(replace(branch, susceptance_mw_per_rad=BASE_MVA / HALF_REACTANCE_PU))
    return result


def _is_jumper(branch: Branch) -> bool:
    return abs(branch.susceptance_mw_per_rad) > BASE_MVA / MIN_REACTANCE_PU


def _merging_loses(branch: Branch, region_of: Mapping[str, str]) -> str:
    if region_of[branch.from_bus] != region_of[branch.to_bus]:
        return "the border between two regions"
    if branch.shift_rad != 0:
        return "its phase shift"
    return "its rating" if min(-branch.min_mw, branch.max_mw, branch.emergency_mw) < math.inf else ""
