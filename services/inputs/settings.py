"""The keys that study.toml and region.toml share."""

import math
from collections.abc import Mapping
from datetime import date
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, create_model

from tieline.services.aggregation.settings import OfferSettings
from tieline.services.inputs.currency import CurrencyCode
from tieline.services.model.components import BY_SLOT
from tieline.shared.messages.ac_terms import Network
from tieline.shared.tables.names import clean
from tieline.shared.tables.spelling import Spelling

FORMAT = 3  # of study.toml and region.toml. Each only adds keys to the one before


def _known_format(version: int) -> int:
    if not 1 <= version <= FORMAT:
        raise ValueError(
            f"this version of tieline reads formats 1 to {FORMAT}; upgrade it to read a newer one"
        )
    return version


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _as_label(value: Any) -> Any:
    return (
        clean(value) if isinstance(value, str | int | float | date) and not isinstance(value, bool) else value
    )


def _as_number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _as_share(value: Any) -> Any:
    if isinstance(value, str) and value.strip().endswith("%"):
        return float(value.strip()[:-1].replace(",", ".")) / 100
    if isinstance(value, int | float) and value > 1:
        raise ValueError('should be a share of the load, such as 0.03 or "3%"')
    return _as_number(value)


Label = Annotated[str, BeforeValidator(_as_label), Field(min_length=1, max_length=200)]
Labels = Annotated[list[Label], BeforeValidator(_as_list)]
FileName = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]+$")]
FileNames = Annotated[list[FileName], BeforeValidator(_as_list)]
Amount = Annotated[float, BeforeValidator(_as_number), Field(ge=0, le=1e9)]
Figure = Annotated[float, BeforeValidator(_as_number), Field(ge=-1e9, le=1e9)]
Price = Annotated[Amount, Field(gt=0)]
Share = Annotated[float, BeforeValidator(_as_share), Field(ge=0, le=1)]


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class ReserveSettings(Settings):
    """A region holds a share of its own load, plus an amount in MW: one figure, or one a slot."""

    up: Share = 0.0
    down: Share = 0.0
    """A share of the load: `0.03` or `"3%"`."""
    up_mw: Annotated[list[Amount], BeforeValidator(_as_list)] = [0.0]
    down_mw: Annotated[list[Amount], BeforeValidator(_as_list)] = [0.0]
    """On top of that: one figure, or one a slot."""
    up_price: Amount = 0.0
    down_price: Amount = 0.0
    """Per MW and hour, for units with no price of their own."""


class SecuritySettings(Settings):
    branches: Labels = []
    units: Labels = []
    """Contingencies, by id or name."""
    redispatch_minutes: Amount = 10.0
    """Of ramp that each unit may use after one."""
    renewable_redispatch_mw: Amount | None = None
    """A further limit on each renewable unit's move."""
    angle_change_deg: Amount | None = None
    """Limit on the change of any bus's angle."""

    @property
    def angle_change_rad(self) -> float:
        return math.inf if self.angle_change_deg is None else math.radians(self.angle_change_deg)


class InterfaceSettings(Settings):
    """min_mw ≤ Σ weight · flow ≤ max_mw, with each flow from its line's from-bus to its to-bus."""

    branches: dict[Label, Figure] = Field(min_length=1)
    """Weights, by inner branch or by tie, such as `ac-7`."""
    min_mw: Figure | None = None
    max_mw: Figure | None = None
    """Limits on the weighted sum of flows."""


_SERIES_KEYS: dict[str, Any] = {name: (FileNames, []) for name in BY_SLOT if name != "unit_on"}
if TYPE_CHECKING:
    SeriesName = str

    class SeriesSettings(Settings): ...
else:  # both follow from what the components declare
    SeriesName = Literal[tuple(BY_SLOT)]
    SeriesSettings = create_model(
        "SeriesSettings",
        __base__=Settings,
        __module__=__name__,
        __doc__="Tables with one row a slot, each of which replaces the equipment's own figure.",
        **_SERIES_KEYS,
    )


