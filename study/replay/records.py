"""What a replay is asked, what it finds for a day, and what one day hands to the next."""

import datetime

from pydantic import BaseModel, ConfigDict, Field

from tieline.shared.messages.schedule import Prices
from tieline.shared.solvers.conic import Solver
from tieline.study.compare import zonal

# The ways to run the system, by their columns in days.csv. On the actual data each has the prefix "actual_".
STAND_ALONE, CENTRAL, ROUNDS, CONTRACTS = "stand_alone", "central", "cost", "contracts"
BASELINES = {method.replace("-", "_"): method for method in zonal.BASELINES}
ACTUAL = "actual_"


class Record(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Options(Record):
    refine: int = Field(default=0, ge=0)
    solver: Solver = "auto"
    intraday_minutes: int | None = Field(default=None, ge=1, le=24 * 60)  # None: one round, with hindsight
    baselines: bool = True

    @property
    def baseline_columns(self) -> list[str]:
        return list(BASELINES) if self.baselines else []


class RegionState(Record):
    """At the end of a slot, by unit, store and inner DC line."""

    output_mw: dict[str, float]
    stored_mwh: dict[str, float]
    dc_flow_mw: dict[str, float]
    hours_in_state: dict[str, float]  # for which each committable unit has been on, or off, where known


class State(Record):
    regions: dict[str, RegionState]
    tie_flow_mw: dict[str, float]


class Carry(Record):
    """Empty at a fresh start."""

    states: dict[str, State] = {}  # by way to run the system, since each leaves it otherwise
    past_prices: dict[str, list[Prices]] = {}  # by region, newest first


class RegionFigures(Record):
    """On the actual data. "Alone" is with no trade beyond the contracts, or None if no dispatch is."""

    payment: float  # received, by the ledger
    cost: float
    cost_alone: float | None
    curtailed_mwh: float
    curtailed_alone_mwh: float | None


class TieFigures(Record):
    """On the actual data."""

    from_region: str
    to_region: str
    congested_hours: float
    worth_of_more: float | None  # what the optimum would save with wider limits. None if there is none


class BorderFigures(Record):
    """On the actual data, of the sum of the flows on a border's ties."""

    regions: tuple[str, str]
    forward_mwh: float  # from the first to the second
    reverse_mwh: float
    saving: float | None


class Day(Record):
    date: datetime.date
    failure: str = ""  # why it has no figures
    notes: list[str] = []
    has_gaps: bool = False  # in its actual data, which the forecast fills
    costs: dict[str, float | None] = {}  # by column of days.csv. None where no dispatch exists
    regions: dict[str, RegionFigures] = {}
    ties: dict[str, TieFigures] = {}
    borders: list[BorderFigures] = []
    rounds: list[str] = []  # their names
    deviation_mwh: float = 0.0  # by which the regions' net exports exceeded the schedule
    short_mwh: dict[str, float] = {}  # by need, such as load or up reserve
    currency: str | None = None
