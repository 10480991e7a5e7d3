"""A grid as the model sees it: only equipment in service, in MW and radians, whatever file it came from."""

from dataclasses import dataclass

import numpy as np

from tieline.shared.arrays import Floats, Indices


@dataclass(frozen=True)
class Cost:
    """Cost per hour = quadratic · p² + max over the pieces of (slope · p + intercept), with p in MW."""

    slopes: tuple[float, ...] = (0.0,)
    intercepts: tuple[float, ...] = (0.0,)
    quadratic: float = 0.0

    def per_hour(self, output_mw: Floats) -> Floats:
        pieces = np.multiply.outer(output_mw, self.slopes) + self.intercepts
        return self.quadratic * output_mw**2 + pieces.max(axis=-1)


@dataclass(frozen=True)
class Buses:
    id: tuple[str, ...]
    region: tuple[str, ...]
    load_mw: Floats  # the case's own load, in proportion to which a region's profile is spread
    shunt_mw: Floats  # constant, on top of the load


@dataclass(frozen=True)
class Branches:
    """flow = susceptance · (θ_from − θ_to − shift). A missing limit is infinite."""

    id: tuple[str, ...]  # from a MATPOWER case: the row of mpc.branch, counted from 1
    from_bus: Indices  # positions in Buses
    to_bus: Indices
    susceptance_mw_per_rad: Floats
    shift_rad: Floats
    min_mw: Floats  # the rating, narrowed by any limit on the angle difference
    max_mw: Floats
    emergency_mw: Floats  # either way, after an outage


@dataclass(frozen=True)
class DcLines:
    """Lossless and controllable. Positive flow leaves `from_bus`."""

    id: tuple[str, ...]  # from a MATPOWER case: the row of mpc.dcline, counted from 1
    from_bus: Indices
    to_bus: Indices
    min_mw: Floats
    max_mw: Floats


@dataclass(frozen=True)
class Units:
    name: tuple[str, ...]
    bus: Indices
    min_mw: Floats  # finite
    max_mw: Floats
    ramp_mw_per_minute: Floats  # infinite where there is no limit
    cost: tuple[Cost, ...]
    reserve_up_price: Floats  # per MW held for an hour
    reserve_down_price: Floats


@dataclass(frozen=True)
class Grid:
    buses: Buses
    branches: Branches
    dc_lines: DcLines
    units: Units
