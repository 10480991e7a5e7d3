"""Systems of one-bus regions, whose rounds can be worked out by hand."""

from dataclasses import replace

import numpy as np

from tests.support.systems import region, settings, study
from tieline.coordinator.rounds.answers import NoAnswer
from tieline.coordinator.rounds.exchange import run_round
from tieline.coordinator.rounds.recheck import result_faults
from tieline.services.model.grid import Cost
from tieline.services.region import Region
from tieline.shared.messages.interconnection import Contracts


def plain(name, load_mw, cost_per_mwh, max_mw=200, min_mw=0):
    return region(
        name, np.c_[list(load_mw)], [(0, min_mw, max_mw, np.inf, Cost((float(cost_per_mwh),)), 0, 0)]
    )


def system(regions, ties, **terms):
    """From contracts of zero, unless `terms` give others or a reference."""
    made = study(regions, ties, wants_reference=False)
    start = {} if "reference" in terms else {"contracts": Contracts()}
    return replace(made, interconnection=made.interconnection.replaced(**start | terms))


class Parties:
    """Real regions, some of which are down, fall silent after their offer, or change their answers."""

    def __init__(self, made, down=(), silent=(), answer=lambda _, answer: answer):
        self.public = made.interconnection
        self.regions = {name: Region(data, self.public) for name, data in made.regions.items()}
        self.down, self.silent, self.answer = down, silent, answer

    def offers(self):
        return {
            name: NoAnswer("down") if name in self.down else each.build_offer(settings("blend"))
            for name, each in self.regions.items()
        }

    def confirm(self, exchange, parts, bases):
        return {
            name: NoAnswer("late")
            if name in self.silent
            else self.answer(part, self.regions[name].deliver(part, 0.0, bases.get(name)).confirmation)
            for name, part in parts.items()
        }


def run(made, in_force=None, **behaviour):
    """Every round of these tests must also pass its own audit."""
    result = run_round(made.interconnection, Parties(made, **behaviour), in_force=in_force)
    assert result_faults(made.interconnection, result) == []
    return result


def money(result, column):
    return {name: sum(getattr(own, f"{column}_cents")) / 100 for name, own in result.settlement.items()}
