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
SHORTAGE = timedelta(hours=2)
SHORT_SHARE = 0.03  # of its load, by which a region is at least short then, with every tie full
CURTAILMENT, CURTAILED_SHARE, CURTAILMENT_PRICE = timedelta(hours=2), 0.25, 50.0
SUSPENSION, SUSPENSION_NOTICE = timedelta(hours=4), timedelta(hours=2)
# When each happens, as a share of the gates. The coordinator runs undisturbed for most of the week.
INCIDENTS = {
    "coordinator killed": 0.10,
    "unit trips": 0.26,
    "region killed": 0.37,
    "region falls short": 0.40,  # or at the first gate after that at which one can
    "tie goes out": 0.50,
    "region restored": 0.66,
    "region suspends": 0.72,
    "trade is curtailed": 0.80,
    "coordinator restored": 0.93,
}


@dataclass(frozen=True)
class Outage:
    id: str
    slots: range


@dataclass(frozen=True)
class Shortage:
    """So many of a region's units trip at once that full ties cannot make up for them."""

    region: str
    units: list[str]
    slots: range


@dataclass(frozen=True)
class Hold:
    """An operator keeps a DC tie's flow, or else a region's net export, within `mw` either way."""

    region: str
    slots: range
    mw: float = 0.0
    tie: str | None = None
    counterpart: str | None = None  # of a curtailment with no tie


@dataclass(frozen=True)
class Knowledge:
    """Each series spans the week. A slot whose last gate has closed has its true value."""

    load_mw: dict[str, Floats]  # by region, without shunts
    available_mw: dict[str, dict[str, Floats]]  # by region, then by unit
    trip: Outage | None
    tie_outage: Outage | None
    shortage: Shortage | None = None
    curtailment: Hold | None = None
    suspension: Hold | None = None  # of the region's DC ties too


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
        if first := due.pop("region falls short", None):
            possible = (gate for gate in intraday[intraday.index(first) :] if self._shortage(gate.start))
            if found := next(possible, None):
                due["region falls short"] = found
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
        shortage, curtailment, suspension = None, None, None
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
            if "region falls short" in incidents:
                shortage = self._shortage(gate.start)
            if "trade is curtailed" in incidents:
                curtailment = self._curtailment(self._slots(gate.start, CURTAILMENT))
            if "region suspends" in incidents:
                able = next(region for region in reversed(regions) if region != self.tripped_region)
                suspension = Hold(able, self._slots(gate.start + SUSPENSION_NOTICE, SUSPENSION))
            series = dict(zip(keys, forecast_mw, strict=True))
            known = Knowledge(
                {region: series[region, None] for region in regions},
                {r: {unit: series[r, unit] for unit in data.available_mw} for r, data in regions.items()},
                trip,
                tie_outage,
                shortage,
                curtailment,
                suspension,
            )
            yield Step(gate, timetable.date_at(gate.start), slots, known, incidents)

    def _outage(self, id: str, start: datetime, length: timedelta) -> Outage:
        return Outage(id, self._slots(start, length))

    def _slots(self, start: datetime, length: timedelta) -> range:
        return range(self.slot_at(start), min(self.slot_at(start + length), self.horizon.slots))

    def _shortage(self, start: datetime) -> Shortage | None:
        """That of the fewest units, the largest first, within one day. None if the ties cover any."""
        slots, found = self._slots(start, SHORTAGE), []
        slots = range(slots.start, min(slots.stop, self.slots_of(self.timetable.date_at(start)).stop))
        for region, data in self.study.regions.items():
            most_mw = dict(zip(data.grid.units.name, data.grid.units.max_mw, strict=True))
            ties = self.study.interconnection.ties_of(region)
            other_mw = sum(np.minimum(mw[slots], most_mw[name]) for name, mw in data.available_mw.items())
            other_mw += sum(max(map(abs, tie.limits_mw)) for tie in ties)
            other_mw += sum(store.discharge_mw for store in data.stores)
            may_stay_mw = ((1 - SHORT_SHARE) * data.load_mw[slots].sum(axis=1) - other_mw).min()
            firm = sorted((name for name in most_mw if name not in data.available_mw), key=most_mw.get)
            staying = int((np.cumsum([most_mw[name] for name in firm]) <= may_stay_mw).sum())
            if may_stay_mw >= 0:
                found.append(Shortage(region, firm[staying:], slots))
        return min(found, key=lambda each: len(each.units), default=None)

    def _curtailment(self, slots: range) -> Hold:
        """Of the first DC tie or, with none, of all the net export at the first tie's start."""
        tie = min(self.study.interconnection.ties, key=lambda each: each.kind != "dc")
        if tie.kind == "ac":
            return Hold(tie.from_region, slots, counterpart=tie.to_region)
        return Hold(tie.from_region, slots, CURTAILED_SHARE * max(map(abs, tie.limits_mw)), tie.id)

    def _noise(self, shape: tuple[int, ...]) -> Floats:
        noise = self._random.standard_normal(shape)
        for slot in range(1, shape[1]):
            fresh = np.sqrt(1 - SLOT_CORRELATION**2) * noise[:, slot]
            noise[:, slot] = SLOT_CORRELATION * noise[:, slot - 1] + fresh
        return noise
