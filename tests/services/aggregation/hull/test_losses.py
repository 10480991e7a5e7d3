"""Offers with losses, on random grids with every component."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from tests.services.aggregation.test_offers import extreme_points
from tests.services.test_privacy import Wire, fleet
from tests.support.lossy import lossy
from tests.support.systems import random_day, random_study, settings
from tieline.coordinator.rounds.exchange import run_round
from tieline.services.aggregation.hull import build
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.region import Region
from tieline.shared.errors import ProofError
from tieline.shared.offers.checks import offer_faults
from tieline.shared.offers.registry import parse_offer
from tieline.study.load.reference import with_contracts


def unsupplied_mw(data, public, part, own):
    """By slot, from a power flow of its own that draws half of each line's losses from either end."""
    lines, units, buses = data.grid.branches, data.grid.units, np.eye(len(data.grid.buses.id))
    ends, ties = buses[lines.from_bus] - buses[lines.to_bus], public.ties_of(data.id)
    tie_mw = np.array([part.flow_mw[tie.id] for tie in ties]).T * [tie.export_sign(data.id) for tie in ties]
    leaving_mw = tie_mw + np.array([tie.resistance_pu or 0 for tie in ties]) * tie_mw**2 / 200
    net_mw = np.array([own.output_mw[name] for name in units.name]).T @ buses[units.bus] - data.load_mw
    net_mw -= leaving_mw @ buses[[data.grid.buses.id.index(tie.bus_in(data.id)) for tie in ties]]
    by_angle, shift_mw = ends.T * lines.susceptance_mw_per_rad, lines.susceptance_mw_per_rad * lines.shift_rad
    lost_mw = 0 * net_mw
    for _ in range(10):
        flow_mw = (net_mw - lost_mw + shift_mw @ ends) @ np.linalg.pinv(by_angle @ ends) @ by_angle - shift_mw
        lost_mw = lines.resistance_pu * flow_mw**2 / 200 @ np.abs(ends)
    return (lost_mw - net_mw).sum(axis=1), lost_mw.sum(axis=1)


@pytest.mark.parametrize(("seed", "name", "template"), [(0, "A", "hull"), (2, "C", "blend")])
def test_extreme_points_are_delivered_with_their_true_losses(seed, name, template):
    system = lossy(random_study(seed), seed, load_includes_losses=False)
    data, public = system.regions[name], system.interconnection
    region = Region(data, public)
    offer = parse_offer(region.build_offer(settings(template)).model_dump_json())
    assert not offer_faults(offer, public, name)
    for point in extreme_points(offer, public, 4, seed):
        own = region.dispatch_for(part := region._model.boundary.schedule(point))
        short_mw, lost_mw = unsupplied_mw(data, public, part, own)
        assert lost_mw.max() > 1 and short_mw == approx(0, abs=0.5)  # the allowance of the main island


def test_a_real_day_is_deliverable_though_an_outage_parts_a_zone():
    system = lossy(random_day(0))
    region = Region(system.regions["B"], system.interconnection)
    offer = region.build_offer(settings("hull"))
    assert len(offer.slots[0].losses) == 2  # bus 5 and the mesh; the island has no tie
    for point in extreme_points(offer, system.interconnection, 2, 0):
        assert region.dispatch_for(region._model.boundary.schedule(point))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda terms: {"by_tie": [0.0] * len(terms.by_tie)},
        lambda terms: {"by_pattern": (0.9 * np.array(terms.by_pattern)).tolist()},
        lambda terms: {"cover_by_export": np.add(terms.cover_by_export, 0.02).tolist()},
        lambda terms: {"step": 5 * terms.step},
    ],
)
def test_the_proof_refuses_wrong_terms(spoil, monkeypatch):
    system, honest = lossy(random_study(0)), build.loss_terms

    def spoiled(*given):
        return [
            z._replace(published=z.published.model_copy(update=spoil(z.published))) for z in honest(*given)
        ]

    monkeypatch.setattr(build, "loss_terms", spoiled)
    with pytest.raises(ProofError, match="the losses in slot 1"):
        Region(system.regions["A"], system.interconnection).build_offer(OfferSettings(patterns=4))


def test_fleets_in_the_same_bands_send_the_same():
    def sent(twin):
        system = lossy(fleet(0, twin), most_pu=0.01)
        system = replace(system, regions={n: replace(d, stores=()) for n, d in system.regions.items()})
        public = with_contracts(system, "zero").interconnection
        wire = Wire(system, public, OfferSettings(patterns=12))
        assert run_round(public, wire).status == "traded"
        return wire.sent

    first = sent(1)
    assert '"losses"' in first[0] and first == sent(2)