class UncertaintySettings(Settings):
    errors: FileName
    """A table of past forecast errors."""
    method: Literal["mixture", "wasserstein"] = "mixture"
    """Or `"wasserstein"`, which is more cautious and needs no extra."""
    confidence: Annotated[Share, Field(ge=0.5, lt=1)] = 0.95
    """From 0.5 to below 1."""
    joint: bool = False
    """Whether all limits hold together with that confidence."""
    radius_mw: Amount | None = None
    """Of the Wasserstein ball. Default: the largest column's standard error."""
    held_out: Annotated[Share, Field(le=0.9)] = 0.2
    """The last share of the rows, which only checks the result."""


class InputSettings(Settings, Spelling):
    format: Annotated[int, AfterValidator(_known_format)] = FORMAT
    """The file's version. A newer one is refused."""
    case: FileName
    """The grid."""
    load: FileNames = []
    """By region, spread over its buses as in the case. Default: the case's."""
    bus_load: FileNames = []
    """Or by bus, with a column for each that has load."""
    available: FileNames = []
    """What each renewable unit can give."""
    units: FileNames = []
    commitment: FileNames = []
    storage: FileNames = []
    demands: FileNames = []
    dc_lines: FileNames = []
    branches: FileNames = []
    outages: FileNames = []
    """Tables of the day. A key that names a table also takes a list."""
    series: SeriesSettings = SeriesSettings()
    interfaces: dict[Label, InterfaceSettings] = {}
    """Limits and costs by slot; flowgates."""
    shedding_price_per_mwh: Price | None = None
    """Without it, all load must be served."""
    losses: bool = True
    """Count the losses of the branches and AC ties, wherever they have resistances."""
    load_includes_losses: bool = True
    """Those of the dispatch for the contracts, so that only their change counts. `false` puts all on top."""
    network: Network | None = None
    """`"linear-ac"` adds voltages, reactive limits and ratings in MVA. Default: as agreed, else `"dc"`."""
    voltage_tolerance_pu: Annotated[Amount, Field(le=0.5)] = 0.005
    """With it, what trade may add to a voltage's excess over its range."""
    rating_margin: Annotated[Share, Field(le=0.5)] = 0.02
    """With it, the share of each rating in MVA that is kept free for the model's error."""
    currency: CurrencyCode | None = None
    """Of the costs, as `"EUR"`. A study's is also its interconnection's."""
    bus_regions: FileName | None = None
    """A table of `bus` and `region`, in place of areas."""
    regions_from: Literal["area", "zone"] = "area"
    """Or `"zone"`."""
    leave_out: Labels = []
    """Words that accept the loss of what the model lacks."""
    free_phase_shifters: bool = False
    """Let the dispatch set each phase shifter, within the range of its taps in the case."""
    limit_sets: Labels = []
    """Which ratings of a CGMES case to use."""
    zero_reactance_pu: Annotated[Amount, Field(ge=1e-7, le=1)] | None = None
    """For every jumper, on 100 MVA."""
    reserves: ReserveSettings = ReserveSettings()
    security: SecuritySettings = SecuritySettings()
    uncertainty: UncertaintySettings | None = None
    offer: OfferSettings = OfferSettings()
    """Tables of their own."""

    def profile_files(self) -> dict[str, list[str]]:
        """The tables with one row a slot, by the kind of series that they hold."""
        forecasts = {"load": self.load, "bus_load": self.bus_load, "available": self.available}
        return forecasts | {"unit_on": self.commitment} | dict(self.series)

    def with_profile_files(self, files: Mapping[str, list[str]]) -> Self:
        """With those alone, by the keys of `profile_files`."""
        keys = {kind: files.get(kind, []) for kind in ("load", "bus_load", "available")}
        series = SeriesSettings.model_construct(None, **{k: v for k, v in files.items() if k in _SERIES_KEYS})
        return self.model_copy(update=keys | {"commitment": files.get("unit_on", []), "series": series})

    def equipment_files(self) -> dict[str, list[str]]:
        """The tables with one row a thing, by their keys."""
        return {key: getattr(self, key) for key in ("units", "dc_lines", "branches", "storage", "demands")}
