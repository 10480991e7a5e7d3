"""An offer for the terminal."""

from collections.abc import Iterable

import numpy as np

from tieline.cli.terminal import print_figures
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.offers.disclosure import disclosure
from tieline.shared.offers.message import Axes
from tieline.shared.offers.programs import offer_block, program_for
from tieline.shared.offers.registry import Offer
from tieline.shared.ties.boundary import Boundary
from tieline.study.paper.generators import equivalent_generators


def print_offer(offer: Offer, interconnection: Interconnection, slot: int) -> None:
    found, times = equivalent_generators(offer, interconnection), interconnection.horizon.labels()
    boundary = found.boundary
    print(f"Region {offer.region}, template {offer.template}. Power is export.")
    for column, tie in enumerate(boundary.ties):
        where = f"at bus {tie.bus_in(offer.region)}, to {tie.neighbour_of(offer.region)}"
        print(f"\nGenerator {column + 1}: {tie.kind.upper()} tie {tie.id} {where}")
        power = np.c_[found.min_mw[:, column], found.anchor_mw[:, column], found.max_mw[:, column]]
        ramps: list[Iterable[float]] = [
            *np.c_[found.min_ramp_mw_per_hour[:, column], found.max_ramp_mw_per_hour[:, column]],
            [],
        ]
        rows = (
            [time, *(f"{v:z,.1f}" for v in (*mw, *ramp))]
            for time, mw, ramp in zip(times, power, ramps, strict=True)
        )
        print_figures(["Slot", "Min MW", "Anchor MW", "Max MW", "Min MW/h", "Max MW/h"], rows)
    described = offer_block(program_for([offer]), offer, interconnection, priced=False).describe(slot)
    print(f"\nCoupling at {times[slot]}: {described.coupling}")
    if described.shape:
        _print_shape(described.shape, boundary)
    for note in described.notes:
        print(note)
    print("", *disclosure(offer, interconnection), sep="\n")


def _print_shape(shape: Axes, boundary: Boundary) -> None:
    columns = len(shape.E[0]) if shape.E else 0
    shown = min(columns, 4)
    parts = zip(boundary.form_names(), shape.e, shape.E, strict=False)
    rows = ([name, *(f"{value:z.4g}" for value in (e, *axes[:shown]))] for name, e, axes in parts)
    print_figures(["x", "e", *(f"E[:, {i + 1}]" for i in range(shown))], rows)
    if shown < columns:
        print(f"The other {columns - shown} columns of E are in the file.")
