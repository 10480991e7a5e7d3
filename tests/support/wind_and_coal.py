"""A seller of wind and a buyer that burns coal, on one tie, as real services on a simulated clock."""

import csv
import itertools
from datetime import UTC, datetime, timedelta

from tests.support.cluster import PATIENCE_SECONDS, Cluster, tieline, until
from tieline.coordinator.server.views import TieOutage
from tieline.services.inputs.forecast.stated import Forecast
from tieline.services.server.ledger.views import MeterUpload
from tieline.services.server.views import Table, Tables, Upload
from tieline.shared.messages.interconnection import Contracts
from tieline.shared.messages.ledger import CloseRequest

HOUR, SLOTS, TIE = timedelta(hours=1), 4, "ac-1"
SELLER, BUYER = "1", "2"
CASE = """function mpc = pair
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 50 0 0 0 1 1 0 230 1 1.1 0.9;
2 1 200 0 0 0 2 1 0 230 1 1.1 0.9;
];
mpc.gen = [
1 0 0 0 0 1 100 1 300 0 0 0 0 0 0 0 0 0 0 0 0;
1 0 0 0 0 1 100 1 120 0 0 0 0 0 0 0 0 0 0 0 0;
2 0 0 0 0 1 100 1 400 0 0 0 0 0 0 0 0 0 0 0 0;
2 0 0 0 0 1 100 1 250 0 0 0 0 0 0 0 0 0 0 0 0;
];
mpc.branch = [
1 2 0 0.1 0 100 0 0 0 0 1 -360 360;
];
mpc.gencost = [
2 0 0 2 0 0;
2 0 0 2 70 0;
2 0 0 2 40 0;
2 0 0 2 90 0;
];
mpc.gen_name = {
'Wind';
'Gas';
'Coal';
'Oil';
};
"""
SETTINGS = """case = "grid.m"
available = "available.csv"
contracts = "zero"
currency = "EUR"

[offer]
template = "blend"
patterns = 16
price_band = 0
"""


def table(times, **columns):
    rows = (
        ",".join([f"{time:%Y-%m-%dT%H:%MZ}", *map(str, cells)])
        for time, *cells in zip(times, *columns.values(), strict=True)
    )
    return "\n".join([",".join(["time", *columns]), *rows]) + "\n"


class Pair(Cluster):
    def __init__(self, folder, stack):
        self.folder, first = folder, datetime(2030, 6, 1, tzinfo=UTC)
        (study := folder / "study").mkdir()
        (study / "grid.m").write_text(CASE)
        (study / "study.toml").write_text(SETTINGS)
        (study / "available.csv").write_text(
            table([first + n * HOUR for n in range(SLOTS)], Wind=[300] * SLOTS)
        )
        self.set_clock(first + timedelta(hours=12))
        super().__init__(folder, stack, study, clock_file=folder / "clock", inbox="inbox", settle_seconds=0.1)
        self._numbers = itertools.count(1)

    def set_clock(self, now):
        self.now = now
        (self.folder / "clock").write_text(now.isoformat())

    def new_day(self):
        """Four hours from the next midnight, with full wind."""
        start = self.now.replace(hour=0, minute=0, second=0, microsecond=0) + timedelta(days=1)
        self.day = self.interconnection.for_horizon(
            self.interconnection.horizon.model_copy(update={"start": start}), None
        )
        self.times, self.span = self.day.horizon.times(), (start, self.day.horizon.end)
        self.operator.add_horizon(self.day)
        self.forecast(SELLER, Wind=[300] * SLOTS)
        self.forecast(BUYER, Coal=[400] * SLOTS)

    def new_period(self):
        """A new day, with all since the last closed period closed too. Returns the next period's number."""
        if invoices := self.operator.invoices():
            end = self.span[0] + timedelta(days=1)
            self.set_clock(end + timedelta(days=11))
            request = CloseRequest(start=invoices[0].period.end, end=end, anyway=True)
            assert self.operator.close_period(request).closed
            self.new_day()
        return invoices[0].period.number + 2 if invoices else 1

    def forecast(self, region, offer=None, **most_mw):
        load = Table(text=table(self.times, load=[50 if region == SELLER else 200] * SLOTS))
        stated = (
            Forecast(available_mw=most_mw) if region == SELLER else Forecast(series={"unit_max_mw": most_mw})
        )
        self.operators[region].upload(
            Upload(interconnection=self.day, tables=Tables(load=[load]), forecast=stated, offer=offer)
        )

    def newest(self):
        return self.operator.horizon_interconnection(self.operator.horizons()[0].id)

    def trade(self):
        started = self.operator.start_round()
        return self.operator.wait_for_round(started.id, PATIENCE_SECONDS)

    def cut(self, slot, limit_mw=None):
        start = self.times[slot]
        self.operator.add_outage(TieOutage(tie=TIE, start=start, end=start + HOUR, limit_mw=limit_mw))

    def contract(self, mw):
        contracts = Contracts(net_export_mw={SELLER: mw, BUYER: [-each for each in mw]})
        self.operator.add_horizon(self.newest().replaced(contracts=contracts))

    def meter(self, region, by_slot):
        text = table([self.times[slot] for slot in by_slot], **{TIE: by_slot.values()})
        return self.operators[region].meter(MeterUpload(text=text))

    def ledger(self):
        """The coordinator's, once each region holds the same of its own."""
        return agreed_ledger(self, *self.span)

    def paid(self, region=SELLER):
        entries = self.ledger()
        return [
            sum(e.amount_cents for e in entries if (e.region, e.start) == (region, t)) / 100
            for t in self.times
        ]

    def command(self, party, name, *words, status=0):
        role, folder = (
            ("region", self.regions[party].folder) if party else ("coordinator", self.coordinator.folder)
        )
        return tieline(role, name, folder, *words, status=status)


def agreed_ledger(cluster, start, end):
    def is_the_same():
        whole = cluster.operator.ledger(start, end).entries
        return all(
            own.ledger(start, end).entries == [each for each in whole if each.region == region]
            for region, own in cluster.operators.items()
        )

    until(is_the_same, "the ledgers to agree")
    return cluster.operator.ledger(start, end).entries


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
