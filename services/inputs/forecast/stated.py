"""What an operator says about one horizon."""

from typing import Annotated

from pydantic import AwareDatetime, Field, StrictBool

from tieline.services.inputs.day.outages import Kind
from tieline.services.inputs.day.window import Edges
from tieline.services.inputs.settings import Amount, Label, Labels, Price, SeriesName
from tieline.shared.messages import wire
from tieline.shared.messages.wire import added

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
    in_force: Edges | None = added(description="Not used in an upload")
    units: Rows = added({}, description="Cells of the units table, on top of the folder's")
    dc_lines: Rows = added({})
    branches: Rows = added({})
    storage: Rows = added({})
    demands: Rows = added({})
    reserve_up_mw: Amounts | None = added(description="Replaces reserves.up_mw")
    reserve_down_mw: Amounts | None = added()
    shedding_price_per_mwh: Price | None = added()
