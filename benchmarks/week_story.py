"""What happens in the week, and what is known at each gate. It follows from the study and a seed alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np

from tieline.coordinator.server.timetable.gates import DAY, TimetableSettings
from tieline.shared.arrays import Floats
from tieline.shared.errors import InputError
from tieline.shared.messages.timeline import Gate
from tieline.study.model import Study

DAY_AHEAD_ERROR = 0.03  # standard deviation, as a share of the true value, a day ahead
SLOT_CORRELATION = 0.9  # of an error with that of the slot before
GATE_CORRELATION = 0.9  # and with that of the forecast before
TRIP = timedelta(hours=12)
TIE_OUTAGE = timedelta(hours=6)
TIE_NOTICE = timedelta(hours=2)
# When each happens, as a share of the gates. The coordinator runs undisturbed for most of the week.
INCIDENTS = {
    "coordinator killed": 0.10,
    "unit trips": 0.26,
    "region killed": 0.37,
    "tie goes out": 0.50,
    "region restored": 0.66,
    "coordinator restored": 0.93,
}


@dataclass(frozen=True)
class Outage:
    id: str
    slots: range


@dataclass(frozen=True)
class Knowledge:
    """Each series spans the week. A slot whose last gate has closed has its true value."""

    load_mw: dict[str, Floats]  # by region, without shunts
    available_mw: dict[str, dict[str, Floats]]  # by region, then by unit
    trip: Outage | None
    tie_outage: Outage | None


@dataclass(frozen=True)
class Step:
    gate: Gate
    day: date  # that it trades
    slots: range  # of the week, that it trades
    known: Knowledge
    incidents: list[str]


class Story:
    def __init__(self, study: Study, timetable: TimetableSettings, seed: int, quiet: bool = False) -> None:
        """A `quiet` one has no incidents."""
        self._incidents = {} if quiet else INCIDENTS
        self.study, self.timetable, self.horizon = study, timetable, study.interconnection.horizon
        first, last = timetable.date_at(self.horizon.start), timetable.date_at(self.horizon.times()[-1])
        self.days = [first + n * DAY for n in range((last - first).days + 1)]
        if (timetable.day(first).start, timetable.day(last).end) != (self.horizon.start, self.horizon.end):
            raise InputError(
                f"the study runs from {self.horizon.start} to {self.horizon.end},"
                f" which are not midnights in {timetable.time_zone}"
            )
        self._random = np.random.default_rng(seed)
        self.tripped_region, self.tripped_unit = self._largest_unit()
        self.steps = list(self._steps())
        self.truth = self.steps[-1].known

    def slot_at(self, time: datetime) -> int:
        return round((time - self.horizon.start) / timedelta(minutes=self.horizon.slot_minutes))

    def time_of(self, slot: int) -> datetime:
        return self.horizon.start + slot * timedelta(minutes=self.horizon.slot_minutes)

    def slots_of(self, day: date) -> range:
        horizon = self.timetable.day(day)
        return range(self.slot_at(horizon.start), self.slot_at(horizon.end))

    def _largest_unit(self) -> tuple[str, str]:
        """Of those that are not renewable."""
        return max(
            (mw, region, name)
            for region, data in self.study.regions.items()
            for name, mw in zip(data.grid.units.name, data.grid.units.max_mw, strict=True)
            if name not in data.available_mw
        )[1:]

    def _steps(self) -> Iterator[Step]:
        timetable, regions = self.timetable, self.study.regions
        intraday = [gate for day in self.days for gate in timetable.intraday_gates(day)]
        gates = sorted([*intraday, *map(timetable.day_ahead_gate, self.days)], key=lambda g: g.closes_at)
        due = {name: intraday[int(share * len(intraday))] for name, share in self._incidents.items()}
        ties = self.study.interconnection.ties
        tie = max(ties, key=lambda each: (each.kind == "ac", each.limits_mw[1]))

        keys = [(region, unit) for region, data in regions.items() for unit in (None, *data.available_mw)]
        true_mw = np.array(
            [
                regions[r].available_mw[unit]
                if unit
                else (regions[r].load_mw - regions[r].grid.buses.shunt_mw).sum(1)
                for r, unit in keys
            ]
        )
        noise, forecast_mw, trip, tie_outage = self._noise(true_mw.shape), true_mw.copy(), None, None
        for gate in gates:
            slots = range(self.slot_at(gate.start), self.slot_at(gate.end))
            noise = GATE_CORRELATION * noise + np.sqrt(1 - GATE_CORRELATION**2) * self._noise(noise.shape)
            # The error shrinks with the time until a slot's last gate, where it is none.
            last_gates = [max(g.closes_at for g in intraday if g.start <= self.time_of(s)) for s in slots]
            spread = DAY_AHEAD_ERROR * np.sqrt([(last - gate.closes_at) / DAY for last in last_gates])
            forecast_mw = forecast_mw.copy()
            forecast_mw[:, slots] = true_mw[:, slots] * (1 + spread * noise[:, slots])
            incidents = [name for name, at in due.items() if at == gate]
            if "unit trips" in incidents:
                trip = self._outage(self.tripped_unit, gate.start, TRIP)
            if "tie goes out" in incidents:
                tie_outage = self._outage(tie.id, gate.start + TIE_NOTICE, TIE_OUTAGE)
            series = dict(zip(keys, forecast_mw, strict=True))
            known = Knowledge(
                {region: series[region, None] for region in regions},
                {r: {unit: series[r, unit] for unit in data.available_mw} for r, data in regions.items()},
                trip,
                tie_outage,
            )
            yield Step(gate, timetable.date_at(gate.start), slots, known, incidents)

    def _outage(self, id: str, start: datetime, length: timedelta) -> Outage:
        return Outage(id, range(self.slot_at(start), min(self.slot_at(start + length), self.horizon.slots)))

    def _noise(self, shape: tuple[int, ...]) -> Floats:
        noise = self._random.standard_normal(shape)
        for slot in range(1, shape[1]):
            fresh = np.sqrt(1 - SLOT_CORRELATION**2) * noise[:, slot]
            noise[:, slot] = SLOT_CORRELATION * noise[:, slot - 1] + fresh
        return noise
