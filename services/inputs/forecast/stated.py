"""What an operator says about one horizon."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import AwareDatetime, Field, StrictBool

from tieline.services.inputs.day.outages import Kind
from tieline.services.inputs.day.window import covering_slots
from tieline.services.inputs.settings import Amount, Label, Labels, Price, SeriesName
from tieline.shared.errors import InputError
from tieline.shared.messages import wire
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.messages.wire import added
from tieline.shared.tables.time.times import label

Columns = dict[wire.Name, wire.Series]
Figures = dict[wire.Name, wire.Number]
Rows = dict[wire.Name, dict[wire.Name, StrictBool | wire.Number | wire.Name]]  # by name, then by column
Amounts = Annotated[list[Amount], Field(min_length=1, max_length=wire.MAX_SLOTS)]


class ForecastOutage(wire.Message):
    """It holds for each slot that overlaps [start, end)."""

    kind: Kind
    id: Label
    start: AwareDatetime | None = added(description="Without it, the outage has begun")
    end: AwareDatetime | None = added(description="Without it, until further notice")
    limit_mw: wire.Number | None = added(description="A derating; without it, out of service")


class InForce(wire.Message):
    """As a dispatch in force has them, so it may name what has since gone out of service or shrunk."""

    initial_mw: Figures = added({})
    initial_mwh: Figures = added({})
    following_mw: Figures = added({})
    final_mwh: Figures = added({})


class Forecast(wire.Message):
    """What changes from one horizon to the next. Each series has one value a slot."""

    load_mw: wire.Series | None = Field(default=None, description="The region's total; or give bus_load_mw")
    bus_load_mw: Columns = Field(default={}, description="For every bus that has load")
    available_mw: Columns = Field(default={}, description="For every renewable unit in service")
    units_out: Labels = Field(default=[], description="Out of service for the whole horizon")
    branches_out: Labels = Field(default=[])
    dc_lines_out: Labels = Field(default=[])
    security_branches: Labels | None = Field(default=None, description="Replaces the folder's contingencies")
    security_units: Labels | None = None
    commitment: Columns | None = added(description="By unit, 1 or 0. A unit with no series is on")
    series: dict[SeriesName, Columns] = added({}, description="Each replaces the folder's of that quantity")
    outages: list[ForecastOutage] | None = added(description="Replaces the folder's planned outages")
    initial_mw: Figures = added({}, description="By unit: its output just before the first slot. 0: off")
    initial_mwh: Figures = added({}, description="By store: its energy at the start")
    following_mw: Figures = added({}, description="By unit: its output just after the last slot")
    final_mwh: Figures = added({}, description="By store: its least energy at the end")
    in_force: InForce | None = added(description="Set by the service: the four above, where none is given")
    units: Rows = added({}, description="Cells of the units table, on top of the folder's")
    dc_lines: Rows = added({})
    branches: Rows = added({})
    storage: Rows = added({})
    demands: Rows = added({})
    reserve_up_mw: Amounts | None = added(description="Replaces reserves.up_mw")
    reserve_down_mw: Amounts | None = added()
    shedding_price_per_mwh: Price | None = added()

    def quantities(self) -> dict[SeriesName, Columns]:
        return self.series | ({} if self.commitment is None else {"unit_on": self.commitment})

    def for_horizon(self, old: Horizon, new: Horizon) -> Self:
        """For some of the slots of `old`. What it says about an edge lapses if that edge moves."""
        if (slots := covering_slots(old, new)) is None:
            raise InputError(f"the forecast for {_span(old)} does not cover {_span(new)}")

        def cut(part: Any) -> Any:
            if isinstance(part, dict):
                return {key: cut(values) for key, values in part.items()}
            return [part[slot] for slot in slots] if part and len(part) == old.slots else part

        by_slot = [
            "load_mw",
            "bus_load_mw",
            "available_mw",
            "commitment",
            "series",
            "reserve_up_mw",
            "reserve_down_mw",
        ]
        lapsed = ["initial_mw", "initial_mwh"] * (new.start != old.start)
        lapsed += ["following_mw", "final_mwh"] * (new.end != old.end)
        changes: dict[str, Any] = {key: cut(getattr(self, key)) for key in by_slot} | {
            key: {} for key in lapsed
        }
        return self.model_copy(update=changes | {"in_force": None}) if new != old else self

    def starting_from(self, **in_force: Mapping[str, float]) -> Self:
        """Takes the fields of `InForce`. They yield to the forecast's own, and replace the folder's."""
        known = InForce.model_validate({key: dict(given) for key, given in in_force.items()})
        return self.model_copy(update={"in_force": known if known != InForce() else None})


def _span(horizon: Horizon) -> str:
    return f"{label(horizon.start)} to {label(horizon.end)} in slots of {horizon.slot_minutes:g} minutes"
