"""The coordinator's service.toml."""

from pydantic import Field

from tieline.coordinator.server.timetable.gates import TimetableSettings
from tieline.shared.runtime.settings import Seconds, ServiceSettings


class CoordinatorSettings(ServiceSettings):
    offer_seconds: Seconds = 120
    confirm_seconds: Seconds = 300
    """Deadlines for an offer, with its build, and for a confirmation."""
    refine_seconds: Seconds = 900
    """Deadline for a refined offer, or the first on a part."""
    round_seconds: Seconds = 3_600
    """A round still running then trades nothing."""
    resend_seconds: Seconds = 10
    """Between tries to deliver a decision."""
    max_offer_mb: float = Field(default=512, gt=0)
    """After decompression."""
    parallel_rounds: int = Field(default=2, ge=1, le=32)
    max_queued_rounds: int = Field(default=100, ge=1)
    """Rounds that share or touch a slot run in turn."""
    sync_seconds: Seconds = 30
    """Between comparisons of timelines."""
    lead_seconds: float = Field(default=120, ge=0, le=86_400)
    """A round leaves out slots that begin sooner."""
    rounds_on_request: bool = True
    """Whether a region may ask for one."""
    timetable: TimetableSettings | None = None
    """When rounds run by themselves."""
