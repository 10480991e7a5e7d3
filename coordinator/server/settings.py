"""The coordinator's service.toml."""

from pydantic import Field

from tieline.coordinator.server.timetable.gates import TimetableSettings
from tieline.shared.runtime.settings import Seconds, ServiceSettings


class CoordinatorSettings(ServiceSettings):
    offer_seconds: Seconds = 120  # the deadline for a region's first offer
    confirm_seconds: Seconds = 300
    refine_seconds: Seconds = 900
    round_seconds: Seconds = 3_600  # a round still running then is stopped, and trades nothing
    resend_seconds: Seconds = 10  # between tries to deliver a decision
    max_offer_mb: float = Field(default=512, gt=0)  # as JSON, uncompressed
    parallel_rounds: int = Field(default=2, ge=1, le=32)  # of horizons that neither share nor touch a slot
    max_queued_rounds: int = Field(default=100, ge=1)
    sync_seconds: Seconds = 30  # between comparisons of timelines with each region
    lead_seconds: float = Field(default=120, ge=0, le=86_400)  # a round leaves out slots that begin sooner
    rounds_on_request: bool = True  # whether a region may ask for one
    timetable: TimetableSettings | None = None
