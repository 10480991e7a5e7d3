"""An offer for the terminal."""

from collections.abc import Iterable

import numpy as np

from tieline.cli.terminal import print_figures
from tieline.shared.boundary import Boundary
from tieline.shared.interconnection import Interconnection
from tieline.shared.offer import BlendOffer, EllipsoidOffer, Offer, TemporalOffer
from tieline.study.generators import equivalent_generators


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
    if isinstance(offer, EllipsoidOffer) and boundary.slots > 1:
        for form, name in list(enumerate(boundary.form_names()))[boundary.size :]:
            rates = np.array([offer.b.ramp_lower, offer.b.ramp_upper])[:, min(slot, boundary.slots - 2), form]
            low, high = rates / interconnection.horizon.slot_hours
            print(f"\nThe {name} ramps by {low:z,.1f} to {high:z,.1f} MW/h at {times[slot]}.")
    print(f"\nCoupling at {times[slot]}: ", end="")
    _print_coupling(offer, boundary, slot)


def _print_coupling(offer: Offer, boundary: Boundary, slot: int) -> None:
    if isinstance(offer, BlendOffer):
        part = offer.slots[slot]
        print(f"mixes of {len(part.cost)} patterns, under {len(part.limit) + len(part.links)} limits")
        return
    if isinstance(offer, TemporalOffer):
        print(f"the hull of {len(offer.vertices[slot])} vertices")
    else:
        is_round = isinstance(offer, EllipsoidOffer)
        shape = offer.ellipsoids[slot] if isinstance(offer, EllipsoidOffer) else offer.boxes[slot]
        print(f"x = e + Eξ with {'‖ξ‖' if is_round else 'each |ξ|'} ≤ 1, in MW and rad")
        shown = min(boundary.size, 4)
        parts = zip(boundary.form_names(), shape.e, shape.E, strict=False)
        rows = ([name, *(f"{value:z.4g}" for value in (e, *axes[:shown]))] for name, e, axes in parts)
        print_figures(["x", "e", *(f"E[:, {i + 1}]" for i in range(shown))], rows)
        if shown < boundary.size:
            print(f"The other {boundary.size - shown} columns of E are in the file.")
    print(f"Cost: the highest of {len(offer.cost[slot].intercept)} planes.")
