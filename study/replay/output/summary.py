"""The days of a replay, added up."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import groupby
from typing import Any

from tieline.study.replay.records import ACTUAL, CENTRAL, CONTRACTS, ROUNDS, STAND_ALONE, Day, Options

WORST_DAYS = 10
MEASURABLE = 1e-7  # of the optimum's cost: a smaller saving is a solver's noise, and has no shares

Row = dict[str, Any]


def cost(day: Day, way: str, prefix: str = ACTUAL) -> float:
    return day.costs[prefix + way] or 0.0


def no_trade_cost(day: Day, prefix: str = ACTUAL) -> float:
    """What the contracts save is no merit of the rounds."""
    return cost(day, CONTRACTS if CONTRACTS in day.costs else STAND_ALONE, prefix)


def saving(days: Iterable[Day], way: str, prefix: str = ACTUAL) -> float:
    return sum(no_trade_cost(day, prefix) - cost(day, way, prefix) for day in days)


def captured_percent(days: Sequence[Day], way: str = ROUNDS, prefix: str = ACTUAL) -> float | None:
    """Of the optimum's saving. None if that is nothing."""
    possible = saving(days, CENTRAL, prefix)
    is_measurable = possible > MEASURABLE * sum(abs(cost(day, CENTRAL, prefix)) for day in days)
    return 100 * saving(days, way, prefix) / possible if is_measurable else None


def is_counted(day: Day) -> bool:
    return not day.failure and None not in day.costs.values()


@dataclass(frozen=True)
class Summary:
    """Its sums are on the actual data unless they say otherwise, and over the days that have every cost."""

    title: str
    days: Sequence[Day]  # those that have ended, in order
    dates: Sequence[date]  # all that were asked for
    options: Options
    has_actual: bool

    @cached_property
    def counted(self) -> list[Day]:
        return list(filter(is_counted, self.days))

    @property
    def failed(self) -> list[Day]:
        return [day for day in self.days if day.failure]

    @property
    def ways(self) -> list[str]:
        return [ROUNDS, *self.options.baseline_columns, CENTRAL]

    @property
    def knowledge(self) -> str:
        """What the rounds behind the figures knew."""
        if not self.has_actual:
            return "The study has no actual data, so every forecast came true, which overstates the saving."
        if minutes := self.options.intraday_minutes:
            return (
                f"Intraday rounds ran every {minutes} minutes, each knowing only the slots before its gate."
                " No trade, the baselines and the optimum have hindsight of the whole day."
            )
        return (
            "Each day's intraday round knew the whole day's actual data. That is hindsight, which real rounds"
            " lack; no trade, the baselines and the optimum have it too."
        )

    def totals(self) -> list[Row]:
        days = self.counted
        return [
            {
                "way": way,
                "cost": sum(cost(day, way) for day in days),
                "saving": saving(days, way),
                "captured_percent": captured_percent(days, way),
                "forecast_saving": saving(days, way, ""),
                "forecast_captured_percent": captured_percent(days, way, ""),
            }
            for way in self.ways
        ]

    def months(self) -> list[Row]:
        by_month = {month: list(own) for month, own in groupby(self.counted, lambda day: f"{day.date:%Y-%m}")}
        return [
            {"month": month, "days": len(days), **self._savings(days)}
            | {"curtailment_avoided_mwh": sum(row["curtailment_avoided_mwh"] for row in _regions(days))}
            for month, days in by_month.items()
        ]

    def by_day(self) -> list[Row]:
        return [{"date": str(day.date), **self._savings([day])} for day in self.counted]

    def _savings(self, days: Sequence[Day]) -> Row:
        return {
            "no_trade_cost": sum(map(no_trade_cost, days)),
            "saving": saving(days, ROUNDS),
            "captured_percent": captured_percent(days),
            **{f"{way}_saving": saving(days, way) for way in self.ways if way != ROUNDS},
        }

    def regions(self) -> list[Row]:
        return _regions(self.counted)

    def borders(self) -> list[Row]:
        ties, rows = self.ties(), []
        for same in zip(*(day.borders for day in self.counted), strict=True):
            first, second = ends = same[0].regions
            rows.append(
                {
                    "from_region": first,
                    "to_region": second,
                    "ties": sum({tie["from_region"], tie["to_region"]} == set(ends) for tie in ties),
                    "forward_mwh": sum(each.forward_mwh for each in same),
                    "reverse_mwh": sum(each.reverse_mwh for each in same),
                    "saving": sum(each.saving or 0.0 for each in same),
                }
            )
        return rows

    def ties(self) -> list[Row]:
        days = self.counted
        return [
            {
                "tie": id,
                "from_region": tie.from_region,
                "to_region": tie.to_region,
                "congested_hours": sum(day.ties[id].congested_hours for day in days),
                "worth_of_10_percent_more": sum(day.ties[id].worth_of_more or 0.0 for day in days),
            }
            for id, tie in (days[0].ties.items() if days else ())
        ]

    def worst(self) -> list[Day]:
        """Those that have no cost to compare, and then those that left the most of the saving."""

        def missed(day: Day) -> float:
            return cost(day, ROUNDS) - cost(day, CENTRAL) if is_counted(day) else float("inf")

        return sorted((day for day in self.days if not day.failure), key=missed, reverse=True)[:WORST_DAYS]

    def warnings(self) -> list[str]:
        """What the sums leave out."""
        found, days = [], self.days
        if missing := len(self.dates) - len(days):
            found.append(
                f"{missing} of {len(self.dates)} days are not replayed yet; the same command goes on."
            )
        found += [f"{day.date} failed, and is in no sum: {day.failure}" for day in self.failed]
        found += [
            f"{day.date} is in no sum: {'; '.join(day.notes)}"
            for day in days
            if not (day.failure or is_counted(day))
        ]
        if gaps := [day.date for day in days if day.has_gaps]:
            found.append(
                f"Forecasts fill in missing actual data on {len(gaps)} of the days, first on {gaps[0]}."
            )
        for need in sorted({need for day in days for need in day.short_mwh}):
            short_mwh = {day.date: day.short_mwh[need] for day in days if need in day.short_mwh}
            found.append(
                f"Regions were short of {need} by {sum(short_mwh.values()):,.1f} MWh, first on"
                f" {min(short_mwh)}. No cost is counted for that."
            )
        return found


def _regions(days: Sequence[Day]) -> list[Row]:
    rows = []
    for region in days[0].regions if days else ():
        own = [day.regions[region] for day in days]
        payment, paid, alone, curtailed_mwh, curtailed_alone_mwh = (
            sum(getattr(each, name) for each in own)
            for name in ("payment", "cost", "cost_alone", "curtailed_mwh", "curtailed_alone_mwh")
        )
        rows.append(
            {
                "region": region,
                "payment": payment,
                "cost": paid,
                "cost_alone": alone,
                "benefit": payment - paid + alone,
                "days_of_loss": sum(
                    each.payment - each.cost + (each.cost_alone or 0.0) < -0.5 for each in own
                ),
                "curtailed_mwh": curtailed_mwh,
                "curtailment_avoided_mwh": curtailed_alone_mwh - curtailed_mwh,
            }
        )
    return rows
